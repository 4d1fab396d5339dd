//! One instance's life, from `initialize` to `shutdown`, on its provider's thread.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use super::State;
use super::holding::Holding;
use super::provider::{Order, Provider};
use crate::channel::Layout;
use crate::event::Level;
use crate::grant::{DeviceError, Gate, Position};
use crate::sandbox::{Export, Failure, Fault, Inputs, Instance};
use crate::scan::{Condition, Port, Turn};
use crate::time;

/// A write this short is no delay to a change that has to wait for it.
const QUICK_WRITE: Duration = Duration::from_micros(100);

/// Why a session that did not fail came to an end.
pub(super) enum End {
    Restart,
    Leave,
}

/// An instance that has been initialized.
pub(super) struct Initialized {
    pub(super) instance: Instance,
    pub(super) gate: Gate,
    pub(super) layout: Arc<Layout>,
}

impl Initialized {
    pub(super) fn new(provider: &Provider, position: Position) -> Result<Self, Failure> {
        let config = provider.plan.config.as_ref().map_err(Clone::clone)?;
        let (mut instance, gate) = provider.instantiate(position)?;
        Holding::before_initialize(provider, &gate);
        let layout = instance.initialize(config)?;
        let expected = provider.plan.layout.clone().filter(|expected| **expected == layout);
        Ok(Self { instance, gate, layout: expected.unwrap_or_else(|| layout.into()) })
    }
}

pub(super) struct Session<'a> {
    provider: &'a Provider,
    instance: Instance,
    gate: Gate,
    port: Arc<Port>,
    holding: Holding<'a>,
    outputs: Vec<f64>,
    previous_outputs: Vec<f64>,
    /// The outputs did not change last time, and are quick to write. So it writes them again
    /// straight after its read, and the scan wakes it a second time only for a change.
    at_rest: bool,
    /// The count of the site's stops for which it has called `safe-state`.
    stops: u32,
    answered: bool,
    /// The channels that the last read gave as faulty, by their place in the layout.
    faulty: HashSet<usize>,
    cycle: CycleTimes,
}

#[derive(Default)]
struct CycleTimes {
    cpu_at_start: u64,
    in_calls: u64,
}

impl<'a> Session<'a> {
    /// Connects the instance to the scan, anew if its channels are not those of the last one.
    pub(super) fn new(
        provider: &'a Provider,
        Initialized { instance, gate, layout }: Initialized,
    ) -> Result<Self, Failure> {
        let invalid = |reason| Failure::Error(DeviceError::Invalid(reason));
        let port = match provider.port().filter(|port| port.layout == layout) {
            Some(port) => port,
            None => {
                let mut wiring = provider.shared.wiring.lock();
                if provider.is_leaving() {
                    return Err(invalid("it has been replaced".into()));
                }
                let port = provider.attach(&mut wiring, layout);
                let port = port.map_err(|problem| {
                    invalid(format!("{}: {}; {}", problem.place, problem.cause, problem.fix))
                })?;
                wiring.publish(&provider.shared);
                port
            }
        };
        Ok(Self {
            provider,
            instance,
            holding: Holding::new(provider, &gate, &port),
            gate,
            port,
            outputs: Vec::new(),
            previous_outputs: Vec::new(),
            at_rest: false,
            stops: provider.shared.board.stops(),
            answered: false,
            faulty: HashSet::new(),
            cycle: CycleTimes::default(),
        })
    }

    /// Calls `safe-state`. The host writes its own values afterwards, so it has the last word.
    pub(super) fn go_safe(&mut self) -> Result<(), Failure> {
        self.gate.set(Position::Closed);
        self.port.end_write();
        self.at_rest = false;
        self.stops = self.provider.shared.board.stops();
        let safe = self.port.with_safe_values(|_| true);
        let outcome =
            self.holding.call(Instance::safe_state, &mut self.instance, &self.port.layout, &safe);
        self.provider.write_safe_values();
        outcome
    }

    /// Carries on where another instance left off, with the outputs as they are.
    pub(super) fn take_over(&mut self) -> Result<(), Failure> {
        self.gate.set(Position::Closed);
        self.open_gate()?;
        if self.gate.position() == Position::Open { Ok(()) } else { self.go_safe() }
    }

    pub(super) fn close(mut self) -> Result<(), Failure> {
        let safe = self.go_safe();
        if !matches!(safe, Err(Failure::Fault(_))) {
            self.instance.shutdown()?;
        }
        safe
    }

    /// Takes its turns in the scan until it is told otherwise, or fails.
    pub(super) fn serve(mut self, orders: &Receiver<Order>) -> Result<End, Failure> {
        self.port.set_condition(Condition::Live);
        loop {
            match orders.try_recv() {
                Ok(Order::Finish) => return self.end(End::Leave),
                Ok(Order::Restart) => return self.end(End::Restart),
                Ok(Order::HandOver(given_up)) => return self.hand_over(&given_up),
                Ok(Order::Command { name, arguments, reply }) => {
                    let answer = self.holding.lifted(|| self.instance.command(&name, &arguments));
                    let _ = reply.send(answer.as_ref().cloned().map_err(Failure::to_string));
                    if let Err(fault @ Failure::Fault(_)) = answer {
                        return Err(fault);
                    }
                    continue;
                }
                Ok(Order::Start(_) | Order::StandBy(_) | Order::TakeOver(_)) | Err(_) => {}
            }
            match self.take_turn() {
                Ok(()) => {}
                Err(Failure::Error(error)) => {
                    self.provider.secure();
                    self.port.set_condition(Condition::Absent);
                    // What only the plugin can make safe still deserves a try.
                    if let Err(fault @ Failure::Fault(_)) = self.close() {
                        return Err(fault);
                    }
                    return Err(error.into());
                }
                Err(fault) => return Err(fault),
            }
        }
    }

    fn take_turn(&mut self) -> Result<(), Failure> {
        if self.gate.position() == Position::Revoked {
            return Err(Fault::new(Export::ReadInputs, "given up by the host").into());
        }
        if self.stops != self.provider.shared.board.stops() {
            return self.go_safe();
        }
        match self.port.turn() {
            Turn::Read => self.read(),
            Turn::Write => self.write(),
            Turn::Idle | Turn::ReadDone => {
                std::thread::park();
                Ok(())
            }
        }
    }

    fn read(&mut self) -> Result<(), Failure> {
        self.record_cycle();
        let was_open = self.gate.position() == Position::Open;
        let inputs = match self.instance.read_inputs(&self.port.layout) {
            Ok(inputs) => inputs,
            Err(failure) => return self.excuse_if_stopped(was_open, failure),
        };
        let repeats_write = self.at_rest || self.port.outputs().is_empty();
        if !self.answered && !matches!(self.provider.state(), State::Starting | State::Running) {
            // What was asked while it was down must not take effect now that it is back.
            self.port.interrupt();
        }
        self.port.deliver(&inputs, time::now(), repeats_write);
        self.cycle.in_calls = self.instance.last_call_took();

        if !std::mem::replace(&mut self.answered, true) {
            self.provider.set_state(State::Running, None);
        }
        if !inputs.faults.is_empty() || !self.faulty.is_empty() {
            self.log_new_faults(&inputs);
        }
        if repeats_write {
            self.write_outputs()?;
            self.port.note_written();
        }
        Ok(())
    }

    fn write(&mut self) -> Result<(), Failure> {
        std::mem::swap(&mut self.outputs, &mut self.previous_outputs);
        self.port.collect(&mut self.outputs);
        let bits = |value: &f64| value.to_bits();
        self.at_rest = self.outputs.iter().map(bits).eq(self.previous_outputs.iter().map(bits));
        self.write_outputs()?;
        self.port.end_write();
        Ok(())
    }

    fn write_outputs(&mut self) -> Result<(), Failure> {
        if self.gate.position() != Position::Open {
            self.open_gate()?;
        }
        if self.gate.position() != Position::Open {
            self.at_rest = false;
            return Ok(());
        }
        let Self { holding, instance, port, outputs, .. } = self;
        let outcome = holding.call(Instance::write_outputs, instance, &port.layout, outputs);
        self.at_rest &= self.instance.last_call_took() < time::nanos(QUICK_WRITE);
        self.cycle.in_calls += self.instance.last_call_took();
        outcome.or_else(|failure| self.excuse_if_stopped(true, failure))
    }

    fn open_gate(&self) -> Result<(), Failure> {
        self.provider
            .open_gate(self.stops)
            .map_err(|stuck| DeviceError::Unavailable(stuck.to_string()).into())
    }

    /// A call that the gate closed on is not to blame for its error.
    fn excuse_if_stopped(&self, was_open: bool, failure: Failure) -> Result<(), Failure> {
        match failure {
            Failure::Error(_) if was_open && self.gate.position() == Position::Closed => Ok(()),
            failure => Err(failure),
        }
    }

    fn end(self, end: End) -> Result<End, Failure> {
        let provider = self.provider;
        self.port.set_condition(Condition::Absent);
        match self.close() {
            Err(Failure::Error(error)) => provider.shared.warn(format!(
                "{}: safe-state failed: {}",
                provider.name(),
                Failure::Error(error)
            )),
            outcome => outcome?,
        }
        Ok(end)
    }

    /// A failure here is not this provider's any more: its successor starts from the safe state instead.
    fn hand_over(mut self, given_up: &HashSet<String>) -> Result<End, Failure> {
        self.port.excuse();
        let driving = self.gate.position() == Position::Open;
        let outcome = if driving && !given_up.is_empty() { self.give_up(given_up) } else { Ok(()) };
        let revoked = self.gate.position() == Position::Revoked;
        if outcome.is_ok() && !revoked && self.provider.state() == State::Running {
            self.provider.note_handed_over();
        }
        self.gate.set(Position::Retired);
        self.provider.has_left();
        if let Err(failure) = outcome.and_then(|()| Ok(self.instance.shutdown()?)) {
            self.provider.shared.warn(format!(
                "{}: the version that was replaced failed: {failure}",
                self.provider.name()
            ));
        }
        Ok(End::Leave)
    }

    fn give_up(&mut self, outputs: &HashSet<String>) -> Result<(), Failure> {
        let (layout, values) =
            (&self.port.layout, self.port.with_safe_values(|it| outputs.contains(it)));
        self.holding.call(Instance::write_outputs, &mut self.instance, layout, &values)?;
        // Only a read tells whether the device refused an output.
        for fault in self.instance.read_inputs(layout)?.faults {
            let name =
                &layout.channels()[layout.start(fault.kind.into()) + fault.index as usize].name;
            if outputs.contains(name) {
                return Err(DeviceError::Device(format!("{name}: {}", fault.reason)).into());
            }
        }
        Ok(())
    }

    fn record_cycle(&mut self) {
        let now = self.instance.read_cpu_clock();
        let last =
            std::mem::replace(&mut self.cycle, CycleTimes { cpu_at_start: now, in_calls: 0 });
        if last.cpu_at_start != 0 {
            let cpu = now - last.cpu_at_start;
            self.provider.cpu.record(cpu);
            self.provider.wait.record(last.in_calls.saturating_sub(cpu));
        }
    }

    fn log_new_faults(&mut self, inputs: &Inputs) {
        let layout = &self.port.layout;
        let before = std::mem::take(&mut self.faulty);
        for fault in &inputs.faults {
            let index = layout.start(fault.kind.into()) + fault.index as usize;
            if self.faulty.insert(index) && !before.contains(&index) {
                let message =
                    format!("{} is at fault: {}", layout.channels()[index].name, fault.reason);
                self.provider.reporter.log(Level::Warn, &message);
            }
        }
    }
}
