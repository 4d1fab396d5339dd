//! Channels for threads other than the scan's: to watch, force and write them.
//!
//! Expiries are kept by the scan, so they hold even if the thread that set them never runs again.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::{Cell, Generation, Kind, NO_VALUE, Request, Requested, Sample, Value};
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

    /// For an output: what to stamp a [`Request`] with. Each interruption starts another.
    pub fn generation(&self) -> Generation {
        self.0.generation()
    }

    /// Changes whenever [`Self::generation`] does.
    #[deprecated = "use `generation`"]
    pub fn era(&self) -> u32 {
        self.generation().0 as u32
    }

    /// For an output: what has become of its last request.
    pub fn requested(&self) -> Requested {
        self.0.requested(time::now())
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

    pub(crate) fn request(&self, request: Request) -> Result<(), Error> {
        let value = (self.number(request.value)?, until(request.lease));
        let afterwards = request.afterwards.map_or(Ok(NO_VALUE), |value| self.number(value))?;
        let taken = self.0.request_until(request.generation, value, afterwards);
        taken.then_some(()).ok_or_else(|| Error::Interrupted(self.name().into()))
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

    /// Sets it from the next scan on, until `lease` runs out or the output is interrupted.
    pub fn write(&self, value: Value, lease: Option<Duration>) -> Result<(), Error> {
        self.request(Request::new(value, self.channel.generation()).lasting(lease))
    }

    /// The same for a value that was decided earlier. It fails if its generation is over.
    pub fn request(&self, request: Request) -> Result<(), Error> {
        if self.is_displaced() {
            return Err(Error::Taken { name: self.channel.name().into(), writer: "a link".into() });
        }
        self.channel.request(request)
    }

    /// Lets its request stand for `lease` from now. One that has ended stays so, and gives false.
    pub fn renew(&self, lease: Duration) -> bool {
        !self.is_displaced() && self.channel.0.renew(time::now(), until(Some(lease)))
    }

    /// Sets it to its safe value.
    pub fn write_safe(&self) {
        if !self.is_displaced() {
            self.channel.0.withdraw();
        }
    }

    /// A reload has given the output to a link, and has yet to end this writer.
    fn is_displaced(&self) -> bool {
        self.channel.0.linked.load(Ordering::Acquire)
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.write_safe();
    }
}
