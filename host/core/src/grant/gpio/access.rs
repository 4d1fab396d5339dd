//! Checks each use of a line against the grant and the gate.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::output::Claim;
use super::scope::{Safe, Terms, drive_name};
use super::{Backend, Drive, Driver, Edge, Edges, Input, Inputs, Line, Scope, Wave};
use crate::bindings::imports::gpio::Output;
use crate::grant::sharing::{attempt_all, listed, lock, operate, secure_each};
use crate::grant::{Admission, Call, DeviceError, Effect, Form, Origin, Position, Result, Write};

/// Inputs, and outputs, of one handle: the bits of a `u64`.
const LINES: usize = 64;
/// Handles on one grant. Each may queue edges.
const HANDLES: usize = 256;
const PWM_HERTZ: RangeInclusive<f64> = 0.001..=1000.0;

pub(crate) struct Access {
    pub(crate) origin: Origin,
    scope: Scope,
    backend: Arc<dyn Backend>,
    /// The outputs, each held from its first use until this is dropped.
    held: BTreeMap<u32, Mutex<Option<Arc<Line>>>>,
    claim: Arc<Claim>,
    /// Every handle has a clone.
    handles: Arc<()>,
}

impl Access {
    pub(crate) fn new(origin: Origin, scope: Scope, backend: Arc<dyn Backend>) -> Self {
        let held = scope.outputs.keys().map(|offset| (*offset, Mutex::default())).collect();
        let claim = Arc::new(Claim { provider: origin.provider.clone(), chip: scope.chip.clone() });
        Self { origin, scope, backend, held, claim, handles: Arc::default() }
    }

    pub(super) fn open(
        self: Arc<Self>,
        call: &Call,
        inputs: Vec<Input>,
        outputs: &[Output],
    ) -> Result<Handle> {
        if Arc::strong_count(&self.handles) > HANDLES {
            let limit = format!("over the limit of {HANDLES} open handles on one gpio grant");
            return Err(DeviceError::Invalid(limit));
        }
        distinct("inputs", inputs.iter().map(|input| input.offset))?;
        distinct("outputs", outputs.iter().map(|output| output.offset))?;
        inputs.iter().try_for_each(|input| self.check_input(call, input))?;
        outputs.iter().try_for_each(|output| self.check_output(call, output))?;

        let outputs = outputs.iter().map(|output| self.bind(call, *output));
        let outputs = outputs.collect::<Result<_>>()?;
        let watched = (!inputs.is_empty()).then(|| self.watch(&inputs, call.deadline));
        let watched = watched.transpose()?;
        Ok(Handle { _counted: self.handles.clone(), access: self, inputs, watched, outputs })
    }

    pub(crate) fn drive_safe(&self, kept: &[&Scope], deadline: Instant) -> Result<()> {
        let outputs = self.scope.outputs.iter();
        let guarded =
            outputs.filter_map(|(offset, terms)| Some((*offset, terms.drive, terms.safe.level()?)));
        secure_each(guarded, deadline, |&(offset, drive, level), until| {
            if kept.iter().any(|kept| self.passes_to(kept, offset, until)) {
                return Ok(());
            }
            // What is already held comes first: it works even when nothing can be opened.
            let held = lock(&self.held[&offset], until)?.clone();
            match held.map(|line| line.lock(until)?.force(drive, level)) {
                None | Some(Err(DeviceError::Unavailable(_))) => {
                    self.hold(offset, until)?.lock(until)?.force(drive, level)
                }
                Some(outcome) => outcome,
            }
        })
    }

    /// Whether `kept` has this very line, whatever it calls the chip.
    fn passes_to(&self, kept: &Scope, offset: u32, deadline: Instant) -> bool {
        let same_line = || -> Result<bool> {
            let ours = self.hold(offset, deadline)?;
            Ok(Arc::ptr_eq(&ours, &self.request(kept, offset, deadline)?))
        };
        kept.outputs.contains_key(&offset)
            && (kept.chip == self.scope.chip || same_line().unwrap_or(false))
    }

    fn check_input(&self, call: &Call, input: &Input) -> Result<()> {
        let offset = input.offset;
        if !self.scope.may_read(offset) {
            let what = format_args!("reading line {offset}");
            return Err(call.deny(&self.origin, what, "inputs", offset));
        }
        if input.edges != Edges::None && self.held.contains_key(&offset) {
            let why = format!("line {offset} is an output: it can be read, but has no edges");
            return Err(DeviceError::Invalid(why));
        }
        Ok(())
    }

    fn check_output(&self, call: &Call, output: &Output) -> Result<()> {
        let (origin, offset) = (&self.origin, output.offset);
        let Some(&Terms { safe, drive }) = self.scope.outputs.get(&offset) else {
            return Err(call.deny(
                origin,
                format_args!("driving line {offset}"),
                "outputs",
                offset,
            ));
        };
        if drive.is_some_and(|drive| drive != output.drive) {
            let name = drive_name(output.drive);
            let what = format_args!("driving line {offset} as {name}");
            return Err(call.deny(origin, what, "drive", format_args!("{offset} = {name:?}")));
        }
        // Low, the default, would switch the one on and leave the other floating.
        if safe == Safe::Unstated && (output.active_low || output.drive == Drive::OpenSource) {
            let kind = if output.active_low { "active-low" } else { "open-source" };
            let what = format_args!("driving line {offset} as {kind} with no stated safe level");
            let entry = format_args!("{offset} = {}", u8::from(output.active_low));
            return Err(call.deny(origin, what, "safe", entry));
        }
        Ok(())
    }

    fn request(&self, scope: &Scope, offset: u32, deadline: Instant) -> Result<Arc<Line>> {
        let Terms { safe, drive } = scope.outputs[&offset];
        let initial = safe.level().map(|level| (drive.unwrap_or(Drive::PushPull), level));
        self.backend.output(&scope.chip, offset, initial, deadline)
    }

    /// Asks for an output anew. That gives the same line, unless its chip was plugged in again.
    fn hold(&self, offset: u32, deadline: Instant) -> Result<Arc<Line>> {
        let line = self.request(&self.scope, offset, deadline)?;
        *lock(&self.held[&offset], deadline)? = Some(line.clone());
        Ok(line)
    }

    fn bind(&self, call: &Call, output: Output) -> Result<Bound> {
        let (origin, offset) = (&self.origin, output.offset);
        let line = self.hold(offset, call.deadline)?;
        line.claim(&self.claim).map_err(|rival| {
            call.refuse(format!(
                "provider {} drives line {offset} of the same chip; remove it there, or from {origin}.outputs at {}",
                rival.provider, origin.place
            ))
        })?;
        Ok(Bound { output, safe: self.scope.outputs[&offset].safe.level(), line, failed: false })
    }

    fn watch(&self, inputs: &[Input], deadline: Instant) -> Result<Box<dyn Inputs>> {
        // An output that is read back must not be taken as an input.
        for input in inputs.iter().filter(|input| self.held.contains_key(&input.offset)) {
            self.hold(input.offset, deadline)?;
        }
        self.backend.inputs(&self.scope.chip, inputs, deadline)
    }
}

fn distinct(what: &str, offsets: impl ExactSizeIterator<Item = u32>) -> Result<()> {
    if offsets.len() > LINES {
        return Err(DeviceError::Invalid(format!("over the limit of {LINES} {what} in one open")));
    }
    let mut offsets: Vec<u32> = offsets.collect();
    offsets.sort_unstable();
    offsets.windows(2).find(|pair| pair[0] == pair[1]).map_or(Ok(()), |pair| {
        Err(DeviceError::Invalid(format!("line {} is among the {what} twice", pair[0])))
    })
}

/// An output as one handle opened it.
struct Bound {
    output: Output,
    safe: Option<bool>,
    line: Arc<Line>,
    failed: bool,
}

impl Bound {
    /// Asks the gate about a steady logical level, or with `None` about a wave.
    fn admit(&self, access: &Access, call: &Call, on: Option<bool>) -> Result<Admission> {
        const WAVE: u8 = 2;
        let Access { origin, scope, .. } = access;
        let screened = || {
            let name = format!("line {} of {}", self.output.offset, listed(&scope.chip));
            let level = on.map_or(WAVE, |on| (on != self.output.active_low).into());
            let safe = self.safe.map(|safe| [safe.into()]);
            [Write::new(
                &origin.name,
                (Form::Whole, name),
                &[level],
                safe.as_ref().map(|it| &it[..]),
            )]
        };
        if call.gate.withholds(screened) {
            return Ok(Admission::Skip);
        }
        let effect = match self.safe {
            // Even a line that has no safe level is not a standby instance's to move.
            None if call.gate.position() == Position::Standby => return Ok(Admission::Skip),
            None => Effect::Unguarded,
            Some(safe) if on == Some(safe != self.output.active_low) => Effect::Safe,
            Some(_) => Effect::Departs,
        };
        call.admit(origin, format_args!("write to line {}", self.output.offset), effect)
    }

    fn drive(
        &mut self,
        access: &Access,
        call: &Call,
        on: Option<bool>,
        write: impl FnOnce(&mut Driver) -> Result<()>,
    ) -> Result<()> {
        if self.failed {
            *self = access.bind(call, self.output)?;
        }
        let mut driver = self.line.lock(call.deadline)?;
        match self.admit(access, call, on)? {
            Admission::Write => write(&mut driver).inspect_err(|_| self.failed = true),
            Admission::Skip => Ok(()),
        }
    }

    fn rests_at(&self, on: bool) -> bool {
        !self.failed && self.line.rests_at(self.output.drive, on != self.output.active_low)
    }

    fn switch(&mut self, access: &Access, call: &Call, on: bool) -> Result<()> {
        let Output { drive, active_low, .. } = self.output;
        self.drive(access, call, Some(on), |driver| driver.set(drive, on != active_low))
    }
}

/// A guest's `lines`.
pub struct Handle {
    access: Arc<Access>,
    inputs: Vec<Input>,
    watched: Option<Box<dyn Inputs>>,
    outputs: Vec<Bound>,
    _counted: Arc<()>,
}

impl Handle {
    pub(super) fn read(&mut self, call: &Call) -> Result<u64> {
        self.with_inputs(call, |inputs| inputs.read(call.deadline))
    }

    pub(super) fn take_edges(&mut self, call: &Call) -> Result<(Vec<Edge>, u32)> {
        self.with_inputs(call, |inputs| inputs.take_edges(call.deadline))
    }

    pub(super) fn write(&mut self, call: &Call, levels: u64, mask: u64) -> Result<()> {
        // A guest may say "all" with a full mask.
        let mask = mask & u64::MAX.unbounded_shr((LINES - self.outputs.len()) as u32);
        // Asked first for all lines, so that a refusal changes none.
        if call.gate.position() != Position::Open {
            for bit in bits(mask) {
                let on = levels >> bit & 1 == 1;
                let _ = self.outputs[bit].admit(&self.access, call, Some(on))?;
            }
        }
        // A line that is left alone cannot undo a safe write, so it needs neither lock nor gate.
        let changes = |bit: &usize| !self.outputs[*bit].rests_at(levels >> bit & 1 == 1);
        let mask = bits(mask).filter(changes).fold(0, |changing, bit| changing | 1 << bit);
        // Break before make: a reversing pair of contactors is never on together.
        let mut switch = |bit: usize, on| self.outputs[bit].switch(&self.access, call, on);
        attempt_all(bits(mask & !levels).map(|bit| switch(bit, false)))?;
        bits(mask & levels).try_for_each(|bit| switch(bit, true))
    }

    pub(super) fn pwm(&mut self, call: &Call, offset: u32, hertz: f64, duty: f64) -> Result<()> {
        let access = &self.access;
        let Some(bound) = self.outputs.iter_mut().find(|bound| bound.output.offset == offset)
        else {
            return Err(if access.held.contains_key(&offset) {
                DeviceError::Invalid(format!("line {offset} is not an output of this handle"))
            } else {
                call.deny(&access.origin, format_args!("PWM on line {offset}"), "outputs", offset)
            });
        };
        if !PWM_HERTZ.contains(&hertz) || !(0.0..=1.0).contains(&duty) {
            let (min, max) = PWM_HERTZ.into_inner();
            return Err(DeviceError::Invalid(format!(
                "PWM takes {min} to {max} Hz and a duty from 0 to 1, not {hertz:?} Hz and {duty:?}"
            )));
        }
        if duty == 0.0 || duty == 1.0 {
            return bound.switch(access, call, duty == 1.0);
        }
        let Output { drive, active_low, .. } = bound.output;
        let (gate, holds) = (call.gate.clone(), bound.safe.is_none());
        let period = Duration::from_secs_f64(hertz.recip());
        let wave = Wave {
            period,
            pulse: period.mul_f64(duty),
            active: !active_low,
            rest: bound.safe.unwrap_or(active_low),
            allowed: Arc::new(move || match gate.position() {
                // After a hand-over it runs on until the successor writes the line.
                Position::Open | Position::Standby | Position::Retired => true,
                Position::Closed => holds,
                Position::Revoked => false,
            }),
        };
        bound.drive(access, call, None, |driver| driver.modulate(drive, wave))
    }

    fn with_inputs<T: Default>(
        &mut self,
        call: &Call,
        read: impl FnOnce(&mut Box<dyn Inputs>) -> Result<T>,
    ) -> Result<T> {
        if self.inputs.is_empty() {
            return Ok(T::default());
        }
        operate(&mut self.watched, || self.access.watch(&self.inputs, call.deadline), read)
    }
}

/// The positions of the ones in `mask`.
fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = mask.trailing_zeros() as usize;
        mask &= mask.checked_sub(1)?;
        Some(bit)
    })
}
