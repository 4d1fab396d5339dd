//! The ids that a configured frame has: one, those under a mask, or those of a J1939 group.

use std::fmt;

use dinrail_sdk::can::Frame;
use dinrail_sdk::{Problems, Value, json};

use crate::config::Message;

const LAST_STANDARD: u32 = 0x7ff;
const LAST_EXTENDED: u32 = 0x1fff_ffff;
/// How a DBC file marks a 29-bit id.
const DBC_EXTENDED: u32 = 1 << 31;
const LAST_PGN: u32 = 0x3_ffff;

/// The ids of one width that have the bits of `id` wherever `mask` is set.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ids {
    pub extended: bool,
    pub id: u32,
    pub mask: u32,
}

impl Ids {
    /// Those that agree with `frame` under `mask`.
    pub fn like(frame: &Frame, mask: u32) -> Self {
        Self { extended: frame.extended, id: frame.id & mask, mask }
    }

    fn is_one(self) -> bool {
        self.mask == widest(self.extended)
    }

    /// The lowest, as a grant has it.
    pub fn spelt(self) -> String {
        let mark = if self.extended && self.id <= LAST_STANDARD { "ext:" } else { "" };
        format!("{mark}{:#x}", self.id)
    }
}

fn widest(extended: bool) -> u32 {
    if extended { LAST_EXTENDED } else { LAST_STANDARD }
}

/// Whether the group's PDU format is below 240.
fn has_destination(pgn: u32) -> bool {
    pgn >> 8 & 0xff < 240
}

impl Message {
    pub fn ids(&self) -> Ids {
        if let Some(pgn) = self.pgn.map(|pgn| pgn.0 & LAST_PGN) {
            let group = if has_destination(pgn) { LAST_PGN & !0xff } else { LAST_PGN };
            let mut ids = Ids { extended: true, id: pgn << 8, mask: group << 8 };
            for (address, shift) in [(self.source, 0), (self.destination, 8)] {
                ids.id |= address.map_or(0, |address| u32::from(address.0) << shift);
                ids.mask |= address.map_or(0, |_| 0xff << shift);
            }
            return ids;
        }
        let written = self.id.unwrap_or_default().0;
        let extended = self.extended.unwrap_or(written > LAST_STANDARD);
        let mask = self.mask.map_or(widest(extended), |mask| mask.0);
        Ids { extended, id: written & mask, mask }
    }

    /// The narrowest entry of a grant's `receive` or `send`.
    pub fn granted_ids(&self) -> Value {
        let ids = self.ids();
        if self.pgn.is_some() {
            self.group_keys().collect()
        } else if ids.is_one() {
            ids.spelt().into()
        } else {
            json!({ "id": ids.spelt(), "mask": format!("{:#x}", ids.mask) })
        }
    }

    fn group_keys(&self) -> impl Iterator<Item = (&'static str, u32)> {
        let addresses = [("source", self.source), ("destination", self.destination)];
        let addresses = addresses.into_iter().filter_map(|(key, it)| Some((key, it?.0.into())));
        self.pgn.map(|pgn| ("pgn", pgn.0)).into_iter().chain(addresses)
    }

    pub fn validate_ids(&self, path: &str, problems: &mut Problems) {
        if self.output {
            let keys = [("mask", self.mask.is_some()), ("pgn", self.pgn.is_some())];
            problems.check_unused(path, &keys, "a frame that is received, not sent by its `id`");
        }
        let flaw = match (self.id, self.pgn) {
            (None, None) => Some(("id", "give the frame an `id`, or a J1939 `pgn`".into())),
            (Some(_), Some(_)) => Some(("pgn", "give `id` or `pgn`, not both".into())),
            (Some(id), None) => {
                let keys = [
                    ("source", self.source.is_some()),
                    ("destination", self.destination.is_some()),
                ];
                problems.check_unused(path, &keys, "a frame with a `pgn`");
                self.flaw_of_id(id.0).map(|(key, text)| (key, text.into()))
            }
            (None, Some(pgn)) => {
                let keys = [("extended", self.extended.is_some()), ("mask", self.mask.is_some())];
                problems.check_unused(path, &keys, "a frame with an `id`");
                self.flaw_of_group(pgn.0)
            }
        };
        if let Some((key, text)) = flaw {
            problems.add(format!("{path}/{key}"), text);
        }
    }

    fn flaw_of_id(&self, written: u32) -> Option<(&'static str, &'static str)> {
        let Ids { extended, mask, .. } = self.ids();
        Some(if written & !DBC_EXTENDED > LAST_EXTENDED {
            ("id", "an id is at most 0x1fffffff, apart from the bit 31 that a DBC file adds")
        } else if !extended && written > LAST_STANDARD {
            ("extended", "an id over 0x7ff has 29 bits: remove `extended`")
        } else if mask > LAST_EXTENDED {
            ("mask", "a mask is at most 0x1fffffff")
        } else if mask > widest(extended) {
            (
                "mask",
                "the mask has more bits than an 11-bit id: shorten it, or add `extended = true`",
            )
        } else {
            return None;
        })
    }

    fn flaw_of_group(&self, pgn: u32) -> Option<(&'static str, String)> {
        let low = pgn & 0xff;
        Some(if pgn > LAST_PGN {
            ("pgn", "a PGN is at most 0x3ffff: if this is a whole id, give it as `id`".into())
        } else if has_destination(pgn) && low != 0 {
            let fix = format!("write `pgn = {}` and `destination = {low}`", pgn - low);
            ("pgn", format!("this group's low byte is a destination address: {fix}"))
        } else if !has_destination(pgn) && self.destination.is_some() {
            ("destination", "this group goes to all nodes: remove `destination`".into())
        } else {
            return None;
        })
    }
}

/// What a fault's reason calls the frame.
impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ids = self.ids();
        if self.pgn.is_some() {
            let words = self.group_keys().map(|(key, value)| format!("{key} {value}"));
            f.write_str(&Vec::from_iter(words).join(" "))
        } else if ids.is_one() {
            write!(f, "frame {}", ids.spelt())
        } else {
            write!(f, "frame {} mask {:#x}", ids.spelt(), ids.mask)
        }
    }
}
