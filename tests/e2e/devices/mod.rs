//! The providers of particular devices, as real components against models of those devices.

mod can;
mod iono_pi;
mod iono_pi_max;
mod iono_web;
mod nexus;
mod one_wire;
pub mod owserver;
mod wiegand;
