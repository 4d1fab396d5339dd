//! Checks items against the channels that a plan knows of, and against the other writers.

use std::collections::HashMap;

use dinrail_host::Plan;
use dinrail_host::channel::{Kind, Value};
use dinrail_host::site::{Place, Problem, SafeValue, SiteError};

use super::spec::{Scaling, Spec, Terminal};
use super::{Definitions, ItemKind};

impl Definitions {
    pub(crate) fn check(&self, plan: &Plan) -> Result<(), SiteError> {
        let mut problems: Vec<Problem> =
            self.items.iter().filter_map(|spec| spec.check(plan).err()).collect();
        let mut writers: HashMap<String, String> = link_writers(plan).collect();
        for (channel, writer, place) in self.written(plan) {
            if let Some(earlier) = writers.insert(channel.clone(), writer) {
                let cause = format!("{channel} already has a writer, {earlier}");
                problems
                    .push(place.problem(cause, "remove one of the two: an output has one writer"));
            }
        }
        SiteError::unless_empty(problems)
    }

    /// Each output, its writer's name, and where it is named.
    pub(crate) fn written(&self, plan: &Plan) -> Vec<(String, String, &Place)> {
        let mut written = Vec::new();
        for spec in &self.items {
            for (terminal, place) in spec.circuit.outputs.iter().zip(&spec.places[1..]) {
                let channel = resolve(plan, terminal, true).ok().flatten();
                let channel = channel.map_or_else(|| terminal.channel.clone(), |(name, _)| name);
                written.push((
                    channel,
                    format!("the item {} at line {}", spec.definition.id, place.line),
                    place,
                ));
            }
        }
        written
    }
}

pub(crate) fn link_writers(plan: &Plan) -> impl Iterator<Item = (String, String)> {
    let links = plan.site().links.iter();
    links.map(|link| (link.to.clone(), format!("the link at line {}", link.place.line)))
}

impl Spec {
    fn check(&self, plan: &Plan) -> Result<(), Problem> {
        let (id, circuit) = (&self.definition.id, &self.circuit);
        let problem =
            |place: &Place, cause: String, fix: &str| place.problem(format!("{id}: {cause}"), fix);
        if plan.channel(&id.path().replacen('/', ".", 1)).is_ok() && !id.group().contains('/') {
            let cause = format!(
                "the provider {} may have a channel of this name, which is an item already",
                id.group()
            );
            return Err(problem(&self.places[0], cause, "put this item in another group"));
        }
        let mut digital_unit =
            (circuit.motor.is_some() || !circuit.inputs.is_empty()).then_some(true);
        for (index, (terminal, place)) in circuit.terminals().zip(&self.places[1..]).enumerate() {
            let is_output = index < circuit.outputs.len();
            let resolved = resolve(plan, terminal, is_output)
                .map_err(|(cause, fix)| problem(place, cause, &fix))?;
            let name = resolved.as_ref().map_or(&terminal.channel, |(name, _)| name);
            let wrong =
                |cause: &str, fix: &str| Err(problem(place, format!("{name} {cause}"), fix));
            if let Some((_, kind)) = resolved {
                let debounced =
                    !(self.conditioning.debounce_on + self.conditioning.debounce_off).is_zero();
                if is_output && !kind.is_output() {
                    return wrong(
                        "is an input, which a unit cannot write",
                        "name an output, or make the item a sensor",
                    );
                } else if id.kind() == ItemKind::Unit
                    && *digital_unit.get_or_insert(kind.is_digital()) != kind.is_digital()
                {
                    return wrong(
                        "does not fit this unit",
                        "give a unit channels of one type; motors and feedback are digital",
                    );
                } else if !kind.is_digital() && (terminal.inverted || debounced) {
                    return wrong(
                        "is analog, so it cannot be inverted or debounced",
                        "use scale, offset and dead-band",
                    );
                } else if kind.is_digital() && circuit.scaling != Scaling::default() {
                    return wrong("is digital, so it cannot be scaled", "remove scale and offset");
                }
            }
            if let Some((provider, channel)) = name.split_once('.').filter(|_| is_output) {
                let fix = format!(
                    "put safe = {{ {channel} = {} }} under [provider.{provider}]",
                    terminal.inverted
                );
                let is_power = circuit.motor.as_ref().is_some_and(|motor| motor.is_power(index));
                match safe_value(plan, provider, channel) {
                    None if terminal.inverted => {
                        return wrong("is inverted, so it is on at its default safe value", &fix);
                    }
                    Some(safe) if is_power && !is_level(safe, terminal.inverted) => {
                        return wrong("runs a motor, and its safe value would not stop that", &fix);
                    }
                    _ => {}
                }
            }
        }
        Ok(())
    }
}

/// A terminal's channel, if its provider's are known yet. The error is a cause and a fix.
fn resolve(
    plan: &Plan,
    terminal: &Terminal,
    output: bool,
) -> Result<Option<(String, Kind)>, (String, String)> {
    let name = &terminal.channel;
    if name.contains('.') {
        return Ok(plan.channel(name)?.map(|channel| (name.clone(), channel.kind)));
    }
    let provider = plan.providers().iter().find(|provider| provider.settings.name == *name);
    let Some(layout) = provider.and_then(|provider| provider.layout.as_ref()) else {
        return Ok(None);
    };
    let fitting: Vec<_> =
        layout.channels().iter().filter(|channel| channel.kind.is_output() == output).collect();
    match fitting.as_slice() {
        [only] => Ok(Some((format!("{name}.{}", only.name), only.kind))),
        others => Err((
            format!(
                "{name} has {} {}, not one",
                others.len(),
                if output { "outputs" } else { "inputs" }
            ),
            "name the one with channel = \"<name>\", and leave logic out".into(),
        )),
    }
}

fn safe_value<'p>(plan: &'p Plan, provider: &str, channel: &str) -> Option<&'p SafeValue> {
    plan.site().providers.iter().find(|known| known.name == provider)?.safe.get(channel)
}

fn is_level(safe: &SafeValue, level: bool) -> bool {
    match safe {
        SafeValue::Value(Value::Digital(on)) => *on == level,
        SafeValue::Value(Value::Analog(number)) => *number == f64::from(level),
        _ => false,
    }
}
