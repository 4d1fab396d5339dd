//! What a scan does with one provider.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, MutexGuard};

use super::{Changes, Condition, Cycle, Port, Turn};
use crate::channel::{Cell, Interruption, Layout, NO_VALUE, Quality};

/// A provider that misses this many read deadlines in a row is no longer waited for, until it
/// answers within one again.
const PATIENCE: u8 = 3;

/// What the scan remembers about a provider from one scan to the next.
pub(super) struct Memory {
    next_read: u64,
    read_released: u64,
    late_reads: u8,
    /// This scan waits for its read, and times its write.
    prompt: bool,
    /// This scan found it still writing when its read was due. Writes must not crowd the reads out.
    read_owed: bool,
    setbacks: u32,
    /// It has been read since it last became live.
    answered: bool,
    /// The quality that all its channels were last given; `Good` while each has its own.
    marked: Option<Quality>,
    /// The inputs as last taken, so that cells which did not change are left alone.
    inputs: Vec<f64>,
    faulty_outputs: Vec<bool>,
    /// For an output at fault: when its request is given up. Otherwise 0.
    refused_until: Vec<u64>,
    /// Kept beside each other, where the layout's descriptions are not.
    ranges: Vec<(f64, f64)>,
    outputs: Vec<f64>,
    /// `outputs` and their cells need to be worked out again.
    outputs_outdated: bool,
    was_driven: bool,
    write_owed: bool,
    /// The provider has been handed the outputs as they stood at this time.
    handed_as_of: u64,
    /// What that was when the read in progress began, and when the last one that was taken did.
    /// Only a read tells whether the device refused an output.
    reading_as_of: u64,
    confirmed_as_of: u64,
    /// A write of this scan counts towards its busy time.
    write_timed: bool,
    unreported: bool,
    /// When the first of its forces and leases ends.
    next_expiry: u64,
}

impl Memory {
    pub(super) fn new(layout: &Layout) -> Self {
        let range =
            |min: Option<f64>, max: Option<f64>| (min.unwrap_or(f64::MIN), max.unwrap_or(f64::MAX));
        let outputs = layout.outputs();
        Self {
            next_read: 0,
            read_released: 0,
            late_reads: 0,
            prompt: false,
            read_owed: false,
            setbacks: 0,
            answered: false,
            marked: None,
            inputs: vec![0.0; layout.input_count()],
            faulty_outputs: vec![false; outputs.len()],
            refused_until: vec![0; outputs.len()],
            ranges: outputs.iter().map(|output| range(output.min, output.max)).collect(),
            outputs: vec![0.0; outputs.len()],
            outputs_outdated: true,
            was_driven: false,
            write_owed: false,
            handed_as_of: 0,
            reading_as_of: 0,
            confirmed_as_of: 0,
            write_timed: false,
            unreported: false,
            next_expiry: 0,
        }
    }

    fn show_input(&mut self, index: usize, cell: &Arc<Cell>, cycle: &Cycle, changes: &mut Changes) {
        let (value, quality) = match (self.in_effect(cell.force.get(cycle.sampled)), self.marked) {
            (Some(forced), _) => (forced, Quality::Forced),
            // It is taking over from another, whose values stand until its own first read.
            (None, None) => return,
            (None, Some(Quality::Good)) if self.inputs[index].is_finite() => {
                (self.inputs[index], Quality::Good)
            }
            (None, Some(Quality::Good)) => (cell.unforced_value(), Quality::Fault),
            // A stand-in that kept a start button pressed would be worse than none.
            (None, Some(Quality::Simulated)) => (0.0, Quality::Simulated),
            (None, Some(marked)) => (cell.unforced_value(), marked),
        };
        self.unreported |= !changes.set(cell, value, quality);
    }

    /// Whether the output has been at fault for `patience` while something is asked of it. Its device may
    /// be away though its provider runs, and must not find that request when it returns.
    fn gives_up(&mut self, index: usize, requested: Option<f64>, now: u64, patience: u64) -> bool {
        let until = &mut self.refused_until[index];
        if !self.faulty_outputs[index] || requested.is_none() {
            *until = 0;
            return false;
        }
        if *until == 0 {
            *until = now.saturating_add(patience);
        }
        self.next_expiry = self.next_expiry.min(*until);
        now >= *until && std::mem::take(until) != 0
    }

    /// Takes a force or a request, and notes when it ends.
    fn in_effect(&mut self, expiring: Option<(f64, u64)>) -> Option<f64> {
        let (value, until) = expiring?;
        self.next_expiry = self.next_expiry.min(until);
        Some(value)
    }
}

pub(super) struct Station<'a> {
    pub(super) port: &'a Port,
    pub(super) memory: MutexGuard<'a, Memory>,
}

impl Station<'_> {
    pub(super) fn release_read(&mut self, cycle: &Cycle) {
        let (port, memory) = (self.port, &mut *self.memory);
        let every_scan = port.period <= cycle.period;
        let due = every_scan || cycle.planned + cycle.period / 2 >= memory.next_read;
        memory.prompt = false;
        let unconfirmed = memory.reading_as_of.max(1)..memory.handed_as_of;
        let asked = unconfirmed.contains(&port.home.confirmation_asked.load(Relaxed));
        let turn = port.turn();
        memory.read_owed = due && turn == Turn::Write;
        if (due || asked) && turn == Turn::Idle && port.condition().0 == Condition::Live {
            let on_time = memory.next_read + if due { port.period } else { 0 };
            memory.next_read =
                if on_time > cycle.planned { on_time } else { cycle.planned + port.period };
            memory.reading_as_of = memory.handed_as_of;
            memory.read_released = cycle.started;
            memory.prompt = every_scan && memory.late_reads < PATIENCE;
            port.release(Turn::Read, memory.prompt);
        }
    }

    pub(super) fn take_inputs(&mut self, cycle: &Cycle, changes: &mut Changes) {
        let port = self.port;
        port.stop_awaiting();
        let (condition, setbacks) = port.condition();
        let set_back = setbacks != std::mem::replace(&mut self.memory.setbacks, setbacks);
        let delivered = port.turn() == Turn::ReadDone;
        match condition {
            Condition::Live if !set_back && delivered => self.take_delivery(cycle, changes),
            Condition::Live if !set_back => {
                self.memory.prompt = false;
                let age = cycle.sampled.saturating_sub(port.home.read_at.load(Relaxed));
                if age > port.home.stale_after.load(Relaxed) {
                    // Channels at fault stay so until they are read again.
                    let marked = self.memory.marked.filter(|marked| !marked.is_usable());
                    self.mark_all(marked.unwrap_or(Quality::Stale), cycle, changes);
                }
            }
            Condition::Live | Condition::Absent => self.mark_all(Quality::Stale, cycle, changes),
            Condition::Faulted => self.mark_all(Quality::Fault, cycle, changes),
            Condition::Simulated => self.mark_all(Quality::Simulated, cycle, changes),
        }
        if port.home.forces_changed.load(Relaxed) && port.home.forces_changed.swap(false, Acquire)
            || cycle.sampled >= self.memory.next_expiry
        {
            self.memory.next_expiry = u64::MAX;
            self.show_all(cycle, changes);
        }
        if condition != Condition::Live || set_back {
            (self.memory.next_read, self.memory.answered) = (0, false);
            self.memory.handed_as_of = self.memory.confirmed_as_of;
        }
        if delivered {
            port.pass(Turn::Idle);
        }
    }

    fn take_delivery(&mut self, cycle: &Cycle, changes: &mut Changes) {
        let (port, memory) = (self.port, &mut *self.memory);
        let exchange = port.exchange();
        let in_time = exchange.read_at.saturating_sub(memory.read_released) <= cycle.read_deadline;
        memory.late_reads = if in_time { 0 } else { memory.late_reads.saturating_add(1) };

        let all = memory.marked.replace(Quality::Good) != Some(Quality::Good);
        for (index, value) in exchange.inputs.iter().enumerate() {
            if all || value.to_bits() != memory.inputs[index].to_bits() {
                memory.inputs[index] = *value;
                memory.show_input(index, &port.cells[index], cycle, changes);
            }
        }
        if all || exchange.faulty_outputs != memory.faulty_outputs {
            memory.faulty_outputs.copy_from_slice(&exchange.faulty_outputs);
            memory.outputs_outdated = true;
        }
        if all {
            port.home.read_since.store(exchange.read_at, Relaxed);
        }
        port.home.read_at.store(exchange.read_at, Relaxed);
        memory.answered = true;
        memory.write_owed |= !exchange.repeats_write;
        memory.write_timed = exchange.repeats_write && memory.prompt;
        memory.confirmed_as_of = memory.reading_as_of;
    }

    fn mark_all(&mut self, quality: Quality, cycle: &Cycle, changes: &mut Changes) {
        if self.memory.marked.replace(quality) != Some(quality) {
            self.show_all(cycle, changes);
        }
    }

    fn show_all(&mut self, cycle: &Cycle, changes: &mut Changes) {
        for (index, cell) in self.port.cells[..self.memory.inputs.len()].iter().enumerate() {
            self.memory.show_input(index, cell, cycle, changes);
        }
        self.memory.outputs_outdated = true;
    }

    /// A write follows each read, and each change of the outputs however slowly the provider is read.
    pub(super) fn release_write(&mut self, cycle: &Cycle, changes: &mut Changes) {
        let port = self.port;
        let live = port.condition().0 == Condition::Live;
        let requests_changed = port.home.requests_changed.load(Relaxed)
            && port.home.requests_changed.swap(false, Acquire);
        // A provider that has yet to answer its first read is not handed outputs.
        let driven = cycle.running && live && self.memory.answered;
        // One that is taking over from another leaves the outputs as they are until then.
        let taking_over = live && self.memory.marked.is_none();
        if !taking_over
            && (requests_changed
                || self.memory.outputs_outdated
                || driven != self.memory.was_driven)
        {
            self.work_out_outputs(driven, cycle, changes);
        }

        let memory = &mut *self.memory;
        let free = port.turn() == Turn::Idle && !memory.read_owed;
        if driven && memory.write_owed && !memory.outputs.is_empty() && free {
            port.exchange().outputs.copy_from_slice(&memory.outputs);
            (memory.write_owed, memory.write_timed) = (false, memory.prompt);
            port.release(Turn::Write, false);
        }
        if driven && !memory.write_owed {
            memory.handed_as_of = cycle.sampled;
        }
        // This comes after the outputs' qualities, which say whether that read found any at fault.
        port.home.written_as_of.store(memory.confirmed_as_of, Release);
        if memory.unreported {
            memory.unreported = !changes.retry(&port.cells);
        }
    }

    fn work_out_outputs(&mut self, driven: bool, cycle: &Cycle, changes: &mut Changes) {
        let (port, memory) = (self.port, &mut *self.memory);
        (memory.outputs_outdated, memory.was_driven) = (false, driven);
        for (index, cell) in port.outputs().iter().enumerate() {
            let (min, max) = memory.ranges[index];
            let forced = memory.in_effect(cell.force.get(cycle.sampled)).filter(|_| driven);
            let requested = memory.in_effect(cell.in_request(cycle.sampled)).filter(|_| driven);
            let patience = port.home.stale_after.load(Relaxed);
            if memory.gives_up(index, requested, cycle.sampled, patience) {
                // This counts from the next scan, by which a link that follows has asked anew.
                cell.interrupt(Interruption::Pause);
            }
            let asked = forced.or(requested).map(|value| value.clamp(min, max));
            let written = asked.or(port.safe[index]).unwrap_or(NO_VALUE);
            memory.write_owed |= written.to_bits() != memory.outputs[index].to_bits();
            memory.outputs[index] = written;

            let moved = cell.moved.load(Relaxed) && cell.moved.swap(false, Relaxed);
            let last = if moved { NO_VALUE } else { cell.value() };
            let holds = written.is_nan();
            let quality = match memory.marked {
                Some(Quality::Good) if memory.faulty_outputs[index] => Quality::Fault,
                Some(Quality::Good) if forced.is_some() => Quality::Forced,
                // Its device may have lost the value meanwhile, and nothing writes it again.
                Some(Quality::Good) if holds && (last.is_nan() || !cell.quality().is_usable()) => {
                    Quality::Stale
                }
                marked => marked.unwrap_or(Quality::Stale),
            };
            let never_written = cell.value().is_nan() && quality == Quality::Stale;
            if !never_written {
                memory.unreported |=
                    !changes.set(cell, if holds { last } else { written }, quality);
            }
        }
    }

    pub(super) fn is_writing_promptly(&self) -> bool {
        self.memory.write_timed && self.port.turn() == Turn::Write
    }

    /// When the last scan's prompt write ended; `now` if it still has not, and 0 if there was none.
    pub(super) fn write_ended(&mut self, now: u64) -> u64 {
        match (std::mem::take(&mut self.memory.write_timed), self.port.turn()) {
            (false, _) => 0,
            (true, Turn::Write) => now,
            (true, _) => self.port.written_at.load(Relaxed),
        }
    }
}
