//! A running board. Fast files are read in every scan. Slow ones take turns after the outputs are
//! written, so they are never between an input and its output.
//!
//! The first read writes nothing: in a hot swap, the board is still another instance's.

use std::time::Duration;

use dinrail_sdk::{Error, Inputs, Layout, Outputs, Result, clock};

use super::actuator::Output;
use super::sensor::Input;
use super::{Plan, Trouble};
use crate::Rota;

/// After this many slow files in a row give no answer, their bus counts as down.
const STRIKES: u32 = 3;
/// How often a bus that is down is tried. Each try may take tens of milliseconds.
const PROBE: Duration = Duration::from_secs(1);

/// The terminals of a [`Plan`], open.
pub struct Board {
    inputs: Tiers<Input>,
    outputs: Tiers<Output>,
    rota: Rota,
    strikes: u32,
    probe_at: Duration,
    was_read: bool,
    /// Whether the slow files had their turn in a write. In stop there is none.
    had_turn: bool,
}

struct Tiers<T> {
    fast: Vec<T>,
    slow: Vec<T>,
}

impl<T> Tiers<T> {
    fn new(items: impl Iterator<Item = (bool, Result<T>)>) -> Result<Self> {
        let mut tiers = Self { fast: Vec::new(), slow: Vec::new() };
        for (slow, item) in items {
            if slow { &mut tiers.slow } else { &mut tiers.fast }.push(item?);
        }
        Ok(tiers)
    }

    fn all(&mut self) -> impl Iterator<Item = &mut T> {
        self.fast.iter_mut().chain(&mut self.slow)
    }
}

impl Board {
    /// Opens the files and declares the channels. Each slow file is read once in `refresh`.
    pub fn open(plan: Plan, refresh: Duration, layout: &mut Layout) -> Result<Self> {
        let inputs =
            Tiers::new(plan.sensors.into_iter().map(|it| (it.slow, Input::open(it, layout))))?;
        let outputs =
            Tiers::new(plan.actuators.into_iter().map(|it| (it.slow, Output::open(it, layout))))?;
        Ok(Self {
            rota: Rota::new(inputs.slow.len() + outputs.slow.len(), refresh),
            inputs,
            outputs,
            strikes: 0,
            probe_at: Duration::ZERO,
            was_read: false,
            had_turn: false,
        })
    }

    /// Whether this instance has the board to itself, and may change its settings.
    pub fn may_write(&self) -> bool {
        self.was_read
    }

    /// Brings the inputs up to date. Fails if no fast file answers.
    pub fn read(&mut self, inputs: &mut Inputs) -> Result<()> {
        if !std::mem::take(&mut self.had_turn) {
            self.take_slow_turns();
        }
        let may_write = std::mem::replace(&mut self.was_read, true);
        let answers = self.inputs.fast.iter_mut().map(|input| input.refresh(may_write));
        answers.reduce(Result::or).unwrap_or(Ok(()))?;
        let status = self.status();
        self.inputs.all().for_each(|input| input.publish(&status, inputs));
        Ok(())
    }

    /// Writes the outputs that changed.
    pub fn write(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.outputs.all().try_for_each(|output| output.drive(outputs))?;
        self.take_slow_turns();
        self.had_turn = true;
        let status = self.status();
        self.outputs.all().for_each(|output| output.publish(&status, outputs));
        Ok(())
    }

    /// Writes every output, even past one that is denied.
    pub fn make_safe(&mut self, outputs: &mut Outputs) -> Result<()> {
        let mut outcome = Ok(());
        for output in self.outputs.all() {
            output.forget();
            outcome = outcome.and(output.drive(outputs));
            output.publish(&Ok(0), outputs);
        }
        if !self.was_read {
            // Spares the first scan a fault. It reports whatever goes wrong here.
            for input in self.inputs.all() {
                if let Err(Trouble::Silent(_)) = input.settings.ensure(true) {
                    break;
                }
            }
        }
        outcome
    }

    /// Reads every file now. Fails if an output is at fault.
    pub fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.rota.restart();
        (self.strikes, self.had_turn) = (0, false);
        self.read(inputs)?;
        let status = self.status();
        self.outputs.all().try_for_each(|output| {
            let health = output.health(&status);
            health.map_err(|trouble| Error::Device(format!("{}: {trouble}", output.name)))
        })
    }

    fn status(&self) -> Result<i128, Trouble> {
        let status = self.inputs.slow.iter().find(|input| input.is_status());
        status.map_or(Ok(0), |input| input.last.clone())
    }

    fn take_slow_turns(&mut self) {
        self.rota.advance();
        if self.strikes >= STRIKES {
            self.rota.slow_down();
        }
        while self.strikes < STRIKES || clock::now() >= self.probe_at {
            let Some(job) = self.rota.take() else { return };
            let answer = match job.checked_sub(self.inputs.slow.len()) {
                None => self.inputs.slow[job].refresh(self.was_read),
                Some(index) => self.outputs.slow[index].inspect(),
            };
            self.strikes = if answer.is_ok() { 0 } else { self.strikes.saturating_add(1) };
            if let (Err(error), STRIKES..) = (answer, self.strikes) {
                self.disown_slow_files(&error.into());
                self.probe_at = clock::now() + PROBE;
            }
        }
    }

    fn disown_slow_files(&mut self, trouble: &Trouble) {
        self.inputs.slow.iter_mut().for_each(|input| input.last = Err(trouble.clone()));
        self.outputs.slow.iter_mut().for_each(|output| output.finding = Err(trouble.clone()));
    }
}
