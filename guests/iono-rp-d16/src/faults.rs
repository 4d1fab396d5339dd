//! The module's eight kinds of fault.
//!
//! Most clear when read, and the module samples them only every 105 ms or so. So a fault counts as
//! present until it has been absent for a while, and its channel is latched beyond that.

use std::time::Duration;

use dinrail_sdk::modbus::Unit;
use dinrail_sdk::{DigitalInput, Inputs, Layout, Result, clock, json};

use crate::config::{Config, Mode};
use crate::map::{self, Pin};

/// Several of the module's sampling rounds.
const LINGER: Duration = Duration::from_millis(400);

/// In the order of their blocks.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    WireBreak,
    OpenLoad,
    OverVoltage,
    OverVoltageLock,
    ThermalShutdown,
    ThermalLock,
    TemperatureAlarm1,
    TemperatureAlarm2,
}

const KINDS: [(Kind, &str); 8] = [
    (Kind::WireBreak, "wire-break"),
    (Kind::OpenLoad, "open-load"),
    (Kind::OverVoltage, "over-voltage"),
    (Kind::OverVoltageLock, "over-voltage-lock"),
    (Kind::ThermalShutdown, "thermal-shutdown"),
    (Kind::ThermalLock, "thermal-lock"),
    (Kind::TemperatureAlarm1, "temperature-alarm-1"),
    (Kind::TemperatureAlarm2, "temperature-alarm-2"),
];

impl Kind {
    /// The kinds that some pin can have.
    pub fn watched(config: &Config) -> impl Iterator<Item = Self> {
        KINDS.into_iter().map(|(kind, _)| kind).filter(|kind| !kind.sources(config).is_empty())
    }

    pub fn address(self) -> u16 {
        101 + 100 * self as u16
    }

    fn name(self) -> &'static str {
        KINDS[self as usize].1
    }

    /// What can have it: each one's name, and its bits in the block.
    fn sources(self, config: &Config) -> Vec<(String, u16)> {
        let mode = |pin: Pin| config.pin(pin).mode;
        let shares_chip_with_output =
            |pin: Pin| Pin::all().any(|other| other.0 / 8 == pin.0 / 8 && !mode(other).is_input());
        let applies = |pin: &Pin| match self {
            Self::WireBreak => mode(*pin) == Mode::InputWireBreak,
            Self::OpenLoad => mode(*pin) == Mode::HighSideOpenLoad,
            Self::OverVoltage | Self::OverVoltageLock => shares_chip_with_output(*pin),
            _ => !mode(*pin).is_input(),
        };
        match self {
            Self::TemperatureAlarm1 | Self::TemperatureAlarm2 => {
                vec![("d1-8".into(), 0x00ff), ("d9-16".into(), 0xff00)]
            }
            _ => Pin::all().filter(applies).map(|pin| (pin.to_string(), pin.mask())).collect(),
        }
    }

    /// Why a pin that has this fault is not to be trusted.
    fn consequence(self) -> Option<&'static str> {
        match self {
            Self::WireBreak => Some("its wire is broken"),
            Self::OpenLoad => Some("it has no load"),
            Self::OverVoltageLock => Some("the module holds it on, against an over-voltage"),
            Self::ThermalShutdown | Self::ThermalLock => {
                Some("the module holds it off, as it is too hot")
            }
            _ => None,
        }
    }
}

struct Latch {
    kind: Kind,
    source: String,
    mask: u16,
    channel: DigitalInput,
    present: bool,
    /// When it was last seen, unless it has been cleared since.
    seen: Option<Duration>,
}

pub struct Faults {
    latches: Vec<Latch>,
    kinds: Vec<Kind>,
    latch_for: Option<Duration>,
    /// The next of `kinds` to read, once all have been.
    turn: Option<usize>,
}

impl Faults {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let kinds: Vec<_> = Kind::watched(config).collect();
        let mut latches = Vec::new();
        for &kind in &kinds {
            for (source, mask) in kind.sources(config) {
                let channel = layout.digital_input(format!("{source}-{}", kind.name())).add();
                latches.push(Latch { kind, source, mask, channel, present: false, seen: None });
            }
        }
        Self { latches, kinds, latch_for: config.latch_for.map(|it| it.0), turn: None }
    }

    /// A block takes 13 ms at 19200 baud, so after the first scan they take turns. Wire breaks
    /// are read every time, since a level means nothing without them.
    pub fn read(&mut self, unit: &Unit, inputs: &mut Inputs) -> Result<()> {
        for (index, &kind) in self.kinds.iter().enumerate() {
            if kind == Kind::WireBreak || self.turn.is_none_or(|turn| turn == index) {
                let (bits, now) = (map::read_pins(unit, kind.address())?, clock::now());
                let latches = self.latches.iter_mut().filter(|latch| latch.kind == kind);
                latches.for_each(|latch| latch.take(bits, now));
            }
        }
        self.turn = Some(self.turn.map_or(0, |turn| (turn + 1) % self.kinds.len()));
        let now = clock::now();
        for latch in &self.latches {
            let holds = |seen| self.latch_for.is_none_or(|time| now - seen < time);
            inputs.set(latch.channel, latch.present || latch.seen.is_some_and(holds));
        }
        Ok(())
    }

    /// Why the pins in `mask` are not to be trusted now.
    pub fn trouble(&self, mask: u16) -> Option<&'static str> {
        let present = self.latches.iter().filter(|latch| latch.present && latch.mask & mask != 0);
        present.rev().find_map(|latch| latch.kind.consequence())
    }

    /// Releases the latches whose fault has gone, and names those whose fault has not.
    pub fn clear(&mut self) -> Vec<String> {
        self.latches.iter_mut().filter(|latch| !latch.present).for_each(|latch| latch.seen = None);
        let present = self.latches.iter().filter(|latch| latch.present);
        present.map(|latch| format!("{}-{}", latch.source, latch.kind.name())).collect()
    }

    pub fn mark_unknown(&self, inputs: &mut Inputs, reason: &str) {
        self.latches.iter().for_each(|latch| inputs.fault(latch.channel, reason));
    }
}

impl Latch {
    fn take(&mut self, bits: u16, now: Duration) {
        if bits & self.mask == 0 {
            self.present &= self.seen.is_some_and(|seen| now - seen < LINGER);
            return;
        }
        // A latch ends with its instance, so the event is the lasting record.
        if !self.present {
            dinrail_sdk::event("fault", json!({ "pin": self.source, "kind": self.kind.name() }));
        }
        (self.present, self.seen) = (true, Some(now));
    }
}
