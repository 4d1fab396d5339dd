//! Simulated Modbus units, reached in memory or through a [`ModbusDevice`].

mod bus;
#[cfg(feature = "modbus-device")]
mod server;

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;

use dinrail_host::grant::Result;
use dinrail_host::grant::modbus::{Reply, Request, Table};
use parking_lot::Mutex;

use crate::Health;
use crate::bench::remember;
use crate::health::Use;
use crate::hook::Hook;
pub(crate) use bus::Bus;
#[cfg(feature = "modbus-device")]
pub use server::ModbusDevice;

const ADDRESSES: usize = 1 << 16;

/// The exception for a function that the unit does not have.
pub const ILLEGAL_FUNCTION: Reply = Reply::Exception(1);
/// The exception for an address that it does not have.
pub const ILLEGAL_ADDRESS: Reply = Reply::Exception(2);
/// The exception for a value or count that it does not take.
pub const ILLEGAL_VALUE: Reply = Reply::Exception(3);

/// A unit with all four tables, all zero at first. Clones share it.
#[derive(Clone, Default)]
pub struct Unit {
    state: Arc<Mutex<State>>,
    health: Health,
    on_request: Hook<OnRequest>,
}

type OnRequest = dyn FnMut(&ModbusRequest) -> Result<Reply> + Send;

/// A request that a [`Unit`] received, whether or not it was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModbusRequest {
    /// The unit that it named.
    pub unit: u8,
    /// Its function code.
    pub function: u8,
    /// The table that it touches.
    pub table: Table,
    /// Its first address.
    pub address: u16,
    /// How many addresses it touches.
    pub count: usize,
    /// What it writes, with 0 or 1 for a coil. Empty for a read.
    pub written: Vec<u16>,
}

struct State {
    tables: [Vec<u16>; 4],
    refused: Vec<(Table, RangeInclusive<u16>)>,
    multiple_writes: bool,
    log: VecDeque<ModbusRequest>,
}

impl Default for State {
    fn default() -> Self {
        let tables = std::array::from_fn(|_| vec![0; ADDRESSES]);
        Self { tables, refused: Vec::new(), multiple_writes: true, log: VecDeque::new() }
    }
}

impl Unit {
    /// One value, with 0 or 1 for a bit.
    pub fn get(&self, table: Table, address: u16) -> u16 {
        self.state.lock().tables[table as usize][usize::from(address)]
    }

    /// Sets the values from `address` on, all at once. Any past the table's end are dropped.
    pub fn set(&self, table: Table, address: u16, values: &[u16]) {
        let holds_bits = matches!(table, Table::Coils | Table::DiscreteInputs);
        let cells = &mut self.state.lock().tables[table as usize][address.into()..];
        for (cell, &value) in cells.iter_mut().zip(values) {
            *cell = if holds_bits { value.min(1) } else { value };
        }
    }

    /// Answers each request that touches `addresses` with exception 2, illegal data address.
    pub fn refuse(&self, table: Table, addresses: RangeInclusive<u16>) {
        self.state.lock().refused.push((table, addresses));
    }

    /// Undoes every [`Self::refuse`].
    pub fn refuse_nothing(&self) {
        self.state.lock().refused.clear();
    }

    /// Without multiple writes, functions 15 and 16 get exception 1, illegal function.
    pub fn set_multiple_writes(&self, supported: bool) {
        self.state.lock().multiple_writes = supported;
    }

    /// The requests since the last call, oldest first. Only the newest 4096 are kept.
    pub fn take_requests(&self) -> Vec<ModbusRequest> {
        self.state.lock().log.drain(..).collect()
    }

    /// Has `answer` serve each well-formed request in place of the tables.
    pub fn on_request(&self, answer: impl FnMut(&ModbusRequest) -> Result<Reply> + Send + 'static) {
        self.on_request.set(Box::new(answer));
    }

    /// Makes it fail.
    pub fn health(&self) -> &Health {
        &self.health
    }

    /// Serves one request, which was addressed to `unit`.
    pub fn answer(&self, unit: u8, request: &Request) -> Result<Reply> {
        let Some((request, max_count)) = describe(unit, request) else {
            return Ok(ILLEGAL_FUNCTION);
        };
        self.health.enter(if request.written.is_empty() { Use::Read } else { Use::Write })?;
        if let Some(refusal) = self.state.lock().refusal(&request, max_count) {
            return Ok(refusal);
        }
        let answer = self.on_request.call(|answer| answer(&request));
        answer.unwrap_or_else(|| Ok(self.state.lock().serve(&request)))
    }
}

impl ModbusRequest {
    /// The reply of a unit that holds `values` at the request's addresses.
    pub fn reply(&self, values: &[u16]) -> Reply {
        match self.function {
            1 | 2 => Reply::Bits(values.iter().map(|&value| value != 0).collect()),
            3 | 4 => Reply::Words(values.into()),
            _ => Reply::Written,
        }
    }
}

impl State {
    fn refusal(&mut self, request: &ModbusRequest, max_count: usize) -> Option<Reply> {
        remember(&mut self.log, request.clone());
        let ModbusRequest { function, table, address, count, .. } = *request;
        let end = usize::from(address) + count;
        let is_refused = self.refused.iter().any(|(refused, range)| {
            *refused == table && address <= *range.end() && usize::from(*range.start()) < end
        });
        if matches!(function, 15 | 16) && !self.multiple_writes {
            Some(ILLEGAL_FUNCTION)
        } else if !(1..=max_count).contains(&count) {
            Some(ILLEGAL_VALUE)
        } else {
            (is_refused || end > ADDRESSES).then_some(ILLEGAL_ADDRESS)
        }
    }

    fn serve(&mut self, request: &ModbusRequest) -> Reply {
        let cells = &mut self.tables[request.table as usize][request.address.into()..];
        cells[..request.written.len()].copy_from_slice(&request.written);
        request.reply(&cells[..request.count])
    }
}

/// The log's entry for `request`, and the most values that the protocol allows in it.
fn describe(unit: u8, request: &Request) -> Option<(ModbusRequest, usize)> {
    let read = |function, table, address, count: u16| ModbusRequest {
        unit,
        function,
        table,
        address,
        count: count.into(),
        written: Vec::new(),
    };
    let write = |function, table, address, written: Vec<u16>| ModbusRequest {
        count: written.len(),
        written,
        ..read(function, table, address, 0)
    };
    Some(match *request {
        Request::Read(at, count, table) => match table {
            Table::Coils => (read(1, table, at, count), 2000),
            Table::DiscreteInputs => (read(2, table, at, count), 2000),
            Table::HoldingRegisters => (read(3, table, at, count), 125),
            Table::InputRegisters => (read(4, table, at, count), 125),
        },
        Request::WriteCoil(at, bit) => (write(5, Table::Coils, at, vec![bit.into()]), 1),
        Request::WriteRegister(at, word) => (write(6, Table::HoldingRegisters, at, vec![word]), 1),
        Request::WriteCoils(at, bits) => {
            (write(15, Table::Coils, at, bits.iter().map(|&bit| bit.into()).collect()), 1968)
        }
        Request::WriteRegisters(at, words) => {
            (write(16, Table::HoldingRegisters, at, words.into()), 123)
        }
        _ => return None,
    })
}
