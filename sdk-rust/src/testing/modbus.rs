//! A scripted Modbus unit, as strict as the protocol allows a device to be.

use std::collections::HashMap;

use super::{Bench, Scripted};
use crate::modbus::Failure;

/// A table's letter and an address in it.
type Cell = (char, u16);

/// A unit with only the addresses that were set; any other gets exception 2.
///
/// Addresses are written as in a grant, `"h16"`, and a malformed one panics. A bit is 0 or 1.
#[derive(Default)]
pub struct ModbusUnit {
    cells: HashMap<Cell, u16>,
    refused_cells: HashMap<Cell, Failure>,
    refused_functions: Vec<u8>,
    requests: Vec<(u8, u16, u16)>,
}

impl Bench {
    /// The unit behind a `modbus` grant.
    pub fn modbus(&self, grant: &str) -> Scripted<ModbusUnit> {
        self.grant(grant)
    }
}

#[track_caller]
fn cell(at: &str) -> Cell {
    let parsed = ['c', 'd', 'h', 'i']
        .into_iter()
        .find_map(|table| Some((table, at.strip_prefix(table)?.parse().ok()?)));
    parsed.expect("an address is c, d, h or i, then a decimal number")
}

impl Scripted<ModbusUnit> {
    /// Sets the values from an address on.
    #[track_caller]
    pub fn set(&self, at: &str, values: &[u16]) {
        let (table, first) = cell(at);
        self.state().cells.extend(
            (first..=u16::MAX).zip(values).map(|(address, &value)| ((table, address), value)),
        );
    }

    /// The values from an address on, up to the first that does not exist.
    #[track_caller]
    pub fn get(&self, at: &str, count: usize) -> Vec<u16> {
        let ((table, first), unit) = (cell(at), self.state());
        (first..=u16::MAX)
            .take(count)
            .map_while(|address| unit.cells.get(&(table, address)).copied())
            .collect()
    }

    /// Fails every request that covers an address, or with `None` ceases to.
    #[track_caller]
    pub fn refuse(&self, at: &str, failure: impl Into<Option<Failure>>) {
        match failure.into() {
            Some(failure) => self.state().refused_cells.insert(cell(at), failure),
            None => self.state().refused_cells.remove(&cell(at)),
        };
    }

    /// Answers a function code with exception 1.
    pub fn refuse_function(&self, function: u8) {
        self.state().refused_functions.push(function);
    }

    /// The requests since the last call: function code, address and count.
    pub fn take_requests(&self) -> Vec<(u8, u16, u16)> {
        std::mem::take(&mut self.state().requests)
    }
}

pub mod host {
    use super::{Cell, Failure, ModbusUnit, Scripted};
    use crate::Result;
    use crate::modbus::{BitTable, WordTable};

    #[derive(Debug)]
    pub struct Unit(Scripted<ModbusUnit>);

    impl Unit {
        pub fn open(grant: &str) -> Result<Self> {
            Scripted::behind(grant).map(Self)
        }

        pub fn read_bits(
            &self,
            table: BitTable,
            address: u16,
            count: u16,
        ) -> Result<Vec<bool>, Failure> {
            let words = self.read(if table == BitTable::Coils { 1 } else { 2 }, address, count)?;
            Ok(words.into_iter().map(|word| word != 0).collect())
        }

        pub fn read_words(
            &self,
            table: WordTable,
            address: u16,
            count: u16,
        ) -> Result<Vec<u16>, Failure> {
            self.read(if table == WordTable::HoldingRegisters { 3 } else { 4 }, address, count)
        }

        pub fn write_coil(&self, address: u16, value: bool) -> Result<(), Failure> {
            self.write(5, address, &[value])
        }

        pub fn write_coils(&self, address: u16, values: &[bool]) -> Result<(), Failure> {
            self.write(15, address, values)
        }

        pub fn write_register(&self, address: u16, value: u16) -> Result<(), Failure> {
            self.write(6, address, &[value])
        }

        pub fn write_registers(&self, address: u16, values: &[u16]) -> Result<(), Failure> {
            self.write(16, address, values)
        }

        fn read(&self, function: u8, address: u16, count: u16) -> Result<Vec<u16>, Failure> {
            let cells = self.admit(function, address, count)?;
            Ok(cells.iter().map(|cell| self.0.state().cells[cell]).collect())
        }

        fn write<T: Copy + Into<u16>>(
            &self,
            function: u8,
            address: u16,
            values: &[T],
        ) -> Result<(), Failure> {
            let cells =
                self.admit(function, address, values.len().try_into().unwrap_or(u16::MAX))?;
            self.0
                .state()
                .cells
                .extend(cells.into_iter().zip(values.iter().map(|&value| value.into())));
            Ok(())
        }

        /// Records a request, and returns its cells unless the unit refuses it.
        fn admit(&self, function: u8, address: u16, count: u16) -> Result<Vec<Cell>, Failure> {
            let mut unit = self.0.access().map_err(Failure::Link)?;
            unit.requests.push((function, address, count));
            let (table, most) = match function {
                1 => ('c', 2000),
                2 => ('d', 2000),
                3 => ('h', 125),
                4 => ('i', 125),
                5 | 15 => ('c', 1968),
                _ => ('h', 123),
            };
            let cells: Vec<_> =
                (address..=u16::MAX).take(count.into()).map(|address| (table, address)).collect();
            if unit.refused_functions.contains(&function) {
                Err(Failure::Exception(1))
            } else if !(1..=most).contains(&count) {
                Err(Failure::Exception(3))
            } else if let Some(failure) = cells.iter().find_map(|cell| unit.refused_cells.get(cell))
            {
                Err(failure.clone())
            } else if cells.len() < count.into()
                || !cells.iter().all(|cell| unit.cells.contains_key(cell))
            {
                Err(Failure::Exception(2))
            } else {
                Ok(cells)
            }
        }
    }
}
