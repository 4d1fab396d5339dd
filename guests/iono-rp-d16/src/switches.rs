//! The outputs that are on or off.
//!
//! The bus is slow, so a pin is written when its value changes, or when its terminal shows the other
//! level: that is all the sign there is of a restart. A locked pin refuses a write, yet obeys the
//! last one when the lock ends. So it, too, gets every change.

use std::time::Duration;

use dinrail_sdk::modbus::{Failure, Unit};
use dinrail_sdk::{DigitalOutput, Layout, Outputs, Result, clock};

use crate::config::Config;
use crate::faults::Faults;
use crate::map::{self, Pin};

/// Before a pin that refused, or did not follow, is written again.
const RETRY: Duration = Duration::from_millis(500);

struct Switch {
    pin: Pin,
    /// A joined pin has that of its neighbour.
    channel: DigitalOutput,
    wanted: bool,
    /// The last write, and when it was sent.
    sent: Option<(bool, Duration)>,
    refused: bool,
}

pub struct Switches {
    all: Vec<Switch>,
    /// The length of the timed pulses that hold a pin on, in tenths of a second.
    pulse: Option<u16>,
}

impl Switches {
    pub fn new(config: &Config, layout: &mut Layout) -> Self {
        let mut all: Vec<Switch> = Vec::new();
        for pin in config.switched() {
            let channel = match all.last().filter(|_| config.leader(pin) != pin) {
                Some(leader) => leader.channel,
                None => layout.digital_output(pin.to_string()).label(config.pin(pin).label).add(),
            };
            all.push(Switch { pin, channel, wanted: false, sent: None, refused: false });
        }
        Self { all, pulse: config.pulse_tenths() }
    }

    pub fn want(&mut self, outputs: &Outputs) {
        self.all.iter_mut().for_each(|switch| switch.wanted = outputs.get(switch.channel));
    }

    /// Makes the next write reach every pin.
    pub fn forget(&mut self) {
        self.all.iter_mut().for_each(|switch| switch.sent = None);
    }

    /// Writes the pins that are due. `levels` are the terminals' at the last read.
    pub fn write(&mut self, unit: &Unit, levels: u16) -> Result<()> {
        let (pulse, now) = (self.pulse, clock::now());
        let is_due = |switch: &Switch| {
            let Some((sent, at)) = switch.sent else { return true };
            let is_astray = switch.refused || (levels & switch.pin.mask() != 0) != sent;
            let is_ebbing = |tenths| now - at > Duration::from_millis(100) * u32::from(tenths) / 3;
            sent != switch.wanted
                || is_astray && now - at > RETRY
                || sent && pulse.is_some_and(is_ebbing)
        };
        // A request that takes in an input is refused, so each run of outputs has its own.
        for run in self.all.chunk_by_mut(|switch, next| switch.pin.0 + 1 == next.pin.0) {
            let due = run.iter().position(is_due).zip(run.iter().rposition(is_due));
            let Some((first, last)) = due else { continue };
            let span = &mut run[first..=last];
            // Only single writes tell which of them refused.
            if !send(unit, span, pulse)? && span.len() > 1 {
                span.chunks_mut(1).try_for_each(|single| send(unit, single, pulse).map(drop))?;
            }
        }
        Ok(())
    }

    pub fn report(&self, faults: &Faults, outputs: &mut Outputs) {
        self.all.iter().for_each(|switch| outputs.clear_fault(switch.channel));
        for switch in &self.all {
            let refusal =
                switch.refused.then_some("the module refuses it: it is locked, or is no output");
            if let Some(reason) = faults.trouble(switch.pin.mask()).or(refusal) {
                outputs.fault(switch.channel, reason);
            }
        }
    }

    pub fn mark_unknown(&self, outputs: &mut Outputs, reason: &str) {
        self.all.iter().for_each(|switch| outputs.fault(switch.channel, reason));
    }
}

/// Writes neighbouring pins, and tells whether all of them took it.
fn send(unit: &Unit, span: &mut [Switch], pulse: Option<u16>) -> Result<bool> {
    let (first, began) = (span[0].pin, clock::now());
    let coils = |first: Pin, levels: &[bool]| match levels {
        [level] => taken(unit.write_coil(first.at(map::LEVELS), *level)),
        _ => taken(unit.write_coils(first.at(map::LEVELS), levels)),
    };
    let mut all_taken = true;
    match pulse {
        None => all_taken = coils(first, &span.iter().map(|it| it.wanted).collect::<Vec<_>>())?,
        Some(tenths) => {
            let times: Vec<_> = span.iter().map(|it| if it.wanted { tenths } else { 0 }).collect();
            all_taken &= taken(match times[..] {
                [time] => unit.write_register(first.at(map::PULSES), time),
                _ => unit.write_registers(first.at(map::PULSES), &times),
            })?;
            // Zero only ends a pulse. It does nothing to a pin that was switched on some other way.
            for off in span.split(|switch| switch.wanted).filter(|off| !off.is_empty()) {
                all_taken &= coils(off[0].pin, &vec![false; off.len()])?;
            }
        }
    }
    for switch in span {
        (switch.sent, switch.refused) = (Some((switch.wanted, began)), !all_taken);
    }
    Ok(all_taken)
}

/// Whether the pins took a write. An error means that the module did not.
pub fn taken(write: Result<(), Failure>) -> Result<bool> {
    match write {
        Ok(()) => Ok(true),
        Err(Failure::Exception(map::NOT_WRITABLE)) => Ok(false),
        Err(failure) => Err(failure.into()),
    }
}
