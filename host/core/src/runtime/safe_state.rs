//! A site's safe state, driven with no plugin loaded.

use std::time::{Duration, Instant};

use super::Error;
use super::keeper::{Keeper, OVERDUE};
use crate::event::{Bus, Logger, Subscription};
use crate::grant::{Grant, Hardware};
use crate::site::RealTime;

/// Writes the `safe` values of some grants, each on its own thread, and retries until it is dropped.
///
/// It needs nothing but the site file, so it works when a plugin is missing or a host has died.
pub struct SafeState {
    keepers: Vec<Keeper>,
    bus: Bus,
    logger: Option<Logger>,
}

impl SafeState {
    /// Starts writing. The subscription tells how each grant fares, and ends when this is dropped.
    pub fn drive<'a>(
        grants: impl IntoIterator<Item = &'a Grant>,
        hardware: &Hardware,
        real_time: &RealTime,
    ) -> Result<(Self, Subscription), Error> {
        let mut safe_state = Self { keepers: Vec::new(), bus: Bus::default(), logger: None };
        let (events, to_log) = (safe_state.bus.subscribe(), safe_state.bus.subscribe());
        for grant in grants {
            let keeper = Keeper::new(grant, hardware, &safe_state.bus, real_time)?;
            keeper.request();
            safe_state.keepers.push(keeper);
        }
        safe_state.logger = Logger::start(to_log).ok();
        Ok((safe_state, events))
    }

    /// Writes every value once more.
    pub fn repeat(&self) {
        self.keepers.iter().for_each(Keeper::request);
    }

    /// Waits until every device has taken its values, or says which have not.
    pub fn confirm(&self, timeout: Duration) -> Result<(), Error> {
        let deadline = Instant::now() + timeout;
        let unconfirmed =
            self.keepers.iter().filter_map(|keeper| keeper.confirm(deadline).err()).collect();
        self.keepers.iter().for_each(Keeper::tell_if_stuck);
        Error::unless_safe(unconfirmed)
    }
}

impl Drop for SafeState {
    /// Waits for writes in progress, so that none lands after a host has taken over.
    fn drop(&mut self) {
        self.keepers.iter().for_each(|keeper| keeper.close(Instant::now()));
        let deadline = Instant::now() + OVERDUE;
        self.keepers.iter().for_each(|keeper| keeper.close(deadline));
        self.bus.close();
        self.logger.iter().for_each(Logger::wait_briefly);
    }
}
