//! Carries one request over a link, and picks out the frame that answers it.
//!
//! A late reply is never that frame. On a network its transaction number gives it away; elsewhere
//! the [`Ledger`] does.

use std::sync::Arc;
use std::time::Instant;

use super::frame::{Frame, Framing};
use super::ledger::Ledger;
use super::{Exchange, Target};
use crate::grant::socket::{self, Endpoint, Link};
use crate::grant::{DeviceError, Result};

/// More than any frame.
const READ_BYTES: usize = 1024;
/// Requests in a row that bring no byte at all before a network link is made anew. One is not
/// enough: on the same connection, a safe value cannot overtake a write that is merely slow.
const SILENCES: u8 = 2;

/// Why a request has no answer.
pub(super) enum Miss {
    /// Nothing was sent, or the link failed. This says nothing about the unit.
    Link(DeviceError),
    /// The unit was asked, and the wait brought no frame from it.
    Silence(DeviceError),
}

impl From<DeviceError> for Miss {
    fn from(error: DeviceError) -> Self {
        Self::Link(error)
    }
}

pub(super) struct Line {
    links: Arc<socket::Linux>,
    open: Option<(Arc<dyn Link>, Target)>,
    /// Received, but not yet a whole frame.
    buffer: Vec<u8>,
    number: u16,
    ledger: Ledger,
    silences: u8,
    last_traffic: Instant,
    /// A unit that may still answer in time although its caller has given up, and until when.
    /// Sending before then could collide with it.
    awaited: Option<(u8, Instant)>,
}

impl Line {
    pub(super) fn new(links: Arc<socket::Linux>) -> Self {
        Self {
            links,
            open: None,
            buffer: Vec::new(),
            number: 0,
            ledger: Ledger::default(),
            silences: 0,
            last_traffic: Instant::now(),
            awaited: None,
        }
    }

    /// Sends `request`, as tokio-modbus wrote it, and returns the reply for it to read.
    pub(super) fn carry(&mut self, exchange: &Exchange, request: &[u8]) -> Result<Vec<u8>, Miss> {
        let reused = self.prepare(exchange)?;
        let repeatable = exchange.urgent || !exchange.request.is_write();
        match self.ask(exchange, request) {
            // Devices close idle connections, and may do so just as a request sets out.
            Err(Miss::Link(DeviceError::Unavailable(_)))
                if reused && repeatable && self.open.is_none() =>
            {
                self.prepare(exchange)?;
                self.ask(exchange, request)
            }
            outcome => outcome,
        }
    }

    /// Leaves the link open and quiet, and returns whether it was open before.
    pub(super) fn prepare(&mut self, exchange: &Exchange) -> Result<bool, Miss> {
        let target = exchange.target;
        if self.open.as_ref().is_some_and(|(_, opened)| !serves(opened, target)) {
            self.open = None;
        }
        if self.open.is_some() {
            match self.await_quiet(exchange) {
                Err(_) if self.open.is_none() => {}
                quiet => return Ok(quiet.map(|()| true)?),
            }
        }
        let link = socket::Backend::connect(&*self.links, &target.endpoint, exchange.deadline);
        let link = link.map_err(|error| match error {
            DeviceError::Timeout => Miss::Silence(error),
            _ => Miss::Link(error),
        })?;
        self.open = Some((link, target.clone()));
        self.buffer.clear();
        (self.silences, self.last_traffic) = (0, Instant::now());
        Ok(self.await_quiet(exchange).map(|()| false)?)
    }

    /// Books whatever has come since the last request, and waits for the gap between frames.
    fn await_quiet(&mut self, exchange: &Exchange) -> Result<()> {
        let Exchange { target, deadline, urgent, .. } = *exchange;
        if let Some((_, until)) = self.awaited.as_mut().filter(|_| urgent) {
            // A safe value would rather risk a collision than not be sent.
            *until = socket::halfway(deadline).min(*until);
        }
        loop {
            let gap_ends = self.last_traffic + target.frame_gap();
            let quiet_at = self.awaited.map_or(gap_ends, |(_, until)| until.max(gap_ends));
            let count = self.receive(target, quiet_at.min(deadline))?;
            while let Some(frame) = self.next_frame(target)? {
                self.book(&frame);
            }
            if Instant::now() >= deadline {
                return Err(DeviceError::Timeout);
            }
            if count == 0 {
                break;
            }
        }
        self.awaited = None;
        if target.framing == Framing::Mbap && !self.buffer.is_empty() {
            return Err(self.lose_step(target));
        }
        self.buffer.clear();
        Ok(())
    }

    fn ask(&mut self, exchange: &Exchange, request: &[u8]) -> Result<Vec<u8>, Miss> {
        let Exchange { target, unit, deadline, .. } = *exchange;
        let framing = target.framing;
        if self.ledger.needs_quiet(unit, Instant::now()) && !exchange.urgent {
            return Err(Miss::Link(in_doubt(exchange)));
        }
        self.number = self.number.wrapping_add(1);
        let frame = framing.seal(request, self.number);
        let reply_bytes = framing.wire_bytes(exchange.request.reply_bytes());
        let patience = exchange.reply_timeout + target.wire_time(frame.len() + reply_bytes);

        let sent = Instant::now();
        if framing != Framing::Mbap {
            self.ledger.asked(unit, framing.function(request), patience, sent);
            self.awaited = Some((unit, sent + patience));
        }
        self.on_link(|link| link.send(&frame, deadline))?;
        self.last_traffic = sent + target.wire_time(frame.len());

        let until = deadline.min(Instant::now() + patience);
        let (mut noise, mut strayed, mut doubted) = (0, false, false);
        loop {
            // Looking at the clock first gives a thread that was held up one more look at the link.
            let is_last_look = Instant::now() >= until;
            noise += self.receive(target, until)?;
            while let Some(frame) = self.next_frame(target)? {
                if frame.number.is_none() && !self.ledger.awaits(frame.unit, frame.function) {
                    strayed = true;
                    continue;
                }
                if self.book(&frame) && (frame.unit == unit || frame.number.is_some()) {
                    return Ok(frame.bytes);
                }
                doubted |= frame.unit == unit && frame.number.is_none();
                noise = self.buffer.len();
            }
            if is_last_look {
                break;
            }
        }
        if doubted {
            return Err(Miss::Link(in_doubt(exchange)));
        }
        self.ledger.heard_nothing(unit);
        if noise == reply_bytes && !strayed {
            self.ledger.heard_garbled(unit);
        }
        Err(Miss::Silence(self.give_up(exchange, noise)))
    }

    fn give_up(&mut self, Exchange { target, unit, .. }: &Exchange, noise: usize) -> DeviceError {
        let is_serial = target.endpoint.serial().is_some();
        self.silences = self.silences.saturating_add(1);
        if !is_serial && (self.silences >= SILENCES || noise > 0) {
            self.close();
        }
        let advice = if is_serial { "; check the baud rate, parity and wiring" } else { "" };
        match noise {
            0 => DeviceError::Timeout,
            _ => DeviceError::Device(format!(
                "{target}: {noise} bytes came, but no proper reply from unit {unit}{advice}"
            )),
        }
    }

    /// Whether `frame` answers the latest request: of the bus if it has a number, else of its unit.
    fn book(&mut self, frame: &Frame) -> bool {
        if let Some(number) = frame.number {
            return number == self.number;
        }
        let is_answer = self.ledger.heard(frame.unit, frame.function, Instant::now());
        self.awaited.take_if(|(unit, _)| is_answer && *unit == frame.unit);
        is_answer
    }

    /// Adds what comes by `until` to the buffer, and returns how many bytes that was.
    fn receive(&mut self, target: &Target, until: Instant) -> Result<usize> {
        let closed =
            || DeviceError::Unavailable(format!("{target}: the other end closed the link"));
        let bytes = self.on_link(|link| link.receive(READ_BYTES, until)?.ok_or_else(closed))?;
        if !bytes.is_empty() {
            if let Endpoint::Udp(_) = target.endpoint {
                // A frame never spans datagrams.
                self.buffer.clear();
            }
            self.buffer.extend_from_slice(&bytes);
            (self.silences, self.last_traffic) = (0, Instant::now());
        }
        Ok(bytes.len())
    }

    fn next_frame(&mut self, target: &Target) -> Result<Option<Frame>> {
        let frame = target.framing.take(&mut self.buffer, |unit| self.ledger.owes(unit));
        frame.map_err(|_| self.lose_step(target))
    }

    fn lose_step(&mut self, target: &Target) -> DeviceError {
        self.close();
        DeviceError::Device(format!(
            "{target}: the reply has no valid header; a transparent gateway needs rtu-over-tcp"
        ))
    }

    /// Closes the link if `operation` fails.
    fn on_link<T>(&mut self, operation: impl FnOnce(&dyn Link) -> Result<T>) -> Result<T> {
        let Some((link, _)) = &self.open else {
            return Err(DeviceError::Unavailable("the link is closed".into()));
        };
        operation(&**link).inspect_err(|_| self.close())
    }

    /// Also drops a request that is still under way, which could land after a safe value.
    fn close(&mut self) {
        if let Some((link, _)) = self.open.take()
            && link.flush(Instant::now()).is_err()
        {
            link.abort();
        }
    }
}

/// Whether a link that was opened for one target of a bus serves another. While a changed grant
/// takes over, the two may want different serial settings.
fn serves(opened: &Target, wanted: &Target) -> bool {
    opened == wanted
        || (opened.line_settings() == wanted.line_settings()
            && opened.endpoint.same_place(&wanted.endpoint))
}

fn in_doubt(Exchange { target, unit, .. }: &Exchange) -> DeviceError {
    DeviceError::Device(format!(
        "{target}: a reply from unit {unit} may be a late one, so the host waits for it to fall \
         quiet; if this recurs, raise the grant's reply-timeout"
    ))
}
