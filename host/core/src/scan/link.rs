//! A `[[link]]` at work.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use crate::channel::{Cell, Feed, Generation};
use crate::site::{Link, LinkMode};
use crate::time;

pub(crate) enum Source {
    Input(Arc<Cell>),
    Mirrored(Feed),
}

impl Source {
    fn usable(&self, now: u64) -> Option<f64> {
        match self {
            Self::Input(cell) => cell.usable(now),
            Self::Mirrored(feed) => feed.usable(now),
        }
    }

    fn read_since(&self) -> u64 {
        match self {
            Self::Input(cell) => cell.home.read_since.load(Relaxed),
            Self::Mirrored(_) => 0,
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Input(own), Self::Input(other)) => Arc::ptr_eq(own, other),
            (Self::Mirrored(own), Self::Mirrored(other)) => own.is_same(other),
            _ => false,
        }
    }
}

pub(crate) struct LiveLink {
    from: Source,
    to: Arc<Cell>,
    /// The output's safe value; `None` holds.
    safe: Option<f64>,
    /// Only the scan thread ever locks this.
    logic: Mutex<Logic>,
    mode: LinkMode,
    debounce: u64,
}

impl LiveLink {
    pub(crate) fn new(link: &Link, from: Source, to: Arc<Cell>, safe: Option<f64>) -> Self {
        Self {
            from,
            to,
            safe,
            logic: Mutex::default(),
            mode: link.mode,
            debounce: time::nanos(link.debounce),
        }
    }

    /// Whether `other` is the same link, so that this one can carry on in its place.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.from.is_same(&other.from)
            && Arc::ptr_eq(&self.to, &other.to)
            && (self.mode, self.debounce, self.safe) == (other.mode, other.debounce, other.safe)
    }

    pub(crate) fn feed(&self) -> Option<&Feed> {
        match &self.from {
            Source::Input(_) => None,
            Source::Mirrored(feed) => Some(feed),
        }
    }

    pub(super) fn run(&self, now: u64) {
        let Ok(mut logic) = self.logic.try_lock() else { return };
        let (generation, input) = (self.to.generation(), self.from.usable(now));
        let latches = !matches!(self.mode, LinkMode::Follow | LinkMode::Invert);
        if input.is_none() || latches && logic.generation != Some(generation) {
            *logic = Logic { generation: Some(generation), ..Logic::default() };
        }
        let read_since = self.from.read_since();
        if std::mem::replace(&mut logic.read_since, read_since) != read_since && latches {
            // The input may be another terminal now, whose level is no press of the button.
            (logic.raw, logic.settled) = (None, None);
        }
        // A force is no part of what a latch starts from.
        let initial = self.safe.unwrap_or_else(|| self.to.value()) == 1.0;
        let asked = input.and_then(|input| match self.to.kind.is_digital() {
            true => logic.step(self.mode, self.debounce, now, input != 0.0, initial).map(f64::from),
            false => Some(input),
        });
        self.to.request(generation, asked);
    }

    /// In stop it does not see its input, so its debounce starts afresh.
    pub(super) fn rest(&self) {
        if let Ok(mut logic) = self.logic.try_lock() {
            *logic = Logic::default();
        }
    }

    pub(crate) fn withdraw(&self) {
        self.to.withdraw();
    }
}

#[derive(Default)]
struct Logic {
    /// The output's generation, in which alone a latch counts.
    generation: Option<Generation>,
    read_since: u64,
    /// The input, and since when it has been so.
    raw: Option<(bool, u64)>,
    /// The last level that outlasted the debounce.
    settled: Option<bool>,
    /// What a flipping link has set; `None` until its first flip.
    flipped: Option<bool>,
}

impl Logic {
    /// What to ask of the output, which now stands at `output`; `None` for its safe value.
    fn step(
        &mut self,
        mode: LinkMode,
        debounce: u64,
        now: u64,
        input: bool,
        output: bool,
    ) -> Option<bool> {
        let since = self.raw.filter(|(level, _)| *level == input).map_or(now, |(_, since)| since);
        self.raw = Some((input, since));
        // The first level is not an edge: a button held down at start flips nothing.
        let edge = now - since >= debounce && self.settled.replace(input) == Some(!input);
        let flips = match mode {
            LinkMode::Follow => return self.settled,
            LinkMode::Invert => return self.settled.map(|level| !level),
            LinkMode::FlipRising => edge && input,
            LinkMode::FlipFalling => edge && !input,
            LinkMode::FlipBoth => edge,
        };
        if flips {
            self.flipped = Some(!self.flipped.unwrap_or(output));
        }
        self.flipped
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One character a scan: `1` on, `0` off, `s` the safe value, which is off.
    fn trace(mode: LinkMode, debounce: u64, inputs: &str) -> String {
        let mut logic = Logic::default();
        let step = |(now, input)| match logic.step(mode, debounce, now as u64, input == '1', false)
        {
            Some(true) => '1',
            Some(false) => '0',
            None => 's',
        };
        inputs.chars().enumerate().map(step).collect()
    }

    #[test]
    fn each_mode_gives_its_trace() {
        let inputs = "11001100";
        assert_eq!(trace(LinkMode::Follow, 0, inputs), "11001100");
        assert_eq!(trace(LinkMode::Invert, 0, inputs), "00110011");
        assert_eq!(trace(LinkMode::FlipRising, 0, inputs), "ssss1111");
        assert_eq!(trace(LinkMode::FlipFalling, 0, inputs), "ss111100");
        assert_eq!(trace(LinkMode::FlipBoth, 0, inputs), "ss110011");
    }

    #[test]
    fn a_level_counts_once_it_outlasts_the_debounce() {
        assert_eq!(trace(LinkMode::Follow, 2, "0001101111010000"), "ss00000011111100");
        assert_eq!(trace(LinkMode::FlipRising, 2, "00010101110111"), "sssssssss11111");
    }
}
