//! Reading and writing Modbus units by hand, on the site's `[modbus-port]` tables.

use std::time::{Duration, Instant};

use dinrail_host::PortCall;
use dinrail_host::grant::modbus::Span;
use serde::{Deserialize, Serialize};

use crate::{Caller, Control, Error, Result, Role};

const LONGEST_TIME: Duration = Duration::from_secs(60);
const MOST_ADDRESSES: usize = 10_000;

/// Whom a request is for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ModbusUnit {
    /// The name of a `[modbus-port]`.
    pub port: String,
    /// The unit's address on that bus.
    pub unit: u8,
    /// How long all of it may take, if that is less than a minute.
    pub timeout: Option<Duration>,
}

/// One address and its value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Register {
    /// Such as `h10`.
    pub address: String,
    /// 0 or 1 for a bit.
    pub value: u16,
}

impl Register {
    /// Has `read` fetch each range of a list such as `h10-12,c5`, and gives each address once, in order.
    pub fn gather(list: &str, mut read: impl FnMut(Span) -> Result<Vec<u16>>) -> Result<Vec<Self>> {
        let spans = Span::parse_list(list).map_err(Error::Invalid)?;
        if spans.iter().map(|span| span.addresses().count()).sum::<usize>() > MOST_ADDRESSES {
            return Err(Error::Invalid(format!("ask for at most {MOST_ADDRESSES} addresses")));
        }
        let mut registers = Vec::new();
        for span in spans {
            let values = span.addresses().zip(read(span)?);
            registers.extend(values.map(|(at, value)| Self { address: at.to_string(), value }));
        }
        Ok(registers)
    }
}

impl Control {
    /// Opens a port's connection or serial port.
    pub fn test_port(&self, caller: &Caller, port: &str) -> Result<()> {
        self.permitted(caller, &format!("test modbus-port.{port}"), caller.needs(Role::Admin))?;
        Ok(self.port(port, None)?.connect()?)
    }

    /// Reads a list of ranges, such as `h10-12,c5`.
    pub fn read_port(&self, caller: &Caller, of: &ModbusUnit, list: &str) -> Result<Vec<Register>> {
        self.permitted(
            caller,
            &format!("read modbus-port.{}", of.port),
            caller.needs(Role::Admin),
        )?;
        let port = self.port(&of.port, of.timeout)?;
        Register::gather(list, |span| Ok(port.read(of.unit, span)?))
    }

    /// Writes `values` from the address `at` on: with function 15 or 16, or if `singly` with 5 or 6
    /// for each. Nothing makes them safe afterwards, so no grant may be their writer.
    pub fn write_port(
        &self,
        caller: &Caller,
        to: &ModbusUnit,
        at: &str,
        values: &[u16],
        singly: bool,
    ) -> Result<()> {
        let what =
            format!("write {at} of unit {} on modbus-port.{} = {values:?}", to.unit, to.port);
        self.audited(caller, what, || {
            caller.needs(Role::Admin)?;
            let at = at.parse().map_err(Error::Invalid)?;
            Ok(self.port(&to.port, to.timeout)?.write(to.unit, at, values, singly)?)
        })
    }

    fn port(&self, name: &str, timeout: Option<Duration>) -> Result<PortCall<'_>> {
        let deadline = Instant::now() + timeout.unwrap_or(LONGEST_TIME).min(LONGEST_TIME);
        Ok(self.host.modbus_port(name, deadline)?)
    }
}
