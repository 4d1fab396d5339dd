//! The devices that a site drives. They record each write, so that a glitch is seen.

use std::fmt;
use std::sync::Arc;

use dinrail_host::grant::modbus::{Reply, Table};
use dinrail_host::grant::{DeviceError, Result};
use dinrail_sim::ModbusRequest;
use parking_lot::{Condvar, Mutex};

/// The Modbus units are the devices below this number, and the folder of files has it.
pub const UNITS: usize = 3;

/// A unit's outputs, each with its address and for a register's bit that bit.
pub const SLOTS: [(&str, Option<u8>); 8] = [
    ("c0", None),
    ("c1", None),
    ("c2", None),
    ("h0", Some(0)),
    ("h0", Some(1)),
    ("h1", Some(0)),
    ("c3", None),
    ("h5", None),
];
/// The slots below this are off when safe. This one is on.
pub const VALVE: usize = 6;
/// A set point that has no safe value.
pub const SET_POINT: usize = 7;
/// The folder's outputs.
pub const FILES: [&str; 3] = ["lamp0", "lamp1", "relay"];

/// One output of one device.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Point {
    pub device: usize,
    pub slot: usize,
}

pub const POINTS: usize = UNITS * SLOTS.len() + FILES.len();

/// A value for each point, by [`Point::index`].
pub type Outputs = [u16; POINTS];

impl Point {
    pub fn at(index: usize) -> Self {
        Self { device: index / SLOTS.len(), slot: index % SLOTS.len() }
    }

    pub fn index(self) -> usize {
        self.device * SLOTS.len() + self.slot
    }

    /// `None` holds.
    pub fn safe(self) -> Option<u16> {
        (self.slot != SET_POINT).then_some((self.slot == VALVE).into())
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.device, SLOTS[self.slot]) {
            (UNITS, _) => write!(f, "the file {}", FILES[self.slot]),
            (unit, (address, None)) => write!(f, "{address} of unit {unit}"),
            (unit, (address, Some(bit))) => write!(f, "bit {bit} of {address} of unit {unit}"),
        }
    }
}

/// What the devices hold before any host has run.
pub fn first_outputs() -> Outputs {
    std::array::from_fn(|index| if Point::at(index).slot == SET_POINT { 20 } else { 0 })
}

/// How a unit is lost.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    /// It keeps its outputs.
    Cable,
    /// It drops them.
    Power,
}

/// Clones share the devices.
#[derive(Clone)]
pub struct Plant(Arc<(Mutex<State>, Condvar)>);

struct State {
    outputs: Outputs,
    writes: Vec<(Point, u16)>,
    /// Every unit has the same, so that moving a provider presses no button.
    inputs: [u16; 4],
    input_reads: [u64; UNITS],
    lost: [bool; UNITS],
    /// The unit that keeps a read of its inputs waiting.
    stalled: Option<usize>,
    /// Only the host that has this number reaches the devices.
    host: u32,
}

impl Plant {
    pub fn new() -> Self {
        let state = State {
            outputs: first_outputs(),
            writes: Vec::new(),
            inputs: [0; 4],
            input_reads: [0; UNITS],
            lost: [false; UNITS],
            stalled: None,
            host: 0,
        };
        Self(Arc::new((state.into(), Condvar::new())))
    }

    fn state(&self) -> parking_lot::MutexGuard<'_, State> {
        self.0.0.lock()
    }

    /// The outputs, and the writes since the last call.
    pub fn observe(&self) -> (Outputs, Vec<(Point, u16)>) {
        let mut state = self.state();
        (state.outputs, std::mem::take(&mut state.writes))
    }

    /// How often each unit's inputs have been read.
    pub fn input_reads(&self) -> [u64; UNITS] {
        self.state().input_reads
    }

    pub fn set_input(&self, address: usize, level: bool) {
        self.state().inputs[address] = level.into();
    }

    pub fn lose(&self, unit: usize, loss: Loss) {
        let mut state = self.state();
        state.lost[unit] = true;
        if loss == Loss::Power {
            state.outputs[unit * SLOTS.len()..][..SLOTS.len()].fill(0);
        }
    }

    pub fn restore(&self, unit: usize) {
        self.state().lost[unit] = false;
    }

    /// Keeps reads of a unit's inputs waiting, or with `None` lets them go on.
    pub fn stall(&self, unit: Option<usize>) {
        self.state().stalled = unit;
        self.0.1.notify_all();
    }

    /// Takes every device away from the hosts that have been connected so far.
    pub fn disconnect_hosts(&self) {
        self.state().host += 1;
    }

    /// Makes `simulated` the unit with this number.
    pub fn connect_unit(&self, unit: usize, simulated: &dinrail_sim::modbus::Unit) {
        let (plant, host) = (self.clone(), self.state().host);
        simulated.on_request(move |request| {
            let mut state = plant.state();
            if request.table == Table::DiscreteInputs {
                plant.0.1.wait_while(&mut state, |state| state.stalled == Some(unit));
            }
            if state.lost[unit] || state.host != host {
                return Err(unreachable_device());
            }
            Ok(state.serve(unit, request))
        });
    }

    /// Gives what takes a write to the file in this slot.
    pub fn connect_file(&self, slot: usize) -> impl Fn(&[u8]) -> Result<Vec<u8>> + Send + use<> {
        let (plant, host) = (self.clone(), self.state().host);
        move |text| {
            let mut state = plant.state();
            if state.host != host {
                return Err(unreachable_device());
            }
            state.write(Point { device: UNITS, slot }, text.starts_with(b"1").into());
            Ok(text.into())
        }
    }
}

impl State {
    fn write(&mut self, point: Point, value: u16) {
        self.outputs[point.index()] = value;
        self.writes.push((point, value));
    }

    fn serve(&mut self, device: usize, request: &ModbusRequest) -> Reply {
        let addresses = usize::from(request.address)..usize::from(request.address) + request.count;
        if request.table == Table::DiscreteInputs {
            self.input_reads[device] += 1;
            return request.reply(&self.inputs[addresses]);
        }
        let table = if request.table == Table::Coils { 'c' } else { 'h' };
        let mut words = vec![0; request.count];
        for (offset, address) in addresses.enumerate() {
            let address = format!("{table}{address}");
            for slot in (0..SLOTS.len()).filter(|&slot| SLOTS[slot].0 == address) {
                let (point, bit) = (Point { device, slot }, SLOTS[slot].1);
                if let Some(&word) = request.written.get(offset) {
                    self.write(point, bit.map_or(word, |bit| (word >> bit) & 1));
                }
                words[offset] |= self.outputs[point.index()] << bit.unwrap_or(0);
            }
        }
        request.reply(&words)
    }
}

fn unreachable_device() -> DeviceError {
    DeviceError::Unavailable("the device cannot be reached".into())
}
