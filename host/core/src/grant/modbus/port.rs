//! `[modbus-port.NAME]`: a bus on which an administrator makes requests by hand, beside the providers.

use std::time::{Duration, Instant};

use super::options::Options;
use super::span::Spans;
use super::{Exchange, Request, Scope, Span, Target};
use crate::grant::{self, Grant, Node, Rules};
use crate::site::reader::Field;
use crate::site::{Place, Problem};

/// While the host waits for a reply, no provider and no safe value has the bus.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// A named bus. It reaches every unit, and may write what no grant writes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Port {
    /// Its name in the site file.
    pub name: String,
    /// Where the bus is.
    pub target: Target,
    /// How long a unit may take to answer.
    pub reply_timeout: Duration,
    /// How often a request that fails is made again.
    pub retries: u8,
    /// The least time between two of its requests.
    pub delay: Duration,
    /// Whether the line echoes what is sent, if the site says so.
    pub echo: Option<bool>,
    /// Whether a reply must have its request's transaction number.
    pub check_transaction: bool,
    place: Place,
}

impl Port {
    pub(crate) fn parse(name: &str, field: &Field) -> Result<Self, Problem> {
        let table = field.section()?;
        table.only(&[&["modbus"][..], &Options::KEYS].concat())?;
        let address = table.require("modbus", "\"tcp:192.0.2.10:502\"")?;
        let target = Target::parse(address.text()?, |path| address.resolve(path));
        let target = target.map_err(|mistake| mistake.at(&address))?;
        // What is written by hand may be a command, so nothing is repeated unless the site says so.
        let Options { reply_timeout, retries, delay, echo, check_transaction } =
            Options { retries: 0, ..Options::DEFAULT }.with(&table, &target, LONGEST_WAIT)?;
        let (name, place) = (name.into(), field.place());
        Ok(Self { name, target, reply_timeout, retries, delay, echo, check_transaction, place })
    }

    /// Whether using it can need `node`.
    pub fn covers(&self, node: &Node) -> bool {
        self.scope(1, None).covers(node)
    }

    /// Says so if it would take a serial port from one of these, or set it up differently.
    pub(crate) fn conflict(&self, grants: &[&Grant], earlier: &[Self]) -> Option<Problem> {
        let own = self.scope(1, None);
        let grant = grants.iter().find_map(|grant| {
            let what = grant::Scope::Modbus(own.clone()).shared_output(&grant.scope)?;
            Some((what, grant.origin.to_string()))
        });
        let port = earlier.iter().find_map(|port| {
            Some((own.shared_output(&port.scope(1, None))?, format!("modbus-port.{}", port.name)))
        });
        let (what, user) = grant.or(port)?;
        let cause = format!("modbus-port.{}: {what} is in use by {user}", self.name);
        Some(self.place.problem(cause, "change or remove one of the two"))
    }

    /// What part of `span` is `grant`'s to write, if any. A broadcast reaches that grant's unit too.
    pub(crate) fn written_by(&self, unit: u8, span: Span, grant: &Grant) -> Option<String> {
        let unit = match &grant.scope {
            grant::Scope::Modbus(scope) if self.is_broadcast(unit) => scope.unit,
            _ => unit,
        };
        grant::Scope::Modbus(self.scope(unit, Some(span))).shared_output(&grant.scope)
    }

    /// Whether every device on the bus would take a request to `unit` as its own.
    pub(crate) fn is_broadcast(&self, unit: u8) -> bool {
        self.target.is_broadcast(unit)
    }

    pub(crate) fn exchange<'a>(
        &'a self,
        unit: u8,
        request: Request<'a>,
        deadline: Instant,
    ) -> Exchange<'a> {
        let Self { reply_timeout, retries, delay, echo, check_transaction, .. } = *self;
        let options = Options { reply_timeout, retries, delay, echo, check_transaction };
        let exchange = Exchange::new((&self.target, unit), request, options, deadline);
        Exchange { by_hand: true, repeatable: exchange.repeatable || retries > 0, ..exchange }
    }

    /// The grant that a provider would need to do the same.
    fn scope(&self, unit: u8, write: Option<Span>) -> Scope {
        Scope::writing(self.target.clone(), unit, Spans::from_iter(write))
    }
}
