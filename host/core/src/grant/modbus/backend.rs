//! How a `modbus` grant reaches its unit. Nothing here checks a scope.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{Reply, Request, Target};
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
}

/// Sole use of a bus, until this is dropped.
pub trait Turn {
    /// Sends a request, and returns the reply that answers it.
    fn exchange(&mut self, exchange: &Exchange) -> Result<Reply>;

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
