//! The `[modbus-server]` table.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use dinrail_control::Control;
use dinrail_host::Plan;
use dinrail_host::site::reader::{Field, Section};
use dinrail_host::site::{Place, Problem};
use ipnet::IpNet;

use super::listener;
use super::map::Map;
use crate::Files;
use crate::front_ends::{FrontEnd, Services, same};

pub(super) const NAME: &str = "modbus-server";

#[derive(Clone, PartialEq)]
pub(super) struct Settings {
    pub(super) listen: SocketAddr,
    peers: Vec<IpNet>,
    read_only_peers: Vec<IpNet>,
    /// The only unit id that it answers to.
    pub(super) unit: Option<u8>,
    pub(super) silence: Duration,
    pub(super) connections: usize,
    pub(super) map: Map,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Read,
    Write,
}

pub(crate) fn parse(root: &Section, _: &mut Files) -> Result<Vec<Arc<dyn FrontEnd>>, Problem> {
    let table = root.require(NAME, "{}")?.section()?;
    table.only(&[
        "listen",
        "peers",
        "read-only-peers",
        "unit",
        "silence",
        "max-connections",
        "map",
    ])?;
    let (example, silences) =
        ("\"127.0.0.1:5020\"", Duration::from_millis(10)..=Duration::from_secs(3600));
    let listen = table.require("listen", example)?;
    let settings = Settings {
        listen: listen
            .text()?
            .parse()
            .map_err(|_| listen.expected("an IP address and a port", example))?,
        peers: table.each("peers", network)?,
        read_only_peers: table.each("read-only-peers", network)?,
        unit: table.optional("unit", |field| field.integer(0..=u8::MAX))?,
        silence: table
            .optional("silence", |field| field.duration(silences))?
            .unwrap_or(Duration::from_secs(5)),
        connections: table
            .optional("max-connections", |field| field.integer(1..=1024))?
            .unwrap_or(16),
        map: Map::parse(&table.require("map", "{ d0 = \"skid.start\", c0 = \"skid.pump\" }")?)?,
    };
    if settings.lists_no_peers() && !settings.listen.ip().is_loopback() {
        let fix = "add peers = [\"ADDRESS\"] with the clients that may write, or read-only-peers";
        return Err(listen.problem("Modbus has no keys, so anyone on the network could write", fix));
    }
    Ok(vec![Arc::new(settings)])
}

fn network(field: &Field) -> Result<IpNet, Problem> {
    let text = field.text()?;
    let network = text.parse().or_else(|_| text.parse().map(|it: IpAddr| it.to_canonical().into()));
    network.map_err(|_| field.expected("an IP address or a network", "\"192.0.2.0/24\""))
}

impl Settings {
    /// The narrowest entry that has `peer` decides, and of two alike the read-only one.
    pub(super) fn access(&self, peer: IpAddr) -> Option<Access> {
        let narrowest = |list: &[IpNet]| {
            list.iter().filter(|it| it.contains(&peer)).map(IpNet::prefix_len).max()
        };
        match (narrowest(&self.peers), narrowest(&self.read_only_peers)) {
            (None, None) => (self.lists_no_peers() && peer.is_loopback()).then_some(Access::Write),
            (write, read) => Some(if write > read { Access::Write } else { Access::Read }),
        }
    }

    fn lists_no_peers(&self) -> bool {
        self.peers.is_empty() && self.read_only_peers.is_empty()
    }
}

impl FrontEnd for Settings {
    fn name(&self) -> String {
        NAME.into()
    }

    fn describe(&self) -> String {
        let read_only = self.read_only_peers.iter().map(|peer| format!("{peer} (read-only)"));
        let peers = self.peers.iter().map(IpNet::to_string).chain(read_only);
        let peers = peers.reduce(|list, peer| format!("{list}, {peer}"));
        format!(
            "listens on {} for {}, with {} entries mapped; outputs go safe after {:?} of silence",
            self.listen,
            peers.as_deref().unwrap_or("this machine"),
            self.map.entries.len(),
            self.silence
        )
    }

    fn is_same(&self, other: &dyn FrontEnd) -> bool {
        same(self, other)
    }

    fn check(&self, plan: &Plan, control: &dinrail_control::Settings) -> Result<(), Problem> {
        self.map.check(plan, control.writers(plan))
    }

    fn outputs(&self, plan: &Plan) -> Vec<(String, &Place)> {
        self.map.outputs(plan)
    }

    fn start(&self, control: &Arc<Control>, services: &Services) -> Result<Box<dyn Send>, String> {
        match listener::start(self, control, &services.modbus) {
            Ok(listening) => Ok(Box::new(listening)),
            Err(error) => Err(format!("cannot listen on {}: {error}", self.listen)),
        }
    }
}
