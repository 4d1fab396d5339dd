//! Ids that agree in some bits, as all those of one J1939 parameter group do.

use std::fmt;

use serde_json::{Value, json};

use super::ids::{LAST_EXTENDED, LAST_STANDARD};
use super::{Frame, Ids};
use crate::site::Problem;
use crate::site::reader::{Field, Section};

const LAST_PGN: u32 = 0x3_ffff;
/// The parts of a J1939 id: its data pages and PDU format, its PDU specific byte, and its source.
const FORMAT: u32 = 0x3ff_0000;
const SPECIFIC: u32 = 0xff00;
const SOURCE: u32 = 0xff;

/// The ids of one width that have the bits of `id` wherever `mask` is set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Masked {
    /// Whether they have 29 bits.
    pub extended: bool,
    /// The lowest.
    pub id: u32,
    /// The bits that must match.
    pub mask: u32,
}

impl Masked {
    /// Whether `frame` has one of them.
    pub fn contains(&self, frame: &Frame) -> bool {
        frame.extended == self.extended && (frame.id ^ self.id) & self.mask == 0
    }

    /// `{ id = 0x180, mask = 0x780 }`, or `{ pgn = 61444 }` with any `source` and `destination`.
    pub(super) fn parse(entry: &Section) -> Result<Self, Problem> {
        if let Some(pgn) = entry.get("pgn") {
            entry.only(&["pgn", "source", "destination"])?;
            return Self::parse_group(&pgn, entry);
        }
        entry.only(&["id", "mask", "pgn"])?;
        let Ids { extended, first, .. } = Ids::parse_one(&entry.require("id", "0x180")?)?;
        let field = entry.require("mask", "0x780")?;
        let mask = field.integer(0..=LAST_EXTENDED)?;
        if !extended && mask > LAST_STANDARD {
            let fix = format!("shorten it, or write the id as \"ext:{first:#x}\"");
            return Err(field.problem("the mask has more bits than an 11-bit id", fix));
        }
        Ok(Self { extended, id: first & mask, mask })
    }

    fn parse_group(field: &Field, entry: &Section) -> Result<Self, Problem> {
        let pgn = field.integer(0..=LAST_PGN)?;
        let address = |key| entry.optional(key, |field| field.integer(0..=0xff_u32));
        let (source, destination) = (address("source")?, address("destination")?);
        let specific = match (has_destination(pgn), pgn & 0xff) {
            (true, 0) => destination,
            (true, low) => {
                let fix = format!("write pgn = {}, destination = {low}", pgn - low);
                return Err(field.problem("this group's low byte is a destination address", fix));
            }
            (false, _) if destination.is_some() => {
                return Err(field.problem("this group goes to all nodes", "remove destination"));
            }
            (false, low) => Some(low),
        };
        Ok(Self {
            extended: true,
            id: pgn << 8 | specific.unwrap_or(0) << 8 | source.unwrap_or(0),
            mask: FORMAT | specific.map_or(0, |_| SPECIFIC) | source.map_or(0, |_| SOURCE),
        })
    }

    /// The keys that describe it in J1939's terms, if any do.
    fn as_group(&self) -> Option<Vec<(&'static str, u32)>> {
        let part = |bits: u32| {
            (self.mask & bits == bits).then_some((self.id & bits) >> bits.trailing_zeros())
        };
        let is_whole = |bits: &u32| [0, *bits].contains(&(self.mask & bits));
        let is_group = self.extended && self.mask & !(SPECIFIC | SOURCE) == FORMAT;
        if !is_group || ![SPECIFIC, SOURCE].iter().all(is_whole) {
            return None;
        }
        let format = part(FORMAT)? << 8;
        let (pgn, destination) = match has_destination(format) {
            true => (format, part(SPECIFIC)),
            false => (format | part(SPECIFIC)?, None),
        };
        let keys = [("pgn", Some(pgn)), ("source", part(SOURCE)), ("destination", destination)];
        Some(keys.into_iter().filter_map(|(key, value)| Some((key, value?))).collect())
    }

    /// As the site file has it.
    pub(super) fn table(&self) -> Value {
        match self.as_group() {
            Some(keys) => keys.into_iter().collect(),
            None => json!({ "id": self.lowest().to_string(), "mask": self.mask }),
        }
    }

    /// The shortest range that has them all.
    pub(super) fn span(&self) -> Ids {
        let lowest = self.lowest();
        Ids { last: self.id | lowest.widest() & !self.mask, ..lowest }
    }

    /// Whether `others` between them have all of these ids.
    pub(super) fn is_within(self, others: &[Self]) -> bool {
        let meets = |other: &&Self| {
            other.extended == self.extended && (other.id ^ self.id) & other.mask & self.mask == 0
        };
        let others: Vec<_> = others.iter().filter(meets).copied().collect();
        // The bits that tell its ids from the rest of these. With none, it has them all.
        let open = others.iter().map(|other| other.mask & !self.mask);
        match open.min_by_key(|bits| bits.count_ones()) {
            None => false,
            Some(0) => true,
            Some(bits) => {
                let bit = 1 << bits.ilog2();
                let half = |id| Self { id, mask: self.mask | bit, ..self };
                half(self.id).is_within(&others) && half(self.id | bit).is_within(&others)
            }
        }
    }

    fn lowest(&self) -> Ids {
        Ids { extended: self.extended, first: self.id, last: self.id }
    }
}

/// Whether the group's PDU format is below 240.
fn has_destination(pgn: u32) -> bool {
    pgn >> 8 & 0xff < 240
}

impl fmt::Display for Masked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(keys) = self.as_group() else {
            return write!(f, "{} mask {:#x}", self.lowest(), self.mask);
        };
        let words: Vec<_> = keys.iter().map(|(key, value)| format!("{key} {value}")).collect();
        f.write_str(&words.join(" "))
    }
}
