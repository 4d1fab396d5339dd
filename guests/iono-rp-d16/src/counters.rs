//! Edge counts, from the module's 16-bit counters.
//!
//! Those run only while the pin has a debounce time, and cannot be cleared. Writing that time while
//! the pin is high adds a false count. A restart zeroes and stops them, and nothing says so.

use std::time::Duration;

use dinrail_sdk::modbus::Unit;
use dinrail_sdk::{AnalogInput, Error, Inputs, Layout, Result, clock};

use crate::config::Config;
use crate::map::{self, Pin};

/// Beyond the debounce time, until a false count has surely been made.
const MARGIN: Duration = Duration::from_millis(10);
/// How often a counter that stands at zero is started again, in case a restart stopped it.
const RESTART_IDLE: Duration = Duration::from_secs(1);

struct Counter {
    pin: Pin,
    channel: AnalogInput,
    debounce: Duration,
    total: u64,
    started_at: Option<Duration>,
    /// The module's count at the last read that can be built on, and when that was.
    last: Option<(u16, Duration)>,
}

pub struct Counters(Vec<Counter>);

impl Counters {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let counter = |pin: Pin| {
            let channel = layout.analog_input(format!("{pin}-count")).range(0.0, None).add();
            let debounce = config.pin(pin).debounce.unwrap_or_default().0;
            Counter { pin, channel, debounce, total: 0, started_at: None, last: None }
        };
        Self(config.pins_with(|pin| pin.count).into_iter().map(counter).collect())
    }

    pub fn read(&mut self, unit: &Unit, levels: u16, inputs: &mut Inputs) -> Result<()> {
        let Some((first, last)) = self.0.first().zip(self.0.last()) else { return Ok(()) };
        let (first, last, asked_at) = (first.pin, last.pin, clock::now());
        let counts = map::read_words(unit, first.at(map::COUNTERS), last.0 - first.0 + 1)?;
        for counter in &mut self.0 {
            let count = counts[usize::from(counter.pin.0 - first.0)];
            match counter.take(count, asked_at) {
                Ok(()) => inputs.set(counter.channel, counter.total as f64),
                Err(reason) => inputs.fault(counter.channel, reason),
            }
            counter.keep_running(unit, count, levels & counter.pin.mask() != 0)?;
        }
        Ok(())
    }

    /// Sets a total, and gives the one before.
    pub fn set(&mut self, name: &str, total: u64) -> Result<u64> {
        let counter = self.0.iter_mut().find(|counter| Some(counter.pin) == Pin::named(name));
        let counter = counter
            .ok_or_else(|| Error::Invalid(format!("`{name}` is not a pin that has `count`")))?;
        Ok(std::mem::replace(&mut counter.total, total))
    }

    /// The module is restarting.
    pub fn mark_unknown(&mut self, inputs: &mut Inputs, reason: &str) {
        for counter in &mut self.0 {
            (counter.started_at, counter.last) = (None, None);
            inputs.fault(counter.channel, reason);
        }
    }
}

impl Counter {
    fn take(&mut self, count: u16, asked_at: Duration) -> Result<(), &'static str> {
        if let Some((before, read_at)) = self.last {
            let edges = count.wrapping_sub(before);
            let possible = (clock::now() - read_at).div_duration_f64(2 * self.debounce) + 2.0;
            if count < before && f64::from(edges) > possible {
                (self.started_at, self.last) = (None, None);
                return Err("the module restarted, and edges may have been missed");
            }
            self.total = self.total.saturating_add(edges.into());
        }
        let is_sound = |started_at| asked_at >= started_at + self.debounce + MARGIN;
        if self.last.is_some() || self.started_at.is_some_and(is_sound) {
            self.last = Some((count, asked_at));
        }
        Ok(())
    }

    fn keep_running(&mut self, unit: &Unit, count: u16, is_high: bool) -> Result<()> {
        let may_have_stopped = |started_at| {
            count == 0
                && !is_high
                && self.last.is_some()
                && clock::now() - started_at > RESTART_IDLE
        };
        if self.started_at.is_none_or(may_have_stopped) {
            unit.write_register(self.pin.at(map::DEBOUNCES), self.debounce.as_millis() as u16)?;
            self.started_at = Some(clock::now());
        }
        Ok(())
    }
}
