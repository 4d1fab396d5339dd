//! The plugin's functions, with everything that they return checked before anyone uses it.

use serde_json::Value as Json;

use super::{Export, Fault, Instance};
use crate::bindings::provider;
pub(crate) use crate::bindings::provider::{Inputs, Outputs};
use crate::channel::{Kind, Layout};
use crate::grant::DeviceError;
use crate::plugin::{ConfigError, Metadata, Request};
use crate::text::{NAME_RULE, excerpt, is_name, printable, printable_json};

/// How many of a plugin's platforms, configuration errors or requests are looked at.
const LIST_LIMIT: usize = 64;

/// Why a call that may use devices gave no result.
#[derive(Debug)]
pub enum Failure {
    /// The provider returned an error.
    Error(DeviceError),
    /// It trapped, overran a limit or broke the protocol.
    Fault(Fault),
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<DeviceError> for Failure {
    fn from(error: DeviceError) -> Self {
        Self::Error(error)
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Error(error) => f.write_str(&printable(&error.describe())),
            Self::Fault(fault) => fault.fmt(f),
        }
    }
}

impl std::error::Error for Failure {}

/// [`Instance::write_outputs`] or [`Instance::safe_state`].
pub(crate) type WriteCall = fn(&mut Instance, &Outputs) -> Result<(), Failure>;

impl Instance {
    pub(crate) fn metadata(&mut self) -> Result<Metadata, Fault> {
        let said = self.call(Export::Metadata, |guest, store| guest.call_metadata(store))?;
        Ok(Metadata {
            id: printable(&said.id),
            name: printable(&said.name),
            summary: printable(&said.summary),
            version: printable(&said.version),
            author: printable(&said.author),
            website: said.website.as_deref().map(printable),
            platforms: said
                .platforms
                .iter()
                .take(LIST_LIMIT)
                .map(|platform| printable(platform))
                .collect(),
        })
    }

    pub(crate) fn default_config(&mut self) -> Result<Json, Fault> {
        let text =
            self.call(Export::DefaultConfig, |guest, store| guest.call_default_config(store))?;
        object(Export::DefaultConfig, &text).map(Json::Object)
    }

    pub(crate) fn config_schema(&mut self) -> Result<Json, Fault> {
        let text =
            self.call(Export::ConfigSchema, |guest, store| guest.call_config_schema(store))?;
        json(Export::ConfigSchema, &text)
    }

    pub(crate) fn complete_config(&mut self, config: &Json) -> Result<Json, Fault> {
        let mut complete = self.default_config()?;
        lay_over(&mut complete, config);
        Ok(complete)
    }

    pub(crate) fn validate(&mut self, config: &Json) -> Result<Vec<ConfigError>, Fault> {
        let config = config.to_string();
        let tame = |error: &provider::ConfigError| ConfigError {
            path: printable(&error.path),
            message: printable(&error.message),
        };
        Ok(
            match self.call(Export::Validate, |guest, store| guest.call_validate(store, &config))? {
                Ok(()) => Vec::new(),
                Err(errors) if errors.is_empty() => {
                    vec![ConfigError {
                        path: String::new(),
                        message: "the plugin refuses it, and gives no reason".into(),
                    }]
                }
                Err(errors) => errors.iter().take(LIST_LIMIT).map(tame).collect(),
            },
        )
    }

    pub(crate) fn requests(&mut self, config: &Json) -> Result<Vec<Request>, Fault> {
        let config = config.to_string();
        let requests =
            self.call(Export::Requests, |guest, store| guest.call_requests(store, &config))?;
        if requests.len() > LIST_LIMIT {
            return Err(Fault::new(
                Export::Requests,
                format!("over the limit of {LIST_LIMIT} requests"),
            ));
        }
        let check = |request: provider::Request| {
            if !is_name(&request.name) {
                let cause = format!("the grant name {} is not {NAME_RULE}", excerpt(&request.name));
                return Err(Fault::new(Export::Requests, cause));
            }
            let grant = object(Export::Requests, &request.grant)?;
            Ok(Request { name: request.name, reason: printable(&request.reason), grant })
        };
        requests.into_iter().map(check).collect()
    }

    pub(crate) fn initialize(&mut self, config: &Json) -> Result<Layout, Failure> {
        let config = config.to_string();
        let layout =
            self.call(Export::Initialize, |guest, store| guest.call_initialize(store, &config))??;
        Ok(Layout::checked(layout).map_err(|cause| Fault::new(Export::Initialize, cause))?)
    }

    pub(crate) fn read_inputs(&mut self, layout: &Layout) -> Result<Inputs, Failure> {
        let inputs =
            self.call(Export::ReadInputs, |guest, store| guest.call_read_inputs(store))??;
        for (kind, returned) in
            [(Kind::DigitalInput, inputs.digital.len()), (Kind::AnalogInput, inputs.analog.len())]
        {
            let declared = layout.count(kind);
            if returned != declared {
                let cause =
                    format!("returned {returned} values for its {declared} {kind} channels");
                return Err(Fault::new(Export::ReadInputs, cause).into());
            }
        }
        match inputs
            .faults
            .iter()
            .find(|fault| fault.index as usize >= layout.count(fault.kind.into()))
        {
            Some(fault) => {
                let cause = format!(
                    "reported a fault on {} {}, which it does not have",
                    Kind::from(fault.kind),
                    fault.index
                );
                Err(Fault::new(Export::ReadInputs, cause).into())
            }
            None => Ok(inputs),
        }
    }

    pub(crate) fn write_outputs(&mut self, values: &Outputs) -> Result<(), Failure> {
        Ok(self
            .call(Export::WriteOutputs, |guest, store| guest.call_write_outputs(store, values))??)
    }

    pub(crate) fn safe_state(&mut self, values: &Outputs) -> Result<(), Failure> {
        Ok(self.call(Export::SafeState, |guest, store| guest.call_safe_state(store, values))??)
    }

    pub(crate) fn command(&mut self, name: &str, arguments: &Json) -> Result<Json, Failure> {
        let arguments = arguments.to_string();
        let answer = self
            .call(Export::Command, |guest, store| guest.call_command(store, name, &arguments))??;
        Ok(json(Export::Command, &answer)?)
    }

    pub(crate) fn shutdown(mut self) -> Result<(), Fault> {
        self.call(Export::Shutdown, |guest, store| guest.call_shutdown(store))
    }
}

fn json(export: Export, text: &str) -> Result<Json, Fault> {
    let parsed = serde_json::from_str(text)
        .map_err(|error| Fault::new(export, format!("returned malformed JSON ({error})")));
    parsed.map(printable_json)
}

fn object(export: Export, text: &str) -> Result<serde_json::Map<String, Json>, Fault> {
    match json(export, text)? {
        Json::Object(members) => Ok(members),
        _ => Err(Fault::new(export, "returned JSON that is not an object")),
    }
}

fn lay_over(base: &mut Json, top: &Json) {
    match (base, top) {
        (Json::Object(base), Json::Object(top)) => {
            for (key, value) in top {
                lay_over(base.entry(key).or_insert(Json::Null), value);
            }
        }
        (base, top) => *base = top.clone(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn tables_merge_and_everything_else_replaces() {
        let mut config = json!({ "a": 1, "list": [1, 2], "table": { "kept": 1, "changed": 1 } });
        super::lay_over(
            &mut config,
            &json!({ "list": [3], "table": { "changed": 2 }, "new": { "x": 1 } }),
        );
        assert_eq!(
            config,
            json!({ "a": 1, "list": [3], "table": { "kept": 1, "changed": 2 }, "new": { "x": 1 } })
        );
    }
}
