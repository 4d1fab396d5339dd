//! The providers of particular devices, as real components against models of those devices.

mod iono_pi;
mod iono_pi_max;
mod nexus;
mod one_wire;
mod owserver;
mod wiegand;
