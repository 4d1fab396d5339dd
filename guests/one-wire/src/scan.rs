//! The `scan` command: what is on the bus.

use std::collections::BTreeMap;

use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::owfs::client::{self, Client};
use crate::w1;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case")]
pub struct Filter {
    /// Only devices of these types, such as DS18B20.
    types: Vec<String>,
    /// Only devices that have one of these attributes, such as temperature.
    attributes: Vec<String>,
    /// Whether a device must have all of `attributes`.
    has_all: bool,
    /// Only the device with this path.
    path: Option<String>,
    /// Whether to read values too: those of `attributes`, or else all. That is slow.
    full: bool,
}

#[derive(Serialize)]
pub struct Device {
    path: String,
    #[serde(rename = "type")]
    model: String,
    attributes: Vec<String>,
    /// Null where one cannot be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    values: Option<BTreeMap<String, Option<String>>>,
}

impl Filter {
    fn wants_path(&self, path: &str) -> bool {
        self.path.as_ref().is_none_or(|it| it.trim_matches('/').eq_ignore_ascii_case(path))
    }

    fn wants_type(&self, model: &str) -> bool {
        self.types.is_empty() || self.types.iter().any(|it| it.eq_ignore_ascii_case(model))
    }

    /// The device, if its attributes pass, with the values that are asked for.
    fn describe(
        &self,
        (path, model, attributes): (String, String, Vec<String>),
        read: impl Fn(&str, &str) -> Result<Option<String>>,
    ) -> Result<Option<Device>> {
        let found = self.attributes.iter().filter(|it| attributes.contains(it)).count();
        let needed = if self.has_all { usize::MAX } else { 1 }.min(self.attributes.len());
        if found < needed {
            return Ok(None);
        }
        let asked = attributes.iter().filter(|it| needed == 0 || self.attributes.contains(it));
        let values = asked.map(|name| Ok((name.clone(), read(&path, name)?)));
        let values = self.full.then(|| values.collect::<Result<_>>()).transpose()?;
        Ok(Some(Device { path, model, attributes, values }))
    }

    pub fn kernel(&self) -> Result<Vec<Device>> {
        let read = |id: &str, _: &str| {
            let text =
                Attribute::open(w1::GRANT, &w1::sensor_path(id)).and_then(|it| it.read_text());
            Ok(text.and_then(|text| w1::celsius(id, &text)).ok().map(|value| value.to_string()))
        };
        let mut devices = Vec::new();
        for id in w1::present()?.into_iter().filter(|id| self.wants_path(id)) {
            if let Some(model) = w1::model(&id).filter(|model| self.wants_type(model)) {
                devices
                    .extend(self.describe((id, model.into(), vec!["temperature".into()]), read)?);
            }
        }
        Ok(devices)
    }

    pub fn server(&self, client: Client) -> Result<Vec<Device>> {
        let read = |path: &str, name: &str| {
            Ok(client.ask(&client::read_cached(&format!("{path}/{name}")))?.ok())
        };
        let root = client.ask(&client::list(""))?.map_err(Error::Device)?;
        let mut devices = Vec::new();
        for path in root.split(',').map(|entry| entry.trim_matches('/')).map(last_part) {
            if path.is_empty() || !self.wants_path(path) {
                continue;
            }
            // Only a device has a type. One that leaves the bus meanwhile is left out.
            let Some(model) = read(path, "type")?.filter(|it| self.wants_type(it)) else {
                continue;
            };
            let Ok(listing) = client.ask(&client::list(path))? else { continue };
            let attributes = listing.split(',').map(last_part).filter(|name| !name.is_empty());
            let device = (path.into(), model, attributes.map(String::from).collect());
            devices.extend(self.describe(device, read)?);
        }
        Ok(devices)
    }
}

/// Empty for a directory, which ends in a slash.
fn last_part(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}
