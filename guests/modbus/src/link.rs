//! Requests to the unit, with their failures sorted by remedy. Bits travel as words of 0 or 1, so
//! the rest of the provider treats all four tables alike.

use std::time::Duration;

use dinrail_sdk::modbus::{BitTable, Failure, Unit, WordTable};
use dinrail_sdk::{Error, Result};

use crate::address::{Span, Table};
use crate::config::WriteFunctions;

/// How long a refused point is left alone.
pub const RETRY_AFTER: Duration = Duration::from_secs(1);
/// The most requests that one call spends on refused points. On a slow line, more could run the
/// call past its timeout and take the healthy points down too.
pub const RETRIES_PER_CALL: usize = 8;

/// A request that failed although the unit is there.
pub struct Refusal {
    pub reason: String,
    /// Whether the device is only busy, so that the same request may do next time.
    pub passing: bool,
}

/// The outer error means that the unit is out of reach.
pub type Outcome<T> = Result<Result<T, Refusal>>;

pub struct Link {
    pub unit: Unit,
    pub functions: WriteFunctions,
}

impl Link {
    /// Returns exactly one word for each address.
    pub fn read(&self, span: Span) -> Outcome<Vec<u16>> {
        let (address, count) = (span.first.number, span.count() as u16);
        let bits = |table| {
            Ok(self.unit.read_bits(table, address, count)?.into_iter().map(u16::from).collect())
        };
        let words = match span.first.table {
            Table::Coils => bits(BitTable::Coils),
            Table::DiscreteInputs => bits(BitTable::DiscreteInputs),
            Table::HoldingRegisters => {
                self.unit.read_words(WordTable::HoldingRegisters, address, count)
            }
            Table::InputRegisters => {
                self.unit.read_words(WordTable::InputRegisters, address, count)
            }
        };
        if words.as_ref().is_ok_and(|words| words.len() != span.count()) {
            return Err(Error::Device(format!("the reply for {span} has the wrong length")));
        }
        sort(words, "reading", span)
    }

    pub fn write(&self, span: Span, words: &[u16]) -> Outcome<()> {
        let (address, bits) = (span.first.number, span.first.table.holds_bits());
        let singly = match self.functions {
            WriteFunctions::Auto => words.len() == 1,
            WriteFunctions::Single => true,
            WriteFunctions::Multiple => false,
        };
        let mut each = (address..=span.last).zip(words);
        let written = match (singly, bits) {
            (true, true) => {
                each.try_for_each(|(address, &word)| self.unit.write_coil(address, word != 0))
            }
            (true, false) => {
                each.try_for_each(|(address, &word)| self.unit.write_register(address, word))
            }
            (false, true) => self
                .unit
                .write_coils(address, &words.iter().map(|&word| word != 0).collect::<Vec<_>>()),
            (false, false) => self.unit.write_registers(address, words),
        };
        sort(written, "writing", span)
    }
}

fn sort<T>(result: Result<T, Failure>, doing: &str, span: Span) -> Outcome<T> {
    let failure = match result {
        Ok(answer) => return Ok(Ok(answer)),
        Err(failure) => failure,
    };
    let passing = match failure {
        // A gateway answers for a unit that it cannot reach.
        Failure::Exception(10 | 11) => return Err(failure.into()),
        Failure::Exception(code) => matches!(code, 5 | 6),
        Failure::Link(Error::Denied(_) | Error::Invalid(_)) => false,
        Failure::Link(error) => return Err(error),
    };
    Ok(Err(Refusal { reason: format!("{doing} {span}: {failure}"), passing }))
}
