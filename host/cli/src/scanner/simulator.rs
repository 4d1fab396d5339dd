//! The devices of `dinrail run --simulate`.

use dinrail_control::{Error, Result, Simulator};
use dinrail_host::{Hardware, Plan};
use dinrail_sim::{SetError, Simulation};
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use crate::protocol::World;

pub struct Devices {
    world: World,
    simulation: Simulation,
    running: Mutex<Plan>,
}

impl Devices {
    pub fn new(plan: &Plan, world: World) -> Self {
        let simulation = Simulation::new();
        simulation.prepare(plan);
        Self { world, simulation, running: plan.clone().into() }
    }

    pub fn hardware(&self, real: Hardware) -> Hardware {
        let mut hardware = self.simulation.hardware();
        if self.world == World::Demo {
            hardware.modbus = real.modbus;
        }
        hardware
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
        let mut points = self.simulation.points();
        for provider in &self.running.lock().site().providers {
            if provider.grants.iter().any(|grant| self.world.is_real_for(grant)) {
                points.retain(|point| point.name.split('.').next() != Some(&provider.name));
            }
        }
        points.iter().map(|point| json!(point)).collect()
    }

    fn set(&self, name: &str, value: &Json) -> Result<()> {
        self.simulation.set(name, value).map_err(|error| match error {
            SetError::Unknown { .. } => Error::NotFound(error.to_string()),
            _ => Error::Invalid(error.to_string()),
        })
    }
}
