//! Finds out where a provider's outputs land, by moving one at a time on stand-in devices and
//! comparing what the plugin writes.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use super::PlannedProvider;
use super::output_map::{Mapped, OutputMap, combine};
use crate::channel::{Description, Layout};
use crate::grant::{Address, Form, Gate, Position, Rehearsal, Write};
use crate::limits;
use crate::sandbox::{Failure, Instance, WriteCall};
use crate::site::Limits;

const BEYOND_ANY_RANGE: f64 = 1e12;

/// The last write of one call to each address.
type Writes = BTreeMap<Address, Write>;

#[derive(Debug, Default)]
pub(crate) struct Trace {
    pub(crate) map: OutputMap,
    /// Each output whose safe value is not its grant's, with the write that shows it.
    pub(super) contradicted: Vec<(String, Write)>,
}

/// An instance on stand-ins, whose outputs are at their safe values between two trials.
pub(super) struct Tracer {
    instance: Instance,
    gate: Gate,
    layout: Layout,
    /// `None` holds.
    safe: Vec<Option<f64>>,
    values: Vec<f64>,
    /// What it wrote to get there.
    first: Vec<Write>,
}

/// What the plugin writes though no output changes.
struct Background {
    written: HashSet<Address>,
    /// A heartbeat or a counter.
    changing: HashSet<Address>,
    messages_repeat: bool,
}

/// What moving one output wrote.
#[derive(Default)]
struct Trials {
    bits: BTreeMap<Address, Vec<u8>>,
    /// Written only because of it, though unchanged: the high word of a small number.
    companions: Vec<Address>,
    at_safe: Writes,
    /// The messages that take it from its safe value.
    leaving: Vec<Write>,
    other_value: Option<f64>,
}

impl Tracer {
    /// `None` if the plugin does not get that far without its device.
    pub(super) fn new(provider: &PlannedProvider) -> Option<Self> {
        let (budget, timeout) = (limits::SETUP_BUDGET, limits::SETUP_TIMEOUT);
        let limits = Limits { budget, timeout, ..provider.settings.limits };
        let (mut instance, gate) =
            provider.on_stand_ins(&Arc::new(Rehearsal::answering()), limits).ok()?;
        let layout = instance.initialize(provider.config()?).ok()?;
        let safe = provider.settings.safe_values(&layout).ok()?;
        let start =
            |(safe, output): (&Option<f64>, &Description)| safe.unwrap_or(output.near_zero());
        let values = safe.iter().zip(layout.outputs()).map(start).collect();
        let mut tracer = Self { instance, gate, layout, safe, values, first: Vec::new() };
        tracer.gate.set(Position::Open);
        tracer.first = tracer.call(Instance::safe_state)?.into_values().collect();
        if let Err(Failure::Fault(_)) = tracer.instance.read_inputs(&tracer.layout) {
            return None;
        }
        let written = tracer.call(Instance::write_outputs)?;
        tracer.first.extend(written.into_values());
        Some(tracer)
    }

    /// Whether the site file may contradict itself. If not, only a reload needs the trace.
    pub(super) fn is_in_doubt(&self) -> bool {
        let departs = |write: &Write| write.safe.as_ref().is_some_and(|safe| *safe != write.value);
        self.safe.contains(&None) || self.first.iter().any(departs)
    }

    /// `None` if the plugin faults.
    pub(super) fn trace(mut self) -> Option<Trace> {
        let trace = self.trace_by(Instance::write_outputs)?;
        // A plugin that waits for its device's answers may still write whenever it is told to go safe.
        let found = trace.map.outputs().next().is_some();
        if found { Some(trace) } else { self.trace_by(Instance::safe_state) }
    }

    fn trace_by(&mut self, export: WriteCall) -> Option<Trace> {
        let background = Background::new(self.call(export)?, self.call(export)?);
        let outputs = self.layout.outputs().to_vec();
        let mut all = Vec::new();
        for (index, output) in outputs.iter().enumerate() {
            let (mut trials, values) =
                (Trials::default(), other_values(output, self.values[index]));
            self.try_values(export, index, values, &mut trials, &background)?;
            all.push(trials);
        }
        // A number's field may have bits that nothing in its range moves. No plugin is ever given
        // such a value, so this comes last, and a fault only ends it.
        let mut numbers =
            all.iter_mut().enumerate().filter(|(at, _)| !outputs[*at].kind.is_digital());
        numbers.try_for_each(|(index, trials)| {
            self.try_values(
                export,
                index,
                vec![-BEYOND_ANY_RANGE, BEYOND_ANY_RANGE],
                trials,
                &background,
            )
        });

        let changed: HashSet<Address> = all.iter().flat_map(|it| it.bits.keys()).cloned().collect();
        let (mut mapped, mut contradicted) = (HashMap::new(), Vec::new());
        for (index, (output, mut trials)) in outputs.into_iter().zip(all).enumerate() {
            let Some(other) = trials.other_value else { continue };
            let digital = output.kind.is_digital();
            for address in
                trials.companions.drain(..).filter(|it| !digital && !changed.contains(it))
            {
                trials.bits.insert(address, Vec::new());
            }
            let contradiction = trials.contradiction(digital, self.safe[index].is_none());
            contradicted.extend(contradiction.map(|write| (output.name.clone(), write.clone())));
            let values = [self.values[index], other];
            mapped.insert(output.name, Mapped { digital, bits: trials.bits, values });
        }
        Some(Trace { map: OutputMap::new(mapped), contradicted })
    }

    /// Takes one output to each of `values` and back.
    fn try_values(
        &mut self,
        export: WriteCall,
        index: usize,
        values: Vec<f64>,
        trials: &mut Trials,
        background: &Background,
    ) -> Option<()> {
        for value in values {
            let safe = std::mem::replace(&mut self.values[index], value);
            let away = self.call(export);
            self.values[index] = safe;
            trials.add(value, away?, self.call(export)?, background);
        }
        Some(())
    }

    /// An error is no obstacle: it may only be that a stand-in's answer made no sense.
    fn call(&mut self, call: WriteCall) -> Option<Writes> {
        let outputs = self.layout.pack(self.values.iter().copied());
        match self.gate.record(|| call(&mut self.instance, &outputs)) {
            (Err(Failure::Fault(_)), _) => None,
            (_, writes) => Some(writes.into_iter().map(|it| (it.address.clone(), it)).collect()),
        }
    }
}

/// A small step, both ends, and points in between with many digits.
fn other_values(output: &Description, safe: f64) -> Vec<f64> {
    if output.kind.is_digital() {
        return vec![1.0 - safe];
    }
    let start = output.clamp(safe);
    let step = if output.max.is_none_or(|max| start < max) { 1.0 } else { -1.0 };
    let (low, high) = (output.min.unwrap_or(start - 100.0), output.max.unwrap_or(start + 100.0));
    let shares = (1..=7).map(|turn| (f64::from(turn) * 0.618_034).fract());
    let between = shares.map(|share| low * (1.0 - share) + high * share);
    let values = [output.clamp(start + step)].into_iter().chain(between).chain([low, high]);
    values.map(|value| output.clamp(value)).filter(|value| *value != safe).collect()
}

impl Background {
    fn new(one: Writes, other: Writes) -> Self {
        let messages = |writes: &Writes| {
            Vec::from_iter(writes.keys().filter(|it| it.form == Form::Message).cloned())
        };
        let changes =
            |write: &&Write| other.get(&write.address).is_some_and(|it| it.value != write.value);
        Self {
            messages_repeat: messages(&one) == messages(&other),
            changing: one.values().filter(changes).map(|write| write.address.clone()).collect(),
            written: other.into_keys().collect(),
        }
    }
}

impl Trials {
    /// `away` took the output to `value`, and `back` to its safe value again.
    fn add(&mut self, value: f64, away: Writes, back: Writes, background: &Background) {
        let mut traced = false;
        for (address, write) in away.iter().filter(|(at, _)| !background.changing.contains(at)) {
            let Some(other) = back.get(address).filter(|_| address.form != Form::Message) else {
                continue;
            };
            let difference = combine(&write.value, &other.value, |one, other| one ^ other);
            if difference.iter().any(|bits| *bits != 0) {
                let bits = self.bits.entry(address.clone()).or_default();
                (*bits, traced) = (combine(bits, &difference, |one, other| one | other), true);
            } else if !background.written.contains(address) {
                self.companions.push(address.clone());
            }
        }
        let only_in = |these: &Writes, those: &Writes| -> Vec<Write> {
            let messages = these.values().filter(|it| it.address.form == Form::Message);
            let own = messages
                .filter(|it| background.messages_repeat && !those.contains_key(&it.address));
            own.cloned().collect()
        };
        let (leaving, returning) = (only_in(&away, &back), only_in(&back, &away));
        if !leaving.is_empty() && !returning.is_empty() {
            self.bits
                .extend(leaving.iter().chain(&returning).map(|it| (it.address.clone(), vec![1])));
            self.leaving.extend(leaving);
            traced = true;
        }
        self.at_safe.extend(back);
        self.other_value = self.other_value.or(traced.then_some(value));
    }

    /// A write of the output's in which the grant's safe values and its own part ways.
    fn contradiction(&self, digital: bool, holds: bool) -> Option<&Write> {
        let by_host = |write: &&Write| write.safe.as_ref() == Some(&write.value);
        let at_safe =
            || self.bits.iter().filter_map(|(at, bits)| Some((self.at_safe.get(at)?, bits)));
        let disagrees = |(write, bits): &(&Write, &Vec<u8>)| match (&write.safe, write.address.form)
        {
            (None, _) => false,
            // The host may well reach the same state by another message, such as "all off".
            (Some(_), Form::Message) => holds && by_host(write),
            (Some(_), _) if holds => true,
            (Some(safe), Form::Register | Form::Bits)
                if digital || write.address.form == Form::Bits =>
            {
                let difference = combine(safe, &write.value, |one, other| one ^ other);
                difference.iter().zip(*bits).any(|(differ, own)| differ & own != 0)
            }
            (Some(safe), _) => *safe != write.value,
        };
        let undone = || {
            let agreed = at_safe().any(|(write, _)| by_host(&write));
            self.leaving.iter().find(by_host).filter(|_| holds || !agreed)
        };
        at_safe().find(disagrees).map(|(write, _)| write).or_else(undone)
    }
}
