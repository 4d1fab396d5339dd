//! What every thread of a host can reach.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Mode;
use super::ports::Ports;
use super::provider::Provider;
use super::wiring::Wiring;
use crate::event::{Bus, Event};
use crate::grant::Hardware;
use crate::scan::Board;
use crate::site::RealTime;

pub(super) struct Shared {
    pub(super) board: Arc<Board>,
    pub(super) bus: Bus,
    pub(super) hardware: Hardware,
    pub(super) ports: Ports,
    pub(super) real_time: RealTime,
    pub(super) wiring: Mutex<Wiring>,
    /// In the site file's order.
    pub(super) providers: Mutex<Vec<Arc<Provider>>>,
    /// Held while the mode changes, so that two changes cannot interleave.
    pub(super) switching: Mutex<()>,
}

impl Shared {
    pub(super) fn providers(&self) -> Vec<Arc<Provider>> {
        self.providers.lock().clone()
    }

    pub(super) fn set_mode(&self, mode: Mode, reason: Option<String>) {
        let _switching = self.switching.lock();
        if (self.board.mode(), mode) == (Mode::Stop, Mode::Run) {
            self.wiring.lock().void_commands();
        }
        if self.board.is_over() || !self.board.set_mode(mode) {
            return;
        }
        if mode == Mode::Stop {
            self.providers().iter().for_each(|provider| provider.secure());
        }
        self.bus.emit(Event::Mode { mode, reason });
    }

    pub(super) fn warn(&self, message: impl ToString) {
        self.bus.emit(Event::Warning { message: message.to_string() });
    }
}
