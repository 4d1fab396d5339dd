//! What a program's logic sees of one scan.

use std::time::Duration;

use super::Scan;
use crate::channel::{Input, Output, Sample, Signal};
use crate::runtime::Mode;

/// One scan's snapshot of the inputs, and the outputs that it will write.
///
/// The site's links have already run. Dropping the image releases the writes.
pub struct Image<'scan> {
    scan: &'scan mut Scan,
}

impl<'scan> Image<'scan> {
    pub(super) fn new(scan: &'scan mut Scan) -> Self {
        Self { scan }
    }

    /// An input's value, quality and age. It does not change during the scan.
    pub fn read<T: Signal>(&self, input: &Input<T>) -> Sample<T> {
        input.cell.sample(self.scan.cycle.sampled).map(T::from_cell)
    }

    /// Sets an output, which keeps the value until it is written again, the site stops or its
    /// provider fails.
    ///
    /// In stop this does nothing. A number that is not finite gives the safe value.
    pub fn write<T: Signal>(&mut self, output: &Output<T>, value: T) {
        if self.scan.cycle.running {
            output.cell.command(Some(value.into()));
        }
    }

    /// Sets an output to its safe value.
    pub fn write_safe<T: Signal>(&mut self, output: &Output<T>) {
        output.cell.command(None);
    }

    /// What the last scan gave an output's provider, and whether that provider is taking it.
    pub fn written<T: Signal>(&self, output: &Output<T>) -> Sample<T> {
        output.cell.sample(self.scan.cycle.sampled).map(T::from_cell)
    }

    /// Whether the site is in run or in stop.
    pub fn mode(&self) -> Mode {
        if self.scan.cycle.running { Mode::Run } else { Mode::Stop }
    }

    /// The site's `period`, which a reload can change.
    pub fn period(&self) -> Duration {
        Duration::from_nanos(self.scan.cycle.period)
    }

    /// Counts the scans from 1.
    pub fn number(&self) -> u64 {
        self.scan.cycle.number
    }
}

impl Drop for Image<'_> {
    fn drop(&mut self) {
        // Logic that panicked has set only some of its outputs.
        if !std::thread::panicking() {
            self.scan.finish();
        }
    }
}
