//! A bus's connection or serial port: when it is opened, and when it is made anew.

use std::sync::Arc;
use std::time::Instant;

use super::{Exchange, Target};
use crate::grant::socket::{self, Endpoint, Link};
use crate::grant::{DeviceError, Result};

/// More than any frame.
const READ_BYTES: usize = 1024;
/// Requests in a row that bring no byte at all before a network link is made anew. One is not
/// enough: on the same connection, a safe value cannot overtake a write that is merely slow.
const SILENCES: u8 = 2;
/// A server that closes after each reply is given a second request this seldom, in case it does not.
const SECOND_CHANCE: u8 = 64;

pub(super) struct Connection {
    links: Arc<dyn socket::Backend>,
    open: Option<Open>,
    /// If the server closes after each reply: the connections made since that was last seen.
    single_uses: Option<u8>,
}

struct Open {
    link: Arc<dyn Link>,
    target: Target,
    since: Instant,
    requests: u32,
    replies: u32,
    silences: u8,
}

impl Connection {
    pub(super) fn new(links: Arc<dyn socket::Backend>) -> Self {
        Self { links, open: None, single_uses: None }
    }

    /// Whether it is open and will do for `exchange`. If not, it is closed.
    pub(super) fn serves(&mut self, exchange: &Exchange) -> bool {
        let Some(open) = &self.open else { return false };
        let (opened, wanted) = (&open.target, exchange.target);
        // While a changed grant takes over, the two may want different serial settings.
        let is_same = opened == wanted
            || (opened.line_settings() == wanted.line_settings()
                && opened.endpoint.same_place(&wanted.endpoint));
        let is_spent = open.replies > 0
            && self.single_uses.is_some_and(|uses| uses < SECOND_CHANCE || !exchange.repeatable);
        if is_spent || !is_same {
            self.close();
        }
        self.open.is_some()
    }

    pub(super) fn open(&mut self, exchange: &Exchange, now: impl Fn() -> Instant) -> Result<()> {
        let link = self.links.connect(&exchange.target.endpoint, exchange.deadline)?;
        let (target, since) = (exchange.target.clone(), now());
        self.open = Some(Open { link, target, since, requests: 0, replies: 0, silences: 0 });
        self.single_uses = self.single_uses.map(|uses| uses.saturating_add(1));
        Ok(())
    }

    pub(super) fn since(&self) -> Option<Instant> {
        self.open.as_ref().map(|open| open.since)
    }

    pub(super) fn is_used(&self) -> bool {
        self.open.as_ref().is_some_and(|open| open.requests > 0)
    }

    pub(super) fn is_single_use(&self) -> bool {
        self.single_uses.is_some()
    }

    pub(super) fn warning(&self) -> Option<String> {
        self.open.as_ref()?.link.warning()
    }

    pub(super) fn send(&mut self, frame: &[u8], deadline: Instant) -> Result<()> {
        self.with(|open| {
            open.requests = open.requests.saturating_add(1);
            open.link.send(frame, deadline)
        })
    }

    pub(super) fn receive(&mut self, until: Instant) -> Result<Vec<u8>> {
        self.with(|open| {
            let bytes = open.link.receive(READ_BYTES, until)?.ok_or_else(|| {
                DeviceError::Unavailable(format!("{}: the other end closed the link", open.target))
            })?;
            if !bytes.is_empty() {
                open.silences = 0;
            }
            Ok(bytes)
        })
    }

    pub(super) fn answered(&mut self) {
        if let Some(open) = &mut self.open {
            open.replies = open.replies.saturating_add(1);
            self.single_uses.take_if(|_| open.replies > 1);
        }
    }

    /// A request got no reply in all of its time. A network link may be dead or out of step.
    pub(super) fn unanswered(&mut self, exchange: &Exchange, garbled: bool) {
        let Some(open) = &mut self.open else { return };
        open.silences = open.silences.saturating_add(1);
        let safe_value_may_follow = exchange.request.is_write() && !exchange.urgent;
        let is_dead = open.silences >= SILENCES && !safe_value_may_follow;
        if open.target.endpoint.serial().is_none() && (is_dead || garbled) {
            self.close();
        }
    }

    /// Also drops a request that is still under way, which could land after a safe value.
    pub(super) fn close(&mut self) {
        if let Some(Open { link, .. }) = self.open.take()
            && link.flush(Instant::now()).is_err()
        {
            link.abort();
        }
    }

    /// Closes the link if `operation` fails.
    fn with<T>(&mut self, operation: impl FnOnce(&mut Open) -> Result<T>) -> Result<T> {
        let Some(open) = &mut self.open else {
            return Err(DeviceError::Unavailable("the link is closed".into()));
        };
        let outcome = operation(open);
        if outcome.is_err() {
            if open.replies == 1 && matches!(open.target.endpoint, Endpoint::Tcp(_)) {
                self.single_uses = Some(0);
            }
            self.close();
        }
        outcome
    }
}
