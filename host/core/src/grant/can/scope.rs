//! Which ids a grant may receive and send, and the frames that make it safe.

use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::ids::flaw;
use super::{Frame, Ids};
use crate::grant::sharing::listed;
use crate::grant::{Effect, Node, Rules, Unguarded};
use crate::site::Problem;
use crate::site::reader::{Field, Section};

/// The kernel's `IFNAMSIZ`, less the terminator.
const NAME_BYTES: usize = 15;

/// The table of a `can` grant.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    interface: String,
    receive: Vec<Ids>,
    send: Vec<Ids>,
    /// In order.
    pub(super) safe: Vec<Frame>,
    /// Ids that are meant to have no safe frame.
    held: Vec<Ids>,
    /// The starts of frames that change no output.
    always_allow: Vec<Frame>,
}

impl Scope {
    /// The interface's name, such as `can0`.
    pub fn interface(&self) -> &str {
        &self.interface
    }

    /// What may be sent may also be received.
    pub(super) fn heard(&self) -> Vec<Ids> {
        [self.receive.as_slice(), &self.send].concat()
    }

    pub(super) fn may_receive(&self, frame: &Frame) -> bool {
        self.receive.iter().any(|ids| ids.contains(frame)) || self.may_send(frame)
    }

    pub(super) fn may_send(&self, frame: &Frame) -> bool {
        self.send.iter().any(|ids| ids.contains(frame))
    }

    pub(super) fn effect(&self, frame: &Frame) -> Effect {
        let same_id = |other: &Frame| Ids::of(other) == Ids::of(frame);
        let starts = |start: &Frame| same_id(start) && frame.data.starts_with(&start.data);
        if self.safe.contains(frame) {
            Effect::Safe
        } else if !self.safe.iter().any(same_id) || self.always_allow.iter().any(starts) {
            Effect::Unguarded
        } else {
            Effect::Departs
        }
    }

    fn parse_safe(&mut self, field: &Field) -> Result<(), Problem> {
        let (entry, ids) = self.entry(field, &["id", "data", "fd"])?;
        if entry.get("data").is_some_and(|data| data.is_hold()) {
            self.held.push(ids);
            return Ok(());
        }
        let frame = frame(&entry, ids)?;
        if let Some(cause) = flaw(&frame) {
            return Err(field.problem(cause, "change the data's length, or add fd = true"));
        }
        self.safe.push(frame);
        Ok(())
    }

    /// An entry's table and its ids, which must be among those sent.
    fn entry<'a>(&self, field: &Field<'a>, keys: &[&str]) -> Result<(Section<'a>, Ids), Problem> {
        let no_table = |_| field.expected("a list of frames", "[{ id = 0x200, data = [0] }]");
        let entry = field.section().map_err(no_table)?;
        entry.only(keys)?;
        let id = entry.require("id", "0x200")?;
        let ids = Ids::parse(&id)?;
        match ids.without(self.send.iter().copied()).first() {
            Some(rest) => {
                Err(id
                    .problem(format!("{rest} may not be sent"), format!("add \"{rest}\" to send")))
            }
            None => Ok((entry, ids)),
        }
    }
}

fn frame(entry: &Section, ids: Ids) -> Result<Frame, Problem> {
    if ids.first != ids.last {
        return Err(entry.field.problem("a frame has one id", "write one entry for each id"));
    }
    entry.require("data", "[0]")?;
    Ok(Frame {
        id: ids.first,
        extended: ids.extended,
        remote: false,
        fd: entry.optional("fd", Field::boolean)?.unwrap_or(false),
        data: entry.each("data", |byte| byte.integer(0..=u8::MAX))?,
    })
}

fn interface(field: &Field) -> Result<String, Problem> {
    let is_name = |name: &&str| {
        (1..=NAME_BYTES).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_graphic() && !b"/:".contains(&byte))
    };
    let name = field.text().ok().filter(is_name).map(String::from);
    name.ok_or_else(|| field.expected("the name of a network interface", "\"can0\""))
}

impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        table.only(&["can", "receive", "send", "safe", "always-allow"])?;
        let mut scope = Self {
            interface: interface(target)?,
            receive: table.each("receive", Ids::parse)?,
            send: table.each("send", Ids::parse)?,
            safe: Vec::new(),
            held: Vec::new(),
            always_allow: Vec::new(),
        };
        if scope.heard().is_empty() {
            let fix = "add receive = [\"0x100-0x10f\"] or send = [0x200]";
            return Err(table.field.problem("the grant has no ids", fix));
        }
        if table.get("safe").is_some_and(|safe| safe.is_hold()) {
            scope.held = scope.send.clone();
        } else {
            table.each("safe", |field| scope.parse_safe(field))?;
        }
        scope.always_allow = table.each("always-allow", |field| {
            let (entry, ids) = scope.entry(field, &["id", "data"])?;
            let start = frame(&entry, ids)?;
            if start.data.is_empty() {
                let fix = "give the first bytes of the frames that change no output";
                return Err(field.problem("this would allow every frame with the id", fix));
            }
            Ok(start)
        })?;
        Ok(scope)
    }

    fn shared_output(&self, other: &Self) -> Option<String> {
        let shared = |ours: &Ids| other.send.iter().find_map(|theirs| ours.overlap(theirs));
        let ids = self.send.iter().find_map(shared)?;
        (self.interface == other.interface).then(|| format!("id {ids} on {}", self.interface))
    }

    fn unguarded(&self) -> Option<Unguarded> {
        let settled = || self.safe.iter().map(Ids::of).chain(self.held.iter().copied());
        let open: Vec<_> = self.send.iter().flat_map(|ids| ids.without(settled())).collect();
        let first = open.first().map(|ids| Ids { last: ids.first, ..*ids })?;
        Some(Unguarded {
            what: format!("id {}", listed(&open)),
            example: format!("[{{ id = \"{first}\", data = [0] }}]"),
        })
    }

    fn has_safe_values(&self) -> bool {
        !self.safe.is_empty()
    }

    fn includes(&self, other: &Self) -> bool {
        let within = |ours: &[Ids], theirs: &[Ids]| {
            theirs.iter().all(|ids| ids.without(ours.iter().copied()).is_empty())
        };
        self.interface == other.interface
            && within(&self.heard(), &other.receive)
            && within(&self.send, &other.send)
            && other.always_allow.iter().all(|start| self.always_allow.contains(start))
    }

    fn covers(&self, node: &Node) -> bool {
        matches!(node, Node::Can(node) if node.interface == self.interface)
    }
}

/// A frame as `cansend` takes it, but with its id as the site file spells it.
pub(super) fn shown(frame: &Frame) -> String {
    let data = if frame.remote { "R".into() } else { hex::encode(&frame.data) };
    format!("{}#{}{data}", Ids::of(frame), if frame.fd { "#1" } else { "" })
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "can {}", self.interface)?;
        let parts = [
            ("receive", listed(&self.receive)),
            ("send", listed(&self.send)),
            ("safe", listed(self.safe.iter().map(shown))),
            ("hold", listed(&self.held)),
            ("always-allow", listed(self.always_allow.iter().map(shown))),
        ];
        let mut given = parts.iter().filter(|(_, text)| !text.is_empty());
        given.try_for_each(|(key, text)| write!(f, "; {key} {text}"))
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let ranges = |ranges: &[Ids]| -> Value { ranges.iter().map(Ids::to_string).collect() };
        let entry = |frame: &Frame| {
            let mut entry = json!({ "id": Ids::of(frame).to_string(), "data": frame.data });
            if frame.fd {
                entry["fd"] = true.into();
            }
            entry
        };
        let held = self.held.iter().map(|ids| json!({ "id": ids.to_string(), "data": "hold" }));
        let table = json!({
            "can": self.interface,
            "receive": ranges(&self.receive),
            "send": ranges(&self.send),
            "safe": Value::from_iter(self.safe.iter().map(entry).chain(held)),
            "always-allow": Value::from_iter(self.always_allow.iter().map(entry)),
        });
        table.serialize(serializer)
    }
}
