//! The configuration: one table for each channel, and the grant that they need.

use std::collections::{BTreeMap, BTreeSet};

use dinrail_sdk::{Problems, Value, json};
use dinrail_validity::{Code, Validity};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Files below one directory, as channels.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The files to use.
    pub files: Vec<File>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    #[default]
    Analog,
    Digital,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct File {
    /// The channel's name.
    pub name: String,
    /// The file, relative to the granted directory.
    pub path: String,
    /// What people see.
    #[serde(default)]
    pub label: String,
    /// Whether it is a number, or on or off.
    #[serde(default, rename = "type")]
    pub kind: Kind,
    /// Whether it is an output.
    #[serde(default)]
    pub output: bool,
    /// Which word of an input's text holds the value, counting from 0. By default all of it.
    pub field: Option<u16>,
    /// The value is the file's number times `scale`, plus `offset`.
    pub scale: Option<f64>,
    /// Added after scaling.
    pub offset: Option<f64>,
    /// The unit of the value.
    pub unit: Option<String>,
    /// The low end of the value's range.
    pub min: Option<f64>,
    /// The high end of the value's range.
    pub max: Option<f64>,
    /// The lowest and highest value of an analog input that count as a reading.
    pub valid: Option<[f64; 2]>,
    /// The numbers in an analog input's file that stand for no reading.
    pub no_value: Option<Vec<Code>>,
    /// How many decimal places an analog output writes. None by default.
    pub decimals: Option<u8>,
    /// The text that means on: "1" by default.
    pub on: Option<String>,
    /// The text that means off: "0" by default.
    pub off: Option<String>,
}

impl Config {
    pub fn validate(&self, problems: &mut Problems) {
        let mut writers = BTreeMap::new();
        for (index, file) in self.files.iter().enumerate() {
            let path = format!("/files/{index}");
            if file.output
                && let Some(other) = writers.insert(&file.path, &file.name)
            {
                problems.add(format!("{path}/path"), format!("`{other}` already writes this file"));
            }
            file.validate(&path, problems);
        }
    }

    /// Each safe text is what the output writes for off or 0, the default safe value of a channel.
    pub fn grant(&self) -> Value {
        let mut grant = json!({ "sysfs": null });
        for (key, output) in [("read", false), ("write", true)] {
            let files = self.files.iter().filter(|file| file.output == output);
            let paths: BTreeSet<_> = files.map(|file| file.path.as_str()).collect();
            if !paths.is_empty() {
                grant[key] = paths.into_iter().collect();
            }
        }
        for file in self.files.iter().filter(|file| file.output) {
            grant["safe"][&file.path] = match file.kind {
                Kind::Digital => file.state_text(false).into(),
                Kind::Analog => file.number_text(0.0).unwrap_or_default().into(),
            };
        }
        grant
    }
}

impl File {
    pub fn validity(&self) -> Validity {
        let Self { valid, min, max, .. } = *self;
        Validity { valid, no_value: self.no_value.clone(), min, max }
    }

    fn validate(&self, path: &str, problems: &mut Problems) {
        problems.check_name(format!("{path}/name"), &self.name);
        // A pattern here would widen the requested grant.
        let plain = |part: &str| {
            !matches!(part, "" | "." | "..") && !part.contains(['*', '?', '[', '{', '\0'])
        };
        if !self.path.split('/').all(plain) {
            let message =
                "name one file, relative to the granted directory, with no `.`, `..` or wildcard";
            problems.add(format!("{path}/path"), message);
        }
        match self.kind {
            Kind::Digital => {
                let keys = [
                    ("scale", self.scale.is_some()),
                    ("offset", self.offset.is_some()),
                    ("unit", self.unit.is_some()),
                    ("min", self.min.is_some()),
                    ("max", self.max.is_some()),
                ];
                problems.check_unused(path, &keys, "an analog channel");
            }
            Kind::Analog => {
                let keys = [("on", self.on.is_some()), ("off", self.off.is_some())];
                problems.check_unused(path, &keys, "a channel with `type = \"digital\"`");
            }
        }
        if self.output {
            problems.check_unused(path, &[("field", self.field.is_some())], "an input");
        }
        if self.output || self.kind == Kind::Digital {
            let keys = [("valid", self.valid.is_some()), ("no-value", self.no_value.is_some())];
            problems.check_unused(path, &keys, "an analog input");
        }
        self.validity().validate(path, None, problems);
        if !(self.output && self.kind == Kind::Analog) {
            problems.check_unused(
                path,
                &[("decimals", self.decimals.is_some())],
                "an analog output",
            );
        }
        if self.state_text(true).trim() == self.state_text(false).trim() {
            problems.add(path, "`on` and `off` are the same text: give both, and make them differ");
        }
        if self.scale == Some(0.0) {
            problems.add(format!("{path}/scale"), "`scale` must not be zero");
        }
        problems.check_range(path, self.min, self.max);
    }
}
