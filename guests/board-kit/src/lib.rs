//! What the providers of Iono boards and Wiegand readers share. It uses only the public SDK.

pub mod module;
mod rota;
mod terminal;
pub mod wiegand;

pub use rota::Rota;
pub use terminal::{Direction, check_debounce, check_terminals};

/// The labels of the header's GPIO chip on a Raspberry Pi 5, a 4, and the earlier ones.
pub const PI_CHIPS: [&str; 3] = ["pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835"];
