//! What every thread of a host can reach.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Mode;
use super::debts::Debts;
use super::ports::Ports;
use super::provider::Provider;
use super::wiring::Wiring;
use crate::event::{Bus, Event};
use crate::grant::Hardware;
use crate::plan::Plan;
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
    /// Those that a reload has taken out of the site, until they have left their devices.
    pub(super) departing: Mutex<Vec<Arc<Provider>>>,
    pub(super) debts: Arc<Debts>,
    /// Held while the mode changes, so that two changes cannot interleave.
    pub(super) switching: Mutex<Switching>,
}

#[derive(Default)]
pub(super) struct Switching {
    /// The last mode that an operator or a provider's `on-fault` asked for.
    pub(super) ordered: Option<Mode>,
    /// The site is in stop for good.
    ended: bool,
}

impl Shared {
    /// Every provider that may have a hold on its devices.
    pub(super) fn providers(&self) -> Vec<Arc<Provider>> {
        let providers = self.providers.lock();
        providers.iter().chain(self.departing.lock().iter()).cloned().collect()
    }

    /// The providers of the running site.
    pub(super) fn site_providers(&self) -> Vec<Arc<Provider>> {
        self.providers.lock().clone()
    }

    pub(super) fn order_mode(&self, mode: Mode, reason: Option<String>) {
        let mut switching = self.switching.lock();
        if switching.ended && mode == Mode::Run {
            return;
        }
        switching.ordered = Some(mode);
        if self.switch(mode) {
            self.bus.emit(Event::Mode { mode, reason });
        }
    }

    /// Stops the site for good. With a `reason`, the subscribers are told.
    pub(super) fn end_run(&self, reason: Option<String>) {
        let mut switching = self.switching.lock();
        switching.ended = true;
        if self.switch(Mode::Stop) && reason.is_some() {
            self.bus.emit(Event::Mode { mode: Mode::Stop, reason });
        }
    }

    /// Returns whether that is a change.
    fn switch(&self, mode: Mode) -> bool {
        if self.board.mode() == mode {
            return false;
        }
        if mode == Mode::Stop {
            self.board.set_mode(mode);
            self.providers().iter().for_each(|provider| provider.secure());
        }
        self.wiring.lock().interrupt_all();
        self.board.set_mode(mode);
        true
    }

    pub(super) fn warn_of(&self, plan: &Plan) {
        let contradictions = plan.providers.iter().flat_map(|provider| &provider.contradictions);
        let problems = plan.warnings().iter().chain(contradictions.map(|it| &it.problem));
        problems.for_each(|problem| self.warn(problem));
    }

    pub(super) fn warn(&self, message: impl ToString) {
        self.bus.emit(Event::Warning { message: message.to_string() });
    }
}
