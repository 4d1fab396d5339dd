//! Brings the module's stored modes and links in line with the configuration.
//!
//! Flash wears, so it is written only on a difference, and once. A read gives staged values as if
//! they were in force, so only the instance that staged them knows that they are not. Hence no step
//! after the first comparison may fail the provider: its successor would find nothing to do.

use std::time::Duration;

use dinrail_sdk::modbus::{Failure, Unit, WordTable};
use dinrail_sdk::{Error, Result, clock, log};

use crate::config::Config;
use crate::map::{self, PINS, Pin};

/// After a commit the module is deaf until its watchdog restarts it.
const RESTART: Duration = Duration::from_secs(2);
/// Between attempts at a step that failed.
const RETRY: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Compare,
    /// Stage and commit.
    Store,
    /// Compare again, after the restart.
    Verify,
    Done,
    GivenUp,
}

pub struct Flash {
    wanted: Vec<u16>,
    may_write: bool,
    step: Step,
    not_before: Duration,
    /// Why the module cannot be used yet.
    reason: String,
}

impl Flash {
    pub fn new(config: &Config) -> Self {
        let pins: Vec<_> = Pin::all().map(|pin| config.pin(pin)).collect();
        let modes = pins.iter().map(|pin| pin.mode as u16);
        let sources = pins.iter().map(|pin| pin.follows.as_deref().and_then(Pin::named));
        let sources = sources.map(|source| source.map_or(0, |source| source.0 + 1));
        let rules = pins.iter().map(|pin| pin.rule.unwrap_or_default() as u16);
        Self {
            wanted: modes.chain(sources).chain(rules).collect(),
            may_write: config.configure,
            step: Step::Compare,
            not_before: Duration::ZERO,
            reason: String::new(),
        }
    }

    /// Why the module's pins are not what the configuration says, if that is known.
    pub fn obstacle(&self) -> Option<&str> {
        (!matches!(self.step, Step::Compare | Step::Done)).then_some(&self.reason)
    }

    /// Whether the module is in the middle of a change, in which its outputs will go low anyway.
    pub fn is_changing(&self) -> bool {
        matches!(self.step, Step::Store | Step::Verify)
    }

    /// Has the settings stored although they seem to be there.
    pub fn store_again(&mut self) -> Result<()> {
        if !self.may_write {
            return Err(Error::invalid("this writes the module's flash: set `configure = true`"));
        }
        self.go_to(Step::Store, Duration::ZERO, "the module is being configured".into());
        Ok(())
    }

    /// Takes the steps that are due.
    pub fn advance(&mut self, unit: &Unit) -> Result<()> {
        if self.step == Step::Compare {
            match self.difference(unit)? {
                None => self.step = Step::Done,
                Some(difference) if self.may_write => {
                    log::info!("{difference}: writing its flash, which restarts it");
                    self.step = Step::Store;
                }
                Some(difference) => {
                    return Err(Error::Device(format!(
                        "{difference}: change `pins`, or set `configure = true`"
                    )));
                }
            }
        }
        if self.is_changing() && clock::now() >= self.not_before {
            let outcome =
                if self.step == Step::Store { self.store(unit) } else { self.verify(unit) };
            if let Err(failure) = outcome {
                self.go_to(self.step, RETRY, format!("the module is being configured: {failure}"));
            }
        }
        Ok(())
    }

    fn store(&mut self, unit: &Unit) -> Result<(), Failure> {
        unit.write_registers(*map::SETTINGS.start(), &self.wanted)?;
        unit.write_register(map::COMMIT, map::COMMIT_KEY)?;
        self.go_to(Step::Verify, RESTART, "the module is restarting with its new modes".into());
        Ok(())
    }

    fn verify(&mut self, unit: &Unit) -> Result<(), Failure> {
        match self.difference(unit)? {
            None => self.step = Step::Done,
            Some(difference) => {
                let reason = format!("{difference}, even after a commit: check its firmware");
                self.go_to(Step::GivenUp, Duration::ZERO, reason);
            }
        }
        Ok(())
    }

    fn go_to(&mut self, step: Step, wait: Duration, reason: String) {
        (self.step, self.not_before, self.reason) = (step, clock::now() + wait, reason);
    }

    fn difference(&self, unit: &Unit) -> Result<Option<String>, Failure> {
        let stored =
            unit.read_words(WordTable::HoldingRegisters, *map::SETTINGS.start(), 3 * PINS)?;
        let differs =
            |index: u16| stored.get(usize::from(index)) != self.wanted.get(usize::from(index));
        let is_linked = |pin: Pin| self.wanted[usize::from(pin.at(PINS))] != 0;
        Ok(Pin::all().find_map(|pin| {
            // The rule of a pin that follows nothing means nothing.
            let link_differs = differs(pin.at(PINS)) || is_linked(pin) && differs(pin.at(2 * PINS));
            let what = if differs(pin.0) { Some("mode") } else { link_differs.then_some("link") }?;
            Some(format!("the module has another {what} for {pin}"))
        }))
    }
}
