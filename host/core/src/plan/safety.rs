//! Where a site's safe state is not what its file seems to say, and what a reload moves.

use std::collections::HashSet;

use serde_json::Value as Json;

use super::trace::{Trace, Tracer};
use super::{OutputMap, PlannedProvider};
use crate::channel::Layout;
use crate::grant::{Form, Grant, Scope, Write};
use crate::site::{LinkMode, OnFault, Problem, SafeValue, Site};
use crate::text::printable;

/// An output whose safe value is not the one that its grant has.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Contradiction {
    /// Its name within the provider.
    pub output: String,
    /// The grant.
    pub grant: String,
    /// How, and the fix.
    pub problem: Problem,
}

impl PlannedProvider {
    /// It is traced at the first call, which can take as long as starting it does.
    pub(crate) fn output_map(&self) -> &OutputMap {
        let trace = || Tracer::new(self).and_then(Tracer::trace).unwrap_or_default();
        &self.trace.get_or_init(trace).map
    }

    /// The outputs whose safe value is `"hold"`.
    pub(crate) fn holding(&self) -> impl Iterator<Item = &str> {
        let holds = self.settings.safe.iter().filter(|(_, safe)| **safe == SafeValue::Hold);
        holds.map(|(output, _)| output.as_str())
    }

    pub(super) fn find_contradictions(&self) -> Vec<Contradiction> {
        let settings = &self.settings;
        let guarded = settings.grants.iter().any(|grant| grant.scope.has_safe_values());
        let has_outputs = self.layout.as_ref().is_none_or(|layout| !layout.outputs().is_empty());
        let tracer = (guarded && has_outputs && self.obstacle.is_none()).then(|| Tracer::new(self));
        let Some(tracer) = tracer.flatten().filter(Tracer::is_in_doubt) else { return Vec::new() };
        let Trace { contradicted, .. } =
            self.trace.get_or_init(|| tracer.trace().unwrap_or_default());

        let name = &settings.name;
        let contradiction = |(output, write): &(String, Write)| {
            let grant = &settings.grant(&write.grant)?.origin;
            let own = match settings.safe.get(output) {
                Some(SafeValue::Value(value)) => value.to_string(),
                Some(SafeValue::Hold) => "\"hold\"".into(),
                None => "off or 0 by default".into(),
            };
            let address = printable(&describe(write));
            let problem = settings.safe_places.get(output).unwrap_or(&grant.place).problem(
                format!("the safe value of {name}.{output} is {own}, but {grant}.safe says otherwise: {address}"),
                format!("make provider.{name}.safe.{output} and that grant's safe agree"),
            );
            Some(Contradiction { output: output.clone(), grant: write.grant.clone(), problem })
        };
        contradicted.iter().filter_map(contradiction).collect()
    }

    /// A warning for each output that holds, and yet is written along with its neighbours.
    pub(super) fn holds_in_doubt(&self) -> impl Iterator<Item = Problem> {
        let settings = &self.settings;
        let alone = self.layout.as_ref().is_some_and(|layout| layout.outputs().len() == 1);
        let matters = !alone && !settings.grants.is_empty() && self.obstacle.is_none();
        let in_doubt = move |output: &&str| matters && !self.output_map().can_withhold(output);
        self.holding().filter(in_doubt).map(|output| {
            settings.safe_places[output].problem(
                format!(
                    "{}.{output} holds, but the host cannot tell its writes from those of the \
                     provider's other outputs, so it gets its last value, or 0, along with them",
                    settings.name
                ),
                "give it a safe value, or a provider of its own",
            )
        })
    }

    /// The outputs of `layout`, which is this provider's, that reach something else under `next`.
    pub(crate) fn moved_in(&self, next: &Self, layout: &Layout) -> HashSet<String> {
        let (grants, next_grants) = (&self.settings.grants, &next.settings.grants);
        let all_stay = |same: fn(&Scope, &Scope) -> bool| {
            grants.iter().all(|Grant { origin, scope }| {
                next.settings.grant(&origin.name).is_some_and(|later| same(&later.scope, scope))
            })
        };
        let told_alike = |is_other: &dyn Fn(&str) -> bool| {
            let [before, now] = [self, next].map(|it| it.config().map(|it| without(it, is_other)));
            before == now
        };
        let same_code = self.plugin.sha256() == next.plugin.sha256();
        let unchanged = same_code && all_stay(|a, b| a == b) && told_alike(&|_| false);
        if unchanged || grants.is_empty() && next_grants.is_empty() {
            return HashSet::new();
        }
        // With no trace to go by, it stays only if it is still told the same of the same devices.
        let same_devices = self.settings.plugin == next.settings.plugin
            && all_stay(|a, b| a == b || a.overlaps(b));
        let layouts = [Some(layout), next.layout.as_deref()];
        let presumed = |output: &str| {
            let is_channel = |name: &str| layouts.iter().flatten().any(|it| it.get(name).is_some());
            same_devices && told_alike(&|name| name != output && is_channel(name))
        };
        let moves = |output: &&String| {
            !self.output_map().agrees(next.output_map(), output).unwrap_or_else(|| presumed(output))
        };
        layout.outputs().iter().map(|output| &output.name).filter(moves).cloned().collect()
    }
}

/// `config` without labels, and without the entries of the channels that `is_other` picks. An entry
/// of a list leaves a gap, since a place in a list may be an address.
fn without(config: &Json, is_other: &dyn Fn(&str) -> bool) -> Json {
    match config {
        Json::Object(members)
            if members.get("name").and_then(Json::as_str).is_some_and(is_other) =>
        {
            Json::Null
        }
        Json::Object(members) => {
            let kept = members.iter().filter(|(key, _)| *key != "label" && !is_other(key));
            Json::Object(kept.map(|(key, value)| (key.clone(), without(value, is_other))).collect())
        }
        Json::Array(entries) => {
            let mut kept: Vec<Json> = entries.iter().map(|it| without(it, is_other)).collect();
            while kept.pop_if(|entry| entry.is_null()).is_some() {}
            kept.into()
        }
        plain => plain.clone(),
    }
}

/// What the plugin writes, beside what the host does.
fn describe(Write { address, value, safe, .. }: &Write) -> String {
    let show = |bytes: &[u8]| match str::from_utf8(bytes) {
        Ok(text) if address.form == Form::Whole && !text.contains(char::is_control) => {
            format!("{text:?}")
        }
        _ => format!("0x{}", hex::encode(bytes)),
    };
    match safe.as_ref().filter(|safe| address.form != Form::Message && *safe != value) {
        Some(safe) => format!(
            "{} gets {} from the plugin, and {} from the host",
            address.name,
            show(value),
            show(safe)
        ),
        None => format!("the host writes {}", address.name),
    }
}

/// A warning for each link that the zeros of a provider's stand-in would switch on.
pub(super) fn switched_on_by_faults(site: &Site) -> impl Iterator<Item = Problem> {
    site.links.iter().filter_map(|link| {
        let (name, _) = link.from.split_once('.').filter(|_| !link.is_mirrored())?;
        let source = site.providers.iter().find(|provider| provider.name == name)?;
        let by_zero = !matches!(link.mode, LinkMode::Follow | LinkMode::FlipRising);
        // The outputs of the provider itself are not driven while it is off.
        let elsewhere = link.to.split_once('.').is_some_and(|(target, _)| target != name);
        let (from, to, mode) = (&link.from, &link.to, link.mode);
        (source.on_fault == OnFault::Virtual && by_zero && elsewhere).then(|| {
            link.place.problem(
                format!(
                    "{name} has on-fault = \"virtual\", so after a fault {from} reads off, and \
                     this {mode} link can switch {to} on"
                ),
                format!(
                    "give {name} another on-fault, or use an input that is on when {to} should be"
                ),
            )
        })
    })
}
