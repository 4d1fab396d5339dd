//! Scans for a program that has loaded libdinrail.
//!
//! The program's read starts a scan, and its write ends it. When it is half a period late the site
//! scans by itself, so links, items, the guardian's pulse and the watchdog never depend on it.
//! As in any scan, nothing here allocates, logs or locks: the rest is the [`Desk`]'s work.

mod desk;
mod handle;
mod outputs;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

pub use desk::Desk;
use dinrail_exchange::{Binding, CAPACITY, Moment, Reading, Table, Wire};
use dinrail_host::{Image, Mode, Scan};
use handle::Handle;
use outputs::Outputs;

/// What the guardian tells a scan process about the program.
pub struct Introduction {
    pub lifeline: Wire,
    pub table: Table,
    /// What it has bound so far, in the order of the table.
    pub bindings: Vec<Binding>,
}

/// What the scan and the desk share.
pub struct Program {
    table: Table,
    /// By place. One is empty if its channel was gone when this process started, until it is back.
    handles: Box<[OnceLock<Handle>]>,
    bound: AtomicUsize,
}

impl Program {
    fn new(table: Table) -> Self {
        if table.terms().is_some() {
            table.count_lapse();
        }
        let handles = std::iter::repeat_with(OnceLock::new).take(CAPACITY).collect();
        Self { table, handles, bound: 0.into() }
    }

    /// Scans until the host shuts down, and calls `beat` for each scan.
    pub fn scan_with(&self, scan: &mut Scan, beat: impl Fn()) {
        let mut outputs = Outputs::new(self);
        while let Some(next) = self.scan_once(scan, &mut outputs) {
            self.rest(scan, &mut outputs, next);
            beat();
        }
    }

    /// Gives the time of the next scan, should the program not ask for it.
    fn scan_once(&self, scan: &mut Scan, outputs: &mut Outputs) -> Option<Moment> {
        // The rest of the program's deadline is for waking both sides, and for the readings.
        let patience = self.table.terms().map(|terms| terms.read_deadline * 3 / 4);
        let started = Moment::now();
        let mut image = match patience {
            Some(patience) => scan.within(patience),
            None => scan.now(),
        }?;
        let mut next = started + image.period();
        if let Some(question) = self.table.question() {
            self.table.answer(question, image.mode() == Mode::Run, self.readings(&image));
            next = next + image.period() / 2;
            outputs.listen(next);
        }
        outputs.update(&mut image);
        Some(next)
    }

    /// Waits for the next scan. Outputs that come or expire meanwhile do not wait for it.
    fn rest(&self, scan: &mut Scan, outputs: &mut Outputs, next: Moment) {
        loop {
            outputs.listen(next);
            // In this order, a write always goes before the read that followed it.
            let over = self.table.question().is_some() || Moment::now() >= next;
            if let Some(terms) = self.table.terms().filter(|_| outputs.are_outdated()) {
                outputs.update(&mut scan.amend(terms.read_deadline / 8));
            }
            if over {
                return;
            }
        }
    }

    fn readings(&self, image: &Image) -> impl Iterator<Item = Reading> {
        self.handles().map(|handle| handle.map(|it| it.read(image)).unwrap_or_default())
    }

    fn handles(&self) -> impl ExactSizeIterator<Item = Option<&Handle>> {
        self.handles[..self.bound.load(Ordering::Acquire)].iter().map(OnceLock::get)
    }
}
