//! Ranges of ids. An 11-bit id and a 29-bit id are different ids, even with the same number.

use std::fmt;

use super::{Frame, Masked};
use crate::site::Problem;
use crate::site::reader::{Field, parse_integer};

pub(super) const LAST_STANDARD: u32 = 0x7ff;
pub(super) const LAST_EXTENDED: u32 = 0x1fff_ffff;
/// How a DBC file marks a 29-bit id.
const DBC_EXTENDED: u32 = 1 << 31;
const FD_LENGTHS: [usize; 7] = [12, 16, 20, 24, 32, 48, 64];

/// Consecutive ids of one width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ids {
    /// Whether they have 29 bits.
    pub extended: bool,
    /// The lowest.
    pub first: u32,
    /// The highest.
    pub last: u32,
}

impl Ids {
    /// Whether `frame` has one of them.
    pub fn contains(&self, frame: &Frame) -> bool {
        self.overlap(&Self::of(frame)).is_some()
    }

    pub(super) fn of(frame: &Frame) -> Self {
        Self { extended: frame.extended, first: frame.id, last: frame.id }
    }

    /// `0x100`, `"0x100-0x10f"` or `"ext:0x100"`. An id over 0x7ff needs no `ext:`, nor does
    /// one with bit 31 set.
    pub(super) fn parse(field: &Field) -> Result<Self, Problem> {
        let wrong = || field.expected("an id up to 0x1fffffff or a range", "\"0x100-0x10f\"");
        let text = match field.text() {
            Ok(text) => text.to_owned(),
            Err(_) => field.integer(0..=u32::MAX).map_err(|_| wrong())?.to_string(),
        };
        let marked = text.strip_prefix("ext:");
        let range = marked.unwrap_or(&text);
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last) = parse_integer(first).zip(parse_integer(last)).ok_or_else(wrong)?;
        let extended = marked.is_some() || first > LAST_STANDARD;
        let flag = first & last & DBC_EXTENDED;
        let (first, last) = (first - flag, last - flag);
        if first > last || last > LAST_EXTENDED {
            return Err(wrong());
        }
        if !extended && last > LAST_STANDARD {
            return Err(field.problem(
                format!("{text:?} runs from 11-bit ids into 29-bit ones"),
                format!("end it at 0x7ff, or write \"ext:{text}\" for 29-bit ids"),
            ));
        }
        Ok(Self { extended, first, last })
    }

    pub(super) fn parse_one(field: &Field) -> Result<Self, Problem> {
        let ids = Some(Self::parse(field)?).filter(|ids| ids.first == ids.last);
        ids.ok_or_else(|| field.expected("one id", "0x180"))
    }

    pub(super) fn overlap(&self, other: &Self) -> Option<Self> {
        let (first, last) = (self.first.max(other.first), self.last.min(other.last));
        (self.extended == other.extended && first <= last).then_some(Self { first, last, ..*self })
    }

    /// What is left without `others`.
    pub(super) fn without(self, others: impl IntoIterator<Item = Self>) -> Vec<Self> {
        let cut = |ids: Self, other: &Self| {
            let Some(gap) = ids.overlap(other) else { return [Some(ids), None] };
            let below = (ids.first < gap.first).then(|| Self { last: gap.first - 1, ..ids });
            [below, (gap.last < ids.last).then(|| Self { first: gap.last + 1, ..ids })]
        };
        others.into_iter().fold(vec![self], |left, other| {
            left.into_iter().flat_map(|ids| cut(ids, &other)).flatten().collect()
        })
    }

    /// The same ids, as masks describe them.
    pub(super) fn masked(self) -> impl Iterator<Item = Masked> {
        let (extended, all) = (self.extended, self.widest());
        self.blocks().map(move |(id, size)| Masked { extended, id, mask: all & !(size - 1) })
    }

    /// The highest id of their width.
    pub(super) fn widest(self) -> u32 {
        if self.extended { LAST_EXTENDED } else { LAST_STANDARD }
    }

    /// The range as aligned blocks, each a first id and a size that is a power of two.
    pub(super) fn blocks(self) -> impl Iterator<Item = (u32, u32)> {
        let last = self.last.min(LAST_EXTENDED);
        let block = move |first: u32| {
            let left = last.checked_sub(first)? + 1;
            Some((first, 1 << first.trailing_zeros().min(left.ilog2())))
        };
        std::iter::successors(block(self.first), move |(first, size)| block(first + size))
    }
}

impl fmt::Display for Ids {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mark = if self.extended && self.first <= LAST_STANDARD { "ext:" } else { "" };
        write!(f, "{mark}{:#x}", self.first)?;
        if self.last > self.first { write!(f, "-{:#x}", self.last) } else { Ok(()) }
    }
}

/// Why `frame` cannot go on a bus.
pub(super) fn flaw(frame: &Frame) -> Option<String> {
    let Frame { id, extended, remote, fd, data } = frame;
    let (length, (bits, last)) =
        (data.len(), if *extended { (29, LAST_EXTENDED) } else { (11, LAST_STANDARD) });
    if *id > last {
        Some(format!("the id {id:#x} has more than {bits} bits"))
    } else if *remote && *fd {
        Some("CAN FD has no remote frames".into())
    } else if length > 8 && !(*fd && FD_LENGTHS.contains(&length)) {
        Some(format!("a frame has up to 8 bytes, or with fd one of {FD_LENGTHS:?}, not {length}"))
    } else {
        None
    }
}
