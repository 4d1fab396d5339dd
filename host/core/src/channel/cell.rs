//! Where a channel's value lives. Only the scan thread writes it, and any thread may read it.
//!
//! A cell outlives its provider's instances, so a handle stays valid through restarts and reloads.
//! Both types of value are held as an `f64`, digital ones as 0 or 1.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, fence};
use std::time::Duration;

use super::{Kind, Quality, Sample, Value};

/// No real value is NaN, so NaN stands for the lack of one.
pub(crate) const NO_VALUE: f64 = f64::NAN;

const QUALITIES: [Quality; 5] =
    [Quality::Good, Quality::Stale, Quality::Fault, Quality::Forced, Quality::Simulated];

/// What the cells of one provider share, so that a scan need not touch those that did not change.
#[derive(Default)]
pub(crate) struct Home {
    /// When the provider was last read; 0 for never.
    pub(crate) read_at: AtomicU64,
    pub(crate) stale_after: AtomicU64,
    pub(crate) commands_changed: AtomicBool,
}

pub(crate) struct Cell {
    pub(crate) name: Arc<str>,
    pub(crate) kind: Kind,
    home: Arc<Home>,
    /// A sequence lock over the next three: odd while they change.
    version: AtomicU32,
    value: AtomicU64,
    quality: AtomicU8,
    /// While it is not good: when it last was.
    good_until: AtomicU64,
    /// For an output: what its writer asks for.
    command: AtomicU64,
    /// For an output: whether a handle is its writer.
    pub(crate) claimed: AtomicBool,
    /// Its last change has yet to reach the subscribers.
    pub(crate) unreported: AtomicBool,
    /// The port that serves it.
    pub(crate) port: AtomicU64,
}

impl Cell {
    pub(crate) fn new(name: Arc<str>, kind: Kind, home: Arc<Home>) -> Self {
        Self {
            name,
            kind,
            home,
            version: 0.into(),
            value: NO_VALUE.to_bits().into(),
            quality: (Quality::Stale as u8).into(),
            good_until: 0.into(),
            command: NO_VALUE.to_bits().into(),
            claimed: false.into(),
            unreported: false.into(),
            port: 0.into(),
        }
    }

    pub(crate) fn value(&self) -> f64 {
        f64::from_bits(self.value.load(Relaxed))
    }

    pub(crate) fn quality(&self) -> Quality {
        QUALITIES[usize::from(self.quality.load(Relaxed))]
    }

    /// Returns whether anything changed. For the scan thread alone.
    pub(crate) fn set(&self, value: f64, quality: Quality) -> bool {
        let was = self.quality();
        if value.to_bits() == self.value.load(Relaxed) && quality == was {
            return false;
        }
        let version = self.version.load(Relaxed);
        self.version.store(version.wrapping_add(1), Relaxed);
        fence(Release);
        if was == Quality::Good && quality != Quality::Good {
            self.good_until.store(self.home.read_at.load(Relaxed), Relaxed);
        }
        self.value.store(value.to_bits(), Relaxed);
        self.quality.store(quality as u8, Relaxed);
        self.version.store(version.wrapping_add(2), Release);
        true
    }

    pub(crate) fn sample(&self, now: u64) -> Sample<f64> {
        let (value, mut quality, good_until) = loop {
            let version = self.version.load(Acquire);
            let fields = (self.value(), self.quality(), self.good_until.load(Relaxed));
            fence(Acquire);
            if version.is_multiple_of(2) && version == self.version.load(Relaxed) {
                break fields;
            }
            std::thread::yield_now();
        };
        let since =
            if quality == Quality::Good { self.home.read_at.load(Relaxed) } else { good_until };
        let age = now.saturating_sub(since);
        // The scan marks it too, but the scan may be what has stopped.
        if quality == Quality::Good && age > self.home.stale_after.load(Relaxed) {
            quality = Quality::Stale;
        }
        Sample {
            value: (!value.is_nan()).then_some(value),
            quality,
            age: (since != 0).then(|| Duration::from_nanos(age)),
        }
    }

    pub(crate) fn typed(&self, value: f64) -> Value {
        if self.kind.is_digital() { Value::Digital(value != 0.0) } else { Value::Analog(value) }
    }

    /// What its writer asks for, if anything.
    pub(crate) fn commanded(&self) -> Option<f64> {
        Some(f64::from_bits(self.command.load(Relaxed))).filter(|value| value.is_finite())
    }

    /// `None` asks for the safe value.
    pub(crate) fn command(&self, value: Option<f64>) {
        let bits = value.unwrap_or(NO_VALUE).to_bits();
        if bits != self.command.load(Relaxed) {
            self.command.store(bits, Relaxed);
            self.home.commands_changed.store(true, Release);
        }
    }
}
