//! The steps of a sequence, and how the next one is drawn.

use fastrand::Rng;

use super::layout::{Channel, Edit, Layout, Policy, Provider, Role, Term, Writer, slots_for};
use super::plant::{Loss, UNITS};
use super::reference::Reference;
use super::site_file::Flaw;

#[derive(Clone, Debug)]
pub enum Step {
    /// A client's write, with its lease.
    Set(Channel, u16, Term),
    Force(Channel, u16, Term),
    Unforce(Channel),
    Action(Channel, bool),
    /// Changes an input's level on the device.
    Toggle(Channel),
    Stop,
    Start,
    LoseUnit(usize, Loss),
    RestoreUnit(usize),
    FaultGuest,
    Restart(Provider),
    Reload(Vec<Edit>, Option<Flaw>),
    /// Adds an output's provider, and writes 1 before its first read is answered. With `true`,
    /// its unit then loses power in place of answering.
    SetWhileStarting(Channel, bool),
    LoseScanProcess,
    /// Dismisses the debts to this unit.
    Dismiss(usize),
    /// Something that ends soon, and a step that does not wait for that.
    Overlap(Box<Step>, Box<Step>),
}

/// Draws steps. It may draw one that makes no sense at the moment, which is then passed over.
pub struct Dice {
    rng: Rng,
    /// How many steps in a thousand are interruptions, which cost many times what a request does.
    interruptions: u32,
}

impl Dice {
    pub fn new(seed: u64, interruptions: u32) -> Self {
        Self { rng: Rng::with_seed(seed), interruptions }
    }

    pub fn step(&mut self, now: &Reference) -> Option<Step> {
        match self.rng.u32(..1000) {
            roll if roll >= self.interruptions => self.request(now),
            roll if roll % 5 == 0 => self.overlap(now),
            _ => self.interruption(now),
        }
    }

    fn pick<T>(&mut self, choices: impl IntoIterator<Item = T>) -> Option<T> {
        self.rng.choice(Vec::from_iter(choices))
    }

    fn output(&mut self, layout: &Layout, fits: impl Fn(Channel) -> bool) -> Option<Channel> {
        self.pick(layout.outputs().map(|(output, _)| output).filter(|&output| fits(output)))
    }

    /// Mostly not the safe value, since there is little to see otherwise.
    fn value(&mut self, channel: Channel) -> u16 {
        match channel.1 {
            Role::Heat => self.rng.u16(1..10),
            role => ((self.rng.u32(..4) > 0) != (role == Role::Valve)).into(),
        }
    }

    fn request(&mut self, now: &Reference) -> Option<Step> {
        let layout = &now.layout;
        let term = self.pick([Term::Never, Term::Late])?;
        // Now and then it asks for what must be refused.
        let any = self.rng.u32(..10) == 0;
        Some(match self.rng.u32(..100) {
            0..45 => {
                let output = self.output(layout, |output| any || now.takes_writes(output))?;
                Step::Set(output, self.value(output), term)
            }
            45..55 => {
                let output = self.output(layout, |_| true)?;
                Step::Force(output, self.value(output), term)
            }
            55..58 => Step::Force(self.pick(layout.inputs())?, self.rng.u16(..2), term),
            58..78 => Step::Unforce(self.pick(now.forces.keys().copied())?),
            78..84 => {
                let output = self.output(layout, |output| output.1 != Role::Heat)?;
                Step::Action(output, self.value(output) == 1)
            }
            84..98 => Step::Toggle(self.pick(layout.inputs())?),
            _ => self.recovery(now)?,
        })
    }

    /// A request that runs out, alone or under something else.
    fn overlap(&mut self, now: &Reference) -> Option<Step> {
        let output = self.output(&now.layout, |output| output.1 != Role::Heat)?;
        let value = self.value(output);
        let first = match now.layout.writers.get(&output) {
            Some(Writer::Item(Term::Soon)) => Step::Action(output, true),
            None if self.rng.bool() => Step::Set(output, value, Term::Soon),
            _ => Step::Force(output, value, Term::Soon),
        };
        let second = match self.rng.u32(..4) {
            0 => return Some(first),
            1 => Step::Force(output, self.value(output), Term::Never),
            2 => self.request(now)?,
            _ => self.interruption(now)?,
        };
        Some(Step::Overlap(first.into(), second.into()))
    }

    fn interruption(&mut self, now: &Reference) -> Option<Step> {
        Some(match self.rng.u32(..120) {
            0..6 => Step::Stop,
            6..7 => Step::Start,
            7..19 => {
                Step::LoseUnit(self.rng.usize(..UNITS), self.pick([Loss::Cable, Loss::Power])?)
            }
            19..24 => Step::FaultGuest,
            24..30 => Step::Restart(self.pick(now.layout.providers())?),
            30..33 => Step::LoseScanProcess,
            33..41 => Step::Dismiss(self.pick(&now.debts)?.device),
            41..61 => {
                let output = Channel(self.pick(Provider::MODBUS)?, Role::Pump);
                Step::SetWhileStarting(output, self.rng.bool())
            }
            61..83 => self.recovery(now)?,
            _ => {
                let count = self.pick([0, 1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 4])?;
                let edits = (0..count).map(|_| self.edit(&now.layout)).collect::<Option<_>>()?;
                let flaw =
                    self.pick([Flaw::Syntax, Flaw::UnknownChannel, Flaw::ProviderCannotStart]);
                Step::Reload(edits, flaw.filter(|_| self.rng.u32(..8) == 0))
            }
        })
    }

    /// Ends a state in which little can happen.
    fn recovery(&mut self, now: &Reference) -> Option<Step> {
        let mut steps =
            Vec::from_iter((0..UNITS).filter(|&it| now.lost[it]).map(Step::RestoreUnit));
        steps.extend(now.quarantined.then_some(Step::Restart(Provider::Guest)));
        if now.stopped {
            steps.extend([Step::Start, Step::Start, Step::Start]);
        }
        self.pick(steps)
    }

    fn edit(&mut self, layout: &Layout) -> Option<Edit> {
        let (provider, modbus) = (self.pick(Provider::ALL)?, self.pick(Provider::MODBUS)?);
        let role = self.pick([Role::Pump, Role::Pump, Role::Fan, Role::Valve, Role::Heat])?;
        Some(match self.rng.u32(..100) {
            0..8 => Edit::Swap(provider),
            8..14 => Edit::Regrant(provider),
            14..34 => Edit::Place(Channel(modbus, role), self.pick(slots_for(role))?),
            34..38 => {
                Edit::Place(Channel(Provider::Files, Role::Lamp), self.pick(slots_for(Role::Lamp))?)
            }
            38..44 => Edit::RemoveOutput(Channel(modbus, role)),
            44..53 => Edit::MoveToUnit(modbus, self.rng.usize(..UNITS)),
            53..62 => Edit::Remove(provider),
            62..71 => Edit::Add(
                self.pick(Provider::ALL.into_iter().filter(|&it| !layout.setup(it).present))?,
            ),
            71..77 => Edit::SetWriter(self.pick(layout.writers.keys().copied())?, None),
            77..92 => self.new_writer(layout)?,
            92..95 => Edit::PeriodMs(self.pick([5, 10, 20])?),
            _ => Edit::OnFault(self.pick([Policy::Restart, Policy::Quarantine, Policy::Stop])?),
        })
    }

    fn new_writer(&mut self, layout: &Layout) -> Option<Edit> {
        let output = self.output(layout, |output| output.1 != Role::Heat)?;
        let input = self.pick(layout.inputs())?;
        let item = Writer::Item(self.pick([Term::Never, Term::Late, Term::Soon])?);
        let writer = self.pick([Writer::Follow(input), Writer::Flip(input), item])?;
        // An item that goes to 0 would shut a valve that is open when safe.
        (writer != item || output.1 != Role::Valve).then_some(Edit::SetWriter(output, Some(writer)))
    }
}
