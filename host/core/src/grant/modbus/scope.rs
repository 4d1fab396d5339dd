//! What a `modbus` grant allows.

use std::fmt;
use std::time::Duration;

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::options::Options;
use super::span::{Span, Spans};
use super::{Framing, Request, Table, Target};
use crate::grant::socket::{self, Endpoint};
use crate::grant::{Effect, Node, Rules, Unguarded};
use crate::site::Problem;
use crate::site::reader::{Field, Section};

const LONGEST_TIMEOUT: Duration = Duration::from_secs(60);

/// One unit, the addresses that may be read and written, and their safe values.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    pub(super) target: Target,
    pub(super) unit: u8,
    /// Includes all of `write`.
    pub(super) read: Spans,
    pub(super) write: Spans,
    /// In order and disjoint. `None` stands for `"hold"`.
    safe: Vec<(Span, Option<u16>)>,
    pub(super) options: Options,
}

impl Scope {
    /// One that writes these addresses, with no safe values.
    pub(super) fn writing(target: Target, unit: u8, write: Spans) -> Self {
        let (read, options) = (write.clone(), Options::DEFAULT);
        Self { target, unit, read, write, safe: Vec::new(), options }
    }

    /// The bus that the grant leads to.
    pub fn target(&self) -> &Target {
        &self.target
    }

    /// The unit's address on that bus.
    pub fn unit(&self) -> u8 {
        self.unit
    }

    /// The spans that have a safe value, in order.
    pub(super) fn safe_values(&self) -> impl Iterator<Item = (Span, u16)> {
        self.safe.iter().filter_map(|&(span, value)| Some((span, value?)))
    }

    /// Whether each address has a safe value. Such an output is a level, which may be written twice.
    /// Any other may be a command.
    pub(super) fn is_level(&self, span: Span) -> bool {
        self.safe_values().map(|(guarded, _)| guarded).collect::<Spans>().contains(span)
    }

    /// What `request`, which writes `span`, would do to the safe values.
    pub(super) fn effect(&self, span: Span, request: &Request) -> Effect {
        let effects = self.safe_values().filter_map(|(guarded, safe)| {
            let both = guarded.overlap(span)?;
            let keeps = |address| request.value(usize::from(address - span.first)) == Some(safe);
            Some(if (both.first..=both.last).all(keeps) { Effect::Safe } else { Effect::Departs })
        });
        effects.max().unwrap_or(Effect::Unguarded)
    }

    pub(super) fn same_unit(&self, other: &Self) -> bool {
        // On a network, both 0 and 255 mean the device itself.
        let itself =
            |scope: &Self| scope.target.framing == Framing::Mbap && matches!(scope.unit, 0 | 255);
        (self.unit == other.unit || (itself(self) && itself(other)))
            && self.target.endpoint.same_place(&other.target.endpoint)
    }

    /// If the two would set up one serial port differently: that port, our settings and theirs.
    pub(crate) fn disputed_port(&self, other: &Self) -> Option<[String; 3]> {
        let (Endpoint::Serial(port), Endpoint::Serial(other_port)) =
            (&self.target.endpoint, &other.target.endpoint)
        else {
            return None;
        };
        let (one, other) = (self.target.line_settings()?, other.target.line_settings()?);
        (one != other && port.same_port(other_port))
            .then(|| [format!("serial port {}", port.device), one, other])
    }
}

impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        table.only(&[["modbus", "unit", "read", "write", "safe"], Options::KEYS].concat())?;
        let target = Target::parse(target.text()?, |path| target.resolve(path))
            .map_err(|mistake| mistake.at(target))?;
        let unit = table.optional("unit", |field| match field.integer(0..=u8::MAX)? {
            0 if target.framing != Framing::Mbap => Err(field.problem(
                "on a serial bus, unit 0 is a broadcast to every device",
                "write the device's own address, from 1 to 247",
            )),
            unit => Ok(unit),
        })?;
        let write: Spans = table.each("write", parse_writable)?.into_iter().collect();
        let read = table.each("read", parse_span)?.into_iter().chain(write.iter()).collect();
        let safe = table.optional("safe", |field| parse_safe(field, &write))?.unwrap_or_default();
        let options = Options::DEFAULT.with(table, &target, LONGEST_TIMEOUT)?;
        Ok(Self { target, unit: unit.unwrap_or(1), read, write, safe, options })
    }

    fn shared_output(&self, other: &Self) -> Option<String> {
        self.disputed_port(other).map(|[port, ..]| port).or_else(|| {
            let mut own = self.write.iter();
            let span = own.find_map(|own| other.write.iter().find_map(|span| span.overlap(own)))?;
            self.same_unit(other)
                .then(|| format!("{span} of unit {} at {}", self.unit, self.target))
        })
    }

    fn unguarded(&self) -> Option<Unguarded> {
        let guarded: Spans = self.safe.iter().map(|(span, _)| *span).collect();
        let bare: Spans = self.write.iter().flat_map(|span| guarded.gaps_in(span)).collect();
        let entries: Vec<_> = bare.iter().map(|span| format!("\"{span}\" = 0")).collect();
        let example = format!("{{ {} }}", entries.join(", "));
        (!bare.is_empty()).then(|| Unguarded { what: bare.to_string(), example })
    }

    fn has_safe_values(&self) -> bool {
        self.safe_values().next().is_some()
    }

    fn includes(&self, other: &Self) -> bool {
        // A safe value forbids something too: every other value, outside run.
        let is_no_stricter = |(span, value): (Span, u16)| {
            let alike = other.safe_values().filter(|&(_, safe)| safe == value);
            let alike: Spans = alike.map(|(span, _)| span).collect();
            other.write.iter().filter_map(|own| own.overlap(span)).all(|both| alike.contains(both))
        };
        (&self.target, self.unit) == (&other.target, other.unit)
            && other.read.iter().all(|span| self.read.contains(span))
            && other.write.iter().all(|span| self.write.contains(span))
            && self.safe_values().all(is_no_stricter)
    }

    fn covers(&self, node: &Node) -> bool {
        socket::Node::of(&self.target.endpoint).is_some_and(|own| *node == Node::Socket(own))
    }
}

fn parse_span(field: &Field) -> Result<Span, Problem> {
    let text = field.text().map_err(|_| field.expected("a range in quotes", "\"h0-3\""))?;
    Span::parse(text).map_err(|mistake| mistake.at(field))
}

fn parse_writable(field: &Field) -> Result<Span, Problem> {
    match parse_span(field)? {
        span @ Span { table: Table::Coils | Table::HoldingRegisters, .. } => Ok(span),
        span => Err(field.problem(
            format!("{span} cannot be written: only coils (c) and holding registers (h) can"),
            format!("move \"{span}\" to read"),
        )),
    }
}

fn parse_safe(field: &Field, write: &Spans) -> Result<Vec<(Span, Option<u16>)>, Problem> {
    if field.is_hold() {
        return Ok(write.iter().map(|span| (span, None)).collect());
    }
    let wrong = |_| field.expected("a table of ranges and values", "{ \"c0-3\" = 0 }");
    let mut safe: Vec<(Span, Option<u16>)> = Vec::new();
    for (key, value) in field.section().map_err(wrong)?.entries() {
        let span = Span::parse(key).map_err(|mistake| mistake.at(&value))?;
        if let Some(gap) = write.gaps_in(span).first() {
            let fix = format!("add \"{gap}\" to write, or take it out of safe");
            return Err(value.problem(format!("{gap} has a safe value but is not in write"), fix));
        }
        if let Some(both) = safe.iter().find_map(|(earlier, _)| earlier.overlap(span)) {
            return Err(value.problem(format!("{both} has two safe values"), "keep one of them"));
        }
        safe.push((span, parse_safe_value(&value, span.table)?));
    }
    safe.sort_unstable();
    Ok(safe)
}

fn parse_safe_value(field: &Field, table: Table) -> Result<Option<u16>, Problem> {
    if field.is_hold() {
        return Ok(None);
    }
    let (range, what) = match table {
        Table::Coils => (0..=1, "0, 1, true, false or \"hold\""),
        _ => (-32768..=65535, "a whole number from -32768 to 65535, or \"hold\""),
    };
    let number = field.boolean().map(i32::from).or_else(|_| field.integer(range));
    // A negative number becomes its two's complement.
    number.map(|number| Some(number as u16)).map_err(|_| field.expected(what, "0"))
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "modbus {} unit {}", self.target, self.unit)?;
        for (name, spans) in [("read", &self.read), ("write", &self.write)] {
            if !spans.is_empty() {
                write!(f, "; {name} {spans}")?;
            }
        }
        for (index, (span, value)) in self.safe.iter().enumerate() {
            let value = value.map_or("hold".into(), |value| value.to_string());
            write!(f, "{} {span} = {value}", if index == 0 { "; safe" } else { "," })?;
        }
        Ok(())
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let entry = |(span, value): &(Span, Option<u16>)| {
            (span.to_string(), value.map_or("hold".into(), serde_json::Value::from))
        };
        let safe: serde_json::Map<_, _> = self.safe.iter().map(entry).collect();
        let mut table = serializer.serialize_map(None)?;
        table.serialize_entry("modbus", &self.target.to_string())?;
        table.serialize_entry("unit", &self.unit)?;
        table.serialize_entry("read", &self.read)?;
        table.serialize_entry("write", &self.write)?;
        table.serialize_entry("safe", &safe)?;
        self.options.serialize_into(&mut table)?;
        table.end()
    }
}
