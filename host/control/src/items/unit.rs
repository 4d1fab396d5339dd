//! A unit's actions: its queue, the one that runs, and its auto-off.
//!
//! An action that does not complete leaves its outputs safe. A stop or a failure also cancels what
//! waits, so nothing moves later by itself.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use dinrail_host::Mode;
use uuid::Uuid;

use super::item::{Context, Item};
use super::ledger::{Ending, Order};
use super::run::{Progress, Run};
use super::sensor::Reading;
use super::spec::WhenBusy;
use super::wiring::{Generations, unanimous};
use super::{ActionRequest, ActionStatus, ItemValue, Target};
use crate::{Error, Result};

const QUEUE: usize = 64;
/// How often it looks whether a write has been taken.
const POLL: Duration = Duration::from_millis(2);
const DISABLED: &str = "its actions are disabled";

pub(super) struct Actor {
    pub(super) enabled: bool,
    /// The last value of an analog unit that was on.
    pub(super) last_level: Option<ItemValue>,
    queue: VecDeque<Order>,
    running: Option<Running>,
    auto_off: Option<(Instant, Generations)>,
}

struct Running {
    order: Order,
    run: Run,
    stamps: Generations,
}

impl Actor {
    pub(super) fn new(enabled: bool) -> Self {
        Self { enabled, last_level: None, queue: VecDeque::new(), running: None, auto_off: None }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.running.is_some()
    }

    pub(super) fn running(&self) -> Option<&Order> {
        self.running.as_ref().map(|running| &running.order)
    }

    /// The action that will run last.
    pub(super) fn last(&self) -> Option<&Order> {
        self.queue.back().or(self.running())
    }
}

impl Item {
    /// Takes a request. It starts at the next refresh, if it is its turn.
    pub(super) fn submit(&mut self, request: ActionRequest, context: &mut Context) -> Result<Uuid> {
        let order = self.order(request)?;
        context.ledger.open(self.id(), &order)?;
        let (id, when_busy) = (order.id, self.spec.acting.when_busy);
        let refusal = match when_busy {
            _ if !self.actor.enabled => Some(DISABLED),
            _ if context.host.mode() == Mode::Stop => Some("the site is in stop; start it first"),
            WhenBusy::Refuse if self.actor.is_busy() => Some("it is busy with another action"),
            WhenBusy::Queue if self.actor.queue.len() >= QUEUE => Some("its queue is full"),
            _ => None,
        };
        if let Some(why) = refusal {
            context.ledger.end(id, Ending::Refused(why.into()), context.now);
            return Ok(id);
        }
        if when_busy == WhenBusy::Replace {
            let why = "a newer action took its place";
            self.clear_queue(why, context);
            if self.spec.acting.allow_termination {
                // A set point goes straight to the next one, not by way of its safe value.
                let go_safe = self.spec.circuit.motor.is_some();
                self.end(Ending::Terminated(why.into()), go_safe, context);
            }
        }
        self.enqueue(order, context);
        Ok(id)
    }

    fn enqueue(&mut self, order: Order, context: &mut Context) {
        context.ledger.advance(order.id, ActionStatus::Queued);
        let place = self.actor.queue.partition_point(|queued| queued.priority <= order.priority);
        self.actor.queue.insert(place, order);
    }

    pub(super) fn clear_queue(&mut self, why: &str, context: &mut Context) {
        for order in self.actor.queue.drain(..) {
            context.ledger.end(order.id, Ending::Canceled(why.into()), context.now);
        }
    }

    pub(super) fn enable(&mut self, enabled: bool, context: &mut Context) {
        self.actor.enabled = enabled;
        if !enabled {
            self.clear_queue(DISABLED, context);
        }
    }

    /// Ends one action that has not ended, whether it runs or waits.
    pub(super) fn terminate(&mut self, id: Uuid, why: &str, context: &mut Context) -> Result<()> {
        if let Some(place) = self.actor.queue.iter().position(|order| order.id == id) {
            self.actor.queue.remove(place);
            context.ledger.end(id, Ending::Canceled(why.into()), context.now);
        } else if self.actor.running().is_none_or(|order| order.id != id) {
            return Err(Error::NotFound(format!("the action {id} has ended")));
        } else if self.spec.acting.allow_termination {
            self.end(Ending::Terminated(why.into()), true, context);
        } else {
            let id = self.id();
            return Err(Error::Conflict(format!(
                "{id} has allow-termination = false; wait, or stop the site"
            )));
        }
        Ok(())
    }

    /// Ends all that it does and was going to do.
    pub(super) fn abandon(&mut self, ending: Ending, why: &str, context: &mut Context) {
        self.actor.auto_off = None;
        self.end(ending, true, context);
        self.clear_queue(why, context);
    }

    /// Takes its actions as far as they go now, and says when to come back.
    pub(super) fn act(&mut self, context: &mut Context) -> Option<Instant> {
        loop {
            if self.actor.is_busy() {
                if let Some(due) = self.pursue(context) {
                    return Some(due);
                }
            } else if let Some(order) = self.actor.queue.pop_front() {
                self.start(order, self.spec.acting.always_execute, context);
            } else {
                let (at, stamps) = self.actor.auto_off.as_ref()?;
                let interrupted = self.wiring.interruption(context.host, stamps).is_some();
                if !interrupted && context.now < *at {
                    return Some(*at);
                }
                self.actor.auto_off = None;
                // Disabling keeps a motor still, but never keeps an output on.
                if !interrupted && (self.actor.enabled || self.spec.circuit.motor.is_none()) {
                    let off = self.order(ActionRequest::new(Target::Status(0))).ok()?;
                    context.ledger.open(self.id(), &off).ok()?;
                    context.ledger.advance(off.id, ActionStatus::Queued);
                    // The scan may have switched it off already. It is recorded as an action all the same.
                    self.start(off, self.spec.circuit.motor.is_none(), context);
                }
            }
        }
    }

    fn start(&mut self, order: Order, even_if_there: bool, context: &mut Context) {
        self.show(context, None);
        let (stamps, now) = (self.wiring.generations(), context.now);
        let run = match self.prepare(&order, &stamps, context) {
            Ok(run) => run,
            Err(ending) => {
                context.ledger.advance(order.id, ActionStatus::Running);
                return context.ledger.end(order.id, ending, now);
            }
        };
        self.actor.auto_off = None;
        let mut running = Running { order, run, stamps };
        if self.is_at(&running.order) && !even_if_there {
            // It may be there only by a force or a lease, so the outputs are written all the same.
            if self.spec.circuit.motor.is_none() {
                running.run.advance(&mut self.wiring.plant(context.host, &running.stamps), now);
            }
            self.arrive(&running, now);
            return context.ledger.end(running.order.id, Ending::Ignored, now);
        }
        context.ledger.advance(running.order.id, ActionStatus::Running);
        self.actor.running = Some(running);
    }

    fn prepare(
        &self,
        order: &Order,
        stamps: &Generations,
        context: &Context,
    ) -> Result<Run, Ending> {
        self.wiring.interruption(context.host, stamps).map_or(Ok(()), Err)?;
        let (steps, timeout) = self.program(order)?;
        let run = Run::new(steps, context.now + timeout);
        match self.wiring.overridden(run.writes()) {
            Some(why) => Err(Ending::Failed(why)),
            None => Ok(run),
        }
    }

    fn is_at(&self, order: &Order) -> bool {
        let circuit = &self.spec.circuit;
        // In maintenance, or with feedback, its state says nothing of its outputs.
        let outputs_agree = || {
            unanimous(self.wiring.outputs()).is_ok_and(|(raw, _)| match self.wiring.range {
                Some(_) => order.value == Some(ItemValue::Number(circuit.scaling.apply(raw))),
                None => raw == f64::from(order.status),
            })
        };
        (self.status, &self.value) == (order.status, &order.value)
            && match circuit.motor {
                Some(_) => self.position.0 as i32 == order.status,
                None => circuit.is_empty() || outputs_agree(),
            }
    }

    /// `None` once the running action has ended.
    fn pursue(&mut self, context: &mut Context) -> Option<Instant> {
        let Running { run, stamps, .. } = self.actor.running.as_mut()?;
        let lost = || {
            let outputs = self.wiring.outputs();
            let quality = outputs.into_iter().find_map(Reading::err).filter(|_| run.has_moved)?;
            Some(Ending::Failed(format!("the quality of an output became {quality}")))
        };
        if let Some(ending) = self.wiring.interruption(context.host, stamps).or_else(lost) {
            self.abandon(ending, "the action before it was interrupted", context);
            return None;
        }
        let progress = match self.wiring.overridden(run.writes()) {
            Some(why) => Progress::Failed(why),
            None => run.advance(&mut self.wiring.plant(context.host, stamps), context.now),
        };
        match progress {
            Progress::Polling => return Some(context.now + POLL),
            Progress::Sleeping(until) => return Some(until),
            Progress::Done => self.end(Ending::Completed, false, context),
            Progress::Failed(why) => self.end(Ending::Failed(why), true, context),
            Progress::TimedOut(why) => {
                self.end(
                    Ending::Terminated(format!("at its action-timeout, {why}")),
                    true,
                    context,
                );
            }
        }
        None
    }

    fn end(&mut self, ending: Ending, go_safe: bool, context: &mut Context) {
        let Some(running) = self.actor.running.take() else { return };
        let order = &running.order;
        if go_safe {
            self.wiring.go_safe(context.host);
        }
        if !matches!(ending, Ending::Completed) {
            self.position.1 &= !running.run.has_moved;
        } else {
            if self.spec.acting.update_after_action {
                self.store(order.status, order.value.clone(), context.now);
            }
            self.arrive(&running, context.now);
        }
        // Whoever learns of the end finds the state that it led to.
        self.show(context, None);
        context.ledger.end(order.id, ending, context.now);
    }

    fn arrive(&mut self, Running { order, stamps, .. }: &Running, now: Instant) {
        if order.status != 0 {
            self.actor.last_level.clone_from(&order.value);
            let after = self.spec.acting.auto_off;
            self.actor.auto_off = after.map(|after| (now + after, stamps.clone()));
            if let Some(after) = after.filter(|_| self.spec.circuit.motor.is_none()) {
                self.wiring.renew(after);
            }
        }
    }
}
