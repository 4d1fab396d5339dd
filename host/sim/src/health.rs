//! The ways in which a simulated device can be made to fail.

use std::sync::Arc;

use dinrail_host::grant::{DeviceError, Result};
use parking_lot::{Condvar, Mutex};

/// Whether a device works. Clones share it.
#[derive(Clone, Default)]
pub struct Health(Arc<Shared>);

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    released: Condvar,
}

#[derive(Default)]
struct State {
    unplugged: bool,
    /// Its whole grant is unplugged. Undoing that must not bring back what a model took away.
    cut_off: bool,
    error: Option<DeviceError>,
    /// Live wedges: those that stop everything, and those that stop only reads.
    wedges: [usize; 2],
    stuck: usize,
    failed_calls: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    Read,
    Write,
}

impl Health {
    /// Makes the device absent.
    pub fn unplug(&self) {
        self.0.state.lock().unplugged = true;
    }

    /// Makes every read and write fail with `error`.
    pub fn fail(&self, error: DeviceError) {
        self.0.state.lock().error = Some(error);
    }

    /// Undoes [`Self::unplug`] and [`Self::fail`].
    pub fn restore(&self) {
        let mut state = self.0.state.lock();
        (state.unplugged, state.error) = (false, None);
    }

    /// Blocks every read and write, whatever its deadline, as a call stuck in the kernel would be.
    pub fn wedge(&self) -> Wedge {
        Wedge::new(self, false)
    }

    /// Like [`Self::wedge`], but writes go through.
    pub fn wedge_reads(&self) -> Wedge {
        Wedge::new(self, true)
    }

    /// How many calls are blocked now.
    pub fn stuck(&self) -> usize {
        self.0.state.lock().stuck
    }

    /// How many reads and writes it has made fail.
    pub fn failed_calls(&self) -> usize {
        self.0.state.lock().failed_calls
    }

    pub(crate) fn set_cut_off(&self, cut_off: bool) {
        self.0.state.lock().cut_off = cut_off;
    }

    pub(crate) fn is_cut_off(&self) -> bool {
        self.0.state.lock().cut_off
    }

    pub(crate) fn present(&self) -> Result<()> {
        self.0.state.lock().present()
    }

    /// Every read and write starts here.
    pub(crate) fn enter(&self, purpose: Use) -> Result<()> {
        let mut state = self.0.state.lock();
        state.stuck += 1;
        while state.wedges[0] > 0 || state.wedges[1] > 0 && purpose == Use::Read {
            self.0.released.wait(&mut state);
        }
        state.stuck -= 1;
        let outcome = state.present().and_then(|()| state.error.clone().map_or(Ok(()), Err));
        state.failed_calls += usize::from(outcome.is_err());
        outcome
    }
}

impl State {
    fn present(&self) -> Result<()> {
        if self.unplugged || self.cut_off {
            return Err(DeviceError::Unavailable("the simulated device is unplugged".into()));
        }
        Ok(())
    }
}

/// Keeps a device's calls blocked until it is dropped.
#[must_use]
pub struct Wedge {
    health: Health,
    reads_only: bool,
}

impl Wedge {
    fn new(health: &Health, reads_only: bool) -> Self {
        health.0.state.lock().wedges[usize::from(reads_only)] += 1;
        Self { health: health.clone(), reads_only }
    }
}

impl Drop for Wedge {
    fn drop(&mut self) {
        self.health.0.state.lock().wedges[usize::from(self.reads_only)] -= 1;
        self.health.0.released.notify_all();
    }
}
