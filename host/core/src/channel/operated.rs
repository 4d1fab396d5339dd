//! Channels for threads other than the scan's: to watch, force and write them.
//!
//! Expiries are kept by the scan, so they hold even if the thread that set them never runs again.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::{Cell, Kind, NO_VALUE, Sample, Value};
use crate::runtime::Error;
use crate::time;

/// Any channel. It stays valid while its provider restarts or is replaced.
#[derive(Clone)]
pub struct Channel(pub(crate) Arc<Cell>);

/// A force that is in effect.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Force {
    /// What the channel is forced to.
    pub value: Value,
    /// How much longer; `None` until it is removed.
    pub remaining: Option<Duration>,
}

impl Channel {
    /// `<provider>.<name>`.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Its type and direction.
    pub fn kind(&self) -> Kind {
        self.0.kind
    }

    /// Its value as of the last scan.
    pub fn sample(&self) -> Sample<Value> {
        self.0.sample(time::now()).map(|value| self.0.typed(value))
    }

    /// Changes whenever a stop or a failure of its provider voids what was written to it.
    pub fn era(&self) -> u32 {
        self.0.home.era.load(Ordering::Acquire)
    }

    /// Has its provider read once more after the next write, however long its period, so that
    /// [`Self::is_written_since`] soon has its answer.
    pub fn ask_for_confirmation(&self) {
        self.0.home.confirmation_asked.fetch_max(time::now(), Ordering::Relaxed);
    }

    /// Whether its provider has taken the outputs as they stood at `moment` or later, and has been
    /// read since. Its quality then says whether the device refused it.
    pub fn is_written_since(&self, moment: Instant) -> bool {
        // In this order, the time between the two readings of the clock can only delay a yes.
        let elapsed = time::nanos(moment.elapsed());
        self.0.home.written_as_of.load(Ordering::Acquire) > time::now().saturating_sub(elapsed)
    }

    /// Overrides an input's device, or an output's writer. In stop an output is safe all the same.
    pub fn force(&self, value: Value, expiry: Option<Duration>) -> Result<(), Error> {
        self.0.set_force(self.number(value)?, until(expiry));
        Ok(())
    }

    /// Removes a force, and returns whether there was one.
    pub fn unforce(&self) -> bool {
        let forced = self.forced().is_some();
        self.0.set_force(NO_VALUE, u64::MAX);
        forced
    }

    /// Its force, if it has one.
    pub fn forced(&self) -> Option<Force> {
        let now = time::now();
        let (value, until) = self.0.force.get(now)?;
        let remaining = (until != u64::MAX).then(|| Duration::from_nanos(until - now));
        Some(Force { value: self.0.typed(value), remaining })
    }

    /// Digital channels take 0 and 1 too.
    pub(crate) fn number(&self, value: Value) -> Result<f64, Error> {
        match (value, self.kind().is_digital()) {
            (Value::Digital(on), true) => Ok(on.into()),
            (Value::Analog(level @ (0.0 | 1.0)), true) => Ok(level.abs()),
            (Value::Analog(number), false) if number.is_finite() => Ok(number),
            (_, digital) => Err(Error::WrongValue {
                name: self.name().into(),
                value,
                expected: if digital { "true or false" } else { "a finite number" },
            }),
        }
    }

    pub(crate) fn write(&self, value: Value, lease: Option<Duration>) -> Result<(), Error> {
        self.0.command_until(self.number(value)?, until(lease));
        Ok(())
    }
}

fn until(span: Option<Duration>) -> u64 {
    span.map_or(u64::MAX, |span| time::now().saturating_add(time::nanos(span)))
}

/// The one writer of an output. Dropping it returns the output to its safe value.
pub struct Writer {
    pub(crate) channel: Channel,
    /// The wiring holds this weakly, and so knows who has the output.
    pub(crate) _name: Arc<str>,
}

impl Writer {
    /// The output.
    pub fn channel(&self) -> &Channel {
        &self.channel
    }

    /// Sets it from the next scan on, until `lease` runs out, the site stops or its provider fails.
    pub fn write(&self, value: Value, lease: Option<Duration>) -> Result<(), Error> {
        self.channel.write(value, lease)
    }

    /// Sets it to its safe value.
    pub fn write_safe(&self) {
        self.channel.0.command(None);
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.write_safe();
    }
}
