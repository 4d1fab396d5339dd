//! A Modbus unit. The host owns the link and checks each reply; addresses start at zero.

use std::fmt;

use crate::{Error, Result, host};

/// The tables of single bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitTable {
    /// Read with function 1.
    Coils,
    /// Read with function 2.
    DiscreteInputs,
}

/// The tables of 16-bit registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WordTable {
    /// Read with function 3.
    HoldingRegisters,
    /// Read with function 4.
    InputRegisters,
}

/// Why a request failed. `?` turns it into an [`Error`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The request was denied, or got no proper answer.
    Link(Error),
    /// The device answered with this exception code.
    Exception(u8),
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let code = match self {
            Self::Link(error) => return error.fmt(f),
            Self::Exception(code) => code,
        };
        let meaning = match code {
            1 => "illegal function",
            2 => "illegal data address",
            3 => "illegal data value",
            4 => "device failure",
            5 => "accepted, still working",
            6 => "device busy",
            8 => "memory parity error",
            10 => "the gateway has no path",
            11 => "no answer behind the gateway",
            _ => "not a standard code",
        };
        write!(f, "Modbus exception {code} ({meaning})")
    }
}

impl std::error::Error for Failure {}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Link(error) => error,
            Failure::Exception(10 | 11) => Self::unavailable(failure),
            Failure::Exception(_) => Self::device(failure),
        }
    }
}

/// The unit that a grant names.
#[derive(Debug)]
pub struct Unit(host::modbus::Unit);

impl Unit {
    /// Opens a `modbus` grant. The host connects at the first request.
    pub fn open(grant: &str) -> Result<Self> {
        host::modbus::Unit::open(grant).map(Self)
    }

    /// Reads up to 2000 bits.
    pub fn read_bits(
        &self,
        table: BitTable,
        address: u16,
        count: u16,
    ) -> Result<Vec<bool>, Failure> {
        self.0.read_bits(table, address, count)
    }

    /// Reads up to 125 registers.
    pub fn read_words(
        &self,
        table: WordTable,
        address: u16,
        count: u16,
    ) -> Result<Vec<u16>, Failure> {
        self.0.read_words(table, address, count)
    }

    /// Writes one coil, with function 5.
    pub fn write_coil(&self, address: u16, value: bool) -> Result<(), Failure> {
        self.0.write_coil(address, value)
    }

    /// Writes up to 1968 coils, with function 15.
    pub fn write_coils(&self, address: u16, values: &[bool]) -> Result<(), Failure> {
        self.0.write_coils(address, values)
    }

    /// Writes one register, with function 6.
    pub fn write_register(&self, address: u16, value: u16) -> Result<(), Failure> {
        self.0.write_register(address, value)
    }

    /// Writes up to 123 registers, with function 16.
    pub fn write_registers(&self, address: u16, values: &[u16]) -> Result<(), Failure> {
        self.0.write_registers(address, values)
    }
}
