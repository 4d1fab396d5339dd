//! What a GPIO chip, real or simulated, must be able to do.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::{Chip, Drive, Edge, Edges, Input, Line};
use crate::grant::{Rehearsal, Result};

/// Reaches GPIO chips. `chip` lists names, of which the first that exists counts.
///
/// Asking for a line that this back end already has never fails for that reason: two instances
/// of a provider overlap while one replaces the other.
pub trait Backend: Send + Sync {
    /// Takes a line as an output, and holds it until the result is dropped.
    ///
    /// A line that is already held is returned as it stands. Any other starts with the drive and
    /// physical level in `initial`, or is left alone until its first write if there is none.
    fn output(
        &self,
        chip: &[Chip],
        offset: u32,
        initial: Option<(Drive, bool)>,
        deadline: Instant,
    ) -> Result<Arc<Line>>;

    /// Watches up to 64 different lines. One that is held as an output stays an output.
    fn inputs(&self, chip: &[Chip], lines: &[Input], deadline: Instant) -> Result<Box<dyn Inputs>>;
}

/// The hardware behind a [`Line`]. Levels are physical.
pub trait Pin: Send {
    /// Makes this an output at `level`, whatever it was, without passing through the other level.
    fn configure(&mut self, drive: Drive, level: bool) -> Result<()>;

    /// Changes the level of a pin that has been configured.
    fn set(&mut self, level: bool) -> Result<()>;
}

/// Lines being watched. Levels and edges are logical: active-low is applied.
pub trait Inputs: Send {
    /// Bit n is the nth line.
    fn read(&mut self, deadline: Instant) -> Result<u64>;

    /// The edges since the last call, oldest first, and how many older ones were lost.
    fn take_edges(&mut self, deadline: Instant) -> Result<(Vec<Edge>, u32)>;
}

/// The edges that wait for one reader.
#[derive(Debug, Default)]
pub struct EdgeQueue {
    edges: VecDeque<Edge>,
    lost: u32,
}

impl EdgeQueue {
    /// How many edges can wait, which is the most that the kernel keeps.
    pub const CAPACITY: usize = 1024;

    /// Notes that `line` went to the physical `level`, if it asks for such edges.
    pub fn push(&mut self, line: &Input, level: bool, at_ns: u64) {
        let rising = level != line.active_low;
        if !wants(line, rising) {
            return;
        }
        if self.edges.len() == Self::CAPACITY {
            self.edges.pop_front();
            self.lose(1);
        }
        self.edges.push_back(Edge { offset: line.offset, rising, at_ns });
    }

    /// Empties the queue, for [`Inputs::take_edges`].
    pub fn take(&mut self) -> (Vec<Edge>, u32) {
        let mut edges: Vec<Edge> = self.edges.drain(..).collect();
        edges.sort_by_key(|edge| edge.at_ns);
        (edges, std::mem::take(&mut self.lost))
    }

    pub(super) fn lose(&mut self, count: u32) {
        self.lost = self.lost.saturating_add(count);
    }
}

/// Whether `line` asks for logically rising edges, or for falling ones.
pub(super) fn wants(line: &Input, rising: bool) -> bool {
    line.edges == Edges::Both || line.edges == if rising { Edges::Rising } else { Edges::Falling }
}

impl Backend for Arc<Rehearsal> {
    fn output(
        &self,
        _: &[Chip],
        _: u32,
        _: Option<(Drive, bool)>,
        _: Instant,
    ) -> Result<Arc<Line>> {
        Ok(Line::new(self.clone()))
    }

    fn inputs(&self, _: &[Chip], _: &[Input], _: Instant) -> Result<Box<dyn Inputs>> {
        Ok(Box::new(self.clone()))
    }
}

impl Pin for Arc<Rehearsal> {
    fn configure(&mut self, _: Drive, _: bool) -> Result<()> {
        Ok(())
    }

    fn set(&mut self, _: bool) -> Result<()> {
        Ok(())
    }
}

impl Inputs for Arc<Rehearsal> {
    fn read(&mut self, _: Instant) -> Result<u64> {
        self.answer(0)
    }

    fn take_edges(&mut self, _: Instant) -> Result<(Vec<Edge>, u32)> {
        self.answer((Vec::new(), 0))
    }
}
