//! The reference model: the rules of docs/safety.md for requests, debts and reloads, with no
//! threads, no clock and no code of the host.

use std::collections::BTreeMap;

use super::layout::{Channel, Edit, Layout, Policy, Provider, Role, Term, Writer};
use super::plant::{Loss, Outputs, POINTS, Point, SLOTS, UNITS, first_outputs};
use super::step::Step;

#[derive(Clone, PartialEq)]
pub struct Reference {
    pub layout: Layout,
    pub stopped: bool,
    pub lost: [bool; UNITS],
    pub quarantined: bool,
    pub forces: BTreeMap<Channel, (u16, Term)>,
    /// The points whose safe write is due.
    pub debts: Vec<Point>,
    /// The inputs' levels on the devices, by address.
    pub levels: [bool; 4],
    /// What the devices hold.
    pub outputs: Outputs,
    /// What clients, actions and latches have asked for.
    requests: BTreeMap<Channel, (u16, Term)>,
    /// By its output, the level that a flip link saw last.
    seen: BTreeMap<Channel, bool>,
    /// The provider that is starting, in the middle of a step.
    starting: Option<Provider>,
}

/// What a step must lead to.
pub struct Expected {
    pub after: Reference,
    /// Whether the host takes each order that it is free to refuse.
    pub accepted: Vec<bool>,
    /// For each point, a bit for each value that it may hold on the way.
    passing: [u32; POINTS],
}

impl Expected {
    pub fn allows(&self, point: Point, value: u16) -> bool {
        self.passing[point.index()].checked_shr(value.into()).is_some_and(|bits| bits & 1 == 1)
    }
}

impl Reference {
    /// What starting a host must lead to.
    pub fn started() -> Expected {
        let unstarted = Self {
            layout: Layout::first(),
            stopped: false,
            lost: [false; UNITS],
            quarantined: false,
            forces: BTreeMap::new(),
            debts: Vec::new(),
            levels: [false; 4],
            outputs: first_outputs(),
            requests: BTreeMap::new(),
            seen: BTreeMap::new(),
            starting: None,
        };
        let mut expected = unstarted.unchanged();
        expected.scan();
        expected
    }

    /// What a step must lead to; `None` if it makes no sense now, or could rightly end in two ways.
    pub fn expect(&self, step: &Step) -> Option<Expected> {
        let Step::Overlap(first, second) = step else { return self.after(&[&[step]]) };
        // Nobody knows whether the first runs out before the second.
        let mut late = self.after(&[&[first, second]])?;
        let early = self.after(&[&[first], &[second]])?;
        late.passing.iter_mut().zip(early.passing).for_each(|(late, early)| *late |= early);
        (late.after == early.after && late.accepted == early.accepted).then_some(late)
    }

    /// What ends soon runs out after each group.
    fn after(&self, groups: &[&[&Step]]) -> Option<Expected> {
        let mut expected = self.unchanged();
        for group in groups {
            for step in *group {
                expected.take(step)?;
                expected.scan();
            }
            let Self { requests, forces, .. } = &mut expected.after;
            let count = requests.len() + forces.len();
            requests.retain(|_, (_, term)| *term != Term::Soon);
            forces.retain(|_, (_, term)| *term != Term::Soon);
            if requests.len() + forces.len() < count {
                expected.scan();
            }
        }
        Some(expected)
    }

    fn unchanged(&self) -> Expected {
        let passing = self.outputs.map(|value| 1 << value);
        Expected { after: self.clone(), accepted: Vec::new(), passing }
    }

    fn is_reachable(&self, device: usize) -> bool {
        self.lost.get(device) != Some(&true)
    }

    pub fn is_running(&self, provider: Provider) -> bool {
        let setup = self.layout.setup(provider);
        let waits = self.quarantined && provider == Provider::Guest;
        setup.present
            && self.is_reachable(setup.device)
            && !waits
            && self.starting != Some(provider)
    }

    fn drives(&self, provider: Provider) -> bool {
        !self.stopped && self.is_running(provider)
    }

    pub fn takes_writes(&self, output: Channel) -> bool {
        self.drives(output.0) && !self.layout.writers.contains_key(&output)
    }

    /// `None` while it is not usable.
    pub fn input(&self, input: Channel) -> Option<bool> {
        let forced = self.forces.get(&input).map(|&(value, _)| value == 1);
        forced.or(self.is_running(input.0).then_some(self.levels[input.address()]))
    }

    /// The term of what an action asks for.
    pub fn auto_off(&self, output: Channel, on: bool) -> Term {
        match self.layout.writers.get(&output) {
            Some(&Writer::Item(term)) if on => term,
            _ => Term::Never,
        }
    }

    /// `None` while nobody asks anything of it.
    fn asked(&self, output: Channel) -> Option<u16> {
        let request = || match self.layout.writers.get(&output) {
            Some(&Writer::Follow(input)) => self.input(input).map(u16::from),
            _ => self.requests.get(&output).map(|&(value, _)| value),
        };
        let forced = self.forces.get(&output).map(|&(value, _)| value);
        forced.or_else(request).filter(|_| self.drives(output.0))
    }

    fn run_flip_links(&mut self) {
        for (&output, &writer) in &self.layout.writers {
            let Writer::Flip(input) = writer else { continue };
            let Some(level) = self.input(input).filter(|_| self.drives(output.0)) else {
                self.requests.remove(&output);
                self.seen.remove(&output);
                continue;
            };
            if self.seen.insert(output, level) == Some(false) && level {
                let safe = u16::from(output.1 == Role::Valve);
                self.requests.entry(output).or_insert((safe, Term::Never)).0 ^= 1;
            }
        }
    }
}

impl Expected {
    fn write(&mut self, point: Point, value: Option<u16>) {
        if let Some(value) = value.filter(|_| self.after.is_reachable(point.device)) {
            self.after.outputs[point.index()] = value;
            self.passing[point.index()] |= 1 << value;
        }
    }

    /// Lets everything take effect.
    fn scan(&mut self) {
        let now = &mut self.after;
        let driving = Provider::ALL.map(|provider| now.drives(provider));
        now.requests.retain(|output, _| driving[output.0 as usize]);
        now.run_flip_links();

        let lost = now.lost;
        let paid = now.debts.extract_if(.., |point| !lost[point.device]);
        let mut values: Vec<_> = paid.map(|point| (point, point.safe())).collect();
        let outputs = now.layout.outputs();
        values.extend(outputs.map(|(output, point)| (point, now.asked(output).or(point.safe()))));
        let used = &values.iter().map(|&(point, _)| point).collect::<Vec<_>>();
        let granted = now.layout.providers().flat_map(|provider| now.layout.granted(provider));
        values.extend(granted.filter(|point| !used.contains(point)).map(|it| (it, it.safe())));
        values.into_iter().for_each(|(point, value)| self.write(point, value));
    }

    /// Takes a provider through its safe state.
    fn restart(&mut self, provider: Provider) {
        self.after.starting = Some(provider);
        self.scan();
        self.after.starting = None;
    }

    fn take(&mut self, step: &Step) -> Option<()> {
        let now = &mut self.after;
        // Only for a unit can the test tell when the last write of what has run out is done.
        let can_ask = |channel: Channel, term| {
            (now.layout.has(channel) && (term != Term::Soon || channel.0.is_modbus())).then_some(())
        };
        match *step {
            Step::Set(output, value, term) => {
                can_ask(output, term)?;
                let accepted = now.takes_writes(output);
                now.requests.extend(accepted.then_some((output, (value, term))));
                self.accepted.push(accepted);
            }
            Step::Action(output, on) => {
                let (value, term) = (on.into(), now.auto_off(output, on));
                can_ask(output, term)?;
                let writer = now.layout.writers.get(&output);
                let accepted = now.drives(output.0)
                    && matches!(writer, None | Some(Writer::Item(_)))
                    && now.forces.get(&output).is_none_or(|&(forced, _)| forced == value);
                now.requests.extend(accepted.then_some((output, (value, term))));
                self.accepted.push(accepted);
            }
            Step::Force(channel, value, term) => {
                can_ask(channel, term)?;
                now.forces.insert(channel, (value, term));
            }
            Step::Unforce(channel) => drop(now.forces.remove(&channel)?),
            Step::Toggle(input) => now.levels[input.address()] ^= true,
            Step::Stop => now.stopped = true,
            Step::Start => now.stopped = false,
            Step::LoseUnit(unit, loss) => self.lose(unit, loss),
            Step::RestoreUnit(unit) => {
                std::mem::take(&mut now.lost[unit]).then_some(())?;
                let user = now.layout.providers().find(|&it| now.layout.setup(it).device == unit);
                user.into_iter().for_each(|provider| self.restart(provider));
            }
            Step::FaultGuest => {
                now.is_running(Provider::Guest).then_some(())?;
                now.quarantined = now.layout.policy == Policy::Quarantine;
                now.stopped |= now.layout.policy == Policy::Stop;
                self.restart(Provider::Guest);
            }
            // The test knows that a restart is done when a command is answered, at which this one traps.
            Step::Restart(Provider::Guest) => std::mem::take(&mut now.quarantined).then_some(())?,
            Step::Restart(provider) => {
                now.layout.setup(provider).present.then_some(())?;
                self.restart(provider);
            }
            Step::Reload(ref edits, flaw) => {
                let mut next = now.layout.clone();
                edits.iter().try_for_each(|&edit| next.edit(edit))?;
                self.accepted.push(flaw.is_none());
                if flaw.is_none() {
                    self.reload(next)?;
                }
            }
            Step::SetWhileStarting(output, fails) => {
                let mut next = now.layout.clone();
                next.edit(Edit::Add(output.0))?;
                let unit =
                    next.point(output).filter(|it| !now.lost[it.device] && !now.stopped)?.device;
                now.starting = Some(output.0);
                self.reload(next)?;
                self.scan();
                if fails {
                    self.lose(unit, Loss::Power);
                }
                self.after.starting = None;
                self.after.requests.insert(output, (1, Term::Never));
            }
            Step::LoseScanProcess => {
                let stopped = std::mem::replace(&mut now.stopped, true);
                now.forces.clear();
                now.quarantined = false;
                self.scan();
                self.after.stopped = stopped;
            }
            Step::Dismiss(unit) => {
                (now.debts.extract_if(.., |point| point.device == unit).count() > 0)
                    .then_some(())?;
            }
            Step::Overlap(..) => return None,
        }
        Some(())
    }

    fn lose(&mut self, unit: usize, loss: Loss) {
        let now = &mut self.after;
        for provider in Provider::MODBUS {
            if now.drives(provider) && now.layout.setup(provider).device == unit {
                now.debts.extend(now.layout.granted(provider));
            }
        }
        if loss == Loss::Power {
            now.outputs[unit * SLOTS.len()..][..SLOTS.len()].fill(0);
        }
        now.lost[unit] = true;
    }

    fn reload(&mut self, next: Layout) -> Option<()> {
        let old = std::mem::replace(&mut self.after.layout, next.clone());
        for input in old.inputs() {
            if !next.has(input) {
                self.after.forces.remove(&input);
            } else if old.setup(input.0).device != next.setup(input.0).device {
                // No rule says whether the force of an input goes with it to another device.
                (!self.after.forces.contains_key(&input)).then_some(())?;
            }
        }
        for (output, point) in old.outputs().chain(next.outputs()) {
            let now = &mut self.after;
            let moved = old.point(output) != next.point(output);
            if moved {
                now.forces.remove(&output);
            }
            let writers = [&old, &next].map(|layout| layout.writers.get(&output));
            if let [Some(Writer::Item(before)), Some(Writer::Item(after))] = writers {
                // Nor whether a new `auto-off` counts for an action that came before it.
                (before == after).then_some(())?;
            }
            if moved || writers[0] != writers[1] {
                now.requests.remove(&output);
                now.seen.remove(&output);
                if !now.forces.contains_key(&output) {
                    self.write(point, point.safe());
                }
            }
        }
        self.after.quarantined = false;
        Some(())
    }
}
