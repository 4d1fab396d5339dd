//! The configuration: sensors by the way that they are reached.

use std::time::Duration;

use dinrail_sdk::Problems;
use dinrail_sdk::config::Interval;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::w1;

/// 1-Wire devices and DHT sensors.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// Thermometers on the kernel's 1-Wire bus.
    pub thermometers: Vec<Thermometer>,
    /// Whether every other thermometer there becomes a channel, named by its id. By default, only
    /// if nothing else is configured.
    pub discover: Option<bool>,
    /// The bus masters, by number, whose thermometers all convert at once.
    pub bulk: Vec<u8>,
    /// DHT22 and DHT11 sensors behind the kernel's `dht11` driver.
    pub dht: Vec<Dht>,
    /// Values on an OWFS server. An empty list still asks for the server, for `scan`.
    pub owfs: Option<Vec<Point>>,
    /// The shortest time from the start of one round of reads to the start of the next.
    pub refresh: Interval,
    /// A scan starts no new read after this long, and leaves the rest of the round to the next.
    pub read_time: Interval,
    /// How long to wait for the OWFS server while it says nothing.
    pub reply_timeout: Interval,
    /// How many bad readings in a row fault a channel. Until then it keeps its value.
    #[schemars(range(min = 1))]
    pub attempts: u8,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Thermometer {
    /// The channel's name.
    pub name: String,
    /// As the kernel writes it: `28-000005e2fdc3`.
    pub id: String,
    /// What people see.
    #[serde(default)]
    pub label: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Dht {
    /// Its channels are NAME-temperature and NAME-humidity.
    pub name: String,
    /// Its directory: `iio:device0`.
    pub device: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Point {
    /// The channel's name.
    pub name: String,
    /// The device and its attribute: `28.4AEC29CDBAAB/temperature`.
    pub path: String,
    /// What people see.
    #[serde(default)]
    pub label: String,
    /// What it holds.
    #[serde(default, rename = "type")]
    pub kind: Kind,
    /// Whether it is an output.
    #[serde(default)]
    pub output: bool,
    /// The unit of an analog value. For a temperature it is °C by default.
    pub unit: Option<String>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// A number.
    #[default]
    Analog,
    /// 0 or 1.
    Digital,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            thermometers: Vec::new(),
            discover: None,
            bulk: Vec::new(),
            dht: Vec::new(),
            owfs: None,
            refresh: Interval(Duration::from_millis(500)),
            // With a 750 ms conversion after it, this stays inside the host's default timeout.
            read_time: Interval(Duration::from_millis(100)),
            // A busy server sends a sign of life every second.
            reply_timeout: Interval(Duration::from_secs(3)),
            attempts: 1,
        }
    }
}

impl Config {
    pub fn discovers(&self) -> bool {
        let is_blank = self.thermometers.is_empty() && self.dht.is_empty() && self.owfs.is_none();
        self.discover.unwrap_or(is_blank)
    }

    pub fn uses_w1(&self) -> bool {
        self.discovers() || !self.thermometers.is_empty()
    }

    pub fn validate(&self, problems: &mut Problems) {
        for (index, Thermometer { name, id, .. }) in self.thermometers.iter().enumerate() {
            let path = format!("/thermometers/{index}");
            problems.check_name(format!("{path}/name"), name);
            if w1::model(id).is_none() {
                let fix = "write it as in /sys/bus/w1/devices, such as 28-000005e2fdc3";
                problems
                    .add(format!("{path}/id"), format!("`{id}` is not a thermometer's id: {fix}"));
            }
        }
        for (index, Dht { name, device }) in self.dht.iter().enumerate() {
            for part in ["temperature", "humidity"] {
                problems.check_name(format!("/dht/{index}/name"), &format!("{name}-{part}"));
            }
            if device.strip_prefix("iio:device").is_none_or(|it| it.parse::<u32>().is_err()) {
                problems
                    .add(format!("/dht/{index}/device"), "name its directory, such as iio:device0");
            }
        }
        for (index, point) in self.owfs.iter().flatten().enumerate() {
            let path = format!("/owfs/{index}");
            problems.check_name(format!("{path}/name"), &point.name);
            let is_plain = point.path.len() <= 255 && !point.path.contains(char::is_control);
            if !is_plain || !point.path.trim_matches('/').contains('/') {
                let fix = "name a device and its attribute, such as 28.4AEC29CDBAAB/temperature";
                problems.add(format!("{path}/path"), fix);
            }
            if point.kind == Kind::Digital {
                problems.check_unused(&path, &[("unit", point.unit.is_some())], "an analog value");
            }
        }
        if !self.uses_w1() {
            problems.check_unused(
                "",
                &[("bulk", !self.bulk.is_empty())],
                "the kernel's thermometers",
            );
        }
        if self.attempts == 0 {
            problems.add("/attempts", "give 1 or more");
        }
        if self.reply_timeout.0.is_zero() {
            problems.add("/reply-timeout", "give a time above zero");
        }
    }
}
