//! Takes a host through steps, and compares it with the reference after each.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::time::{Duration, Instant};

use dinrail_control::ChannelState;
use dinrail_control::items::{ActionRequest, Target};
use dinrail_host::channel::Value;
use dinrail_host::{Mode, State};
use serde_json::json;

use super::layout::{Channel, Edit, Layout, Provider, Role, Term};
use super::plant::{FILES, Loss, POINTS, Plant, Point, UNITS};
use super::reference::{Expected, Reference};
use super::site_file::{self, Flaw, SHORT_AUTO_OFF};
use super::step::Step;
use super::subject::{self, Order, Subject};
use crate::support::PATIENCE;

/// The error says how the host and the reference differ.
pub type Verdict<T = ()> = Result<T, String>;

pub struct Trial<S> {
    pub now: Reference,
    subject: S,
    plant: Plant,
    /// How long the host may take to agree.
    patience: Duration,
    /// When what this step asked for with [`Term::Soon`] has run out.
    run_out: Option<Instant>,
    /// The files that are on, and that an earlier step was free to switch off for a moment. Their
    /// providers are not read, so nothing tells whether that write is still on its way.
    may_dip: [bool; FILES.len()],
}

impl<S: Subject> Trial<S> {
    pub fn start(patience: Duration) -> Verdict<Self> {
        let (plant, expected) = (Plant::new(), Reference::started());
        let subject = S::start(subject::rig(), &plant, &expected.after.layout);
        let (now, may_dip) = (expected.after.clone(), Default::default());
        let mut trial = Self { now, subject, plant, patience: PATIENCE, run_out: None, may_dip };
        trial.settle(&expected)?;
        trial.patience = patience;
        Ok(trial)
    }

    pub fn take(&mut self, step: &Step, expected: Expected) -> Verdict {
        self.carry_out(step, &expected, &mut expected.accepted.iter().copied())?;
        let run_out = self.run_out.take();
        if let Some(end) = run_out {
            self.subject.pass();
            std::thread::sleep(end.saturating_duration_since(Instant::now()));
        }
        let shows_at_once = match step {
            Step::Set(..) | Step::Force(..) | Step::Unforce(_) | Step::Action(..) => true,
            // Under a force, nothing shows whether the new level has been read.
            Step::Toggle(input) => !self.now.forces.contains_key(input),
            _ => false,
        };
        if shows_at_once && run_out.is_none() {
            self.wait(&expected, |trial| trial.compare_shown(&expected.after).map(drop))?;
        } else {
            self.settle(&expected)?;
        }
        for (slot, may_dip) in self.may_dip.iter_mut().enumerate() {
            let file = Point { device: UNITS, slot };
            let stays_on =
                [&self.now, &expected.after].iter().all(|it| it.outputs[file.index()] == 1);
            *may_dip = stays_on && (*may_dip || expected.allows(file, 0));
        }
        self.now = expected.after;
        Ok(())
    }

    /// A shutdown leaves the outputs as a stop does, and fails while a debt is unpaid.
    pub fn finish(mut self) -> Verdict {
        let expected = self.now.expect(&Step::Stop).unwrap();
        let is_safe = self.subject.shut_down();
        self.compare_outputs(&expected)??;
        same("the shutdown's success", is_safe, expected.after.debts.is_empty())
    }

    /// `accepted` gives the reference's answer to each order that may be refused.
    fn carry_out(
        &mut self,
        step: &Step,
        expected: &Expected,
        accepted: &mut impl Iterator<Item = bool>,
    ) -> Verdict {
        let mut answered = |outcome: Verdict| match (outcome, accepted.next()) {
            (Ok(()), Some(false)) => Err("it was accepted, and must be refused".into()),
            (Err(_), Some(false)) => Ok(()),
            (outcome, _) => outcome.map_err(|why| format!("it was refused: {why}")),
        };
        match *step {
            Step::Set(output, value, term) => answered(self.set(output, value, term)),
            Step::Force(channel, value, term) => self.order_for(term, |expiry| Order::Force {
                name: channel.name(),
                value: typed(channel, value),
                expiry,
            }),
            Step::Unforce(channel) => self.subject.order(Order::Unforce { name: channel.name() }),
            Step::Action(output, on) => {
                let (id, term) = (self.now.layout.unit_id(output), self.now.auto_off(output, on));
                let action = ActionRequest::new(Target::Status(on.into()));
                let act = |_| Order::Act { id: id.parse().unwrap(), action, wait: PATIENCE };
                match self.order_for(term, act) {
                    // On a busy machine, its auto-off may come before the device has taken the write.
                    Err(_) if term == Term::Soon => answered(Ok(())).or(Ok(())),
                    outcome => answered(outcome),
                }
            }
            Step::Toggle(input) => {
                self.plant.set_input(input.address(), expected.after.levels[input.address()]);
                Ok(())
            }
            Step::Stop => self.subject.order(Order::Mode { mode: Mode::Stop }),
            Step::Start => self.subject.order(Order::Mode { mode: Mode::Run }),
            Step::LoseUnit(unit, loss) => {
                self.plant.lose(unit, loss);
                Ok(())
            }
            Step::RestoreUnit(unit) => {
                self.plant.restore(unit);
                Ok(())
            }
            Step::FaultGuest => {
                let faults = self.faults_of_guest();
                self.command(Provider::Guest);
                self.wait(expected, |trial| same("the faults", trial.faults_of_guest(), faults + 1))
            }
            Step::Restart(provider) => {
                self.subject.order(Order::Restart { provider: provider.name() })?;
                if provider != Provider::Guest {
                    self.command(provider);
                }
                Ok(())
            }
            Step::Reload(ref edits, flaw) => answered(self.reload(edits, flaw)),
            Step::SetWhileStarting(output, fails) => {
                let unit = expected.after.layout.setup(output.0).device;
                self.plant.stall(Some(unit));
                let outcome = self
                    .reload(&[Edit::Add(output.0)], None)
                    .and_then(|()| self.set(output, 1, Term::Never));
                if fails {
                    self.plant.lose(unit, Loss::Power);
                }
                self.plant.stall(None);
                outcome
            }
            Step::LoseScanProcess => {
                self.subject.lose_scan_process();
                Ok(())
            }
            Step::Dismiss(unit) => {
                let (address, debts) = (&self.subject.units()[unit], self.subject.shown().debts);
                let debts = debts.into_iter().filter(|debt| debt.device.contains(address));
                let ids = BTreeSet::from_iter(debts.map(|debt| debt.id));
                ids.iter().for_each(|id| self.subject.dismiss(id));
                Ok(())
            }
            Step::Overlap(ref first, ref second) => {
                self.carry_out(first, expected, accepted)?;
                self.subject.pass();
                self.carry_out(second, expected, accepted)
            }
        }
    }

    fn order_for(&mut self, term: Term, order: impl FnOnce(Option<Duration>) -> Order) -> Verdict {
        let outcome = self.subject.order(order(match term {
            Term::Never => None,
            Term::Late => Some(Duration::from_secs(86_400)),
            Term::Soon => Some(SHORT_AUTO_OFF),
        }));
        if term == Term::Soon {
            self.run_out = Some(Instant::now() + SHORT_AUTO_OFF);
        }
        outcome
    }

    fn set(&mut self, output: Channel, value: u16, term: Term) -> Verdict {
        let (name, value) = (output.name(), typed(output, value));
        self.order_for(term, |lease| Order::Set { name, value, lease })
    }

    /// Whatever the answer is, the provider has by then dealt with every earlier order.
    fn command(&mut self, provider: Provider) {
        let (provider, arguments) = (provider.name(), json!({}));
        let _ = self.subject.order(Order::Command { provider, name: "help", arguments });
    }

    fn reload(&mut self, edits: &[Edit], flaw: Option<Flaw>) -> Verdict {
        let mut layout: Layout = self.now.layout.clone();
        edits.iter().for_each(|&edit| layout.edit(edit).unwrap());
        self.subject.rig().site(&site_file::text(&layout, &self.subject.units(), flaw));
        self.subject.order(Order::Reload)
    }

    fn faults_of_guest(&mut self) -> u64 {
        let mut providers = self.subject.providers().into_iter();
        providers.find(|it| it.name == Provider::Guest.name()).map_or(0, |guest| guest.faults)
    }

    /// Waits for agreement that lasts through a whole scan. Whatever would come on by itself then
    /// has, each link has seen its input, and each provider that may drive has been let.
    fn settle(&mut self, expected: &Expected) -> Verdict {
        let after = &expected.after;
        let mut scans = 0;
        self.wait(expected, |trial| {
            scans = trial.compare_shown(after)?;
            trial.compare_providers(after)
        })?;
        let reads = self.plant.input_reads();
        let running = Provider::MODBUS.into_iter().filter(|&provider| after.is_running(provider));
        let units: Vec<usize> =
            running.map(|provider| after.layout.setup(provider).device).collect();
        self.wait(expected, |trial| {
            // A provider is read again only when the write that followed its last read is done.
            let reads_now = trial.plant.input_reads();
            let unread = units.iter().find(|&&unit| reads_now[unit] < reads[unit] + 2);
            same("the unit that is not read", unread, None)?;
            same("whether it scans", trial.compare_shown(after)? >= scans + 2, true)
        })
    }

    /// Lets scans go by until the outputs are as expected and `condition` holds.
    fn wait(
        &mut self,
        expected: &Expected,
        mut condition: impl FnMut(&mut Self) -> Verdict,
    ) -> Verdict {
        let began = Instant::now();
        for round in 0_u32.. {
            self.subject.pass();
            let verdict = self.compare_outputs(expected)?.and_then(|()| condition(self));
            if verdict.is_ok() || began.elapsed() > self.patience {
                return verdict;
            }
            // What takes more than a few scans waits for a timer, and scanning on would only burn CPU.
            std::thread::sleep(Duration::from_millis((1 << round.min(7)) / 4));
        }
        unreachable!("the patience ends first")
    }

    /// The outer error is a write that no waiting can mend.
    fn compare_outputs(&mut self, expected: &Expected) -> Verdict<Verdict> {
        let (outputs, writes) = self.plant.observe();
        let dips = |point: Point| point.device == UNITS && self.may_dip[point.slot];
        let unasked = writes.iter().find(|&&(at, it)| !(expected.allows(at, it) || dips(at)));
        if let Some((point, value)) = unasked {
            return Err(format!("{point} was written {value}, which nothing asked for"));
        }
        let wanted = &expected.after.outputs;
        let wrong = (0..POINTS).find(|&index| outputs[index] != wanted[index]);
        Ok(wrong.map_or(Ok(()), |at| same(&Point::at(at).to_string(), outputs[at], wanted[at])))
    }

    /// Gives the count of scans.
    fn compare_shown(&mut self, reference: &Reference) -> Verdict<u64> {
        let shown = self.subject.shown();
        compare_channels(&shown.channels, reference)?;
        same("the mode", shown.mode, if reference.stopped { Mode::Stop } else { Mode::Run })?;
        // A debt is a device's, whichever provider it is listed under.
        let owed = shown.debts.iter().map(|debt| {
            self.subject.units().iter().position(|it| debt.device.contains(it)).unwrap_or(UNITS)
        });
        let wanted = reference.debts.iter().map(|point| point.device);
        same("the devices with debts", BTreeSet::from_iter(owed), BTreeSet::from_iter(wanted))?;
        Ok(shown.scans)
    }

    fn compare_providers(&mut self, reference: &Reference) -> Verdict {
        let state = |provider| match provider {
            _ if reference.is_running(provider) => State::Running,
            Provider::Guest => State::Quarantined,
            _ => State::Offline,
        };
        let wanted = reference.layout.providers().map(|it| (it.name().to_owned(), state(it)));
        let shown = self.subject.providers().into_iter().map(|it| (it.name, it.state));
        same("the providers", BTreeMap::from_iter(shown), BTreeMap::from_iter(wanted))
    }
}

/// Compares the forces and the inputs.
fn compare_channels(channels: &[ChannelState], reference: &Reference) -> Verdict {
    let forces = channels.iter().filter_map(|channel| {
        let force = channel.force.as_ref()?;
        Some((channel.name.clone(), (force.value, force.remaining_ms.is_some())))
    });
    let wanted = (reference.forces.iter())
        .map(|(&it, &(value, term))| (it.name(), (typed(it, value), term != Term::Never)));
    same("the forces", BTreeMap::from_iter(forces), BTreeMap::from_iter(wanted))?;

    reference.layout.inputs().try_for_each(|input| {
        let name = input.name();
        let usable = channels.iter().find(|it| it.name == name && it.quality.is_usable());
        same(&name, usable.and_then(|it| it.value), reference.input(input).map(Value::Digital))
    })
}

fn typed(channel: Channel, value: u16) -> Value {
    if channel.1 == Role::Heat { Value::Analog(value.into()) } else { Value::Digital(value == 1) }
}

fn same<T: PartialEq + Debug>(what: &str, found: T, wanted: T) -> Verdict {
    if found == wanted { Ok(()) } else { Err(format!("{what}: {found:?}, and must be {wanted:?}")) }
}
