//! `dinrail fleet`

use anyhow::Result;
use dinrail_server::{FleetHost, MirrorStatus};

use crate::control::{Client, Request};
use crate::table;

pub fn run(client: &Client) -> Result<()> {
    client.show(&Request::Fleet, |hosts: &Vec<_>| listing(hosts)).map(drop)
}

fn listing(hosts: &[FleetHost]) -> String {
    if hosts.is_empty() {
        return "no host is known; hosts announce themselves through an mqtt notifier".into();
    }
    let row = |host: &FleetHost| {
        let known = |text: Option<String>| text.unwrap_or_else(|| "-".into());
        let providers = host.providers_running.zip(host.providers);
        let own = host.local.then(|| "this host".to_owned());
        let notes = own.into_iter().chain(host.reason.clone()).chain(host.mirrors.iter().map(note));
        [
            host.name.clone(),
            host.notifier.clone(),
            host.state.to_string(),
            known(host.mode.map(|mode| mode.to_string())),
            known(providers.map(|(running, all)| format!("{running} of {all}"))),
            known(host.items.map(|items| items.to_string())),
            notes.collect::<Vec<_>>().join("; "),
        ]
    };
    let header = ["HOST", "NOTIFIER", "STATE", "MODE", "RUNNING", "ITEMS", "NOTES"];
    table::render(header, hosts.iter().map(row))
}

fn note(MirrorStatus { name, reason, .. }: &MirrorStatus) -> String {
    match reason {
        Some(why) => format!("mirror {name} is stale: {why}"),
        None => format!("mirror {name} is live"),
    }
}
