//! The debts worth an alarm, for the front ends that raise one.
//!
//! Every ordinary stop owes its safe writes for a moment, and that must not trip anything.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use dinrail_control::{Caller, Control, DebtState};

/// How long a debt may stand before it counts.
const GRACE: Duration = Duration::from_secs(1);
const BETWEEN_LOOKS: Duration = Duration::from_millis(200);

pub(crate) struct OverdueDebts {
    overdue: Vec<DebtState>,
    /// By id: when each present debt counts from.
    deadlines: HashMap<String, Instant>,
    looked_at: Instant,
}

impl OverdueDebts {
    /// What is owed already counts at once, so that a front end's restart does not end an alarm.
    pub(crate) fn new(control: &Control) -> Self {
        Self::among(control.debts(&Caller::local()), Instant::now())
    }

    fn among(overdue: Vec<DebtState>, now: Instant) -> Self {
        let deadlines = overdue.iter().map(|debt| (debt.id.clone(), now)).collect();
        Self { overdue, deadlines, looked_at: now }
    }

    pub(crate) fn list(&self) -> &[DebtState] {
        &self.overdue
    }

    /// Call it several times a second.
    pub(crate) fn update(&mut self, control: &Control) {
        if self.looked_at.elapsed() >= BETWEEN_LOOKS {
            self.take(control.debts(&Caller::local()), Instant::now());
        }
    }

    fn take(&mut self, mut debts: Vec<DebtState>, now: Instant) {
        self.deadlines.retain(|id, _| debts.iter().any(|debt| debt.id == *id));
        debts.retain(|debt| *self.deadlines.entry(debt.id.clone()).or_insert(now + GRACE) <= now);
        (self.overdue, self.looked_at) = (debts, now);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_debt_counts_once_it_has_stood_without_a_break() {
        let debt = json!({ "id": "1", "provider": "", "grant": "", "device": "", "reason": "" });
        let (debt, start) = (serde_json::from_value::<DebtState>(debt).unwrap(), Instant::now());
        let mut debts = OverdueDebts::among(vec![debt.clone()], start);
        let looks = [(1, 1), (0, 0), (1, 0), (0, 0), (1, 0), (1, 0), (1, 1), (0, 0)];
        for (step, (owed, overdue)) in (0..).zip(looks) {
            debts.take(vec![debt.clone(); owed], start + GRACE * step / 2);
            assert_eq!(debts.list().len(), overdue, "at look {step}");
        }
    }
}
