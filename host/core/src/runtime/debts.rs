//! Every keeper of a host, whether a provider has its grant or not, and so every debt.
//!
//! Once outputs may have been driven, their device is owed a confirmed safe write. That ends only
//! when the device confirms, a running provider takes the outputs over, or an admin dismisses it.

use std::sync::{Arc, OnceLock, Weak};
use std::time::Instant;

use parking_lot::Mutex;

use super::keeper::{Desk, Keeper, OVERDUE};
use super::{Debt, DebtStore, Error, Host, Unconfirmed};
use crate::event::{Bus, Event};
use crate::grant::{Hardware, Scope};
use crate::site::RealTime;

pub(super) struct Debts {
    pub(super) hardware: Hardware,
    pub(super) bus: Bus,
    pub(super) real_time: RealTime,
    keepers: Mutex<Vec<Weak<Desk>>>,
    /// Held from taking stock until that is recorded, so that the last record is the newest.
    store: Mutex<Option<Arc<dyn DebtStore>>>,
    /// What was owed when the host shut down, and its keepers went.
    left: OnceLock<Vec<Debt>>,
}

impl Debts {
    pub(super) fn new(hardware: Hardware, bus: Bus, real_time: RealTime) -> Arc<Self> {
        let (keepers, store, left) = Default::default();
        Arc::new(Self { hardware, bus, real_time, keepers, store, left })
    }

    pub(super) fn add(&self, keeper: &Arc<Desk>) {
        let mut keepers = self.keepers.lock();
        keepers.retain(|keeper| keeper.strong_count() > 0);
        keepers.push(Arc::downgrade(keeper));
    }

    pub(super) fn keepers(&self) -> Vec<Arc<Desk>> {
        self.keepers.lock().iter().filter_map(Weak::upgrade).collect()
    }

    /// Takes on the debts of another process. The caller then asks the keepers to write.
    pub(super) fn assume(self: &Arc<Self>, debts: &[Debt]) -> std::io::Result<()> {
        let granted = self.keepers();
        for debt in debts {
            if let Some(keeper) = granted.iter().find(|it| it.debt.table() == debt.table()) {
                keeper.inherit(false);
                continue;
            }
            let (grant, spared) = match debt.revive() {
                Ok(revived) => revived,
                Err(problem) => {
                    let (device, cause) = (crate::printable(&debt.device), problem.cause);
                    let message = format!(
                        "the outputs of {device} may not be safe, and their grant cannot be read \
                         ({cause}); make them safe by hand"
                    );
                    self.bus.emit(Event::Warning { message });
                    continue;
                }
            };
            let keeper = Keeper::new(&grant, self)?;
            keeper.inherit(false);
            keeper.abandon(spared);
        }
        Ok(())
    }

    /// From now on `store` learns of each change. With `None`, the last record stands.
    pub(super) fn keep_in(&self, store: Option<Arc<dyn DebtStore>>) {
        self.record();
        *self.store.lock() = store;
        self.record();
    }

    pub(super) fn record(&self) {
        if let Some(store) = &*self.store.lock() {
            store.record(self.keepers().iter().filter_map(|it| Some(it.debt()?.0)).collect());
        }
    }

    pub(super) fn flush(&self) {
        let store = self.store.lock().clone();
        store.iter().for_each(|store| store.flush());
    }

    /// If it was an `abandoned` grant's, its safe values must not be the last word where the site
    /// file now has others.
    pub(super) fn paid(&self, abandoned: Option<&Scope>) {
        self.record();
        let keepers = self.keepers();
        let later =
            keepers.iter().filter(|it| abandoned.is_some_and(|old| old.overlaps(&it.scope)));
        later.filter(|it| !it.is_abandoned()).for_each(|keeper| keeper.request_unless_driving());
    }

    /// A provider is about to drive what `scope` reaches, so no older debt may be written there.
    pub(super) fn take_over(&self, scope: &Scope) -> Result<(), Unconfirmed> {
        let keepers = self.keepers();
        let mut older = keepers.iter().filter(|it| it.is_abandoned() && it.scope.overlaps(scope));
        older.try_for_each(|keeper| keeper.give_way_to(scope))
    }

    pub(super) fn due(&self) -> Vec<Debt> {
        let debts = self.keepers().into_iter().filter_map(|keeper| keeper.debt());
        debts.filter_map(|(debt, due)| due.then_some(debt)).collect()
    }

    /// Gives every debt until `deadline` to be paid, and says which were not.
    pub(super) fn confirm(&self, deadline: Instant) -> Vec<Unconfirmed> {
        self.keepers().iter().filter_map(|it| it.confirm_if_driven(deadline).err()).collect()
    }

    /// What is due now stays on show, for the front ends that outlast the keepers.
    pub(super) fn leave_unpaid(&self) {
        self.left.get_or_init(|| self.due());
    }

    /// Ends all retries. With `waiting`, no write lands after this unless it is stuck.
    pub(super) fn close(&self, waiting: bool) {
        let keepers = self.keepers();
        keepers.iter().for_each(|keeper| keeper.close(Instant::now()));
        let deadline = Instant::now() + OVERDUE;
        keepers.iter().filter(|_| waiting).for_each(|keeper| keeper.close(deadline));
    }
}

impl Host {
    /// The outputs that may be on though no provider is driving them.
    pub fn debts(&self) -> Vec<Debt> {
        let debts = &self.shared.debts;
        debts.left.get().cloned().unwrap_or_else(|| debts.due())
    }

    /// Writes off the debt with this id, for outputs that were made safe in some other way.
    pub fn dismiss(&self, id: &str) -> Result<Debt, Error> {
        let debts = &self.shared.debts;
        let mut dismissed = None;
        for keeper in debts.keepers() {
            if let Some((debt, true)) = keeper.debt().filter(|(debt, _)| debt.id == id) {
                keeper.dismiss();
                self.shared
                    .warn(format!("{}: the debt to {} was dismissed", debt.provider, debt.device));
                dismissed = Some(debt);
            }
        }
        debts.record();
        dismissed.ok_or_else(|| {
            let fix = "give one of the ids that `dinrail status` shows".into();
            Error::NotFound { what: "debt", name: crate::printable(id), fix }
        })
    }
}
