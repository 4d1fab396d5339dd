//! `dinrail watch`

use std::io::BufRead;

use anyhow::{Result, bail};
use serde_json::Value as Json;

use crate::control::{self, Client, Request};
use crate::output::print;
use crate::values::{self, plain};

#[derive(clap::Args)]
pub struct Args {
    /// Channels, providers or items [default: everything]
    names: Vec<String>,
    #[command(flatten)]
    client: Client,
}

pub fn run(Args { names, client }: Args) -> Result<()> {
    let ((), lines) = control::follow(&client.state_dir, &Request::Watch { names })?;
    for line in lines.lines().map_while(Result::ok) {
        // A host that dies may leave half a line.
        let Ok(event) = serde_json::from_str(&line) else { break };
        let now = values::time(dinrail_control::unix_time());
        print(if client.json { line } else { format!("{now}  {}", describe(&event)) })?;
    }
    bail!("the host has ended or restarted, so what was shown last may no longer be true")
}

fn describe(event: &Json) -> String {
    let field = |key: &str| plain(&event[key]);
    let optional = |key: &str| match &event[key] {
        Json::Null => String::new(),
        value => format!(", {}", plain(value)),
    };
    match event["event"].as_str().unwrap_or_default() {
        "channel" => format!("{} = {} ({})", field("name"), field("value"), field("quality")),
        "item" => {
            let (id, status, quality) = (field("id"), field("status"), field("quality"));
            format!("{id} = {status}{} ({quality})", optional("value"))
        }
        "action" => {
            let (item, target, status) = (field("item"), field("target_status"), field("status"));
            format!("{item} to {target}: {status}{}", optional("reason"))
        }
        "provider" => format!("{} is {}{}", field("name"), field("state"), optional("reason")),
        "mode" => format!("the site is in {}{}", field("mode"), optional("reason")),
        "dropped" => format!("{} events were missed{}", field("count"), optional("provider")),
        kind => {
            let fields = event.as_object().into_iter().flatten().filter(|(key, _)| *key != "event");
            let fields = fields.map(|(key, value)| format!(" {key}={}", plain(value)));
            format!("{kind}{}", fields.collect::<String>())
        }
    }
}
