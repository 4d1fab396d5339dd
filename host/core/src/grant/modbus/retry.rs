//! Makes a request of a bus, as often as the bus says that it should be made.
//!
//! Each try has a turn of its own. So other units and safe values get the bus in between, and the
//! caller is asked anew whether a write may still go out.

use std::time::Instant;

use super::{Bus, Exchange, Reply};
use crate::grant::{Admission, Result};

/// How far a request has come, between two of its tries.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tries {
    /// When it first asked for the bus.
    pub(super) began: Option<Instant>,
    pub(super) not_before: Option<Instant>,
    /// How often it has been sent.
    pub(super) sent: u8,
    /// The retries that it has left.
    pub(super) left: u8,
    /// The unit answered it the last time.
    pub(super) is_proven: bool,
    /// One of its tries has failed.
    pub(super) has_failed: bool,
}

/// `admit` is called with the bus in hand, before each try. The outer error is its own.
pub(crate) fn ask<E>(
    bus: &dyn Bus,
    mut exchange: Exchange,
    mut admit: impl FnMut() -> Result<Admission, E>,
) -> Result<Result<Reply>, E> {
    loop {
        let mut turn = match bus.turn_for(&exchange) {
            Ok(turn) => turn,
            Err(error) => return Ok(Err(error)),
        };
        if admit()? == Admission::Skip {
            return Ok(Ok(Reply::Written));
        }
        let outcome = turn.exchange(&exchange);
        match turn.again() {
            Some(tries) => exchange.tries = tries,
            None => return Ok(outcome),
        }
    }
}
