//! `dinrail get`

use std::slice;

use anyhow::Result;

use crate::control::{Client, Request};
use crate::values::{channel_table, item_table};

#[derive(clap::Args)]
pub struct Args {
    /// A channel (skid.pump), a provider (skid) or an item (unit:pumps/p1) [default: every channel]
    name: Option<String>,
    #[command(flatten)]
    client: Client,
}

pub fn run(Args { name, client }: Args) -> Result<()> {
    match name {
        Some(id) if id.contains(':') => {
            let request = Request::Item { id: id.parse()? };
            client.show(&request, |item| item_table(slice::from_ref(item))).map(drop)
        }
        Some(name) if name.contains('.') => {
            let request = Request::Channel { name };
            client.show(&request, |channel| channel_table(slice::from_ref(channel))).map(drop)
        }
        provider => {
            let request = Request::Channels { provider };
            client.show(&request, |channels: &Vec<_>| channel_table(channels)).map(drop)
        }
    }
}
