//! Which addresses of which bus a grant has, and the writes that make them safe.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::{Serialize, Serializer};
use serde_json::json;

use super::access::MESSAGE_BYTES;
use crate::grant::sharing::{bytes, listed, same_path};
use crate::grant::{Effect, Form, Node, Rules, Unguarded, Write};
use crate::site::Problem;
use crate::site::reader::{Field, Section};

/// The table of an `i2c` grant.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    pub(super) bus: PathBuf,
    pub(super) addresses: BTreeMap<u16, Safe>,
}

/// What the site file says of one chip's safe state.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Safe {
    /// In order. None is empty.
    pub(super) writes: Vec<Vec<u8>>,
    hold: bool,
}

impl Safe {
    /// What sending `write` to the chip would do.
    pub(super) fn effect(&self, write: &[u8]) -> Effect {
        if write.is_empty() {
            return Effect::Unguarded;
        }
        if self.writes.iter().any(|safe| safe == write) {
            return Effect::Safe;
        }
        // A chip such as the PCF8574 has no registers: every byte goes to its outputs.
        if self.writes.iter().any(|safe| safe.len() == 1) {
            return Effect::Departs;
        }
        let mut safe = [None; 256];
        for (register, value) in self.writes.iter().flat_map(|write| registers(write)) {
            safe[register] = Some(value);
        }
        let effect = |(register, value): (usize, u8)| match safe[register] {
            None => Effect::Unguarded,
            Some(safe) if safe == value => Effect::Safe,
            Some(_) => Effect::Departs,
        };
        registers(write).map(effect).max().unwrap_or(Effect::Unguarded)
    }
}

/// The registers that a write sets, and their values. The pointer wraps after 0xff.
fn registers(write: &[u8]) -> impl Iterator<Item = (usize, u8)> {
    let data = write.iter().skip(1).enumerate();
    data.map(|(index, value)| ((usize::from(write[0]) + index) % 256, *value))
}

/// Not the general call, which every chip obeys, nor a prefix of a 10-bit address.
fn address(field: &Field) -> Result<u16, Problem> {
    field.integer(0x03..=0x77).map_err(|_| {
        field.expected("a 7-bit address from 0x03 to 0x77, without the read/write bit", "0x48")
    })
}

impl Scope {
    /// What sending `bytes` to the chip at `address` sets.
    pub(super) fn writes(&self, grant: &str, address: u16, bytes: &[u8]) -> Vec<Write> {
        let (safe, chip) = (&self.addresses[&address].writes, self.bus.display());
        let chip = format!("address {address:#04x} on {chip}");
        if let [_] = bytes {
            let safe = safe.iter().rfind(|safe| safe.len() == 1).map(Vec::as_slice);
            return vec![Write::new(grant, (Form::Bits, chip), bytes, safe)];
        }
        let write = |(register, value)| {
            let guarded = safe.iter().flat_map(|safe| registers(safe));
            let safe = guarded.filter(|(at, _)| *at == register).last().map(|(_, safe)| [safe]);
            let name = format!("register {register:#04x} of {chip}");
            Write::new(grant, (Form::Bits, name), &[value], safe.as_ref().map(|safe| &safe[..]))
        };
        registers(bytes).map(write).collect()
    }

    fn parse_safe(&mut self, field: &Field) -> Result<(), Problem> {
        let example = "[{ address = 0x20, write = [1, 0] }]";
        let entry = field.section().map_err(|_| field.expected("a list of writes", example))?;
        entry.only(&["address", "write"])?;
        let address = address(&entry.require("address", "0x20")?)?;
        let safe = self.addresses.get_mut(&address).ok_or_else(|| {
            let fix = format!("add {address:#04x} to addresses, or remove this entry");
            field.problem(format!("{address:#04x} is not granted"), fix)
        })?;
        match entry.require("write", "[1, 0]")? {
            write if write.is_hold() => safe.hold = true,
            write => safe.writes.push(bytes(&write, MESSAGE_BYTES)?),
        }
        if safe.hold && !safe.writes.is_empty() {
            let cause = format!("{address:#04x} has both a write and \"hold\"");
            return Err(field.problem(cause, "keep one"));
        }
        Ok(())
    }
}

impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        table.only(&["i2c", "addresses", "safe"])?;
        let bus = match target.integer(0..=u32::MAX) {
            Ok(number) => format!("/dev/i2c-{number}").into(),
            Err(_) => target.path().map_err(|_| target.expected("a bus number or path", "1"))?,
        };
        table.require("addresses", "[0x48]")?;
        let addresses = table.each("addresses", |field| Ok((address(field)?, Safe::default())))?;
        let mut scope = Self { bus, addresses: addresses.into_iter().collect() };
        if table.get("safe").is_some_and(|safe| safe.is_hold()) {
            scope.addresses.values_mut().for_each(|safe| safe.hold = true);
        } else {
            table.each("safe", |field| scope.parse_safe(field))?;
        }
        Ok(scope)
    }

    fn shared_output(&self, other: &Self) -> Option<String> {
        let address =
            self.addresses.keys().find(|address| other.addresses.contains_key(address))?;
        same_path(&self.bus, &other.bus)
            .then(|| format!("address {address:#04x} on {}", self.bus.display()))
    }

    fn unguarded(&self) -> Option<Unguarded> {
        let bare = self.addresses.iter().filter(|(_, safe)| **safe == Safe::default());
        let bare: Vec<String> = bare.map(|(address, _)| format!("{address:#04x}")).collect();
        let example = format!("[{{ address = {}, write = [1, 0] }}]", bare.first()?);
        Some(Unguarded { what: format!("address {}", listed(bare)), example })
    }

    fn has_safe_values(&self) -> bool {
        self.addresses.values().any(|safe| !safe.writes.is_empty())
    }

    fn includes(&self, other: &Self) -> bool {
        self.bus == other.bus && other.addresses.keys().all(|it| self.addresses.contains_key(it))
    }

    fn covers(&self, node: &Node) -> bool {
        matches!(node, Node::I2c(node) if node.bus == self.bus && !self.addresses.is_empty())
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let chips = self.addresses.iter().map(|(address, safe)| match safe.writes.as_slice() {
            [] if safe.hold => format!("{address:#04x} (hold)"),
            [] => format!("{address:#04x}"),
            writes => format!("{address:#04x} (safe {})", listed(writes.iter().map(hex::encode))),
        });
        write!(f, "i2c {}; addresses {}", self.bus.display(), listed(chips))
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut entries = Vec::new();
        for (address, safe) in &self.addresses {
            let writes = safe.writes.iter().map(|write| json!(write));
            let writes = writes.chain(safe.hold.then(|| json!("hold")));
            entries.extend(writes.map(|write| json!({ "address": address, "write": write })));
        }
        let addresses: Vec<_> = self.addresses.keys().collect();
        json!({ "i2c": self.bus.to_string_lossy(), "addresses": addresses, "safe": entries })
            .serialize(serializer)
    }
}
