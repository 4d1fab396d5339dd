//! Requests by hand on a `[modbus-port]`. They take turns on the bus with the providers' own.
//!
//! A write is refused if a grant may write that address, and while the site is in stop.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::{Error, Host, Mode};
use crate::grant::modbus::{self, Bus, Port, Reply, Request, Span, Table, Target};
use crate::grant::{Admission, DeviceError};
use crate::site::{Site, suggest};

/// The ports that have been used. Each keeps its bus, which knows what replies are still owed.
#[derive(Default)]
pub(super) struct Ports(Mutex<HashMap<String, Arc<Link>>>);

struct Link {
    target: Target,
    bus: Arc<dyn Bus>,
}

impl Ports {
    /// Lets go of those that `site` does not have.
    pub(super) fn keep_only(&self, site: &Site) {
        self.0.lock().retain(|name, link| {
            site.modbus_ports.iter().any(|port| port.name == *name && port.target == link.target)
        });
    }
}

/// One use of a port.
pub struct PortCall<'a> {
    host: &'a Host,
    port: Port,
    link: Arc<Link>,
    deadline: Instant,
}

impl Host {
    /// The site's Modbus port with this name, for requests that must all end by `deadline`.
    pub fn modbus_port(&self, name: &str, deadline: Instant) -> Result<PortCall<'_>, Error> {
        let site = self.site();
        let names = site.modbus_ports.iter().map(|port| port.name.as_str());
        let port = site.modbus_ports.iter().find(|port| port.name == name).ok_or_else(|| {
            Error::NotFound { what: "Modbus port", name: name.into(), fix: suggest(name, names) }
        })?;
        self.shared.ports.keep_only(&site);
        let fresh = || {
            let (target, bus) =
                (port.target.clone(), self.shared.hardware.modbus.bus(&port.target));
            Arc::new(Link { target, bus })
        };
        let link = self.shared.ports.0.lock().entry(name.into()).or_insert_with(fresh).clone();
        Ok(PortCall { host: self, port: port.clone(), link, deadline })
    }
}

impl PortCall<'_> {
    /// Opens the connection or the serial port, and sends nothing.
    pub fn connect(&self) -> Result<(), Error> {
        let unsent = self.port.exchange(1, Request::Read(0, 1, Table::Coils), self.deadline);
        let outcome = self.link.bus.turn(self.deadline).and_then(|mut turn| turn.connect(&unsent));
        outcome.map_err(|error| self.failed(error.describe()))
    }

    /// The values of `span`, with bits as 0 and 1. It makes as many requests as that takes.
    pub fn read(&self, unit: u8, span: Span) -> Result<Vec<u16>, Error> {
        let most = Request::Read(0, 1, span.table).max_count();
        let mut values = Vec::new();
        for first in (span.first..=span.last).step_by(most) {
            let count = (span.last - first).min(most as u16 - 1) + 1;
            match self.ask(unit, Request::Read(first, count, span.table))? {
                Reply::Bits(bits) => values.extend(bits.into_iter().map(u16::from)),
                Reply::Words(words) => values.extend(words),
                _ => return Err(self.failed("the reply has no values")),
            }
        }
        Ok(values)
    }

    /// Writes `values` from the start of `at`: in one request, or if `singly` with function 5 or 6 for each.
    /// On a serial bus, unit 0 is a broadcast, which nothing confirms.
    pub fn write(&self, unit: u8, at: Span, values: &[u16], singly: bool) -> Result<(), Error> {
        let invalid = |why: String| Err(Error::Invalid(why));
        let bits: Vec<bool> = values.iter().map(|value| *value != 0).collect();
        let whole = match at.table {
            Table::Coils if values.iter().all(|value| *value <= 1) => {
                Request::WriteCoils(at.first, &bits)
            }
            Table::Coils => return invalid("a coil takes 0 or 1".into()),
            Table::HoldingRegisters => Request::WriteRegisters(at.first, values),
            _ => return invalid(format!("{at} cannot be written: only c and h can")),
        };
        let (count, most) = (values.len(), whole.max_count());
        let span = Span::new(at.table, at.first, count).filter(|_| count <= most);
        let Some(span) = span.filter(|span| at.first == at.last || *span == at) else {
            return invalid(format!(
                "{count} values do not fit at {at}; give one for each address, and 1 to {most} in all"
            ));
        };
        self.may_write(unit, span)?;
        if !singly {
            return self.ask(unit, whole).map(drop);
        }
        (span.first..=span.last).zip(values).try_for_each(|(address, &value)| {
            let single = match span.table {
                Table::Coils => Request::WriteCoil(address, value != 0),
                _ => Request::WriteRegister(address, value),
            };
            self.ask(unit, single).map(drop)
        })
    }

    fn may_write(&self, unit: u8, span: Span) -> Result<(), Error> {
        let taken = self.host.site().grants().find_map(|grant| {
            let name = self.port.written_by(unit, span, grant)?;
            Some(Error::Taken { name, writer: grant.origin.to_string() })
        });
        taken.map_or(Ok(()), Err)
    }

    fn ask(&self, unit: u8, request: Request) -> Result<Reply, Error> {
        if self.port.is_broadcast(unit) && !request.is_write() {
            let fix =
                "on a serial bus, unit 0 is every device and none replies; name one from 1 to 247";
            return Err(Error::Invalid(fix.into()));
        }
        // Asked with the bus in hand, as a provider's gate is: no write starts after a stop.
        let admit = || match request.is_write() && self.host.mode() == Mode::Stop {
            true => Err(Error::Stopped),
            false => Ok(Admission::Write),
        };
        let exchange = self.port.exchange(unit, request, self.deadline);
        let failed = |why: String| Err(self.failed(format!("{}: {why}", exchange.describe())));
        match modbus::ask(&*self.link.bus, exchange, admit)? {
            Ok(Reply::Exception(code)) => {
                failed(format!("unit {unit} refused with exception {code}"))
            }
            Ok(reply) => Ok(reply),
            Err(error @ DeviceError::Timeout) => failed(error.describe()),
            Err(error) => Err(self.failed(error.describe())),
        }
    }

    fn failed(&self, reason: impl Into<String>) -> Error {
        Error::Provider {
            provider: format!("modbus-port.{}", self.port.name),
            reason: reason.into(),
        }
    }
}
