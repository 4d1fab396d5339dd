//! From edges to frames. A burst is everything between two silences, and is a frame only if every
//! pulse in it is right: part of a card's number may be another card's.

use std::time::Duration;

use dinrail_board_kit::wiegand::Timing;

use crate::config::Reader;

/// What a burst turned out to be.
pub enum Outcome {
    Frame { bits: u8, value: u64 },
    Noise(&'static str),
}

pub struct Decoder {
    timing: Timing,
    silence: Duration,
    ignore_width: bool,
    burst: Option<Burst>,
}

#[derive(Default)]
struct Burst {
    bits: u8,
    value: u64,
    last_edge: Duration,
    last_start: Option<Duration>,
    /// The bit of the pulse that has yet to end.
    open: Option<bool>,
    /// The first thing that was wrong.
    noise: Option<&'static str>,
    /// Whether its start may have been missed.
    joined_late: bool,
}

impl Decoder {
    /// A decoder that has heard nothing before `now`.
    pub fn new(reader: &Reader, now: Duration) -> Self {
        Self {
            timing: reader.timing.clone(),
            silence: reader.silence(),
            ignore_width: reader.ignore_width,
            burst: Some(Burst { last_edge: now, joined_late: true, ..Burst::default() }),
        }
    }

    pub fn is_idle(&self) -> bool {
        self.burst.is_none()
    }

    /// Takes an edge on the line of `bit`. Call [`Self::finish`] for its time first.
    pub fn edge(&mut self, bit: bool, rising: bool, at: Duration) {
        let Timing { min_width, max_width, min_interval, max_interval } = &self.timing;
        let burst = self.burst.get_or_insert_default();
        burst.last_edge = at;
        let since_start = burst.last_start.map(|start| at.saturating_sub(start));
        let noise = match (rising, burst.open.take(), since_start) {
            (_, Some(open), _) if open != bit => Some("both-lines"),
            (true, None, _) | (false, Some(_), _) => Some("missed-edge"),
            (true, _, Some(width)) if width < min_width.0 => Some("pulse-too-short"),
            (true, _, Some(width)) if width > max_width.0 => Some("pulse-too-long"),
            (false, _, Some(interval)) if interval < min_interval.0 => Some("too-early"),
            (false, _, Some(interval)) if interval > max_interval.0 => Some("too-late"),
            (false, ..) if burst.bits == 64 => Some("wrong-length"),
            _ => None,
        };
        burst.noise = burst.noise.or(noise);
        if !rising {
            burst.last_start = Some(at);
            burst.open = (!self.ignore_width).then_some(bit);
            (burst.bits, burst.value) =
                (burst.bits.saturating_add(1), burst.value << 1 | u64::from(bit));
        }
    }

    /// Discards the burst that is under way `at` the time when edges went missing.
    pub fn spoil(&mut self, at: Duration) {
        let burst = self.burst.get_or_insert_default();
        (burst.noise, burst.last_edge, burst.joined_late) = (Some("overflow"), at, false);
    }

    /// Ends the burst, if the lines have been quiet for long enough by `now`.
    pub fn finish(&mut self, now: Duration) -> Option<Outcome> {
        let burst = self.burst.take_if(|it| now.saturating_sub(it.last_edge) > self.silence)?;
        let Burst { bits, value, noise, open, joined_late, .. } = burst;
        let noise = noise.or(open.map(|_| "pulse-too-long"));
        (!joined_late).then(|| noise.map_or(Outcome::Frame { bits, value }, Outcome::Noise))
    }
}
