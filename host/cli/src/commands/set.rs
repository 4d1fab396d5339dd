//! `dinrail set`

use anyhow::Result;
use dinrail_host::channel::Value;
use serde_json::Value as Json;

use crate::control::{Client, Request};
use crate::values;

#[derive(clap::Args)]
pub struct Args {
    /// An output that has no other writer, such as skid.pump
    channel: String,
    /// on, off or a number
    #[arg(value_parser = values::parse, allow_negative_numbers = true)]
    value: Value,
    /// Go safe after this long, such as 5s, unless it is set again
    #[arg(long, value_name = "DURATION")]
    lease: Option<humantime::Duration>,
    #[command(flatten)]
    client: Client,
}

pub fn run(Args { channel, value, lease, client }: Args) -> Result<()> {
    let lease = lease.map(Into::into);
    let done = format!("{channel} is set to {value}{}", values::lasting(lease));
    let describe = |answer: &Json| match answer["forced"].as_bool() {
        Some(true) => format!("{done}, but a FORCE overrides that until `dinrail unforce`"),
        _ => done,
    };
    client.show(&Request::Set { name: channel, value, lease }, describe).map(drop)
}
