//! Carries changes of channels out of the scan, through a ring that never makes it wait.
//!
//! A change that finds the ring full is offered again in the next scan. So a subscriber may miss a
//! brief value, but always learns the last one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{JoinHandle, Thread};

use super::Board;
use crate::channel::{Cell, Quality};
use crate::event::{Bus, Event};

const RING: usize = 8192;
const BATCH: usize = 256;

type Change = (Arc<Cell>, f64, Quality);

/// The scan's end of the ring.
pub(crate) struct Changes {
    ring: rtrb::Producer<Change>,
    bus: Bus,
    dispatcher: Thread,
    unflushed: bool,
}

impl Changes {
    /// Sets a cell. Returns false if that was a change, and the ring had no room for it.
    pub(super) fn set(&mut self, cell: &Arc<Cell>, value: f64, quality: Quality) -> bool {
        !cell.set(value, quality) || self.report(cell)
    }

    /// Returns whether every change among `cells` has now been reported.
    pub(super) fn retry(&mut self, cells: &[Arc<Cell>]) -> bool {
        cells.iter().filter(|cell| cell.unreported.load(Relaxed)).all(|cell| self.report(cell))
    }

    fn report(&mut self, cell: &Arc<Cell>) -> bool {
        if !self.bus.wants_channels() {
            return true;
        }
        let sent = !self.ring.is_full()
            && self.ring.push((cell.clone(), cell.value(), cell.quality())).is_ok();
        cell.unreported.store(!sent, Relaxed);
        self.unflushed = true;
        sent
    }

    pub(super) fn flush(&mut self) {
        if std::mem::take(&mut self.unflushed) {
            self.dispatcher.unpark();
        }
    }
}

/// Starts the thread that turns changes into events. Once the board is over, unparking ends it.
pub(crate) fn start_dispatcher(
    board: Arc<Board>,
    bus: &Bus,
) -> std::io::Result<(Changes, JoinHandle<()>)> {
    let (ring, mut changes) = rtrb::RingBuffer::<Change>::new(RING);
    let subscribers = bus.clone();
    let dispatcher = std::thread::Builder::new().name("events".into()).spawn(move || {
        let mut batch = Vec::new();
        loop {
            let over = board.is_over();
            batch.clear();
            batch.extend(std::iter::from_fn(|| changes.pop().ok()).take(BATCH).map(event));
            match (batch.is_empty(), over) {
                (false, _) => subscribers.emit_all(&batch),
                (true, false) => std::thread::park(),
                (true, true) => return,
            }
        }
    })?;
    Ok((
        Changes {
            ring,
            bus: bus.clone(),
            dispatcher: dispatcher.thread().clone(),
            unflushed: false,
        },
        dispatcher,
    ))
}

fn event((cell, value, quality): Change) -> Event {
    Event::Channel {
        name: cell.name.clone(),
        kind: cell.kind,
        value: (!value.is_nan()).then(|| cell.typed(value)),
        quality,
    }
}
