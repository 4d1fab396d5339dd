//! The level at each terminal. The module's own debounced levels cannot be read, through a slip
//! in its firmware, so an input is debounced here, from one read to the next.

use std::time::Duration;

use dinrail_sdk::{DigitalInput, Inputs, Layout, clock};

use crate::config::Config;
use crate::faults::Faults;
use crate::map::Pin;

struct Level {
    pin: Pin,
    channel: DigitalInput,
    is_input: bool,
    debounce: Duration,
    /// The level that counts, and when the terminal was first seen to leave it.
    settled: Option<bool>,
    left_at: Option<Duration>,
}

pub struct Levels(Vec<Level>);

impl Levels {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let level = |pin: Pin| {
            let settings = config.pin(pin);
            let is_input = settings.mode.is_input();
            let name = if is_input { pin.to_string() } else { format!("{pin}-level") };
            let channel = layout.digital_input(name).label(settings.label).add();
            let debounce = settings.debounce.unwrap_or_default().0;
            Level { pin, channel, is_input, debounce, settled: None, left_at: None }
        };
        Self(Pin::all().map(level).collect())
    }

    pub fn publish(&mut self, levels: u16, faults: &Faults, inputs: &mut Inputs) {
        let now = clock::now();
        for level in &mut self.0 {
            let on = level.debounced(levels & level.pin.mask() != 0, now);
            let trouble = faults.trouble(level.pin.mask()).filter(|_| level.is_input);
            inputs.update(level.channel, trouble.map_or(Ok(on), Err));
        }
    }

    pub fn mark_unknown(&self, inputs: &mut Inputs, reason: &str) {
        self.0.iter().for_each(|level| inputs.fault(level.channel, reason));
    }
}

impl Level {
    fn debounced(&mut self, on: bool, now: Duration) -> bool {
        let is_settled = *self.settled.get_or_insert(on) == on;
        if is_settled || now - *self.left_at.get_or_insert(now) >= self.debounce {
            (self.settled, self.left_at) = (Some(on), None);
        }
        self.settled == Some(true)
    }
}
