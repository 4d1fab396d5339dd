//! Which ids a grant may receive and send, and the frames that make it safe.

use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::ids::flaw;
use super::{Frame, Ids, Masked};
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
    /// The rest of `receive`.
    pub(super) masked: Vec<Masked>,
    send: Vec<Ids>,
    /// Ids whose frames carry different outputs, each with the bits of the data that say which.
    multiplexers: Vec<(Ids, Vec<u8>)>,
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

    fn heard_as_masks(&self) -> Vec<Masked> {
        self.heard().into_iter().flat_map(Ids::masked).chain(self.masked.clone()).collect()
    }

    pub(super) fn may_receive(&self, frame: &Frame) -> bool {
        self.receive.iter().any(|ids| ids.contains(frame))
            || self.masked.iter().any(|ids| ids.contains(frame))
            || self.may_send(frame)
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

    /// Where the outputs in `frame` land.
    pub(super) fn address(&self, frame: &Frame) -> String {
        let address = format!("id {} on {}", Ids::of(frame), self.interface);
        match self.multiplexer_bits(frame) {
            Some(bits) => format!("{address} with multiplexer {}", hex::encode(bits)),
            None => address,
        }
    }

    /// What the host sends for the outputs in `frame`, if its id has safe frames.
    pub(super) fn safe_data(&self, frame: &Frame) -> Option<Vec<u8>> {
        let of_id = || self.safe.iter().filter(|safe| Ids::of(safe) == Ids::of(frame));
        of_id().next()?;
        let bits = self.multiplexer_bits(frame);
        let safe = of_id().find(|safe| *safe == frame);
        let safe = safe.or_else(|| of_id().rfind(|safe| self.multiplexer_bits(safe) == bits));
        // The grant has left out this value of the multiplexer, so no bit of the frame is safe.
        let opposite = || frame.data.iter().map(|byte| !byte).collect();
        Some(safe.map_or_else(opposite, |safe| safe.data.clone()))
    }

    fn multiplexer_bits(&self, frame: &Frame) -> Option<Vec<u8>> {
        let (_, mask) = self.multiplexers.iter().find(|(ids, _)| ids.contains(frame))?;
        Some(mask.iter().zip(&frame.data).map(|(mask, byte)| mask & byte).collect())
    }

    fn parse_receive(&mut self, field: &Field) -> Result<(), Problem> {
        match field.section() {
            Ok(entry) => self.masked.push(Masked::parse(&entry)?),
            Err(_) => self.receive.push(Ids::parse(field)?),
        }
        Ok(())
    }

    fn parse_multiplexer(&mut self, field: &Field) -> Result<(), Problem> {
        let example = "[{ id = 0x200, mask = [0xff] }]";
        field.section().map_err(|_| field.expected("a list of ids with masks", example))?;
        let (entry, ids) = self.entry(field, &["id", "mask"])?;
        let mask = entry.each("mask", |byte| byte.integer(0..=u8::MAX))?;
        if mask.iter().all(|byte| *byte == 0) {
            let fix = "give its bits, byte by byte, as in mask = [0xff]";
            return Err(field.problem("the multiplexer has no bits", fix));
        }
        if let Some(twice) = self.multiplexers.iter().find_map(|(other, _)| other.overlap(&ids)) {
            return Err(field.problem(format!("{twice} has a multiplexer already"), "remove one"));
        }
        self.multiplexers.push((ids, mask));
        Ok(())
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
        table.only(&["can", "receive", "send", "multiplexer", "safe", "always-allow"])?;
        let mut scope = Self {
            interface: interface(target)?,
            receive: Vec::new(),
            masked: Vec::new(),
            send: table.each("send", Ids::parse)?,
            multiplexers: Vec::new(),
            safe: Vec::new(),
            held: Vec::new(),
            always_allow: Vec::new(),
        };
        table.each("receive", |field| scope.parse_receive(field))?;
        table.each("multiplexer", |field| scope.parse_multiplexer(field))?;
        if scope.heard().is_empty() && scope.masked.is_empty() {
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
        let heard = self.heard_as_masks();
        self.interface == other.interface
            && other.heard_as_masks().iter().all(|ids| ids.is_within(&heard))
            && other.send.iter().all(|ids| ids.without(self.send.iter().copied()).is_empty())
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
        let masked = self.masked.iter().map(Masked::to_string);
        let multiplexer = |(ids, mask): &(Ids, Vec<u8>)| format!("{ids}#{}", hex::encode(mask));
        let parts = [
            ("receive", listed(self.receive.iter().map(Ids::to_string).chain(masked))),
            ("send", listed(&self.send)),
            ("multiplexer", listed(self.multiplexers.iter().map(multiplexer))),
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
        let range = |ids: &Ids| Value::from(ids.to_string());
        let receive = self.receive.iter().map(range).chain(self.masked.iter().map(Masked::table));
        let entry = |frame: &Frame| {
            let mut entry = json!({ "id": Ids::of(frame).to_string(), "data": frame.data });
            if frame.fd {
                entry["fd"] = true.into();
            }
            entry
        };
        let held = self.held.iter().map(|ids| json!({ "id": ids.to_string(), "data": "hold" }));
        let mut table = json!({
            "can": self.interface,
            "receive": Value::from_iter(receive),
            "send": Value::from_iter(self.send.iter().map(range)),
            "safe": Value::from_iter(self.safe.iter().map(entry).chain(held)),
            "always-allow": Value::from_iter(self.always_allow.iter().map(entry)),
        });
        // Left out when empty, so that a debt on a grant without it is stored as it always was.
        if !self.multiplexers.is_empty() {
            let entry = |(ids, mask): &(Ids, Vec<u8>)| json!({ "id": range(ids), "mask": mask });
            table["multiplexer"] = self.multiplexers.iter().map(entry).collect();
        }
        table.serialize(serializer)
    }
}
