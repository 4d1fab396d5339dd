//! Where the scan and one provider's thread hand values to each other.
//!
//! They take turns, and `turn` says whose it is, so neither ever finds the other holding a lock:
//!
//! ```text
//! Idle ──scan──▶ Read ──provider──▶ ReadDone ──scan──▶ Idle ──scan──▶ Write ──provider──▶ Idle
//! ```

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::Thread;

use super::station::{Memory, Station};
use super::{Board, Changes};
use crate::channel::{Cell, Description, Home, Interruption, Layout, NO_VALUE, Quality};
use crate::sandbox::Inputs;
use crate::site::Provider;
use crate::time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    Idle,
    Read,
    ReadDone,
    Write,
}

/// Whether the provider is taking its turns, and if not, what that makes of its channels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Absent,
    Live,
    Faulted,
    Simulated,
}

pub(super) struct Exchange {
    /// `NO_VALUE` for an input at fault.
    pub(super) inputs: Vec<f64>,
    pub(super) faulty_outputs: Vec<bool>,
    pub(super) read_at: u64,
    /// The provider follows this read with its last outputs again, unasked.
    pub(super) repeats_write: bool,
    /// `NO_VALUE` for one that holds, and of which nothing is asked.
    pub(super) outputs: Vec<f64>,
}

pub(crate) struct Port {
    pub(crate) layout: Arc<Layout>,
    /// In the layout's order.
    pub(crate) cells: Vec<Arc<Cell>>,
    /// For each output; `None` holds.
    pub(crate) safe: Vec<Option<f64>>,
    pub(super) period: u64,
    pub(super) home: Arc<Home>,
    pub(super) written_at: AtomicU64,
    id: u64,
    board: Arc<Board>,
    thread: Arc<OnceLock<Thread>>,
    turn: AtomicU8,
    condition: AtomicU8,
    /// Counts the times that it stopped being live, so that the scan sees even a brief one.
    setbacks: AtomicU32,
    awaited: AtomicBool,
    abandoned: AtomicBool,
    exchange: Mutex<Exchange>,
    /// Only the scan thread ever locks this.
    memory: Mutex<Memory>,
}

impl Port {
    pub(crate) fn new(
        settings: &Provider,
        layout: Arc<Layout>,
        safe: Vec<Option<f64>>,
        cells: Vec<Arc<Cell>>,
        home: Arc<Home>,
        board: Arc<Board>,
        thread: Arc<OnceLock<Thread>>,
    ) -> Self {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let id = 1 + LAST_ID.fetch_add(1, Relaxed);
        cells.iter().for_each(|cell| cell.port.store(id, Relaxed));
        home.stale_after.store(time::nanos(settings.stale_after), Relaxed);
        let (inputs, outputs) = (layout.input_count(), safe.len());
        let exchange = Exchange {
            inputs: vec![NO_VALUE; inputs],
            faulty_outputs: vec![false; outputs],
            read_at: 0,
            repeats_write: false,
            outputs: vec![0.0; outputs],
        };
        Self {
            memory: Memory::new(&layout).into(),
            layout,
            cells,
            safe,
            period: time::nanos(settings.period),
            home,
            written_at: 0.into(),
            id,
            board,
            thread,
            turn: (Turn::Idle as u8).into(),
            condition: (Condition::Absent as u8).into(),
            setbacks: 0.into(),
            awaited: false.into(),
            abandoned: false.into(),
            exchange: exchange.into(),
        }
    }

    pub(crate) fn turn(&self) -> Turn {
        [Turn::Idle, Turn::Read, Turn::ReadDone, Turn::Write][usize::from(self.turn.load(Acquire))]
    }

    pub(super) fn pass(&self, turn: Turn) {
        self.turn.store(turn as u8, Release);
    }

    pub(crate) fn outputs(&self) -> &[Arc<Cell>] {
        &self.cells[self.layout.input_count()..]
    }

    /// Never contended: see the module's description.
    pub(super) fn exchange(&self) -> MutexGuard<'_, Exchange> {
        self.exchange.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The provider's side.
impl Port {
    pub(crate) fn set_condition(&self, condition: Condition) {
        let was = self.condition.swap(condition as u8, SeqCst);
        if condition != Condition::Live {
            self.setbacks.fetch_add((was == Condition::Live as u8).into(), SeqCst);
            self.interrupt();
        }
        self.excuse();
    }

    /// Voids the requests for its outputs.
    pub(crate) fn interrupt(&self) {
        let own = self.outputs().iter().filter(|cell| self.serves(cell));
        own.for_each(|cell| cell.interrupt(Interruption::Pause));
    }

    /// Whether no later port has taken `cell` over.
    pub(crate) fn serves(&self, cell: &Cell) -> bool {
        cell.port.load(Relaxed) == self.id
    }

    /// Ends a `Read` turn. The lengths in `inputs` have been checked against the layout.
    pub(crate) fn deliver(&self, inputs: &Inputs, read_at: u64, repeats_write: bool) {
        let mut exchange = self.exchange();
        let (digital, analog) = exchange.inputs.split_at_mut(inputs.digital.len());
        digital.iter_mut().zip(&inputs.digital).for_each(|(slot, &on)| *slot = on.into());
        analog.copy_from_slice(&inputs.analog);
        exchange.faulty_outputs.fill(false);
        for fault in &inputs.faults {
            let index = self.layout.start(fault.kind.into()) + fault.index as usize;
            match index.checked_sub(exchange.inputs.len()) {
                Some(output) => exchange.faulty_outputs[output] = true,
                None => exchange.inputs[index] = NO_VALUE,
            }
        }
        (exchange.read_at, exchange.repeats_write) = (read_at, repeats_write);
        drop(exchange);
        self.pass(Turn::ReadDone);
        self.excuse();
    }

    /// In a `Write` turn: what to write.
    pub(crate) fn collect(&self, into: &mut Vec<f64>) {
        into.clone_from(&self.exchange().outputs);
    }

    /// Ends a `Write` turn, if it is one.
    pub(crate) fn end_write(&self) {
        if self.turn() == Turn::Write {
            self.note_written();
            self.pass(Turn::Idle);
        }
    }

    pub(crate) fn note_written(&self) {
        self.written_at.store(time::now(), Relaxed);
    }

    /// The outputs as they are, but with those that `to_safe` picks by name at their safe values.
    pub(crate) fn with_safe_values(&self, to_safe: impl Fn(&str) -> bool) -> Vec<f64> {
        let outputs = self.outputs().iter().zip(&self.safe).zip(self.layout.outputs());
        let value = |((cell, safe), output): ((&Arc<Cell>, &Option<f64>), &Description)| match safe
        {
            Some(safe) if to_safe(&output.name) || cell.value().is_nan() => *safe,
            Some(_) => cell.value(),
            None => NO_VALUE,
        };
        outputs.map(value).collect()
    }

    /// Tells the scan not to wait for this provider any longer.
    pub(crate) fn excuse(&self) {
        if self.awaited.swap(false, SeqCst) && self.board.stop_awaiting_one() {
            self.board.wake_scan();
        }
    }

    /// No roster will have this port again.
    pub(crate) fn abandon(&self) {
        self.abandoned.store(true, Release);
    }
}

/// The scan's side.
impl Port {
    pub(super) fn station(&self) -> Option<Station<'_>> {
        Some(Station { port: self, memory: self.memory.try_lock().ok()? })
    }

    pub(super) fn condition(&self) -> (Condition, u32) {
        const ALL: [Condition; 4] =
            [Condition::Absent, Condition::Live, Condition::Faulted, Condition::Simulated];
        (ALL[usize::from(self.condition.load(SeqCst))], self.setbacks.load(SeqCst))
    }

    pub(super) fn release(&self, turn: Turn, awaited: bool) {
        if awaited {
            self.board.await_one();
            self.awaited.store(true, SeqCst);
        }
        self.pass(turn);
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }

    pub(super) fn stop_awaiting(&self) {
        if self.awaited.load(SeqCst) && self.awaited.swap(false, SeqCst) {
            self.board.stop_awaiting_one();
        }
    }

    /// Marks the channels that no other port took over.
    pub(super) fn mark_abandoned(&self, changes: &mut Changes) {
        if self.abandoned.load(Acquire) {
            for cell in self.cells.iter().filter(|cell| self.serves(cell)) {
                changes.set(cell, cell.value(), Quality::Stale);
            }
        }
    }
}
