//! What the `one-wire` provider is configured to read: thermometers, DHT sensors, an OWFS server.

mod dht;
mod server;
mod w1;

use dinrail_host::PlannedProvider;

use super::{Device, Model};
use crate::{Bench, Point, Value};

struct Parts(Vec<Box<dyn Model>>);

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let (name, config) = (&provider.settings.name, provider.config()?);
    let list = |key| config[key].as_array().map_or(&[][..], Vec::as_slice);
    let mut parts: Vec<Box<dyn Model>> = Vec::new();
    if let Some(Device::Files(root)) = Device::of(bench, provider, "w1") {
        parts.push(Box::new(w1::Bus::new(bench, &root, name, list("thermometers"))));
    }
    if let Some(Device::Files(root)) = Device::of(bench, provider, "iio") {
        for entry in list("dht") {
            let directory = root.join(entry["device"].as_str()?);
            let name = format!("{name}.{}", entry["name"].as_str()?);
            parts.push(Box::new(dht::Sensor::new(bench, &directory, name)));
        }
    }
    if let Some(Device::Socket(peer)) = Device::of(bench, provider, "link") {
        parts.push(Box::new(server::Server::new(&peer, name, list("owfs"))));
    }
    Some(Box::new(Parts(parts)))
}

impl Model for Parts {
    fn points(&self) -> Vec<Point> {
        self.0.iter().flat_map(|part| part.points()).collect()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let owner = self.0.iter().find(|part| part.points().iter().any(|it| it.name == name));
        owner.ok_or("name another point")?.set(name, value)
    }
}

/// The one of `choices` that `value` names.
fn choose(choices: &[&'static str], value: &Value) -> Result<&'static str, String> {
    let chosen = choices.iter().find(|choice| **choice == value.to_string());
    chosen.copied().ok_or_else(|| format!("give one of {}", choices.join(", ")))
}
