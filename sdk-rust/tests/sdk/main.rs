//! The SDK as a provider's author sees it.

mod config;
mod devices;
mod provider;
