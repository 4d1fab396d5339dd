//! The generated bindings, and the exports that lead to a guest's [`Guest`].

#![allow(unsafe_code)]

use crate::{ConfigError, Description, Guest, Inputs, Layout, Outputs, Request, Result, report};

wit_bindgen::generate!({ path: "../../wit", world: "io-provider" });

pub mod system {
    wit_bindgen::generate!({ path: "wit", world: "wasi", generate_all });
}

// SAFETY: `guest!` defines this symbol, with this type.
unsafe extern "Rust" {
    pub(crate) safe static GUEST: Guest;
}

struct Exports;
export!(Exports);

/// The log shows a test the order of an instance's life.
fn note(call: &str) {
    report::log(report::Level::Debug, call);
}

impl exports::dinrail::io::provider::Guest for Exports {
    fn metadata() -> Description {
        (GUEST.metadata)()
    }

    fn default_config() -> String {
        (GUEST.default_config)()
    }

    fn config_schema() -> String {
        (GUEST.config_schema)()
    }

    fn validate(config: String) -> Result<(), Vec<ConfigError>> {
        (GUEST.validate)(&config)
    }

    fn requests(_: String) -> Vec<Request> {
        (GUEST.requests)()
    }

    fn initialize(config: String) -> Result<Layout> {
        note("initialize");
        crate::honest::configure(&config);
        (GUEST.initialize)()
    }

    fn read_inputs() -> Result<Inputs> {
        (GUEST.read_inputs)()
    }

    fn write_outputs(values: Outputs) -> Result {
        (GUEST.write_outputs)(values)
    }

    fn safe_state(values: Outputs) -> Result {
        note("safe-state");
        (GUEST.safe_state)(values)
    }

    fn command(name: String, _: String) -> Result<String> {
        (GUEST.command)(&name)
    }

    fn shutdown() {
        note("shutdown");
        (GUEST.shutdown)()
    }
}
