//! What a `socket` grant allows.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net};
use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::{Endpoint, Node};
use crate::grant::{self, Effect, Rules, Unguarded};
use crate::limits;
use crate::site::Problem;
use crate::site::reader::{Field, Section};

const SAFE_EXAMPLE: &str = r#"[{ send = "OFF\n" }]"#;

/// One endpoint, who may connect to it, and the messages that make it safe.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    pub(super) endpoint: Endpoint,
    peers: Vec<IpNet>,
    pub(super) safe: Vec<Message>,
    hold: bool,
    always_allow: Vec<Message>,
}

impl Scope {
    /// Where the grant leads.
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub(super) fn admits(&self, peer: IpAddr) -> bool {
        self.peers.iter().any(|network| network.contains(&peer.to_canonical()))
    }

    pub(super) fn effect(&self, data: &[u8]) -> Effect {
        let among = |messages: &[Message]| messages.iter().any(|message| message.0 == data);
        if among(&self.safe) {
            Effect::Safe
        } else if self.safe.is_empty() || among(&self.always_allow) {
            Effect::Unguarded
        } else {
            Effect::Departs
        }
    }

    /// The serial port that both this and a grant that leads to `other` would use.
    pub(crate) fn shared_port(&self, other: &Endpoint) -> Option<String> {
        let serial = self.endpoint.serial().filter(|_| self.endpoint.same_place(other))?;
        Some(format!("serial port {}", serial.device))
    }
}

impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        table.only(&["socket", "peers", "safe", "always-allow"])?;
        let endpoint = Endpoint::parse(target.text()?, |path| target.resolve(path))
            .map_err(|mistake| mistake.at(target))?;
        let hold = table.get("safe").is_some_and(|safe| safe.is_hold());
        let safe = if hold { Vec::new() } else { table.each("safe", Message::parse)? };
        if let Some(field) = table.get("always-allow").filter(|_| safe.is_empty()) {
            return Err(field.problem(
                "without safe messages, every message is allowed at all times",
                format!("add safe = {SAFE_EXAMPLE}, or remove always-allow"),
            ));
        }
        let always_allow = table.each("always-allow", Message::parse)?;
        Ok(Self { peers: parse_peers(&endpoint, table)?, endpoint, safe, hold, always_allow })
    }

    fn shared_output(&self, other: &Self) -> Option<String> {
        match self.endpoint {
            Endpoint::Listen(address) if self.endpoint.same_place(&other.endpoint) => {
                Some(format!("listening port {}", address.port()))
            }
            _ => self.shared_port(&other.endpoint),
        }
    }

    fn unguarded(&self) -> Option<Unguarded> {
        (self.safe.is_empty() && !self.hold)
            .then(|| Unguarded { what: self.endpoint.to_string(), example: SAFE_EXAMPLE.into() })
    }

    fn has_safe_values(&self) -> bool {
        !self.safe.is_empty()
    }

    fn includes(&self, other: &Self) -> bool {
        self.endpoint == other.endpoint
            && self.safe == other.safe
            && other.always_allow.iter().all(|message| self.always_allow.contains(message))
            && other.peers.iter().all(|peer| self.peers.iter().any(|own| own.contains(peer)))
    }

    fn covers(&self, node: &grant::Node) -> bool {
        Node::of(&self.endpoint).is_some_and(|own| *node == grant::Node::Socket(own))
    }
}

fn parse_peers(endpoint: &Endpoint, table: &Section) -> Result<Vec<IpNet>, Problem> {
    match (endpoint, table.get("peers")) {
        (Endpoint::Listen(address), None) if address.ip().is_loopback() => {
            let loopback = Ipv4Net::new_assert(Ipv4Addr::LOCALHOST, 8).trunc();
            Ok(vec![loopback.into(), IpAddr::from(Ipv6Addr::LOCALHOST).into()])
        }
        (Endpoint::Listen(_), _) => match table.each("peers", parse_peer)? {
            peers if peers.is_empty() => Err(table.field.problem(
                "the grant listens, but no peer may connect",
                "add peers = [\"192.0.2.10\"], or a network such as \"192.0.2.0/24\"",
            )),
            peers => Ok(peers),
        },
        (_, Some(field)) => Err(field
            .problem("only a grant that listens has peers", "remove peers, or use \"listen:…\"")),
        (_, None) => Ok(Vec::new()),
    }
}

fn parse_peer(field: &Field) -> Result<IpNet, Problem> {
    let text = field.text()?;
    let (address, prefix) = text.split_once('/').map_or((text, None), |(a, p)| (a, Some(p)));
    let address = address.trim_start_matches('[').trim_end_matches(']');
    let network = address.parse::<IpAddr>().ok().and_then(|address| match prefix {
        Some(prefix) => IpNet::new(address, prefix.parse().ok()?).ok(),
        None => Some(address.to_canonical().into()),
    });
    let wrong = || field.expected("an address or a network", "\"192.0.2.0/24\"");
    network.map(|network| network.trunc()).ok_or_else(wrong)
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "socket {}", self.endpoint)?;
        write_list(f, "peers", &self.peers)?;
        write_list(f, "safe", &self.safe)?;
        write_list(f, "always allow", &self.always_allow)?;
        f.write_str(if self.hold { "; safe hold" } else { "" })
    }
}

fn write_list(f: &mut fmt::Formatter<'_>, name: &str, items: &[impl fmt::Display]) -> fmt::Result {
    items.iter().enumerate().try_for_each(|(index, item)| match index {
        0 => write!(f, "; {name} {item}"),
        _ => write!(f, ", {item}"),
    })
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut table = serializer.serialize_map(None)?;
        table.serialize_entry("socket", &self.endpoint.to_string())?;
        if !self.peers.is_empty() {
            let peers: Vec<_> = self.peers.iter().map(IpNet::to_string).collect();
            table.serialize_entry("peers", &peers)?;
        }
        if self.hold {
            table.serialize_entry("safe", "hold")?;
        }
        for (key, messages) in [("safe", &self.safe), ("always-allow", &self.always_allow)] {
            if !messages.is_empty() {
                table.serialize_entry(key, messages)?;
            }
        }
        table.end()
    }
}

/// The bytes of one `send`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Message(pub(super) Vec<u8>);

impl Message {
    fn parse(field: &Field) -> Result<Self, Problem> {
        let wrong = |_| field.expected("a list of messages", SAFE_EXAMPLE);
        let entry = field.section().map_err(wrong)?;
        entry.only(&["send"])?;
        let send = entry.require("send", r#""OFF\n""#)?;
        let bytes = match send.text() {
            Ok(text) => text.as_bytes().to_vec(),
            Err(_) => entry.each("send", |byte| byte.integer(0..=u8::MAX))?,
        };
        if !(1..=limits::TRANSFER_BYTES).contains(&bytes.len()) {
            let cause = format!("the message has {} bytes", bytes.len());
            return Err(send.problem(cause, format!("send 1 to {} bytes", limits::TRANSFER_BYTES)));
        }
        Ok(Self(bytes))
    }

    /// Text if that is readable, otherwise a list of bytes. Its JSON is also valid TOML.
    fn value(&self) -> serde_json::Value {
        let readable = |byte: &u8| byte.is_ascii_graphic() || b" \t\r\n".contains(byte);
        match str::from_utf8(&self.0) {
            Ok(text) if self.0.iter().all(readable) => text.into(),
            _ => self.0.as_slice().into(),
        }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl Serialize for Message {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([("send", self.value())])
    }
}
