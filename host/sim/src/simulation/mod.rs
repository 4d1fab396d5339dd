//! A whole site on simulated devices.

mod address;
mod channels;
mod raw;
mod registers;

use dinrail_host::site::suggest;
use dinrail_host::{Hardware, Plan, PlannedProvider, printable};
use parking_lot::RwLock;
use serde_json::Value as Json;

use crate::models::{self, Model};
use crate::{Bench, Direction, Point};
pub(crate) use address::number;
use raw::Raw;

/// The devices that a site's grants name, and the points by which to work them.
///
/// ```no_run
/// # fn simulate(plan: dinrail_host::Plan) -> Result<(), Box<dyn std::error::Error>> {
/// let simulation = dinrail_sim::Simulation::new();
/// simulation.prepare(&plan);
/// let (host, scan) = dinrail_host::Host::builder(plan).hardware(simulation.hardware()).start()?;
/// simulation.set("skid.flow", &12.5.into())?;
/// # Ok(())
/// # }
/// ```
#[derive(Default)]
pub struct Simulation {
    bench: Bench,
    stations: RwLock<Vec<Station>>,
}

/// Why a point was not set.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SetError {
    /// No point has the name.
    #[error("there is no simulated point named \"{name}\"; {fix}")]
    Unknown {
        /// What was asked for.
        name: String,
        /// The nearest name, or some to choose from.
        fix: String,
    },
    /// The point is its provider's to write.
    #[error("{name} is an output of the simulation; write the channel that drives it instead")]
    Output {
        /// The point.
        name: String,
    },
    /// The point cannot have the value.
    #[error("{name} cannot be {value}; {fix}")]
    Value {
        /// The point.
        name: String,
        /// The value, as JSON.
        value: String,
        /// What to give instead.
        fix: String,
    },
}

/// One provider's devices.
struct Station {
    provider: PlannedProvider,
    model: Option<Box<dyn Model>>,
    /// Its own input channels, where the plugin is one whose configuration is known here.
    channels: Option<Box<dyn Model>>,
    grants: Vec<Raw>,
}

impl Simulation {
    /// A simulation with no devices yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// What to give the host. It touches nothing real.
    pub fn hardware(&self) -> Hardware {
        self.bench.hardware()
    }

    /// The devices themselves.
    pub fn bench(&self) -> &Bench {
        &self.bench
    }

    /// Makes the devices that `plan` is granted, and puts models on them. Call it before the host
    /// starts, and before each reload: what was set stays set.
    pub fn prepare(&self, plan: &Plan) {
        let mut stations = self.stations.write();
        let mut former = std::mem::take(&mut *stations);
        for provider in plan.providers() {
            let named = |it: &mut Station| it.provider.settings.name == provider.settings.name;
            let former = former.extract_if(.., named).next();
            stations.push(match former {
                Some(station) if station.serves(provider) => station,
                _ => Station::new(&self.bench, provider, former.and_then(|it| it.model)),
            });
        }
    }

    /// Every point as it is now, provider by provider.
    pub fn points(&self) -> Vec<Point> {
        self.stations.read().iter().flat_map(Station::parts).flat_map(Model::points).collect()
    }

    /// Whether any provider's devices have a model.
    pub fn has_models(&self) -> bool {
        self.stations.read().iter().any(|station| station.model.is_some())
    }

    /// How many reads and writes have failed on devices that were unplugged or made to fail.
    pub fn failed_calls(&self) -> usize {
        let stations = self.stations.read();
        let healths = stations.iter().flat_map(|station| &station.grants).flat_map(Raw::healths);
        healths.map(|health| health.failed_calls()).sum()
    }

    /// Sets the input point with this name.
    pub fn set(&self, name: &str, value: &Json) -> Result<(), SetError> {
        let stations = self.stations.read();
        let mut names = Vec::new();
        for part in stations.iter().flat_map(Station::parts) {
            for point in part.points() {
                match point.direction {
                    _ if point.name == name => return set(part, point, value),
                    Direction::Input => names.push(point.name),
                    Direction::Output => {}
                }
            }
        }
        let fix = match names.is_empty() {
            true => "this site has no grants, and so no devices to simulate".into(),
            false => suggest(name, names.iter().map(String::as_str)),
        };
        Err(SetError::Unknown { name: printable(name), fix })
    }
}

fn set(part: &dyn Model, point: Point, json: &Json) -> Result<(), SetError> {
    let Point { name, kind, direction, .. } = point;
    if direction == Direction::Output {
        return Err(SetError::Output { name });
    }
    let value = kind.read(json).ok_or_else(|| format!("give {}", kind.wanted()));
    let outcome = value.and_then(|value| part.set(&name, &value));
    outcome.map_err(|fix| SetError::Value { name, value: printable(&json.to_string()), fix })
}

impl Station {
    fn new(bench: &Bench, provider: &PlannedProvider, former: Option<Box<dyn Model>>) -> Self {
        let model = models::attach(bench, provider);
        if let Some((former, model)) = former.zip(model.as_deref()) {
            carry_over(&*former, model);
        }
        let channels = channels::attach(bench, provider);
        let grants = provider.settings.grants.iter();
        let grants: Vec<_> =
            grants.filter_map(|grant| Raw::new(bench, grant, model.is_some())).collect();
        if model.is_none() && channels.is_none() {
            grants.iter().for_each(Raw::fill_globs);
        }
        Self { provider: provider.clone(), model, channels, grants }
    }

    fn serves(&self, provider: &PlannedProvider) -> bool {
        let reach = |provider: &PlannedProvider| -> Vec<_> {
            let grants = provider.settings.grants.iter();
            grants.map(|grant| (grant.origin.name.clone(), grant.scope.clone())).collect()
        };
        self.provider.settings.plugin == provider.settings.plugin
            && self.provider.config() == provider.config()
            && reach(&self.provider) == reach(provider)
    }

    fn parts(&self) -> impl Iterator<Item = &dyn Model> {
        let named = self.model.iter().chain(&self.channels).map(Box::as_ref);
        named.chain(self.grants.iter().map(|raw| raw as &dyn Model))
    }
}

/// Gives a new model the inputs of the one that it replaces.
fn carry_over(former: &dyn Model, model: &dyn Model) {
    let fresh = model.points();
    for old in former.points() {
        let is_reset = |new: &Point| {
            (&new.name, new.kind, new.direction) == (&old.name, old.kind, Direction::Input)
                && new.value != old.value
        };
        if fresh.iter().any(is_reset) {
            // A value that the new configuration rules out is rightly lost.
            let _ = model.set(&old.name, &old.value);
        }
    }
}
