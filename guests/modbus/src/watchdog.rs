//! A device's own watchdog, which drops its outputs when the writes stop.
//!
//! Once it may have tripped, it is reset only while the outputs are at their safe values. In run
//! that takes the provider offline first, by which the host voids every request.

use std::time::Duration;

use dinrail_sdk::config::{Integer, Interval};
use dinrail_sdk::{Error, Problems, Result, clock, log};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::address::{Address, Span};
use crate::config::Config;
use crate::link::{Link, Miss};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The time that the device is set to. It is fed four times as often.
    pub timeout: Interval,
    /// Writes that feed it, one at a time and in turn. With none, writing the outputs does.
    #[serde(default)]
    pub feed: Vec<Write>,
    /// Writes that set it up and end a trip, all in this order.
    #[serde(default)]
    pub reset: Vec<Write>,
    /// Where the device shows a trip.
    pub tripped: Option<Status>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Write {
    /// A coil or a holding register.
    pub at: Address,
    /// The raw number.
    pub value: Integer<u16>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Status {
    /// With neither `bit` nor `value`, anything but 0 here is a trip.
    pub at: Address,
    /// The bit that is set after a trip.
    #[schemars(range(max = 15))]
    pub bit: Option<u8>,
    /// What it holds after a trip.
    pub value: Option<Integer<u16>>,
}

impl Settings {
    /// The time between two feeds.
    pub fn interval(&self) -> Duration {
        self.timeout.0 / 4
    }

    pub fn writes(&self) -> impl Iterator<Item = &Write> {
        self.feed.iter().chain(&self.reset)
    }

    pub fn validate(&self, config: &Config, problems: &mut Problems) {
        if self.timeout.0.is_zero() {
            problems.add("/watchdog/timeout", "give the time that the device is set to");
        }
        if self.feed.is_empty() && (config.refresh.0.is_zero() || config.outputs().count() == 0) {
            let message = "no output is refreshed, so nothing feeds the watchdog: add `feed`";
            problems.add("/watchdog", message);
        }
        for (key, writes) in [("feed", &self.feed), ("reset", &self.reset)] {
            for (index, Write { at, value }) in writes.iter().enumerate() {
                let output =
                    config.outputs().find(|(span, _)| span.addresses().any(|it| it == *at));
                let (part, message) = if !at.table.is_writable() {
                    ("at", format!("{at} is read-only: name a coil (c) or a holding register (h)"))
                } else if let Some((_, point)) = output {
                    ("at", format!("`{}` already writes to {at}: remove one of them", point.name))
                } else if at.table.holds_bits() && value.0 > 1 {
                    ("value", "a coil takes 0 or 1".into())
                } else {
                    continue;
                };
                problems.add(format!("/watchdog/{key}/{index}/{part}"), message);
            }
        }
        if let Some(Status { at, value, .. }) = &self.tripped {
            let output = config.outputs().find(|(span, _)| span.covers(Span::single(*at)));
            if let Some((_, point)) = output.filter(|(_, it)| it.bit.is_none() && it.bits.is_none())
            {
                let message = format!("`{}` writes to {at}: name the device's status", point.name);
                problems.add("/watchdog/tripped/at", message);
            }
            if at.table.holds_bits() && value.as_ref().is_some_and(|value| value.0 > 1) {
                problems.add("/watchdog/tripped/value", "a coil or a discrete input holds 0 or 1");
            }
        }
        if let Some(Status { at, bit: Some(bit), value }) = &self.tripped
            && (*bit > 15 || at.table.holds_bits() || value.is_some())
        {
            let message = "`bit` is 0 to 15 of a register, and takes no `value`";
            problems.add("/watchdog/tripped/bit", message);
        }
    }
}

/// The gaps between confirmed writes, each as long as the device can have seen it.
#[derive(Default)]
pub struct Feeding {
    last_sent: Option<Duration>,
    longest_gap: Duration,
}

impl Feeding {
    /// A write that set out at `sent` has just been confirmed.
    pub fn note(&mut self, sent: Duration) {
        *self = Self { longest_gap: self.longest_gap(), last_sent: Some(sent) };
    }

    fn since_last(&self) -> Option<Duration> {
        self.last_sent.map(|sent| clock::now().saturating_sub(sent))
    }

    fn longest_gap(&self) -> Duration {
        self.longest_gap.max(self.since_last().unwrap_or_default())
    }
}

pub struct Watchdog {
    settings: Settings,
    /// The writes of `feed`, and which of them is next.
    feeding: Feeding,
    next: usize,
    /// False until the first reset.
    is_set: bool,
    /// What the device showed, since the last reset.
    trip: Option<String>,
}

impl Watchdog {
    pub fn new(settings: Settings) -> Self {
        Self { settings, feeding: Feeding::default(), next: 0, is_set: false, trip: None }
    }

    /// Why the device may have dropped its outputs since the last reset.
    pub fn check(&self, link: &Link) -> Result<()> {
        let feeding = if self.settings.feed.is_empty() { &link.writes } else { &self.feeding };
        let reason = match (&self.trip, link.failed_write) {
            (Some(trip), _) => format!("has tripped: {trip}"),
            (_, Some(span)) => format!("has tripped: writing {span} gets exception 4"),
            _ if feeding.longest_gap() < self.settings.timeout.0 => return Ok(()),
            _ => {
                "was not fed within its `timeout`: if this recurs, shorten the provider's `period`"
                    .into()
            }
        };
        Err(Error::Device(format!("the device's watchdog {reason}")))
    }

    pub fn needs_reset(&self, link: &Link) -> bool {
        !self.is_set || self.check(link).is_err()
    }

    /// Only for when the outputs are safe.
    pub fn reset(&mut self, link: &mut Link) -> Result<()> {
        for write in &self.settings.reset {
            match link.write(Span::single(write.at), &[write.value.0])? {
                Err(refusal) if refusal.denied => return Err(Error::Invalid(refusal.reason)),
                // Some take no settings while the watchdog runs. The next write shows if it matters.
                Err(refusal) => log::warn!("resetting the watchdog: {}", refusal.reason),
                Ok(()) => {}
            }
        }
        (link.writes, link.failed_write) = Default::default();
        (self.feeding, self.is_set, self.trip) = (Feeding::default(), true, None);
        Ok(())
    }

    /// Reads its status, and feeds it if that is due. [`check`](Self::check) tells what came of it.
    pub fn serve(&mut self, link: &mut Link) -> Result<()> {
        match self.read_status(link).and_then(|()| self.feed(link)) {
            Err(Miss::OutOfTime(_)) => Ok(()),
            outcome => Ok(outcome?),
        }
    }

    fn read_status(&mut self, link: &mut Link) -> Result<(), Miss> {
        let Some(Status { at, bit, value }) = self.settings.tripped else { return Ok(()) };
        let shows_trip = |word: u16| match (bit, value) {
            (Some(bit), _) => word >> bit & 1 == 1,
            (_, Some(value)) => word == value.0,
            _ => word != 0,
        };
        match link.read(Span::single(at))? {
            Ok(words) if shows_trip(words[0]) => self.trip = Some(format!("{at} is {}", words[0])),
            Err(refusal) if refusal.denied => {
                return Err(Miss::Down(Error::Invalid(refusal.reason)));
            }
            Err(refusal) if !refusal.passing => self.trip = Some(refusal.reason),
            _ => {}
        }
        Ok(())
    }

    fn feed(&mut self, link: &mut Link) -> Result<(), Miss> {
        let is_due = self.feeding.since_last().is_none_or(|time| time >= self.settings.interval());
        // Feeding a tripped one may bring its outputs back.
        let write =
            self.settings.feed.get(self.next).filter(|_| is_due && self.check(link).is_ok());
        let Some(Write { at, value }) = write else { return Ok(()) };
        let sent = clock::now();
        match link.write(Span::single(*at), &[value.0])? {
            Ok(()) => {
                self.feeding.note(sent);
                self.next = (self.next + 1) % self.settings.feed.len();
            }
            Err(refusal) if refusal.denied => {
                return Err(Miss::Down(Error::Invalid(refusal.reason)));
            }
            Err(refusal) if !refusal.passing => self.trip = Some(refusal.reason),
            Err(_) => {}
        }
        Ok(())
    }
}
