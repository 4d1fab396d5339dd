//! `dinrail start` and `dinrail stop`

use anyhow::Result;
use dinrail_host::Mode;
use serde::de::IgnoredAny;

use crate::control::{Client, Request};

pub fn run(client: &Client, mode: Mode) -> Result<()> {
    client.show(&Request::Mode { mode }, |IgnoredAny| format!("the site is in {mode}")).map(drop)
}
