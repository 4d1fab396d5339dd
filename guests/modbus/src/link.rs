//! Requests to the unit, with their failures sorted by remedy. Bits travel as words of 0 or 1, so
//! the rest of the provider treats all four tables alike.

use std::time::Duration;

use dinrail_sdk::modbus::{BitTable, Failure, Unit, WordTable};
use dinrail_sdk::{Error, Result, clock};

use crate::address::{Span, Table};
use crate::config::WriteFunctions;
use crate::watchdog::Feeding;

/// How long a refused point is left alone.
pub const RETRY_AFTER: Duration = Duration::from_secs(1);
/// The most requests that one call spends on refused points. On a slow line, more could run the
/// call past its timeout and take the healthy points down too.
pub const RETRIES_PER_CALL: usize = 8;

/// What couplers answer once their watchdog has tripped.
const DEVICE_FAILURE: u8 = 4;

/// A request that the unit or the grant turned down.
pub struct Refusal {
    pub reason: String,
    /// Whether the device is only busy, so that the same request may do next time.
    pub passing: bool,
    /// Whether it never left the host.
    pub denied: bool,
}

/// A request that got no answer.
pub enum Miss {
    /// The unit is dead, or ignores this request.
    Silence(Error),
    /// The call's `timeout` ran out first, which says nothing about the unit.
    OutOfTime(Error),
    /// The connection or the port failed.
    Down(Error),
}

impl From<Miss> for Error {
    fn from(miss: Miss) -> Self {
        let (Miss::Silence(error) | Miss::OutOfTime(error) | Miss::Down(error)) = miss;
        error
    }
}

pub type Outcome<T> = Result<Result<T, Refusal>, Miss>;

pub struct Link {
    unit: Unit,
    functions: WriteFunctions,
    /// How many requests the unit has answered, if only with an exception.
    pub answers: u64,
    /// The writes that it confirmed.
    pub writes: Feeding,
    /// The last write that it answered as a coupler does whose watchdog has tripped.
    pub failed_write: Option<Span>,
    /// The last read that it answered with values.
    pub last_read: Option<Span>,
}

impl Link {
    pub fn new(unit: Unit, functions: WriteFunctions) -> Self {
        let writes = Feeding::default();
        Self { unit, functions, answers: 0, writes, failed_write: None, last_read: None }
    }

    /// Returns exactly one word for each address.
    pub fn read(&mut self, span: Span) -> Outcome<Vec<u16>> {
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
            let reason = format!("the reply for {span} has the wrong length");
            return Err(Miss::Silence(Error::Device(reason)));
        }
        if words.is_ok() {
            self.last_read = Some(span);
        }
        self.sort(words, "reading", span)
    }

    pub fn write(&mut self, span: Span, words: &[u16]) -> Outcome<()> {
        let (address, bits) = (span.first.number, span.first.table.holds_bits());
        let singly = match self.functions {
            WriteFunctions::Auto => words.len() == 1,
            WriteFunctions::Single => true,
            WriteFunctions::Multiple => false,
        };
        let began = clock::now();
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
        match written {
            Ok(()) => self.writes.note(began),
            Err(Failure::Exception(DEVICE_FAILURE)) => self.failed_write = Some(span),
            Err(_) => {}
        }
        self.sort(written, "writing", span)
    }

    fn sort<T>(&mut self, result: Result<T, Failure>, doing: &str, span: Span) -> Outcome<T> {
        let failure = match result {
            Ok(answer) => {
                self.answers += 1;
                return Ok(Ok(answer));
            }
            Err(failure) => failure,
        };
        let reason = format!("{doing} {span}: {failure}");
        match failure {
            // A gateway answers for a unit that it cannot reach.
            Failure::Exception(10 | 11) | Failure::Link(Error::Timeout) => {
                Err(Miss::Silence(Error::Unavailable(reason)))
            }
            Failure::Exception(code) => {
                self.answers += 1;
                Ok(Err(Refusal { reason, passing: matches!(code, 5 | 6), denied: false }))
            }
            Failure::Link(Error::Denied(_) | Error::Invalid(_)) => {
                Ok(Err(Refusal { reason, passing: false, denied: true }))
            }
            // In these the host has named the request.
            Failure::Link(error @ Error::Device(_)) => Err(Miss::Silence(error)),
            Failure::Link(Error::Unavailable(text)) if text.starts_with("out of time") => {
                Err(Miss::OutOfTime(Error::Unavailable(text)))
            }
            Failure::Link(error) => Err(Miss::Down(error)),
        }
    }
}
