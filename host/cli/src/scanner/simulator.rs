//! The devices of `dinrail run --simulate`.

use dinrail_control::{Error, Result, Simulator};
use dinrail_host::{Hardware, Plan};
use dinrail_sim::{SetError, Simulation};
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

pub struct Devices {
    simulation: Simulation,
    running: Mutex<Plan>,
}

impl Devices {
    pub fn new(plan: &Plan) -> Self {
        let simulation = Simulation::new();
        simulation.prepare(plan);
        Self { simulation, running: plan.clone().into() }
    }

    pub fn hardware(&self) -> Hardware {
        self.simulation.hardware()
    }

    /// Has `adopt` try `plan` on the devices that it names, and goes back to the old ones if it fails.
    pub fn reload<T>(&self, plan: Plan, adopt: impl FnOnce(Plan) -> Result<T>) -> Result<T> {
        let mut running = self.running.lock();
        self.simulation.prepare(&plan);
        let outcome = adopt(plan.clone());
        match outcome {
            Ok(_) => *running = plan,
            Err(_) => self.simulation.prepare(&running),
        }
        outcome
    }
}

impl Simulator for Devices {
    fn points(&self) -> Vec<Json> {
        self.simulation.points().iter().map(|point| json!(point)).collect()
    }

    fn set(&self, name: &str, value: &Json) -> Result<()> {
        self.simulation.set(name, value).map_err(|error| match error {
            SetError::Unknown { .. } => Error::NotFound(error.to_string()),
            _ => Error::Invalid(error.to_string()),
        })
    }
}
