//! Where a channel's value lives. Only the scan thread writes it, and any thread may read it.
//!
//! A cell outlives its provider's instances, so a handle stays valid through restarts and reloads.
//! Both types of value are held as an `f64`, digital ones as 0 or 1.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, fence};
use std::time::Duration;

use super::request::Slot;
use super::{Generation, Kind, Quality, Sample, Value};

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
    /// The provider has taken the outputs as they stood at this time, and has been read since.
    pub(crate) written_as_of: AtomicU64,
    /// When someone last asked for that read to come early; 0 for never.
    pub(crate) confirmation_asked: AtomicU64,
    /// When its inputs last began to be read, by an instance that may have other addresses.
    pub(crate) read_since: AtomicU64,
    pub(crate) requests_changed: AtomicBool,
    pub(crate) forces_changed: AtomicBool,
}

/// A value that counts until a time. Nobody clears it then, so a renewal cannot be lost to that.
pub(crate) struct Expiring {
    value: AtomicU64,
    until: AtomicU64,
}

impl Expiring {
    pub(super) fn none() -> Self {
        Self { value: NO_VALUE.to_bits().into(), until: u64::MAX.into() }
    }

    /// The value and its end, while it counts.
    pub(crate) fn get(&self, now: u64) -> Option<(f64, u64)> {
        let until = self.until.load(Acquire);
        Some((f64::from_bits(self.value.load(Relaxed)), until))
            .filter(|(value, _)| value.is_finite() && now < until)
    }

    /// Returns whether that is a change. The value goes first, so an expired one is never revived.
    pub(super) fn set(&self, value: f64, until: u64) -> bool {
        let changed =
            (self.value.load(Relaxed), self.until.load(Relaxed)) != (value.to_bits(), until);
        if changed {
            self.value.store(value.to_bits(), Relaxed);
            self.until.store(until, Release);
        }
        changed
    }
}

pub(crate) struct Cell {
    pub(crate) name: Arc<str>,
    pub(crate) kind: Kind,
    pub(crate) home: Arc<Home>,
    /// A sequence lock over the next three: odd while they change.
    version: AtomicU32,
    value: AtomicU64,
    quality: AtomicU8,
    /// While it is not good: when it last was.
    good_until: AtomicU64,
    /// For an output: what its writer asks for.
    pub(super) slot: Slot,
    pub(crate) force: Expiring,
    /// Its last value that was not forced.
    unforced: AtomicU64,
    /// For an output: whether a handle is its writer.
    pub(crate) claimed: AtomicBool,
    /// For an output: whether the site file gives it to a link.
    pub(crate) linked: AtomicBool,
    /// Its value belongs to an address that it no longer reaches, and the scan has yet to drop it.
    pub(crate) moved: AtomicBool,
    /// Its last change has yet to reach the subscribers.
    pub(crate) unreported: AtomicBool,
    /// The port that serves it.
    pub(crate) port: AtomicU64,
}

impl Cell {
    pub(crate) fn new(name: Arc<str>, kind: Kind, home: Arc<Home>, first: Generation) -> Self {
        Self {
            name,
            kind,
            home,
            version: 0.into(),
            value: NO_VALUE.to_bits().into(),
            quality: (Quality::Stale as u8).into(),
            good_until: 0.into(),
            slot: Slot::new(first),
            force: Expiring::none(),
            unforced: NO_VALUE.to_bits().into(),
            claimed: false.into(),
            linked: false.into(),
            moved: false.into(),
            unreported: false.into(),
            port: 0.into(),
        }
    }

    pub(crate) fn value(&self) -> f64 {
        f64::from_bits(self.value.load(Relaxed))
    }

    /// Its value, if it has had one at the address that it now reaches.
    pub(crate) fn last_value(&self) -> Option<f64> {
        Some(self.value()).filter(|value| !value.is_nan() && !self.moved.load(Relaxed))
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
        if quality != Quality::Forced {
            self.unforced.store(value.to_bits(), Relaxed);
        }
        let version = self.version.load(Relaxed);
        self.version.store(version.wrapping_add(1), Relaxed);
        fence(Release);
        if was == Quality::Good && quality != Quality::Good {
            self.good_until.store(self.home.read_at.load(Relaxed), Relaxed);
        }
        self.value.store(value.to_bits(), Relaxed);
        self.quality.store(quality as u8, Release);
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

    pub(crate) fn unforced_value(&self) -> f64 {
        f64::from_bits(self.unforced.load(Relaxed))
    }

    /// Its value, unless it is stale or at fault. Unlike [`Self::sample`], this never waits for a writer.
    pub(crate) fn usable(&self, now: u64) -> Option<f64> {
        let age = now.saturating_sub(self.home.read_at.load(Relaxed));
        let quality = self.quality();
        fence(Acquire);
        let fresh = quality != Quality::Good || age <= self.home.stale_after.load(Relaxed);
        Some(self.value()).filter(|value| quality.is_usable() && fresh && !value.is_nan())
    }

    pub(crate) fn set_force(&self, value: f64, until: u64) {
        if self.force.set(value, until) {
            self.home.forces_changed.store(true, Release);
        }
    }
}
