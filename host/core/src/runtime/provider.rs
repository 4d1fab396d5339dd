//! A provider as the rest of the host sees it: its state, its gate, and a way to give it orders.
//!
//! It has one thread for its whole life. If that thread is stuck in the kernel, the provider waits
//! for it: another thread would only get stuck on the same device.

use std::collections::HashSet;
use std::sync::mpsc::{self, Sender, SyncSender};
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use serde::Serialize;
use serde_json::Value as Json;

use super::keeper::Keeper;
use super::recovery::Worker;
use super::shared::Shared;
use super::swap::{Departure, TakeOver};
use super::wiring::Wiring;
use super::{Mode, State, Unconfirmed};
use crate::channel::Layout;
use crate::event::Event;
use crate::grant::{Gate, Kind, Position, Scope, modbus};
use crate::plan::PlannedProvider;
use crate::sandbox::{Fault, Instance, Progress, Reporter, Surroundings};
use crate::scan::{Condition, Distribution, Histogram, Port};
use crate::site::{OnFault, Problem};

/// The guest's stack, and room for the host's frames above and below it.
const THREAD_STACK: usize = crate::limits::STACK + (1 << 20);

/// What a provider's thread can be told to do.
pub(super) enum Order {
    /// Start once these have left, and take part in the scan.
    Start(Vec<Arc<Departure>>),
    /// Start beside the provider that this one is to replace, and say how that went.
    StandBy(SyncSender<Result<Arc<Layout>, String>>),
    /// Take that provider's place.
    TakeOver(TakeOver),
    /// Make these outputs safe, leave the rest to a successor, and end.
    HandOver(HashSet<String>),
    /// Go to the safe state, and start afresh.
    Restart,
    /// Go to the safe state, and end.
    Finish,
    Command {
        name: String,
        arguments: Json,
        reply: SyncSender<Result<Json, String>>,
    },
}

/// How a provider is doing.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ProviderStatus {
    /// Its name in the site file.
    pub name: String,
    /// Its plugin's id.
    pub plugin: String,
    /// Its plugin's version.
    pub version: String,
    /// Where it is in its life.
    pub state: State,
    /// Why, unless all is well.
    pub reason: Option<String>,
    /// How often it has faulted.
    pub faults: u64,
    /// How many of its operations were denied.
    pub denials: u64,
    /// How many of its log lines and events were over the rate limit.
    pub dropped: u64,
    /// The CPU time of each cycle of one read and its writes.
    pub cpu_us: Distribution,
    /// The rest of the time that those calls took: waiting for a device, or for the CPU.
    pub wait_us: Distribution,
    /// The units that its `modbus` grants lead to.
    pub modbus: Vec<modbus::UnitStatus>,
    /// Its grants whose safe values could not be written, or contradict those of its channels.
    #[serde(skip)]
    pub not_safe: Vec<Unconfirmed>,
}

pub(super) struct Provider {
    pub(super) plan: PlannedProvider,
    /// One for each grant. A successor shares those that did not change.
    pub(super) keepers: Vec<Arc<Keeper>>,
    pub(super) shared: Arc<Shared>,
    pub(super) reporter: Arc<Reporter>,
    pub(super) progress: Arc<Progress>,
    pub(super) cpu: Histogram,
    pub(super) wait: Histogram,
    thread: Arc<OnceLock<Thread>>,
    orders: Sender<Order>,
    control: Mutex<Control>,
    left: Condvar,
    /// Held while the overseer reports a call as stuck. If that call returns just then, its thread
    /// must not start an instance for the report to take down.
    reporting_stuck: Mutex<()>,
}

struct Control {
    /// The gate of its present instance.
    gate: Gate,
    port: Option<Arc<Port>>,
    state: State,
    reason: Option<String>,
    faults: u64,
    /// The overseer has reported the call in progress as a fault.
    stuck: bool,
    /// Its gate may never open again.
    leaving: bool,
    /// The host no longer waits for it. Its devices may be another's, so it must not touch them.
    replaced: bool,
    left: bool,
    /// A successor has its name, so its state is no longer news.
    succeeded: bool,
    /// It left its outputs as its successor expects them.
    handed_over: bool,
}

impl Provider {
    /// Its thread waits for an order. It shares the grants that `predecessor` has unchanged.
    pub(super) fn spawn(
        plan: PlannedProvider,
        shared: &Arc<Shared>,
        predecessor: Option<&Self>,
    ) -> std::io::Result<Arc<Self>> {
        let keeper = |grant: &crate::grant::Grant| {
            let unchanged = predecessor.and_then(|old| {
                old.grants().find(|(old, _)| {
                    old.origin.name == grant.origin.name && old.scope == grant.scope
                })
            });
            match unchanged {
                Some((_, keeper)) => Ok(keeper.clone()),
                None => Keeper::new(grant, &shared.debts).map(Arc::new),
            }
        };
        let (orders, inbox) = mpsc::channel();
        let bus = shared.bus.clone();
        let control = Control {
            gate: Gate::new(Position::Revoked),
            port: None,
            state: State::Starting,
            reason: None,
            faults: 0,
            stuck: false,
            leaving: false,
            replaced: false,
            left: false,
            succeeded: false,
            handed_over: false,
        };
        let provider = Arc::new(Self {
            keepers: plan.settings.grants.iter().map(keeper).collect::<Result<_, _>>()?,
            reporter: Reporter::new(&plan.settings.name, move |event| bus.emit(event)),
            plan,
            shared: shared.clone(),
            progress: Arc::default(),
            cpu: Histogram::default(),
            wait: Histogram::default(),
            thread: Arc::default(),
            orders,
            control: control.into(),
            left: Condvar::new(),
            reporting_stuck: Mutex::default(),
        });
        let worker = Worker::new(provider.clone(), inbox);
        let thread = std::thread::Builder::new()
            .name(format!("io:{}", provider.name()))
            .stack_size(THREAD_STACK);
        let thread = thread.spawn(|| worker.run())?;
        provider.thread.get_or_init(|| thread.thread().clone());
        Ok(provider)
    }

    pub(super) fn name(&self) -> &str {
        &self.plan.settings.name
    }

    pub(super) fn grants(&self) -> impl Iterator<Item = (&crate::grant::Grant, &Arc<Keeper>)> {
        self.plan.settings.grants.iter().zip(&self.keepers)
    }

    pub(super) fn scopes(&self) -> Vec<Scope> {
        self.keepers.iter().map(|keeper| keeper.scope.clone()).collect()
    }

    pub(super) fn has(&self, keeper: &Arc<Keeper>) -> bool {
        self.keepers.iter().any(|own| Arc::ptr_eq(own, keeper))
    }

    pub(super) fn order(&self, order: Order) {
        let _ = self.orders.send(order);
        self.wake();
    }

    fn wake(&self) {
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }

    pub(super) fn state(&self) -> State {
        self.control.lock().state
    }

    pub(super) fn port(&self) -> Option<Arc<Port>> {
        self.control.lock().port.clone()
    }

    /// Gives it a port for `layout`. The caller publishes the wiring.
    pub(super) fn attach(
        &self,
        wiring: &mut Wiring,
        layout: Arc<Layout>,
    ) -> Result<Arc<Port>, Problem> {
        let port = wiring.attach(&self.plan, layout, &self.shared.board, &self.thread)?;
        self.control.lock().port = Some(port.clone());
        Ok(port)
    }

    /// The plan has checked these channels, and with them handles and links resolve at once.
    pub(super) fn attach_as_planned(&self, wiring: &mut Wiring) {
        match self.plan.layout.clone() {
            Some(layout) => drop(self.attach(wiring, layout)),
            None => wiring.detach(self.name()),
        }
    }

    /// A fresh instance, behind a gate of its own.
    pub(super) fn instantiate(&self, position: Position) -> Result<(Instance, Gate), Fault> {
        let (settings, gate) = (&self.plan.settings, Gate::new(position));
        let mut control = self.control.lock();
        std::mem::replace(&mut control.gate, gate.clone()).set(Position::Revoked);
        if control.replaced {
            gate.set(Position::Revoked);
        }
        drop(control);
        let surroundings = Surroundings {
            provider: settings.name.clone(),
            place: Some(settings.place.clone()),
            grants: self.keepers.iter().map(|keeper| keeper.access.clone()).collect(),
            limits: settings.limits,
            gate: gate.clone(),
            reporter: self.reporter.clone(),
            progress: self.progress.clone(),
        };
        Ok((Instance::new(&self.plan.plugin.prepared, surroundings)?, gate))
    }

    /// Opens the gate, unless the site has stopped since the count of stops was `stops`.
    pub(super) fn open_gate(&self, stops: u32) -> Result<(), Unconfirmed> {
        let board = &self.shared.board;
        let may_open = |control: &Control| {
            board.mode() == Mode::Run && board.stops() == stops && !control.leaving
        };
        if !may_open(&self.control.lock()) {
            return Ok(());
        }
        let debts = &self.shared.debts;
        // Its own debt comes first, so that there is no moment at which nobody has it.
        let stood_down = self.keepers.iter().try_for_each(|keeper| {
            keeper.stand_down().and_then(|()| debts.take_over(&keeper.scope))
        });
        debts.flush();
        let control = self.control.lock();
        if stood_down.is_ok() && may_open(&control) {
            control.gate.set(Position::Open);
        } else {
            drop(control);
            // Standing down may have dropped a request that came meanwhile.
            self.write_safe_values();
        }
        stood_down
    }

    /// Closes the gate, then has the grants' safe values written. It does not wait.
    pub(super) fn secure(&self) {
        self.control.lock().gate.set(Position::Closed);
        self.write_safe_values();
        self.wake();
    }

    pub(super) fn write_safe_values(&self) {
        if !self.is_replaced() {
            self.keepers.iter().for_each(|keeper| keeper.request());
        }
    }

    /// Makes its outputs safe for good, and has its thread end.
    pub(super) fn finish(&self) {
        self.control.lock().leaving = true;
        self.secure();
        self.order(Order::Finish);
    }

    /// Has its thread end, and leaves its outputs alone.
    pub(super) fn dismiss(&self, order: Order) {
        let mut control = self.control.lock();
        (control.leaving, control.succeeded) = (true, true);
        drop(control);
        self.order(order);
    }

    pub(super) fn is_leaving(&self) -> bool {
        self.control.lock().leaving
    }

    /// Waits for its thread to be done with its devices, and revokes its gate if it is not.
    pub(super) fn wait_until_left(&self, deadline: Instant) -> bool {
        let mut control = self.control.lock();
        self.left.wait_while_until(
            &mut control,
            |control| !control.left && !control.stuck,
            deadline,
        );
        if !control.left {
            control.gate.set(Position::Revoked);
        }
        control.replaced = true;
        control.left
    }

    pub(super) fn wait_until_left_or_warn(&self, deadline: Instant) {
        if !self.wait_until_left(deadline) {
            self.shared.warn(format!("{}: it does not answer, and is left behind", self.name()));
        }
    }

    pub(super) fn note_handed_over(&self) {
        self.control.lock().handed_over = true;
    }

    pub(super) fn has_handed_over(&self) -> bool {
        self.control.lock().handed_over
    }

    pub(super) fn is_replaced(&self) -> bool {
        self.control.lock().replaced
    }

    pub(super) fn has_left(&self) {
        self.control.lock().left = true;
        self.left.notify_all();
    }

    /// Takes the present instance off its devices and out of the scan.
    pub(super) fn take_down(&self, condition: Condition) {
        self.control.lock().gate.set(Position::Revoked);
        self.write_safe_values();
        if let Some(port) = self.port() {
            port.set_condition(condition);
        }
    }

    /// The safe values come first, and the report last.
    pub(super) fn report_fault(&self, fault: &Fault) {
        self.take_down(Condition::Faulted);
        let mut control = self.control.lock();
        if control.replaced {
            return;
        }
        (control.state, control.reason) = (State::Faulted, Some(fault.to_string()));
        control.faults += 1;
        drop(control);
        self.shared.bus.emit(Event::Provider {
            name: self.name().into(),
            state: State::Faulted,
            reason: Some(fault.to_string()),
            call: Some(fault.call),
            backtrace: fault.backtrace.clone(),
        });
        if self.plan.settings.on_fault == OnFault::Stop {
            self.shared.order_mode(Mode::Stop, Some(format!("{} faulted", self.name())));
        }
    }

    /// For the overseer: reports the call numbered `step` as a fault, if it is still in progress.
    pub(super) fn report_stuck(&self, step: u32, fault: &Fault) {
        let _reporting = self.reporting_stuck.lock();
        let mut control = self.control.lock();
        if !control.stuck && self.progress.current().is_some_and(|(current, _)| current == step) {
            control.stuck = true;
            control.gate.set(Position::Revoked);
            drop(control);
            self.left.notify_all();
            self.report_fault(fault);
        }
    }

    /// Whether the overseer has reported the call that just ended.
    pub(super) fn was_stuck(&self) -> bool {
        let _reported = self.reporting_stuck.lock();
        std::mem::take(&mut self.control.lock().stuck)
    }

    /// Tells the subscribers, if it is news.
    pub(super) fn set_state(&self, state: State, reason: Option<String>) {
        let mut control = self.control.lock();
        // Its first read may return just as the overseer gives up on it.
        if control.succeeded || control.stuck && state == State::Running {
            return;
        }
        if (control.state, &control.reason) != (state, &reason) || state == State::Starting {
            (control.state, control.reason) = (state, reason.clone());
            self.shared.bus.emit(Event::Provider {
                name: self.name().into(),
                state,
                reason,
                call: None,
                backtrace: Vec::new(),
            });
        }
    }

    pub(super) fn status(&self) -> ProviderStatus {
        let (denials, dropped) = self.reporter.counts();
        let (cpu_us, wait_us) = (self.cpu.distribution(), self.wait.distribution());
        let contradicted = self.plan.contradictions.iter().map(|it| Unconfirmed {
            provider: self.name().into(),
            grant: it.grant.clone(),
            reason: it.problem.cause.clone(),
        });
        let not_safe =
            contradicted.chain(self.keepers.iter().filter_map(|it| it.failure())).collect();
        let units = self.keepers.iter().filter_map(|it| modbus::Access::pick(&it.access)?.status());
        let modbus = units.collect();
        let control = self.control.lock();
        ProviderStatus {
            name: self.name().into(),
            plugin: self.plan.settings.plugin.clone(),
            version: self.plan.plugin.metadata().version.clone(),
            state: control.state,
            reason: control.reason.clone(),
            faults: control.faults,
            denials,
            dropped,
            cpu_us,
            wait_us,
            modbus,
            not_safe,
        }
    }
}
