//! Simulated GPIO chips.
//!
//! Like a Raspberry Pi, a chip goes on driving a line that is released: a test cannot mistake
//! closing a line for making it safe.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dinrail_host::grant::gpio::{self, Bias, Drive, Edge, EdgeQueue, Input, Line};
use dinrail_host::grant::{DeviceError, Result};
use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};

use crate::bench::remember;
use crate::health::Use;
use crate::{Bench, Health};

/// A chip with as many lines as anyone asks for. Levels are physical. Clones share it.
#[derive(Clone, Default)]
pub struct Chip {
    state: Arc<Mutex<State>>,
    health: Health,
}

/// One write to an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Write {
    /// The line.
    pub offset: u32,
    /// What was written, which may be what the line already had.
    pub level: bool,
    /// When.
    pub at: Instant,
}

#[derive(Default)]
struct State {
    wires: BTreeMap<u32, Wire>,
    readers: Vec<Weak<Mutex<Reader>>>,
    history: VecDeque<Write>,
}

#[derive(Default)]
struct Wire {
    held: Weak<Line>,
    driven: Option<(Drive, bool)>,
    /// What the plant does to it.
    outside: Option<bool>,
    /// On the board, and stronger than the chip's own bias.
    resistor: Option<bool>,
    pulled_up: bool,
    reserved: bool,
}

impl Wire {
    fn level(&self) -> bool {
        match self.driven {
            None | Some((Drive::OpenDrain, true) | (Drive::OpenSource, false)) => {
                self.outside.or(self.resistor).unwrap_or(self.pulled_up)
            }
            Some((_, level)) => level,
        }
    }
}

impl Chip {
    /// Drives a line from outside. That overrides its bias, but not an output.
    pub fn set_input(&self, offset: u32, level: bool) {
        self.state.lock().change(offset, |wire| wire.outside = Some(level));
    }

    /// Puts a resistor on a line. It yields to an output, and to [`Self::set_input`].
    pub fn pull(&self, offset: u32, up: bool) {
        self.state.lock().change(offset, |wire| wire.resistor = Some(up));
    }

    /// Gives readers the edges of low pulses on lines that idle high, stamped with exactly these
    /// times. They are queued at once, pass no debounce, and do not show in the lines' levels.
    pub fn pulse_low(&self, pulses: &[(u32, Range<Instant>)]) {
        let (now, now_ns) = (Instant::now(), now_ns());
        let stamp = |at: Instant| now_ns + at.saturating_duration_since(now).as_nanos() as u64;
        for reader in self.state.lock().readers.iter().filter_map(Weak::upgrade) {
            let Reader { lines, edges } = &mut *reader.lock();
            for (offset, time) in pulses {
                if let Some(line) = lines.iter().find(|line| line.input.offset == *offset) {
                    edges.push(&line.input, false, stamp(time.start));
                    edges.push(&line.input, true, stamp(time.end));
                }
            }
        }
    }

    /// Has a kernel driver hold a line, so that the host cannot have it as an output.
    pub fn reserve(&self, offset: u32) {
        self.state.lock().wires.entry(offset).or_default().reserved = true;
    }

    /// The level on a line. One that nothing drives or pulls is low.
    pub fn level(&self, offset: u32) -> bool {
        self.state.lock().wires.get(&offset).is_some_and(Wire::level)
    }

    /// The share of the time that a line is high, from 0 to 1: what a motor makes of a PWM.
    pub fn duty(&self, offset: u32) -> f64 {
        let line = self.state.lock().wires.get(&offset).and_then(|wire| wire.held.upgrade());
        let soon = Instant::now() + Duration::from_secs(1);
        match line.and_then(|line| line.lock(soon).ok()?.wave().cloned()) {
            Some(wave) if wave.active => wave.pulse.div_duration_f64(wave.period),
            Some(wave) => 1.0 - wave.pulse.div_duration_f64(wave.period),
            None => f64::from(self.level(offset)),
        }
    }

    /// Whether the host has a line as an output.
    pub fn is_held(&self, offset: u32) -> bool {
        self.state.lock().wires.get(&offset).is_some_and(|wire| wire.held.strong_count() > 0)
    }

    /// The writes since the last call, oldest first: the newest [`HISTORY`](crate::HISTORY) of them.
    pub fn take_writes(&self) -> Vec<Write> {
        self.state.lock().history.drain(..).collect()
    }

    /// Makes it fail.
    pub fn health(&self) -> &Health {
        &self.health
    }
}

impl State {
    fn change(&mut self, offset: u32, change: impl FnOnce(&mut Wire)) {
        let wire = self.wires.entry(offset).or_default();
        let before = wire.level();
        change(wire);
        let level = wire.level();
        if level != before {
            let readers = self.readers.iter().filter_map(Weak::upgrade);
            readers.for_each(|reader| reader.lock().sense(offset, level));
        }
    }

    fn drive(&mut self, offset: u32, drive: Drive, level: bool) {
        self.change(offset, |wire| wire.driven = Some((drive, level)));
        remember(&mut self.history, Write { offset, level, at: Instant::now() });
    }
}

impl Bench {
    /// The first of `names` that is on the bench and plugged in; failing that, the first new one.
    fn first_chip(&self, names: &[gpio::Chip]) -> Result<Chip> {
        let names: Vec<String> = names.iter().map(ToString::to_string).collect();
        let rank = |name: &&String| match self.gpio.lock().get(*name) {
            Some(chip) if chip.health.present().is_ok() => 0,
            None => 1,
            Some(_) => 2,
        };
        let chip = self.gpio(names.iter().min_by_key(rank).map_or("", |name| name));
        chip.health.present().map(|()| chip)
    }
}

impl gpio::Backend for Bench {
    fn output(
        &self,
        chip: &[gpio::Chip],
        offset: u32,
        initial: Option<(Drive, bool)>,
        _: Instant,
    ) -> Result<Arc<Line>> {
        let chip = self.first_chip(chip)?;
        let mut state = chip.state.lock();
        let wire = state.wires.entry(offset).or_default();
        if wire.reserved {
            return Err(DeviceError::Unavailable(format!("line {offset} is in use")));
        }
        if let Some(line) = wire.held.upgrade() {
            return Ok(line);
        }
        let line = Line::new(Pin { chip: chip.clone(), offset, drive: Drive::PushPull });
        wire.held = Arc::downgrade(&line);
        if let Some((drive, level)) = initial {
            state.drive(offset, drive, level);
        }
        Ok(line)
    }

    fn inputs(
        &self,
        chip: &[gpio::Chip],
        lines: &[Input],
        _: Instant,
    ) -> Result<Box<dyn gpio::Inputs>> {
        let chip = self.first_chip(chip)?;
        let mut state = chip.state.lock();
        let mut sensed = Vec::new();
        for &input in lines {
            state.change(input.offset, |wire| {
                if wire.held.strong_count() == 0 {
                    wire.driven = None;
                    wire.pulled_up =
                        input.bias == Bias::PullUp || input.bias == Bias::AsIs && wire.pulled_up;
                }
            });
            sensed.push(Sensed {
                input,
                level: state.wires[&input.offset].level(),
                flips_at: None,
            });
        }
        let reader = Arc::new(Mutex::new(Reader { lines: sensed, edges: EdgeQueue::default() }));
        state.readers.retain(|reader| reader.strong_count() > 0);
        state.readers.push(Arc::downgrade(&reader));
        Ok(Box::new(Inputs { reader, health: chip.health.clone() }))
    }
}

struct Pin {
    chip: Chip,
    offset: u32,
    drive: Drive,
}

impl gpio::Pin for Pin {
    fn configure(&mut self, drive: Drive, level: bool) -> Result<()> {
        self.drive = drive;
        self.set(level)
    }

    fn set(&mut self, level: bool) -> Result<()> {
        self.chip.health.enter(Use::Write)?;
        self.chip.state.lock().drive(self.offset, self.drive, level);
        Ok(())
    }
}

impl Drop for Pin {
    /// A line that is being read goes back to being an input.
    fn drop(&mut self) {
        let mut state = self.chip.state.lock();
        let mut readers = state.readers.iter().filter_map(Weak::upgrade);
        if readers.any(|it| it.lock().lines.iter().any(|line| line.input.offset == self.offset)) {
            state.change(self.offset, |wire| {
                wire.driven.take_if(|_| wire.held.strong_count() == 0);
            });
        }
    }
}

struct Reader {
    lines: Vec<Sensed>,
    edges: EdgeQueue,
}

/// An input behind its debounce filter.
struct Sensed {
    input: Input,
    level: bool,
    /// When the wire will have been at the other level for long enough.
    flips_at: Option<u64>,
}

impl Reader {
    fn sense(&mut self, offset: u32, level: bool) {
        self.catch_up();
        if let Some(line) = self.lines.iter_mut().find(|line| line.input.offset == offset) {
            let settled = || now_ns() + u64::from(line.input.debounce_us) * 1000;
            line.flips_at = (level != line.level).then(settled);
        }
    }

    /// There is no timer: a level that has settled is taken over by whoever looks next.
    fn catch_up(&mut self) {
        for line in &mut self.lines {
            if let Some(at_ns) = line.flips_at.take_if(|at_ns| *at_ns <= now_ns()) {
                line.level = !line.level;
                self.edges.push(&line.input, line.level, at_ns);
            }
        }
    }
}

/// The clock with which the kernel stamps edges.
fn now_ns() -> u64 {
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

struct Inputs {
    reader: Arc<Mutex<Reader>>,
    health: Health,
}

impl Inputs {
    fn look<T>(&self, at: impl FnOnce(&mut Reader) -> T) -> Result<T> {
        self.health.enter(Use::Read)?;
        let mut reader = self.reader.lock();
        reader.catch_up();
        Ok(at(&mut reader))
    }
}

impl gpio::Inputs for Inputs {
    fn read(&mut self, _: Instant) -> Result<u64> {
        let shift_in =
            |bits, line: &Sensed| bits << 1 | u64::from(line.level != line.input.active_low);
        self.look(|reader| reader.lines.iter().rfold(0, shift_in))
    }

    fn take_edges(&mut self, _: Instant) -> Result<(Vec<Edge>, u32)> {
        self.look(|reader| reader.edges.take())
    }
}
