//! A provider's thread: it runs one session after another, and decides what follows a failure.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender};
use std::time::{Duration, Instant};

use super::State;
use super::provider::{Order, Provider};
use super::session::{End, Initialized, Session};
use crate::channel::Layout;
use crate::grant::Position;
use crate::realtime::Rank;
use crate::sandbox::{Export, Failure, Fault};
use crate::scan::Condition;
use crate::site::OnFault;

/// Faults count towards quarantine for this long.
const FAULT_WINDOW: Duration = Duration::from_secs(60);
/// A session that lasts this long ends the back-off.
const RECOVERED: Duration = Duration::from_secs(10);
/// The wait before a restart doubles at most this often.
const DOUBLINGS: u32 = 5;

pub(super) struct Worker {
    provider: Arc<Provider>,
    orders: Receiver<Order>,
    recent_faults: VecDeque<Instant>,
    failures_in_a_row: u32,
}

impl Worker {
    pub(super) fn new(provider: Arc<Provider>, orders: Receiver<Order>) -> Self {
        Self { provider, orders, recent_faults: VecDeque::new(), failures_in_a_row: 0 }
    }

    pub(super) fn run(mut self) {
        self.provider.shared.real_time.enter(Rank::Provider);
        match self.orders.recv() {
            Ok(Order::Start(in_the_way)) => {
                in_the_way.into_iter().for_each(|departure| _ = departure.complete());
                self.start();
            }
            Ok(Order::StandBy(reply)) => self.stand_by(&reply),
            _ => {}
        }
        self.provider.has_left();
    }

    fn start(&mut self) {
        self.provider.write_safe_values();
        self.provider.set_state(State::Starting, None);
        self.supervise(None);
    }

    /// Shows that it can start and read, with the outputs left to the provider that is running.
    fn stand_by(&mut self, reply: &SyncSender<Result<Arc<Layout>, String>>) {
        let trial = Initialized::new(&self.provider, Position::Standby).and_then(|mut ready| {
            ready.instance.read_inputs(&ready.layout)?;
            Ok(ready)
        });
        let _ = reply
            .send(trial.as_ref().map(|ready| ready.layout.clone()).map_err(Failure::to_string));
        let Ok(ready) = trial else { return };
        let carries_on = match self.orders.recv() {
            Ok(Order::TakeOver(take_over)) => Some(take_over.run(&self.provider)),
            _ => None,
        };
        if carries_on == Some(true) {
            return self.supervise(Some(ready));
        }
        if carries_on.is_some() {
            self.provider.take_down(Condition::Absent);
        }
        ready.gate.set(Position::Retired);
        let _ = ready.instance.shutdown();
        self.provider.was_stuck();
        if carries_on.is_some() {
            self.start();
        }
    }

    fn supervise(&mut self, mut successor: Option<Initialized>) {
        loop {
            let began = Instant::now();
            let outcome = self.session(successor.take());
            if began.elapsed() > RECOVERED {
                self.failures_in_a_row = 0;
            }
            let end = match (outcome, self.provider.was_stuck()) {
                (Ok(End::Leave), _) => End::Leave,
                (_, true) => self.after_fault(),
                (Ok(End::Restart), _) => {
                    self.provider.set_state(State::Starting, None);
                    End::Restart
                }
                (Err(Failure::Fault(fault)), _) => {
                    self.provider.report_fault(&fault);
                    self.after_fault()
                }
                (Err(error), _) => {
                    self.provider.take_down(Condition::Absent);
                    self.provider.set_state(State::Offline, Some(error.to_string()));
                    self.back_off()
                }
            };
            if matches!(end, End::Leave) || self.provider.is_leaving() {
                return;
            }
        }
    }

    fn session(&self, successor: Option<Initialized>) -> Result<End, Failure> {
        let provider = &*self.provider;
        let run = || {
            let taking_over = successor.is_some();
            let ready =
                successor.map_or_else(|| Initialized::new(provider, Position::Closed), Ok)?;
            let mut session = Session::new(provider, ready)?;
            if taking_over { session.take_over() } else { session.go_safe() }?;
            session.serve(&self.orders)
        };
        // A bug of ours on this thread must end like any other fault, not leave the outputs on.
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).unwrap_or_else(|_| {
            let export = provider.progress.abandon().unwrap_or(Export::ReadInputs);
            Err(Fault::new(export, "the host panicked").into())
        })
    }

    /// The grants' safe values are on their way. A fresh instance adds those that only the plugin knows.
    fn after_fault(&mut self) -> End {
        let provider = &*self.provider;
        if !provider.is_replaced() && provider.plan.config.is_ok() {
            let rescue = Initialized::new(provider, Position::Closed)
                .and_then(|fresh| Session::new(provider, fresh)?.close());
            provider.was_stuck();
            provider.take_down(Condition::Faulted);
            if let Err(failure) = rescue {
                provider.shared.warn(format!(
                    "{}: safe-state on a fresh instance failed: {failure}",
                    provider.name()
                ));
            }
        }

        self.recent_faults.retain(|fault| fault.elapsed() < FAULT_WINDOW);
        let settings = &provider.plan.settings;
        if settings.quarantine_after.is_some() {
            self.recent_faults.push_back(Instant::now());
        }
        let count = self.recent_faults.len();
        if provider.is_leaving() {
            // The session that faulted may have taken the order to end, and no other will come.
            End::Leave
        } else if settings.on_fault == OnFault::Virtual {
            provider.take_down(Condition::Simulated);
            self.pause(None)
        } else if settings.quarantine_after.is_some_and(|limit| count >= limit as usize) {
            let last = provider.status().reason.unwrap_or_default();
            let tally = match count {
                1 => String::new(),
                _ => format!("{count} faults within a minute, the last: "),
            };
            let reason = format!("{tally}{last}; mend it, then run `dinrail reload`");
            provider.set_state(State::Quarantined, Some(reason));
            self.pause(None)
        } else {
            self.back_off()
        }
    }

    fn back_off(&mut self) -> End {
        let delay = self.provider.plan.settings.restart_delay
            * (1 << self.failures_in_a_row.min(DOUBLINGS));
        self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
        self.pause(Some(Instant::now() + delay))
    }

    /// Waits with no instance, until `deadline` or else for the operator.
    fn pause(&mut self, deadline: Option<Instant>) -> End {
        loop {
            let order = match deadline {
                Some(deadline) => self
                    .orders
                    .recv_timeout(deadline.saturating_duration_since(Instant::now()))
                    .ok(),
                None => self.orders.recv().ok(),
            };
            match order {
                None => return End::Restart,
                Some(Order::Restart) => {
                    self.recent_faults.clear();
                    self.failures_in_a_row = 0;
                    return End::Restart;
                }
                Some(Order::Finish | Order::HandOver(_)) => return End::Leave,
                Some(Order::Command { reply, .. }) => {
                    drop(reply.send(Err(format!("it is {}", self.provider.state()))))
                }
                Some(Order::Start(_) | Order::StandBy(_) | Order::TakeOver(_)) => {}
            }
        }
    }
}
