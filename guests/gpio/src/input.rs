//! One input. Counts and events come from the edges that the kernel queued, never from comparing
//! scans, so a pulse shorter than a scan is not missed.

use std::time::Duration;

use dinrail_sdk::gpio::{Edge, Edges};
use dinrail_sdk::{AnalogInput, DigitalInput, Inputs, Layout, json};

use crate::config::Line;

pub struct InputLine {
    pub name: String,
    pub offset: u32,
    pub counter: Option<Counter>,
    channel: DigitalInput,
    events: Events,
    catch_pulses: bool,
    /// What the last scan showed.
    shown: Option<bool>,
    /// Whether an edge has led away from `shown` since.
    departed: bool,
}

pub struct Counter {
    pub count: u64,
    channel: AnalogInput,
    edges: Edges,
}

struct Events {
    edges: Edges,
    interval: Duration,
    last: Option<Duration>,
    skipped: u64,
}

impl InputLine {
    pub fn new(line: &Line, layout: &mut Layout) -> Self {
        let counter = (line.counted() != Edges::None).then(|| Counter {
            count: 0,
            channel: layout.analog_input(line.counter_name()).range(0.0, None).add(),
            edges: line.counted(),
        });
        let interval = line.event_interval.unwrap_or_default().0;
        Self {
            name: line.name.clone(),
            offset: line.offset.0,
            counter,
            channel: layout.digital_input(&line.name).label(&line.label).add(),
            events: Events { edges: line.reported(), interval, last: None, skipped: 0 },
            catch_pulses: line.catch_pulses,
            shown: None,
            departed: false,
        }
    }

    pub fn was_read(&self) -> bool {
        self.shown.is_some()
    }

    pub fn take(&mut self, edge: &Edge) {
        if let Some(counter) = &mut self.counter {
            counter.count += u64::from(counter.edges.includes(edge.rising));
        }
        self.departed |= self.catch_pulses && self.shown == Some(!edge.rising);
        if self.events.edges.includes(edge.rising) {
            self.events.report(&self.name, edge);
        }
    }

    /// Shows this scan's level and count. `lost` edges may have been any line's.
    pub fn publish(&mut self, level: bool, lost: u32, inputs: &mut Inputs) {
        let level = match (std::mem::take(&mut self.departed), self.shown) {
            (true, Some(shown)) => !shown,
            _ => level,
        };
        self.shown = Some(level);
        inputs.set(self.channel, level);
        match &self.counter {
            Some(counter) if lost == 0 => inputs.set(counter.channel, counter.count as f64),
            Some(counter) => inputs.fault(
                counter.channel,
                format_args!("{lost} edges were lost: the count may be low"),
            ),
            None => {}
        }
    }
}

impl Events {
    fn report(&mut self, name: &str, edge: &Edge) {
        if self.last.is_some_and(|last| edge.at().saturating_sub(last) < self.interval) {
            self.skipped += 1;
            return;
        }
        self.last = Some(edge.at());
        let direction = if edge.rising { "rising" } else { "falling" };
        let skipped = std::mem::take(&mut self.skipped);
        dinrail_sdk::event(
            name,
            json!({ "edge": direction, "at_ns": edge.at_ns, "skipped": skipped }),
        );
    }
}
