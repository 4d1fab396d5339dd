//! `[modbus-server.map]`: what each address stands for.

use std::collections::{BTreeMap, HashMap};
use std::fmt;

use dinrail_host::Plan;
use dinrail_host::grant::modbus::Table;
use dinrail_host::site::reader::{Field, parse_integer};
use dinrail_host::site::{Place, Problem};

use super::encoding::Encoding;

const LETTERS: [(char, Table); 4] = [
    ('c', Table::Coils),
    ('d', Table::DiscreteInputs),
    ('h', Table::HoldingRegisters),
    ('i', Table::InputRegisters),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Address(pub(super) Table, pub(super) usize);

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Entry {
    pub(super) source: Source,
    pub(super) encoding: Encoding,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Source {
    /// This channel's value.
    Value(String),
    /// 1 while this channel's value can be trusted.
    Quality(String),
    /// 1 while the site has a debt.
    Debts,
}

#[derive(Clone, Debug)]
pub(super) struct Map {
    /// By first address.
    pub(super) entries: BTreeMap<Address, Entry>,
    places: BTreeMap<Address, Place>,
}

/// One that has only moved in the file is the same.
impl PartialEq for Map {
    fn eq(&self, other: &Self) -> bool {
        self.entries == other.entries
    }
}

impl Address {
    fn parse(key: &str, field: &Field) -> Result<Self, Problem> {
        let address = LETTERS.iter().find_map(|(letter, table)| {
            let number = u16::try_from(parse_integer(key.strip_prefix(*letter)?)?).ok()?;
            Some(Self(*table, number.into()))
        });
        address.ok_or_else(|| {
            field.problem(
                "this is not an address",
                "write c, d, h or i and a number from 0 to 65535: a manual's 40001 is h0",
            )
        })
    }

    fn is_bit(self) -> bool {
        matches!(self.0, Table::Coils | Table::DiscreteInputs)
    }

    /// Whether an output that is mapped here is the server's to write.
    pub(super) fn is_writable(self) -> bool {
        matches!(self.0, Table::Coils | Table::HoldingRegisters)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", LETTERS[self.0 as usize].0, self.1)
    }
}

impl Entry {
    fn parse(address: Address, field: &Field) -> Result<Self, Problem> {
        let (mut channel, mut is_quality, mut encoding) =
            (field.clone(), false, Encoding::default());
        if let Ok(table) = field.section() {
            if let Some(debts) = table.get("debts") {
                table.only(&["debts"])?;
                if debts.boolean().ok() != Some(true) {
                    return Err(debts.problem("this can only be true", "write debts = true"));
                }
                return Ok(Self { source: Source::Debts, encoding });
            }
            is_quality = table.get("quality").is_some();
            let key = if is_quality { "quality" } else { "channel" };
            let keys = [key, "quality", "type", "order", "scale", "offset"];
            table.only(&keys[..if is_quality || address.is_bit() { 2 } else { keys.len() }])?;
            channel = table.require(key, "\"<provider>.<name>\"")?;
            encoding = Encoding::parse(&table)?;
        }
        let name = channel.text().ok().filter(|name| name.contains('.'));
        let name = name
            .ok_or_else(|| channel.expected("a channel as <provider>.<name>", "\"skid.pump\""))?;
        let source = if is_quality { Source::Quality } else { Source::Value };
        Ok(Self { source: source(name.into()), encoding })
    }
}

impl Map {
    pub(super) fn parse(field: &Field) -> Result<Self, Problem> {
        let mut map = Self { entries: BTreeMap::new(), places: BTreeMap::new() };
        for (key, field) in field.section()?.entries() {
            let address = Address::parse(key, &field)?;
            let entry = Entry::parse(address, &field)?;
            let end = address.1 + entry.encoding.width();
            if end > 1 << 16 {
                return Err(field.problem("it runs past the last address", "start it lower"));
            }
            if let Some((other, _)) = (address.1..end).find_map(|at| map.at(Address(address.0, at)))
            {
                let cause = format!("it overlaps {other} at line {}", map.places[&other].line);
                return Err(
                    field.problem(cause, "move one of the two: a 32-bit type takes two registers")
                );
            }
            map.entries.insert(address, entry);
            map.places.insert(address, field.place());
        }
        Ok(map)
    }

    /// The entry that covers `address`, and where it starts.
    pub(super) fn at(&self, address: Address) -> Option<(Address, &Entry)> {
        let (start, entry) = self.entries.range(Address(address.0, 0)..=address).next_back()?;
        (address.1 < start.1 + entry.encoding.width()).then_some((*start, entry))
    }

    /// The channels that clients write, each with its entry's place.
    pub(super) fn outputs(&self, plan: &Plan) -> Vec<(String, &Place)> {
        let mut outputs = Vec::new();
        for (address, entry) in &self.entries {
            let Source::Value(channel) = &entry.source else { continue };
            let is_input = matches!(plan.channel(channel), Ok(Some(it)) if !it.kind.is_output());
            if address.is_writable() && !is_input {
                outputs.push((channel.clone(), &self.places[address]));
            }
        }
        outputs
    }

    /// `writers` has the outputs that are taken, each with its writer's name.
    pub(super) fn check(
        &self,
        plan: &Plan,
        mut writers: HashMap<String, String>,
    ) -> Result<(), Problem> {
        for (address, Entry { source, encoding }) in &self.entries {
            let (Source::Value(channel) | Source::Quality(channel)) = source else { continue };
            let place = &self.places[address];
            let problem = |cause: String, fix: &str| {
                place.problem(format!("modbus-server.map.{address}: {cause}"), fix)
            };
            let described = plan.channel(channel).map_err(|(cause, fix)| problem(cause, &fix))?;
            let kind = described.map(|description| description.kind);
            match kind.map(|kind| kind.is_digital()) {
                _ if matches!(source, Source::Quality(_)) => continue,
                Some(false) if address.is_bit() => {
                    return Err(problem(
                        format!("{channel} is analog"),
                        "map it to a register, i or h",
                    ));
                }
                Some(true) if *encoding != Encoding::default() => {
                    return Err(problem(
                        format!("{channel} is digital"),
                        "remove type, order, scale and offset",
                    ));
                }
                _ => {}
            }
            let own = format!("the Modbus server's {address} at line {}", place.line);
            if address.is_writable()
                && kind.is_none_or(|kind| kind.is_output())
                && let Some(earlier) = writers.insert(channel.clone(), own)
            {
                let fix = "remove one of the two, or map it to d or i to only read it";
                return Err(problem(format!("{channel} already has a writer, {earlier}"), fix));
            }
        }
        Ok(())
    }
}
