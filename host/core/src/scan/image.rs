//! What a program's logic sees of one scan.

use std::time::Duration;

use super::Scan;
use crate::channel::{Input, Output, Sample, Signal};
use crate::runtime::Mode;
use crate::time;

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

    /// Sets an output, which keeps the value until it is written again or is interrupted: by a
    /// stop, a failure of its provider, or a reload that moves it.
    ///
    /// In stop this does nothing. A number that is not finite gives the safe value.
    pub fn write<T: Signal>(&mut self, output: &Output<T>, value: T) {
        self.write_as_of(output, value, self.scan.cycle.shown);
    }

    /// The same for a value that was worked out `age` ago. It is void if the output has been
    /// interrupted since.
    pub fn write_aged<T: Signal>(&mut self, output: &Output<T>, value: T, age: Duration) {
        self.write_as_of(output, value, time::now().saturating_sub(time::nanos(age)));
    }

    fn write_as_of<T: Signal>(&self, output: &Output<T>, value: T, moment: u64) {
        if self.scan.cycle.running {
            output.cell.request_as_of(moment, value.into());
        }
    }

    /// Sets an output to its safe value.
    pub fn write_safe<T: Signal>(&mut self, output: &Output<T>) {
        output.cell.withdraw();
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
