//! Tells the guardian of the debts, so that they outlast this process.

use std::sync::Arc;
use std::time::Duration;

use dinrail_host::{Debt, DebtStore};
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::door::Door;
use crate::protocol::Notice;

/// An output waits no longer for a guardian that hangs. That finds the notice when it wakes.
const PATIENCE: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct ToGuardian {
    untold: Mutex<Untold>,
    changed: Condvar,
}

#[derive(Default)]
struct Untold {
    newest: Option<Vec<Debt>>,
    under_way: bool,
}

impl ToGuardian {
    pub fn start(door: Arc<Door>) -> std::io::Result<Arc<Self>> {
        let this = Arc::<Self>::default();
        let telling = this.clone();
        super::spawn("debts", move || telling.keep_telling(&door))?;
        Ok(this)
    }

    fn keep_telling(&self, door: &Door) {
        let mut untold = self.untold.lock();
        loop {
            let Some(debts) = untold.newest.take() else {
                self.changed.wait(&mut untold);
                continue;
            };
            untold.under_way = true;
            MutexGuard::unlocked(&mut untold, || door.tell_in_order(Notice::Debts(debts)));
            untold.under_way = false;
            self.changed.notify_all();
        }
    }

    /// Waits up to `patience` for the guardian to have the newest.
    pub fn flush_within(&self, patience: Duration) {
        let pending = |untold: &mut Untold| untold.newest.is_some() || untold.under_way;
        self.changed.wait_while_for(&mut self.untold.lock(), pending, patience);
    }
}

impl DebtStore for ToGuardian {
    fn record(&self, debts: Vec<Debt>) {
        self.untold.lock().newest = Some(debts);
        self.changed.notify_all();
    }

    fn flush(&self) {
        self.flush_within(PATIENCE);
    }
}
