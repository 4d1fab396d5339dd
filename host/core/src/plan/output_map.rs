//! Where each of a provider's outputs lands on its device.
//!
//! Only the plugin knows that, so it is [traced](super::trace). An output that leaves no trace is
//! not in the map.

use std::collections::{BTreeMap, HashMap};

use crate::grant::{Address, Form, Withheld};

#[derive(Debug, Default)]
pub(crate) struct OutputMap {
    outputs: HashMap<String, Mapped>,
    /// How many outputs use each address.
    users: HashMap<Address, usize>,
}

#[derive(Debug)]
pub(super) struct Mapped {
    pub(super) digital: bool,
    /// What changes with it: addresses, and the bits of each.
    pub(super) bits: BTreeMap<Address, Vec<u8>>,
    /// Two values that it was traced with: its safe one, and another.
    pub(super) values: [f64; 2],
}

impl OutputMap {
    pub(super) fn new(mut outputs: HashMap<String, Mapped>) -> Self {
        outputs.retain(|_, mapped| !mapped.bits.is_empty());
        let mut users = HashMap::<_, usize>::new();
        for address in outputs.values().flat_map(|mapped| mapped.bits.keys()) {
            *users.entry(address.clone()).or_default() += 1;
        }
        Self { outputs, users }
    }

    pub(crate) fn outputs(&self) -> impl Iterator<Item = &str> {
        self.outputs.keys().map(String::as_str)
    }

    /// Whether `output` lands in the same place in both. `None` if either does not know.
    pub(super) fn agrees(&self, other: &Self, output: &str) -> Option<bool> {
        let (one, other) = (self.outputs.get(output)?, other.outputs.get(output)?);
        if one.digital || !one.bits.keys().eq(other.bits.keys()) {
            return Some(one.bits == other.bits);
        }
        // Another scale or range gives a number more bits or fewer. Only a move gives it others.
        let within = |narrow: &Mapped, wide: &Mapped| {
            narrow.bits.iter().zip(wide.bits.values()).all(|((address, narrow), wide)| {
                let outside = combine(narrow, wide, |narrow, wide| narrow & !wide);
                address.form == Form::Whole || outside.iter().all(|bits| *bits == 0)
            })
        };
        Some(within(one, other) || within(other, one))
    }

    /// Whether the gate can keep writes from `output` while it lets those to the others through.
    pub(crate) fn can_withhold(&self, output: &str) -> bool {
        let separate =
            |address: &Address| address.form == Form::Register || self.users[address] == 1;
        self.outputs.get(output).is_some_and(|mapped| mapped.bits.keys().all(separate))
    }

    /// What the gate must withhold for these outputs to stay as their device has them.
    pub(crate) fn withheld<'a>(
        &self,
        outputs: impl IntoIterator<Item = &'a str>,
    ) -> HashMap<Address, Withheld> {
        let mut held = HashMap::<&Address, (usize, u16)>::new();
        let mapped = outputs.into_iter().filter_map(|output| self.outputs.get(output));
        for (address, bits) in mapped.flat_map(|mapped| &mapped.bits) {
            let (users, mask) = held.entry(address).or_default();
            *users += 1;
            *mask |= bits[..].try_into().map_or(0, u16::from_be_bytes);
        }
        let withheld = |(address, (users, mask)): (&Address, _)| match address.form {
            _ if users == self.users[address] => Some((address.clone(), Withheld::All)),
            Form::Register => Some((address.clone(), Withheld::Bits(mask))),
            _ => None,
        };
        held.into_iter().filter_map(withheld).collect()
    }

    /// A value other than `value` whose write the gate is sure to know as `output`'s.
    pub(crate) fn other_value(&self, output: &str, value: f64) -> Option<f64> {
        let mapped = self.outputs.get(output).filter(|_| self.can_withhold(output))?;
        mapped.values.into_iter().find(|other| *other != value)
    }

    /// The value to hand over for `output` while it is withheld, if it matters: a message with any
    /// other number in it would be unknown to the gate.
    pub(crate) fn placeholder(&self, output: &str) -> Option<f64> {
        let mapped = self.outputs.get(output).filter(|_| self.can_withhold(output))?;
        mapped.bits.keys().any(|address| address.form == Form::Message).then_some(mapped.values[0])
    }
}

/// Byte by byte, as if the shorter went on with zeros.
pub(super) fn combine(one: &[u8], other: &[u8], operation: fn(u8, u8) -> u8) -> Vec<u8> {
    let at = |bytes: &[u8], index| bytes.get(index).copied().unwrap_or(0);
    (0..one.len().max(other.len()))
        .map(|index| operation(at(one, index), at(other, index)))
        .collect()
}
