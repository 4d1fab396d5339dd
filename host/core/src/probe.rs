//! Drives one provider call by call, in the sandbox but with no scan, for testing it.
//!
//! Grants, limits and the rule against departing from the safe state outside run all apply.
//! Nothing else happens unasked: no restart, and no safe values written by the host.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::{Map, Value as Json, json};

use crate::channel::{Description, Layout, Value};
use crate::grant::{Access, DeviceError, Gate, Position};
use crate::plugin::{Catalog, Plugin};
pub use crate::sandbox::Failure;
use crate::sandbox::{Instance, Outputs, Reporter, Surroundings};
use crate::site::{SiteError, to_toml};
use crate::{Event, Fault, Hardware, Plan, PlannedProvider, Site, time};

/// What messages call the site file of a [`plan`].
pub const FILE: &str = "probe.toml";

/// The plan of a site whose one provider is `plugin`, under its id. `config` and `grants` are in
/// the shape of the site file's `config` and `grant` tables.
pub fn plan(plugin: &Plugin, config: &Json, grants: &Map<String, Json>) -> Result<Plan, SiteError> {
    let id = &plugin.metadata().id;
    let provider = json!({ id: { "plugin": id, "config": config, "grant": grants } });
    let text = to_toml(&Map::from_iter([("provider".into(), provider)])).to_string();
    Plan::new(Site::parse(&text, FILE)?, &Catalog::of(plugin.clone()))
}

/// A provider and its grants, which outlive its instances.
pub struct Probe {
    provider: PlannedProvider,
    grants: Arc<[Access]>,
    events: Arc<Mutex<Vec<Event>>>,
}

/// An instance that has been initialized. Dropping it is like a trap: it gets no last call.
///
/// After a [`Failure::Fault`], start another.
pub struct Session {
    instance: Instance,
    gate: Gate,
    reporter: Arc<Reporter>,
    layout: Layout,
    safe: Outputs,
    cpu: Duration,
}

/// What `read-inputs` returned, by channel name.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reading {
    /// The inputs that are not at fault.
    pub values: BTreeMap<String, Value>,
    /// The inputs and outputs that are, and why.
    pub faults: BTreeMap<String, String>,
}

impl Probe {
    /// Opens nothing yet.
    pub fn new(provider: &PlannedProvider, hardware: &Hardware) -> Self {
        let grants = provider.settings.grants.iter().map(|grant| Access::new(grant, hardware));
        Self { provider: provider.clone(), grants: grants.collect(), events: Arc::default() }
    }

    /// Calls `initialize` on a fresh instance, outside run.
    pub fn start(&self) -> Result<Session, Failure> {
        let PlannedProvider { settings, plugin, config, .. } = &self.provider;
        let (events, gate) = (self.events.clone(), Gate::new(Position::Closed));
        let reporter = Reporter::new(&settings.name, move |event| events.lock().push(event));
        let surroundings = Surroundings {
            provider: settings.name.clone(),
            place: Some(settings.place.clone()),
            grants: self.grants.clone(),
            limits: settings.limits,
            gate: gate.clone(),
            reporter: reporter.clone(),
            progress: Arc::default(),
        };
        let mut instance = Instance::new(&plugin.prepared, surroundings)?;
        let layout = instance.initialize(config.as_ref().map_err(Clone::clone)?)?;
        let safe = settings.safe_values(&layout).map_err(|it| DeviceError::Invalid(it.cause))?;
        let safe = layout.pack(safe.into_iter().map(Option::unwrap_or_default));
        Ok(Session { instance, gate, reporter, layout, safe, cpu: Duration::ZERO })
    }

    /// The denials, log lines and reports since the last call.
    pub fn take_events(&self) -> Vec<Event> {
        std::mem::take(&mut self.events.lock())
    }
}

impl Session {
    /// Its channels.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// Calls `read-inputs`.
    pub fn read_inputs(&mut self) -> Result<Reading, Failure> {
        let inputs = timed(&mut self.cpu, || self.instance.read_inputs(&self.layout))?;
        let mut reading = Reading::default();
        let channels = self.layout.channels();
        let digital = inputs.digital.into_iter().map(Value::Digital);
        let values = digital.chain(inputs.analog.into_iter().map(Value::Analog));
        let names = channels.iter().filter(|it| !it.kind.is_output()).map(|it| it.name.clone());
        reading.values.extend(names.zip(values));
        for fault in inputs.faults {
            let name = &channels[self.layout.start(fault.kind.into()) + fault.index as usize].name;
            reading.values.remove(name);
            reading.faults.insert(name.clone(), crate::printable(&fault.reason));
        }
        Ok(reading)
    }

    /// Goes to run and calls `write-outputs`. A digital output is on unless its value is 0.
    pub fn write_outputs(&mut self, value: impl FnMut(&Description) -> f64) -> Result<(), Failure> {
        let values = self.layout.pack(self.layout.outputs().iter().map(value));
        self.gate.set(Position::Open);
        timed(&mut self.cpu, || self.instance.write_outputs(&values))
    }

    /// One read, and one write of the inputs as the outputs, with nothing timed or converted: the
    /// sandbox's own cost. The provider must have as many outputs as inputs of each type.
    #[doc(hidden)]
    pub fn echo(&mut self) -> Result<(), Failure> {
        if self.gate.position() != Position::Open {
            self.gate.set(Position::Open);
        }
        let inputs = self.instance.read_inputs(&self.layout)?;
        self.instance.write_outputs(&Outputs { digital: inputs.digital, analog: inputs.analog })
    }

    /// Leaves run and calls `safe-state`. An output that would be held gets 0.
    pub fn safe_state(&mut self) -> Result<(), Failure> {
        self.gate.set(Position::Closed);
        timed(&mut self.cpu, || self.instance.safe_state(&self.safe))
    }

    /// Calls `command`.
    pub fn command(&mut self, name: &str, arguments: &Json) -> Result<Json, Failure> {
        timed(&mut self.cpu, || self.instance.command(name, arguments))
    }

    /// Calls `shutdown`.
    pub fn shutdown(self) -> Result<(), Fault> {
        self.instance.shutdown()
    }

    /// The CPU time of the last call, its hostcalls included.
    pub fn cpu_time(&self) -> Duration {
        self.cpu
    }

    /// How many of its log lines, reports and denials were over their rate.
    pub fn dropped(&self) -> u64 {
        self.reporter.counts().1
    }
}

fn timed<T>(cpu: &mut Duration, call: impl FnOnce() -> T) -> T {
    let began = time::thread_cpu();
    let outcome = call();
    *cpu = Duration::from_nanos(time::thread_cpu() - began);
    outcome
}
