//! NOREYA NEXUS hosts, by multicast DNS.
//!
//! Hosts with one name number themselves in the order in which they come up, so a name can move
//! to another host. Only the machine id tells them apart.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use mdns_sd::{ServiceDaemon, ServiceEvent, ServiceInfo};
use serde_json::json;

use super::Found;

const PLAIN: &str = "_http._tcp.local.";
const SECURE: &str = "_https._tcp.local.";
const ID_TIMEOUT: Duration = Duration::from_secs(5);
const ID_BYTES: u64 = 128;

#[derive(clap::Args)]
#[group(id = "network")]
pub struct Args {
    /// Also ask the local network for NOREYA NEXUS hosts, and each of those for its machine id
    #[arg(long)]
    nexus: bool,
    /// How long to listen for them
    #[arg(long, value_name = "TIME", default_value = "3s", requires = "nexus")]
    wait: humantime::Duration,
    /// List only the host with this machine id, and fail if none has it
    #[arg(long, value_name = "ID", requires = "nexus")]
    machine_id: Option<String>,
}

/// What one host's services announce.
#[derive(Default)]
struct Host {
    addresses: BTreeSet<IpAddr>,
    services: BTreeSet<String>,
    plain_port: Option<u16>,
    secure_port: Option<u16>,
    id_path: Option<String>,
    ca_path: Option<String>,
}

pub fn find(args: &Args) -> Result<Vec<Found>> {
    if !args.nexus {
        return Ok(Vec::new());
    }
    let hosts = browse(*args.wait).context("cannot ask the network by mDNS")?;
    let mut found: Vec<_> = hosts.iter().map(|(name, host)| host.describe(name)).collect();
    if let Some(wanted) = &args.machine_id {
        let others = Vec::from_iter(hosts.keys().map(|name| dinrail_host::printable(name)));
        found.retain(|host| {
            let id = host.details.get("machine-id").and_then(|id| id.as_str());
            id.is_some_and(|id| id.eq_ignore_ascii_case(wanted))
        });
        if found.is_empty() {
            bail!("no NEXUS host has the machine id {wanted}; those that answered are {others:?}");
        }
    }
    Ok(found)
}

fn browse(wait: Duration) -> Result<BTreeMap<String, Host>> {
    let daemon = ServiceDaemon::new()?;
    let queues = [daemon.browse(PLAIN)?, daemon.browse(SECURE)?];
    let (began, mut hosts) = (Instant::now(), BTreeMap::<String, Host>::new());
    // In turns, because the daemon stalls when either queue is full.
    for queue in queues.iter().cycle().take_while(|_| began.elapsed() < wait) {
        let first = queue.recv_timeout(Duration::from_millis(20)).ok();
        for event in first.into_iter().chain(queue.drain()) {
            if let ServiceEvent::ServiceResolved(service) = event
                && service.get_property_val_str("vendor") == Some("noreyatech")
            {
                let name = service.get_hostname().trim_end_matches('.').to_ascii_lowercase();
                hosts.entry(name).or_default().add(&service);
            }
        }
    }
    let _ = daemon.shutdown();
    Ok(hosts)
}

impl Host {
    fn add(&mut self, service: &ServiceInfo) {
        let text = |key| service.get_property_val_str(key).map(String::from);
        // Anything else would make the URL lead to another host.
        let path = |key| text(key).filter(|path| path.starts_with('/'));
        // No other host can be at one of these, and a link-local one lacks its interface.
        let is_usable = |address: &&IpAddr| match address {
            IpAddr::V6(address) if address.is_unicast_link_local() => false,
            _ => !address.is_loopback() && !address.is_unspecified(),
        };
        self.addresses.extend(service.get_addresses().iter().filter(is_usable));
        self.services.extend(text("service"));
        self.id_path = path("machine-id").or(self.id_path.take());
        self.ca_path = path("tls-ca").or(self.ca_path.take());
        match service.get_type() {
            SECURE => self.secure_port = Some(service.get_port()),
            _ => self.plain_port = Some(service.get_port()),
        }
    }

    fn machine_id(&self) -> Result<String> {
        let port =
            self.plain_port.context("it offers only HTTPS, and its authority is not known")?;
        let path = self.id_path.as_ref().context("it announces no path for one")?;
        let address = SocketAddr::new(*self.addresses.first().context("it has no address")?, port);
        let config = ureq::Agent::config_builder().proxy(None).max_redirects(0);
        let agent = config.timeout_global(Some(ID_TIMEOUT)).build().new_agent();
        let mut reply = agent.get(format!("http://{address}{path}")).call()?;
        ensure!(reply.status().is_success(), "it answers with the status {}", reply.status());
        let text = reply.body_mut().with_config().limit(ID_BYTES).read_to_string()?;
        let id = text.trim();
        let is_id = !id.is_empty() && id.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-');
        ensure!(is_id, "its answer is not an id");
        Ok(id.into())
    }

    fn describe(&self, name: &str) -> Found {
        let origin = match (self.secure_port, self.plain_port) {
            (Some(443), _) => format!("https://{name}"),
            (Some(port), _) => format!("https://{name}:{port}"),
            (None, Some(80) | None) => format!("http://{name}"),
            (None, Some(port)) => format!("http://{name}:{port}"),
        };
        let id = self.machine_id();
        let note = match &id {
            Ok(id) => {
                format!("its name can move: put machine-id = \"{id}\" in the provider's config")
            }
            Err(error) => format!("its machine id is unknown: {error}"),
        };
        Found::new("nexus", name, json!({ "http": origin }))
            .detail("machine-id", id.ok())
            .detail("addresses", Some(Vec::from_iter(self.addresses.iter().map(IpAddr::to_string))))
            .detail("services", Some(Vec::from_iter(self.services.iter().cloned())))
            .detail("tls-ca", self.ca_path.clone())
            .note(Some(note))
    }
}
