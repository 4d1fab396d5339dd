//! Keeps a copy of every GPIO output's descriptor, so that a line stays requested, at its level,
//! from one scan process to the next.

use std::collections::{HashMap, HashSet};
use std::os::fd::OwnedFd;

use dinrail_host::grant::gpio::HeldLine;
use dinrail_host::grant::{DeviceError, Direct, Grant, Node, Opener, Result, Scope};
use parking_lot::Mutex;

#[derive(Default)]
pub struct Lines(Mutex<HashMap<HeldLine, OwnedFd>>);

impl Lines {
    /// Releases the lines that none of `grants` has.
    pub fn keep_only<'a>(&self, grants: impl Iterator<Item = &'a Grant>) {
        let lines_of = |scope: &Scope| match scope {
            Scope::Gpio(gpio) => gpio.held_lines(),
            _ => Vec::new(),
        };
        let granted: HashSet<HeldLine> = grants.flat_map(|grant| lines_of(&grant.scope)).collect();
        self.0.lock().retain(|line, _| granted.contains(line));
    }
}

impl Opener for Lines {
    fn open(&self, node: &Node) -> Result<OwnedFd> {
        let held_line = match node {
            Node::Gpio(gpio) => gpio.held_line(),
            _ => None,
        };
        let Some(line) = held_line else { return Direct.open(node) };
        let copy = |descriptor: &OwnedFd| {
            descriptor.try_clone().map_err(|error| DeviceError::from_io("GPIO line", error))
        };
        if let Some(held) = self.0.lock().get(&line) {
            return copy(held);
        }
        // Not under the lock: a chip behind a wedged I2C bus must not keep us from the other chips.
        let requested = Direct.open(node)?;
        self.0.lock().insert(line, copy(&requested)?);
        Ok(requested)
    }
}
