//! The device behind every contender: a word in memory, so that only the contender's cost shows.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use dinrail_host::Hardware;
use dinrail_host::grant::Result;
use dinrail_host::grant::gpio::{Backend, Chip, Drive, Edge, Input, Inputs, Line, Pin};
use parking_lot::Mutex;

/// The input word on which the component fails, if it is configured to.
const CUE: u64 = 0xdead;

/// Its input counts up, so inputs and outputs change in every cycle.
#[derive(Default)]
pub struct Device {
    count: AtomicU64,
    output: AtomicU64,
    cue: AtomicBool,
    /// When it last gave the cue, and when the top output then went off.
    pub failure: Mutex<(Option<Instant>, Option<Instant>)>,
    timing: AtomicBool,
}

impl Device {
    pub const fn new() -> Self {
        Self {
            count: AtomicU64::new(0),
            output: AtomicU64::new(0),
            cue: AtomicBool::new(false),
            failure: Mutex::new((None, None)),
            timing: AtomicBool::new(false),
        }
    }

    pub fn read(&self) -> u64 {
        if self.cue.load(Relaxed) && self.cue.swap(false, Relaxed) {
            *self.failure.lock() = (Some(Instant::now()), None);
            self.timing.store(true, Relaxed);
            return CUE;
        }
        let count = self.count.load(Relaxed) + 1;
        self.count.store(count, Relaxed);
        word(count)
    }

    pub fn write(&self, word: u64) {
        self.output.store(word, Relaxed);
    }

    pub fn reads(&self) -> u64 {
        self.count.load(Relaxed)
    }

    /// Whether what was last read has been written back: the proof that a contender did its work.
    pub fn echoes(&self) -> bool {
        self.output.load(Relaxed) == word(self.reads())
    }

    pub fn is_on(&self) -> bool {
        self.output.load(Relaxed) & 0x8000 != 0
    }

    pub fn give_cue(&self) {
        self.cue.store(true, Relaxed);
    }
}

/// The top bit is always on, so there is always an output to make safe, and bit 14 keeps it from the cue.
fn word(count: u64) -> u64 {
    count & 0x3fff | 0x8000
}

/// Devices as GPIO chips, by label.
#[derive(Clone, Default)]
pub struct Chips(Arc<Mutex<HashMap<String, Arc<Device>>>>);

impl Chips {
    pub fn device(&self, label: &str) -> Arc<Device> {
        self.0.lock().entry(label.into()).or_default().clone()
    }

    pub fn hardware(&self) -> Hardware {
        let mut hardware = Hardware::linux();
        hardware.gpio = Arc::new(self.clone());
        hardware
    }
}

impl Backend for Chips {
    fn output(
        &self,
        chip: &[Chip],
        offset: u32,
        _: Option<(Drive, bool)>,
        _: Instant,
    ) -> Result<Arc<Line>> {
        Ok(Line::new(Bit(self.device(&chip[0].to_string()), 1 << (offset - 16))))
    }

    fn inputs(&self, chip: &[Chip], _: &[Input], _: Instant) -> Result<Box<dyn Inputs>> {
        Ok(Box::new(Word(self.device(&chip[0].to_string()))))
    }
}

struct Word(Arc<Device>);

impl Inputs for Word {
    fn read(&mut self, _: Instant) -> Result<u64> {
        Ok(self.0.read())
    }

    fn take_edges(&mut self, _: Instant) -> Result<(Vec<Edge>, u32)> {
        Ok((Vec::new(), 0))
    }
}

struct Bit(Arc<Device>, u64);

impl Pin for Bit {
    fn configure(&mut self, _: Drive, level: bool) -> Result<()> {
        self.set(level)
    }

    fn set(&mut self, level: bool) -> Result<()> {
        let Self(device, mask) = self;
        device.write(device.output.load(Relaxed) & !*mask | if level { *mask } else { 0 });
        if *mask == 0x8000 && !level && device.timing.swap(false, Relaxed) {
            device.failure.lock().1 = Some(Instant::now());
        }
        Ok(())
    }
}
