//! Merges neighbouring points into requests.
//!
//! A provider cannot see its grant. So unless the operator allows a gap, a request covers only
//! addresses that some point uses. A point is never split: its registers belong to one moment.

use std::ops::Range;

use crate::address::Span;

/// What one request may cover.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub bits: u16,
    pub registers: u16,
    /// The most unused addresses in a row.
    pub gap: u16,
}

impl Limits {
    /// The protocol's limits for functions 1 to 4.
    pub const READ: Self = Self { bits: 2000, registers: 125, gap: 0 };
    /// The protocol's limits for functions 15 and 16.
    pub const WRITE: Self = Self { bits: 1968, registers: 123, gap: 0 };
    /// A request for each point.
    pub const UNMERGED: Self = Self { bits: 0, registers: 0, gap: 0 };

    fn allow(self, span: Span, next: Span) -> bool {
        let most = if span.first.table.holds_bits() { self.bits } else { self.registers };
        span.gap_to(next).is_some_and(|gap| gap <= self.gap)
            && span.through(next).count() <= most.into()
    }
}

/// One request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Block {
    pub span: Span,
    /// The indices of the spans that it serves.
    pub members: Range<usize>,
}

/// Merges spans, given in order with their indices.
pub fn merge(spans: impl IntoIterator<Item = (usize, Span)>, limits: Limits) -> Vec<Block> {
    join(spans.into_iter().map(|(index, span)| Block { span, members: index..index + 1 }), limits)
}

/// Joins blocks, given in order, where their members follow one another.
pub fn join(blocks: impl IntoIterator<Item = Block>, limits: Limits) -> Vec<Block> {
    let mut joined: Vec<Block> = Vec::new();
    for next in blocks {
        match joined.last_mut() {
            Some(block)
                if block.members.end == next.members.start
                    && limits.allow(block.span, next.span) =>
            {
                block.span = block.span.through(next.span);
                block.members.end = next.members.end;
            }
            _ => joined.push(next),
        }
    }
    joined
}
