//! Every action that has not ended, and the latest that have. Each change is a notice.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::{Duration, Instant};

use dinrail_host::printable;
use uuid::Uuid;

use super::{Action, ActionStatus, ItemId, ItemValue};
use crate::notices::Notices;
use crate::{Error, Notice, Result};

const KEPT: usize = 4096;
const KEPT_FOR: Duration = Duration::from_secs(3600);

/// An action, as its unit holds it.
#[derive(Clone, Debug)]
pub(super) struct Order {
    pub(super) id: Uuid,
    pub(super) status: i32,
    pub(super) value: Option<ItemValue>,
    pub(super) priority: u32,
}

/// How an action ended.
#[derive(Clone, Debug)]
pub(super) enum Ending {
    Completed,
    Ignored,
    Refused(String),
    Canceled(String),
    Failed(String),
    /// It failed before it moved, since it could not have ended in time.
    TooLong(String),
    Terminated(String),
}

pub(super) struct Ledger {
    pub(super) notices: Notices,
    /// In the order that they were created.
    actions: BTreeMap<u64, Action>,
    numbers: HashMap<Uuid, u64>,
    ended: VecDeque<(Instant, Uuid)>,
}

impl Ledger {
    pub(super) fn new(notices: Notices) -> Self {
        Self { notices, actions: BTreeMap::new(), numbers: HashMap::new(), ended: VecDeque::new() }
    }

    pub(super) fn get(&self, id: Uuid) -> Option<&Action> {
        self.actions.get(self.numbers.get(&id)?)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Action> {
        self.actions.values()
    }

    pub(super) fn open(&mut self, item: &ItemId, order: &Order) -> Result<()> {
        if self.numbers.contains_key(&order.id) {
            return Err(Error::Conflict(format!(
                "there is an action {} already; use a new id",
                order.id
            )));
        }
        let number = self.actions.last_key_value().map_or(0, |(last, _)| last + 1);
        let action = Action {
            id: order.id,
            item: item.clone(),
            status: ActionStatus::Created,
            target_status: order.status,
            target_value: order.value.clone(),
            priority: order.priority,
            times: BTreeMap::new(),
            exit_code: None,
            reason: None,
        };
        self.numbers.insert(order.id, number);
        self.actions.insert(number, action);
        self.advance(order.id, ActionStatus::Created);
        self.advance(order.id, ActionStatus::Pending);
        Ok(())
    }

    pub(super) fn advance(&mut self, id: Uuid, status: ActionStatus) {
        self.record(id, status, None, None);
    }

    pub(super) fn end(&mut self, id: Uuid, ending: Ending, now: Instant) {
        let (status, exit_code, reason) = match ending {
            Ending::Completed => (ActionStatus::Completed, Some(0), None),
            Ending::Ignored => (ActionStatus::Ignored, None, Some("it is there already".into())),
            Ending::Refused(why) => (ActionStatus::Refused, None, Some(why)),
            Ending::Canceled(why) => (ActionStatus::Canceled, None, Some(why)),
            Ending::Failed(why) => (ActionStatus::Failed, Some(1), Some(why)),
            Ending::TooLong(why) => (ActionStatus::Failed, Some(4), Some(why)),
            Ending::Terminated(why) => (ActionStatus::Terminated, Some(-15), Some(why)),
        };
        self.record(id, status, exit_code, reason);
        self.retire(id, now);
    }

    /// Takes another host's word for how far an action has come, if that is further than is known.
    pub(super) fn follow(&mut self, remote: &Action, now: Instant) {
        let action = self.numbers.get(&remote.id).and_then(|number| self.actions.get_mut(number));
        let is_behind = |own: &&mut Action| !own.status.is_final() && own.status < remote.status;
        let Some(action) = action.filter(is_behind) else { return };
        action.target_status = remote.target_status;
        action.target_value.clone_from(&remote.target_value);
        let reason = remote.reason.as_deref().map(printable);
        self.record(remote.id, remote.status, remote.exit_code, reason);
        if remote.status.is_final() {
            self.retire(remote.id, now);
        }
    }

    fn retire(&mut self, id: Uuid, now: Instant) {
        self.ended.push_back((now, id));
        self.forget_old(now);
    }

    pub(super) fn forget_old(&mut self, now: Instant) {
        while let Some(&(ended, id)) = self.ended.front()
            && (self.ended.len() > KEPT || now > ended + KEPT_FOR)
        {
            self.ended.pop_front();
            if let Some(number) = self.numbers.remove(&id) {
                self.actions.remove(&number);
            }
        }
    }

    fn record(
        &mut self,
        id: Uuid,
        status: ActionStatus,
        exit_code: Option<i32>,
        reason: Option<String>,
    ) {
        if let Some(action) = self.numbers.get(&id).and_then(|number| self.actions.get_mut(number))
        {
            (action.status, action.exit_code, action.reason) = (status, exit_code, reason);
            action.times.insert(status, crate::unix_time());
            self.notices.publish([Notice::Action(action.clone())]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ended_actions_are_bounded_in_number_and_age_and_a_running_one_stays() {
        let (mut ledger, now) = (Ledger::new(Notices::default()), Instant::now());
        let item = "unit:a/b".parse().unwrap();
        let order = |id| Order { id: Uuid::from_u128(id), status: 1, value: None, priority: 100 };
        ledger.open(&item, &order(0)).unwrap();
        for id in 1..5000 {
            ledger.open(&item, &order(id)).unwrap();
            ledger.end(order(id).id, Ending::Completed, now);
        }
        assert_eq!(ledger.all().count(), KEPT + 1);
        assert!(matches!(ledger.open(&item, &order(4999)), Err(Error::Conflict(_))));
        ledger.forget_old(now + 2 * KEPT_FOR);
        assert_eq!(ledger.all().map(|action| action.id).collect::<Vec<_>>(), [order(0).id]);
    }
}
