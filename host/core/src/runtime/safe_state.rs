//! A site's safe state, driven with no plugin loaded.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::debts::Debts;
use super::keeper::Keeper;
use super::{Debt, Error};
use crate::event::{Bus, Logger, Subscription};
use crate::grant::{Grant, Hardware};
use crate::site::RealTime;

/// Writes the `safe` values of some grants, each on its own thread, and retries until it is dropped.
///
/// It needs nothing but the site file, so it works when a plugin is missing or a host has died.
pub struct SafeState {
    keepers: Vec<Keeper>,
    debts: Arc<Debts>,
    owed: Vec<Debt>,
    logger: Option<Logger>,
}

impl SafeState {
    /// Starts writing. The subscription tells how each grant fares, and ends when this is dropped.
    pub fn drive<'a>(
        grants: impl IntoIterator<Item = &'a Grant>,
        hardware: &Hardware,
        real_time: &RealTime,
    ) -> Result<(Self, Subscription), Error> {
        Self::drive_owing(grants, &[], hardware, real_time)
    }

    /// The same, and it pays these debts too, whatever has become of their grants.
    pub fn drive_owing<'a>(
        grants: impl IntoIterator<Item = &'a Grant>,
        owed: &[Debt],
        hardware: &Hardware,
        real_time: &RealTime,
    ) -> Result<(Self, Subscription), Error> {
        let debts = Debts::new(hardware.clone(), Bus::default(), real_time.clone());
        let (events, to_log) = (debts.bus.subscribe(), debts.bus.subscribe());
        let keepers = grants.into_iter().map(|grant| Keeper::new(grant, &debts));
        let keepers = keepers.collect::<Result<_, _>>()?;
        let mut safe_state = Self { keepers, debts, owed: owed.into(), logger: None };
        let assumed = safe_state.debts.assume(owed);
        safe_state.keepers.iter().for_each(|keeper| keeper.request());
        assumed?;
        safe_state.logger = Logger::start(to_log).ok();
        Ok((safe_state, events))
    }

    /// Writes every value once more, and owes again what it had paid.
    pub fn repeat(&self) {
        let _ = self.debts.assume(&self.owed);
        self.debts.keepers().iter().for_each(|keeper| keeper.request());
    }

    /// The debts that are still unpaid.
    pub fn debts(&self) -> Vec<Debt> {
        self.debts.due()
    }

    /// Waits until the debts are paid, or says which are not. Any other grant gets one attempt.
    pub fn confirm_debts(&self, timeout: Duration) -> Result<(), Error> {
        Error::unless_safe(self.debts.confirm(Instant::now() + timeout))
    }

    /// Waits until every device has taken its values, or says which have not.
    pub fn confirm(&self, timeout: Duration) -> Result<(), Error> {
        let deadline = Instant::now() + timeout;
        let keepers = self.debts.keepers();
        let unconfirmed =
            keepers.iter().filter_map(|keeper| keeper.confirm(deadline).err()).collect();
        keepers.iter().for_each(|keeper| keeper.tell_if_stuck());
        Error::unless_safe(unconfirmed)
    }
}

impl Drop for SafeState {
    /// Waits for writes in progress, so that none lands after a host has taken over.
    fn drop(&mut self) {
        self.debts.close(true);
        self.debts.bus.close();
        self.logger.iter().for_each(Logger::wait_briefly);
    }
}
