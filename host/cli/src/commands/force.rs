//! `dinrail force` and `dinrail unforce`

use anyhow::Result;
use dinrail_host::channel::Value;
use serde::de::IgnoredAny;

use crate::control::{Client, Request};
use crate::values;

#[derive(clap::Args)]
pub struct Force {
    /// Any input or output, such as skid.pump
    channel: String,
    /// on, off or a number
    #[arg(value_parser = values::parse, allow_negative_numbers = true)]
    value: Value,
    /// Remove the force after this long, such as 10m
    #[arg(long = "for", value_name = "DURATION")]
    expiry: Option<humantime::Duration>,
    #[command(flatten)]
    client: Client,
}

#[derive(clap::Args)]
pub struct Unforce {
    /// The forced channel
    #[arg(required_unless_present = "all")]
    channel: Option<String>,
    /// Remove every force
    #[arg(long, conflicts_with = "channel")]
    all: bool,
    #[command(flatten)]
    client: Client,
}

pub fn force(Force { channel, value, expiry, client }: Force) -> Result<()> {
    let expiry = expiry.map(Into::into);
    let done = format!("{channel} is FORCED to {value}{}", values::lasting(expiry));
    client.show(&Request::Force { name: channel, value, expiry }, |IgnoredAny| done).map(drop)
}

pub fn unforce(Unforce { channel, client, .. }: Unforce) -> Result<()> {
    let describe = |names: &Vec<String>| match names.as_slice() {
        [] => "there was no force to remove".into(),
        names => format!("no longer forced: {}", names.join(", ")),
    };
    client.show(&Request::Unforce { name: channel }, describe).map(drop)
}
