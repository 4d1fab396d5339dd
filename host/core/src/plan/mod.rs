//! Checks a site against its plugins, with no device opened.
//!
//! Channels are only declared by `initialize`, so each provider is initialized once against
//! stand-in devices. That finds a misspelt channel or a missing grant before anything runs.

mod output_map;
mod safety;
mod trace;

use std::sync::{Arc, OnceLock};

pub(crate) use output_map::OutputMap;
pub use safety::Contradiction;
use serde_json::Value as Json;
use trace::Trace;

use crate::channel::{Description, Kind, Layout, Value};
use crate::grant::{Access, DeviceError, Gate, Hardware, Position, Rehearsal};
use crate::plugin::{Catalog, Plugin, Request, Skipped, Source};
use crate::sandbox::{Failure, Fault, Instance, Reporter, Surroundings};
use crate::site::{
    Limits, Link, LinkMode, Place, Problem, Provider, SafeValue, Site, SiteError, suggest,
};

/// A site whose plugins were found, and have accepted their configurations.
#[derive(Clone, Debug)]
pub struct Plan {
    pub(crate) site: Arc<Site>,
    pub(crate) providers: Vec<PlannedProvider>,
    pub(crate) skipped: Vec<Skipped>,
    warnings: Vec<Problem>,
}

/// One provider of a [`Plan`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlannedProvider {
    /// Its table in the site file.
    pub settings: Provider,
    /// The plugin that its id stands for.
    pub plugin: Plugin,
    /// Its channels, unless they depend on what its device answers.
    pub layout: Option<Arc<Layout>>,
    /// Why it will not start. The rest of the site can run all the same.
    pub obstacle: Option<Problem>,
    /// Its complete configuration, unless the plugin faulted over it.
    pub(crate) config: Result<Json, Fault>,
    /// The grants that it asks for under that configuration.
    pub requests: Vec<Request>,
    /// Its outputs whose safe values are not their grants'. It can run all the same.
    pub contradictions: Vec<Contradiction>,
    trace: Arc<OnceLock<Trace>>,
}

impl Plan {
    /// Checks `site` against the plugins in `catalog`.
    pub fn new(site: Site, catalog: &Catalog) -> Result<Self, SiteError> {
        let (mut providers, mut problems) = (Vec::new(), Vec::new());
        for settings in &site.providers {
            match PlannedProvider::new(&site, settings, catalog) {
                Ok(provider) => providers.push(provider),
                Err(error) => problems.extend(error.problems),
            }
        }
        let layout_of = |name: &str| {
            providers.iter().find(|provider| provider.settings.name == name)?.layout.as_deref()
        };
        problems.extend(site.links.iter().filter_map(|link| link.check(layout_of).err()));
        SiteError::unless_empty(problems)?;

        let mut warnings = site.unguarded();
        warnings.extend(safety::switched_on_by_faults(&site));
        warnings.extend(providers.iter().flat_map(PlannedProvider::holds_in_doubt));
        warnings.extend(catalog.skipped().iter().map(|skipped| {
            let file = match &skipped.source {
                Source::File(path) => path.as_path(),
                Source::Bundled(id) => id.as_ref(),
            };
            Place { file: file.into(), line: 0 }
                .problem(format!("skipped: {}", skipped.reason), "mend it or remove it")
        }));
        Ok(Self { site: site.into(), providers, skipped: catalog.skipped().into(), warnings })
    }

    /// The site file.
    pub fn site(&self) -> &Site {
        &self.site
    }

    /// Its providers, in order.
    pub fn providers(&self) -> &[PlannedProvider] {
        &self.providers
    }

    /// What a channel is, or `None` if its provider's channels are not known yet. The error is a
    /// cause and a fix.
    pub fn channel(&self, full_name: &str) -> Result<Option<&Description>, (String, String)> {
        let (provider, name) = full_name.split_once('.').unwrap_or((full_name, ""));
        let Some(found) = self.providers.iter().find(|found| found.settings.name == provider)
        else {
            let names = self.providers.iter().map(|known| known.settings.name.as_str());
            return Err((
                format!("there is no provider named {provider:?}"),
                suggest(provider, names),
            ));
        };
        let Some(layout) = &found.layout else { return Ok(None) };
        let names = layout.channels().iter().map(|channel| channel.name.as_str());
        layout.get(name).map(Some).ok_or_else(|| {
            (format!("{provider} has no channel named {name:?}"), suggest(name, names))
        })
    }

    /// What the operator should know, though it stops nothing from running.
    pub fn warnings(&self) -> &[Problem] {
        &self.warnings
    }
}

impl PlannedProvider {
    /// Its configuration laid over the plugin's defaults, unless the plugin faulted over it.
    pub fn config(&self) -> Option<&Json> {
        self.config.as_ref().ok()
    }

    fn new(site: &Site, settings: &Provider, catalog: &Catalog) -> Result<Self, SiteError> {
        let plugin = find_plugin(settings, catalog)?.clone();
        let mut provider = Self {
            settings: settings.clone(),
            plugin,
            layout: None,
            obstacle: None,
            config: Ok(Json::Null),
            requests: Vec::new(),
            contradictions: Vec::new(),
            trace: Arc::default(),
        };
        match provider.configure(site) {
            Ok(problems) => SiteError::unless_empty(problems)?,
            Err(fault) => provider.config = Err(fault),
        }
        match provider.rehearse() {
            Ok(layout) => provider.layout = layout.map(Arc::new),
            Err(failure) => {
                let fix = match failure {
                    Failure::Error(DeviceError::Denied(_)) => {
                        "grant that if it is right, or change the provider's config"
                    }
                    Failure::Error(_) => "change the provider's config",
                    Failure::Fault(_) => {
                        "report it to the plugin's author, or raise the limit that it names"
                    }
                };
                provider.obstacle = Some(
                    settings
                        .place
                        .problem(format!("{} cannot start: {failure}", settings.name), fix),
                );
            }
        }
        if let Some(layout) = &provider.layout {
            settings.safe_values(layout)?;
        }
        provider.contradictions = provider.find_contradictions();
        Ok(provider)
    }

    fn configure(&mut self, site: &Site) -> Result<Vec<Problem>, Fault> {
        let mut instance = Instance::without_grants(&self.plugin.prepared, self.settings.limits)?;
        let config = instance.complete_config(&self.settings.config)?;
        let errors = instance.validate(&config)?;
        if errors.is_empty() {
            self.requests = instance.requests(&config)?;
        }
        self.config = Ok(config);
        let fix = || {
            format!("correct it; `dinrail plugin inspect {}` shows the keys", self.settings.plugin)
        };
        Ok(errors
            .iter()
            .map(|error| site.config_problem(&self.settings, &error.path, &error.message, fix()))
            .collect())
    }

    /// An instance outside run, whose grants lead to `rehearsal`.
    fn on_stand_ins(
        &self,
        rehearsal: &Arc<Rehearsal>,
        limits: Limits,
    ) -> Result<(Instance, Gate), Fault> {
        let (hardware, gate) = (Hardware::rehearsal(rehearsal), Gate::new(Position::Closed));
        let surroundings = Surroundings {
            provider: self.settings.name.clone(),
            place: Some(self.settings.place.clone()),
            grants: self
                .settings
                .grants
                .iter()
                .map(|grant| Access::new(grant, &hardware))
                .collect(),
            limits,
            gate: gate.clone(),
            reporter: Reporter::new("", |_| {}),
            progress: Arc::default(),
        };
        Ok((Instance::new(&self.plugin.prepared, surroundings)?, gate))
    }

    /// `None` if the outcome may be another with the device there.
    fn rehearse(&self) -> Result<Option<Layout>, Failure> {
        let config = self.config.as_ref().map_err(Clone::clone)?;
        let rehearsal = Arc::new(Rehearsal::default());
        match self.on_stand_ins(&rehearsal, self.settings.limits)?.0.initialize(config) {
            Err(denied @ Failure::Error(DeviceError::Denied(_))) => Err(denied),
            _ if rehearsal.was_consulted() => Ok(None),
            Ok(layout) => Ok(Some(layout)),
            Err(failure @ (Failure::Fault(_) | Failure::Error(DeviceError::Invalid(_)))) => {
                Err(failure)
            }
            Err(Failure::Error(_)) => Ok(None),
        }
    }
}

fn find_plugin<'c>(settings: &Provider, catalog: &'c Catalog) -> Result<&'c Plugin, Problem> {
    let (id, at) = (&settings.plugin, &settings.plugin_place);
    let named_alike = catalog.skipped().iter().find(|skipped| skipped.is_named_after(id));
    let Some(plugin) = catalog.get(id) else {
        let skipped: Vec<String> =
            (named_alike.map_or(catalog.skipped(), std::slice::from_ref).iter())
                .map(|skipped| format!("; {} was skipped: {}", skipped.source, skipped.reason))
                .collect();
        let fix = match named_alike {
            Some(_) => "mend or replace that file".into(),
            None => format!(
                "put its .wasm file in one of plugin-dirs, or else: {}",
                suggest(id, catalog.ids())
            ),
        };
        return Err(
            at.problem(format!("there is no plugin with the id {id:?}{}", skipped.concat()), fix)
        );
    };
    match &settings.sha256 {
        Some(pin) if pin != plugin.sha256() => Err(at.problem(
            format!("{plugin:?} has the SHA-256 {}, not the pinned one", plugin.sha256()),
            "restore the pinned file, or change sha256 if this one is right",
        )),
        _ => Ok(plugin),
    }
}

impl Provider {
    /// The safe value of each output in `layout`; `None` holds.
    pub(crate) fn safe_values(&self, layout: &Layout) -> Result<Vec<Option<f64>>, Problem> {
        let outputs = || layout.outputs().iter();
        for (name, place) in &self.safe_places {
            if !layout.get(name).is_some_and(|channel| channel.kind.is_output()) {
                let fix = suggest(name, outputs().map(|output| output.name.as_str()));
                return Err(place.problem(
                    format!("provider.{}.safe: there is no output named {name:?}", self.name),
                    fix,
                ));
            }
        }
        let value = |output: &Description| match (self.safe.get(&output.name), output.kind) {
            (None, _) => Ok(Some(0.0)),
            (Some(SafeValue::Hold), _) => Ok(None),
            (Some(SafeValue::Value(Value::Digital(on))), Kind::DigitalOutput) => {
                Ok(Some(f64::from(*on)))
            }
            (Some(SafeValue::Value(Value::Analog(level @ (0.0 | 1.0)))), _) => Ok(Some(*level)),
            (Some(SafeValue::Value(Value::Analog(number))), Kind::AnalogOutput) => {
                Ok(Some(*number))
            }
            (Some(_), kind) => Err(self.safe_places[&output.name].problem(
                format!(
                    "provider.{}.safe.{}: this does not fit its type, {kind}",
                    self.name, output.name
                ),
                if kind.is_digital() {
                    "write true, false or \"hold\""
                } else {
                    "write a number or \"hold\""
                },
            )),
        };
        outputs().map(value).collect()
    }
}

impl Link {
    /// Checks the link against as much as is known of its providers' channels.
    pub(crate) fn check<'a>(
        &self,
        layout_of: impl Fn(&str) -> Option<&'a Layout>,
    ) -> Result<(), Problem> {
        let end = |channel: &str, place: &Place, output: bool| {
            let (provider, name) = channel.split_once('.').unwrap_or_default();
            let Some(layout) = layout_of(provider) else { return Ok(None) };
            let fitting = layout.channels().iter().filter(|other| other.kind.is_output() == output);
            let direction = if output { "output" } else { "input" };
            match layout.get(name) {
                Some(found) if found.kind.is_output() == output => Ok(Some(found.kind)),
                Some(_) => Err(place.problem(
                    format!("{channel} is not an {direction}"),
                    "a link goes from an input to an output: swap from and to, or name another channel",
                )),
                None => Err(place.problem(
                    format!("{provider} has no {direction} named {name:?}"),
                    suggest(name, fitting.map(|other| other.name.as_str())),
                )),
            }
        };
        let from =
            if self.is_mirrored() { None } else { end(&self.from, &self.from_place, false)? };
        match (from, end(&self.to, &self.to_place, true)?) {
            (Some(from), Some(to)) if from.is_digital() != to.is_digital() => {
                Err(self.to_place.problem(
                    format!("the {from} {} cannot drive the {to} {}", self.from, self.to),
                    "link digital to digital, or analog to analog",
                ))
            }
            (Some(Kind::AnalogInput), _) | (None, Some(Kind::AnalogOutput))
                if self.mode != LinkMode::Follow || !self.debounce.is_zero() =>
            {
                let analog = if from.is_some() { &self.from } else { &self.to };
                Err(self.place.problem(
                    format!("{analog} is analog, and an analog link can only follow"),
                    "remove mode and debounce",
                ))
            }
            _ => Ok(()),
        }
    }
}
