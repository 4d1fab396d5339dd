//! Ranges of addresses, such as `c0-3`, and sets of them.

use std::fmt;

use serde::{Serialize, Serializer};

use super::Table;
use crate::grant::sharing::listed;
use crate::grant::socket::Mistake;
use crate::site::reader::parse_integer;

const LETTERS: [(char, Table); 4] = [
    ('c', Table::Coils),
    ('d', Table::DiscreteInputs),
    ('h', Table::HoldingRegisters),
    ('i', Table::InputRegisters),
];

/// One or more neighbouring addresses of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Span {
    /// Their table.
    pub table: Table,
    /// The first, counted from zero.
    pub first: u16,
    /// The last, which is no lower.
    pub last: u16,
}

impl Span {
    /// `None` if it would be empty, or run past the last address.
    pub(crate) fn new(table: Table, first: u16, count: usize) -> Option<Self> {
        let last = first.checked_add(u16::try_from(count.checked_sub(1)?).ok()?)?;
        Some(Self { table, first, last })
    }

    pub(super) fn parse(text: &str) -> Result<Self, Mistake> {
        let lower = text.trim().to_ascii_lowercase();
        let Some(&(letter, table)) = LETTERS.iter().find(|(letter, _)| lower.starts_with(*letter))
        else {
            return Err(Mistake::new(
                format!("{text:?} does not start with the letter of a table"),
                "start with c (coils), d (discrete inputs), h (holding registers) or i (input \
                 registers), and count from zero: a manual's 40001 is \"h0\"",
            ));
        };
        let address = |part: &str| {
            let part = part.trim();
            let number = parse_integer(part.strip_prefix(letter).unwrap_or(part));
            number.and_then(|number| u16::try_from(number).ok()).ok_or_else(|| {
                Mistake::new(
                    format!("{text:?} is not an address or a range from 0 to 65535"),
                    format!("write \"{letter}7\", \"{letter}0-3\" or \"{letter}0x10-0x1f\""),
                )
            })
        };
        let (first, last) = lower.split_once('-').unwrap_or((&lower, &lower));
        match (address(first)?, address(last)?) {
            (first, last) if first <= last => Ok(Self { table, first, last }),
            (last, first) => Err(Mistake::new(
                format!("{text:?} ends before it starts"),
                format!("write \"{}\"", Self { table, first, last }),
            )),
        }
    }

    /// The ranges of a list such as `h10-12,c5`, in order, and joined where they touch.
    pub fn parse_list(text: &str) -> Result<Vec<Self>, String> {
        text.split(',').map(str::parse).collect::<Result<Spans, _>>().map(|spans| spans.0)
    }

    /// Each of its addresses alone.
    pub fn addresses(self) -> impl Iterator<Item = Self> {
        (self.first..=self.last).map(move |at| Self { first: at, last: at, ..self })
    }

    pub(super) fn overlap(self, other: Self) -> Option<Self> {
        let (first, last) = (self.first.max(other.first), self.last.min(other.last));
        (self.table == other.table && first <= last).then_some(Self { first, last, ..self })
    }
}

impl std::str::FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).map_err(|mistake| mistake.to_string())
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", LETTERS[self.table as usize].0, self.first)?;
        if self.last > self.first { write!(f, "-{}", self.last) } else { Ok(()) }
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A set of addresses: spans in order, none touching another.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(super) struct Spans(Vec<Span>);

impl Spans {
    pub(super) fn iter(&self) -> impl Iterator<Item = Span> {
        self.0.iter().copied()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn contains(&self, span: Span) -> bool {
        self.iter().any(|own| own.overlap(span) == Some(span))
    }

    /// The parts of `span` that are not in the set.
    pub(super) fn gaps_in(&self, span: Span) -> Vec<Span> {
        let mut gaps = Vec::new();
        let mut first = span.first;
        for held in self.iter().filter_map(|own| own.overlap(span)) {
            if held.first > first {
                gaps.push(Span { first, last: held.first - 1, ..span });
            }
            if held.last == span.last {
                return gaps;
            }
            first = held.last + 1;
        }
        gaps.push(Span { first, ..span });
        gaps
    }
}

impl FromIterator<Span> for Spans {
    fn from_iter<I: IntoIterator<Item = Span>>(spans: I) -> Self {
        let mut spans: Vec<Span> = spans.into_iter().collect();
        spans.sort_unstable();
        spans.dedup_by(|next, kept| {
            let touches = next.table == kept.table && next.first <= kept.last.saturating_add(1);
            if touches {
                kept.last = kept.last.max(next.last);
            }
            touches
        });
        Self(spans)
    }
}

impl fmt::Display for Spans {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&listed(self.iter()))
    }
}
