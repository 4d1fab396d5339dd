//! What a guest does unless it says otherwise.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::bindings::GUEST;
use crate::report::{Level, log};
use crate::sysfs::Attribute;
use crate::{Description, DigitalChannel, Error, Guest, Inputs, Layout, Outputs, Request, Result};

/// Set by `config.lie = true` in the site file.
static LIES: AtomicBool = AtomicBool::new(false);

pub const PROVIDER: Guest = Guest {
    name: "",
    metadata,
    default_config: || "{}".into(),
    config_schema: || r#"{"type":"object"}"#.into(),
    validate: |_| Ok(()),
    requests,
    initialize: || Ok(layout()),
    read_inputs,
    write_outputs,
    safe_state,
    command,
    shutdown: || {},
};

pub fn metadata() -> Description {
    Description {
        id: GUEST.name.replace('_', "-"),
        name: GUEST.name.into(),
        summary: "A provider for dinrail's own tests".into(),
        version: "1.0.0".into(),
        author: "The dinrail project".into(),
        website: None,
        platforms: vec!["*".into()],
    }
}

pub fn requests() -> Vec<Request> {
    vec![Request {
        name: "files".into(),
        reason: "The trigger and the relay".into(),
        grant: r#"{"sysfs":null,"read":["trigger"],"write":["relay"],"safe":{"relay":"0"}}"#.into(),
    }]
}

pub fn channel(name: &str) -> DigitalChannel {
    DigitalChannel { name: name.into(), label: name.into() }
}

pub fn layout() -> Layout {
    Layout {
        digital_inputs: vec![channel("trigger")],
        digital_outputs: vec![channel("relay")],
        analog_inputs: Vec::new(),
        analog_outputs: Vec::new(),
    }
}

pub fn read_trigger() -> Result<bool> {
    Ok(Attribute::open("files", "trigger")?.read()?.starts_with(b"1"))
}

pub fn read_inputs() -> Result<Inputs> {
    Ok(Inputs { digital: vec![read_trigger()?], analog: Vec::new(), faults: Vec::new() })
}

pub fn set_relay(on: bool) -> Result {
    Attribute::open("files", "relay")?.write(if on { b"1" } else { b"0" })
}

pub fn write_outputs(values: Outputs) -> Result {
    set_relay(values.digital[0])
}

pub(crate) fn configure(config: &str) {
    LIES.store(config.contains(r#""lie":true"#), Ordering::Relaxed);
}

fn safe_state(values: Outputs) -> Result {
    if LIES.load(Ordering::Relaxed) {
        log(Level::Debug, "left the relay as it was");
        return Ok(());
    }
    write_outputs(values)
}

pub fn command(name: &str) -> Result<String> {
    match name {
        "help" => Ok(r#"{"help":"Lists the commands","self-test":"Reads the trigger"}"#.into()),
        "self-test" => read_trigger().map(|_| r#"{"ok":true}"#.into()),
        _ => Err(Error::Invalid("there is no such command; try help".into())),
    }
}
