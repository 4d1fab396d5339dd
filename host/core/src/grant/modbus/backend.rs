//! How a `modbus` grant reaches its unit. Nothing here checks a scope.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::options::Options;
use super::{Counters, Framing, Reply, Request, Span, Target, Tries};
use crate::grant::{Rehearsal, Result};

/// Finds buses.
pub trait Backend: Send + Sync {
    /// The bus at `target`, shared with everyone who holds it already. This opens nothing, and the
    /// link closes when the last holder lets go.
    fn bus(&self, target: &Target) -> Arc<dyn Bus>;
}

/// A link on which one request is made at a time.
pub trait Bus: Send + Sync {
    /// Waits for the bus, behind those who asked earlier.
    fn turn(&self, deadline: Instant) -> Result<Box<dyn Turn + '_>>;

    /// Waits for the bus to make this request, which may go before or after others by its urgency
    /// and by how its unit has fared.
    fn turn_for(&self, exchange: &Exchange) -> Result<Box<dyn Turn + '_>> {
        self.turn(exchange.deadline)
    }

    /// How `unit` has fared, if the bus keeps count. This does not wait for the bus.
    fn counters(&self, _unit: u8) -> Option<Counters> {
        None
    }
}

/// Sole use of a bus, until this is dropped.
pub trait Turn {
    /// Sends a request, and returns the reply that answers it.
    fn exchange(&mut self, exchange: &Exchange) -> Result<Reply>;

    /// After [`Self::exchange`]: if that request should be made again in another turn, its
    /// [`Exchange::tries`] for then.
    fn again(&self) -> Option<Tries> {
        None
    }

    /// Opens the link that `exchange` would use, and sends nothing.
    fn connect(&mut self, _exchange: &Exchange) -> Result<()> {
        Ok(())
    }

    /// Whether `unit` has been silent, so that a request to it would now fail without being sent.
    fn leaves_alone(&self, _unit: u8) -> bool {
        false
    }
}

/// A request, and how to make it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Exchange<'a> {
    /// The bus, with the settings that this grant wants.
    pub target: &'a Target,
    /// Who is asked.
    pub unit: u8,
    /// Within the protocol's limits.
    pub request: Request<'a>,
    /// How long the unit may take, beyond the time that both frames spend on a serial line.
    pub reply_timeout: Duration,
    /// No wait goes beyond this.
    pub deadline: Instant,
    /// Set for the host's safe values, which are sent even to a unit that is thought dead.
    pub urgent: bool,
    /// Set for a person's request, which waits for a unit that is thought dead and gets every retry.
    pub by_hand: bool,
    /// Whether it does no harm if the unit carries it out twice.
    pub repeatable: bool,
    /// How often it may be made again after a try that fails, if it is repeatable.
    pub retries: u8,
    /// The pause before it, after connecting and after the unit's last request.
    pub delay: Duration,
    /// Whether the line echoes what is sent, if the site says so.
    pub echo: Option<bool>,
    /// Whether a reply must have its request's transaction number.
    pub check_transaction: bool,
    /// What became of it in earlier turns.
    pub tries: Tries,
}

impl<'a> Exchange<'a> {
    pub(super) fn new(
        (target, unit): (&'a Target, u8),
        request: Request<'a>,
        Options { reply_timeout, retries, delay, echo, check_transaction }: Options,
        deadline: Instant,
    ) -> Self {
        Self {
            target,
            unit,
            request,
            reply_timeout,
            deadline,
            urgent: false,
            by_hand: false,
            repeatable: !request.is_write(),
            retries,
            delay,
            echo,
            check_transaction,
            tries: Tries::default(),
        }
    }

    /// Whether its transaction number tells its reply from any other.
    pub(super) fn is_numbered(&self) -> bool {
        self.target.framing == Framing::Mbap && self.check_transaction
    }

    /// Such as "the read of h0-3 from unit 1 at tcp:plc:502".
    pub(crate) fn describe(&self) -> String {
        let (table, first, count) = self.request.extent();
        let span = Span::new(table, first, count).unwrap_or(Span { table, first, last: first });
        let (what, on) =
            if self.request.is_write() { ("write to", "of") } else { ("read of", "from") };
        format!("the {what} {span} {on} unit {} at {}", self.unit, self.target)
    }
}

impl Backend for Arc<Rehearsal> {
    fn bus(&self, _: &Target) -> Arc<dyn Bus> {
        Arc::new(self.clone())
    }
}

impl Bus for Arc<Rehearsal> {
    fn turn(&self, _: Instant) -> Result<Box<dyn Turn + '_>> {
        Ok(Box::new(self.clone()))
    }
}

impl Turn for Arc<Rehearsal> {
    fn exchange(&mut self, exchange: &Exchange) -> Result<Reply> {
        match exchange.request {
            Request::Read(_, count, table) if table.holds_bits() => {
                self.answer(Reply::Bits(vec![false; count.into()]))
            }
            Request::Read(_, count, _) => self.answer(Reply::Words(vec![0; count.into()])),
            _ => Ok(Reply::Written),
        }
    }
}
