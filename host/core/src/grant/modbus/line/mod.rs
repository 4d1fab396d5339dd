//! Carries one try of a request over a link: waits until it may go, and sends it.

mod reply;

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::clock::Clock;
use super::connection::Connection;
use super::echo::{self, Echo};
use super::ledger::{Entry, Ledger, Question};
use super::miss::Miss;
use super::{Exchange, Framing, Reply, Request, codec};
use crate::grant::{DeviceError, socket};
use reply::Heard;

/// So much of a `delay` is silence on the whole bus. For the rest, other units may use it.
const LONGEST_SILENCE: Duration = Duration::from_millis(100);
/// The specification's time for the units to carry out a broadcast.
const TURNAROUND: Duration = Duration::from_millis(100);
/// A nearby host accepts a connection within this time.
const PROMPT: Duration = Duration::from_millis(100);
/// How many transaction numbers are remembered, to know a late reply from a misnumbered one.
const UNANSWERED: usize = 64;

/// How long to wait for a unit, beyond the time on the wire.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// At most the reply timeout.
    pub(super) limit: Duration,
    /// The longest that it has lately taken.
    pub(super) usual: Duration,
}

/// What happened on the line in one turn.
#[derive(Default)]
pub(super) struct Report {
    /// Frames that were sent to find out about the echo.
    pub(super) probes: u8,
    pub(super) sent: u8,
    /// From sending the last frame until the wait for its reply ended.
    pub(super) waited: Duration,
    /// The part of that which a proper reply takes on the wire, with its request.
    pub(super) on_wire: Duration,
    /// The units whose replies to earlier requests came.
    pub(super) late: Vec<u8>,
}

pub(super) struct Line {
    pub(super) connection: Connection,
    pub(super) report: Report,
    clock: Clock,
    /// Received, but not yet a whole frame.
    buffer: Vec<u8>,
    number: u16,
    /// Transaction numbers, with their units.
    unanswered: VecDeque<(u16, u8)>,
    ledger: Ledger,
    echo: Echo,
    last_traffic: Instant,
    /// The silence that the last request wants after it.
    silence: Duration,
    /// When the last request ended: of each unit, and under `None` by hand.
    ended: HashMap<Option<u8>, Instant>,
    /// A unit that may still answer in time although its caller has given up, and until when.
    /// Sending before then could collide with it.
    awaited: Option<(u8, Instant)>,
}

impl Line {
    pub(super) fn new(links: Arc<dyn socket::Backend>, clock: Clock) -> Self {
        Self {
            connection: Connection::new(links),
            report: Report::default(),
            buffer: Vec::new(),
            number: 0,
            unanswered: VecDeque::new(),
            ledger: Ledger::default(),
            echo: Echo::default(),
            last_traffic: clock.now(),
            silence: Duration::ZERO,
            ended: HashMap::new(),
            awaited: None,
            clock,
        }
    }

    pub(super) fn request(&mut self, exchange: &Exchange, pace: Pace) -> Result<Reply, Miss> {
        let Exchange { target, unit, request, .. } = *exchange;
        if matches!(request, Request::WriteCoil(..) | Request::WriteRegister(..))
            && target.framing != Framing::Mbap
            && exchange.echo.is_none()
            && !target.is_broadcast(unit)
        {
            self.probe_echo(exchange, pace)?;
        }
        self.call(exchange, pace)
    }

    /// What may be why `exchange` gets no reply.
    pub(super) fn warning(&self, exchange: &Exchange) -> Option<String> {
        let is_in_doubt = exchange.request.is_write() && self.echo.is_in_doubt();
        is_in_doubt.then(|| echo::DOUBT.into()).or_else(|| self.connection.warning())
    }

    /// Leaves the link open, having seen that the other end has not closed it.
    pub(super) fn connect(&mut self, exchange: &Exchange) -> Result<(), Miss> {
        if self.connection.serves(exchange) {
            let _ = self.listen(exchange, self.clock.now(), &mut Heard::default());
        }
        self.open(exchange)
    }

    fn open(&mut self, exchange: &Exchange) -> Result<(), Miss> {
        if self.connection.serves(exchange) {
            return Ok(());
        }
        let began = self.clock.now();
        let opened = self.connection.open(exchange, || self.clock.now());
        if opened.is_err() || exchange.target.endpoint.serial().is_some() {
            // It may be another adapter now.
            self.echo = Echo::default();
        }
        self.buffer.clear();
        self.last_traffic = self.clock.now();
        opened.map_err(|error| match error {
            DeviceError::Timeout if exchange.deadline < began + PROMPT => {
                Miss::NotYet(exchange.deadline, "the connection was still being made")
            }
            DeviceError::Timeout => Miss::NoConnection,
            _ => Miss::NoLink(error),
        })
    }

    /// The echo of this write would be its confirmation byte for byte. So until it is known whether
    /// the line has one, the same address is read first. Silence proves nothing: an echo can be lost.
    fn probe_echo(&mut self, write: &Exchange, pace: Pace) -> Result<(), Miss> {
        let (table, address, _) = write.request.extent();
        let read =
            Exchange { request: Request::Read(address, 1, table), repeatable: true, ..*write };
        self.open(&read)?;
        for _ in 0..echo::NOISY_PROOFS {
            let now = self.clock.now();
            if self.echo.is_known() {
                break;
            }
            // A unit that ignores reads must still get the write.
            let limit = pace.limit.min(write.deadline.saturating_duration_since(now) / 2);
            let outcome = self.call(&read, Pace { limit, ..pace });
            self.report.probes += std::mem::take(&mut self.report.sent);
            match outcome {
                Ok(_) => {}
                Err(Miss::Silence | Miss::CutShort) => break,
                Err(Miss::Garbled(_) | Miss::Flawed(_) | Miss::InDoubt) => break,
                Err(unsent) => return Err(unsent),
            }
        }
        Ok(())
    }

    fn call(&mut self, exchange: &Exchange, pace: Pace) -> Result<Reply, Miss> {
        let carry = |request: &[u8]| {
            self.open(exchange)?;
            let is_used = self.connection.is_used();
            let body = match self.ask(exchange, request, pace) {
                // Devices close idle connections, and may do so just as a request sets out.
                Err(Miss::Dropped { after_sending, .. })
                    if is_used && (exchange.repeatable || !after_sending) =>
                {
                    self.open(exchange)?;
                    self.ask(exchange, request, pace)
                }
                outcome => outcome,
            }?;
            Ok(exchange.target.framing.unseal(&body))
        };
        codec::call(exchange.target.framing, exchange.unit, exchange.request, carry)?
            .map_err(Miss::Flawed)
    }

    /// Sends `request`, as tokio-modbus wrote it, and returns the body of its reply.
    fn ask(&mut self, exchange: &Exchange, request: &[u8], pace: Pace) -> Result<Vec<u8>, Miss> {
        let Exchange { target, unit, deadline, urgent, repeatable, .. } = *exchange;
        let framing = target.framing;
        self.await_quiet(exchange)?;

        let (question, sent) = (Question::new(&exchange.request), self.clock.now());
        let number = self.number.wrapping_add(1);
        let frame = framing.seal(request, number);
        let on_wire = target.wire_time(frame.len() + framing.wire_bytes(question.due - 1));
        let (began, timeout) =
            (exchange.tries.began.unwrap_or(sent), exchange.reply_timeout + on_wire);
        let entry = Entry { question: question.clone(), sent, began, timeout, urgent, repeatable };
        if let Some(until) = self.ledger.quiet_until(unit, &entry, deadline) {
            return Err(Miss::NotYet(until, "a late reply to an earlier request may yet come"));
        }
        self.number = number;
        if framing != Framing::Mbap {
            let like_reply = framing.first(&frame).filter(|(reply, _)| question.fits(&reply.body));
            self.echo.sent(&frame, like_reply.map(|(_, length)| length), exchange.echo);
        }
        if exchange.is_numbered() {
            self.unanswered.truncate(UNANSWERED);
            self.unanswered.push_front((number, unit));
        } else if !target.is_broadcast(unit) {
            self.ledger.asked(unit, entry);
            self.awaited = Some((unit, sent + pace.limit + on_wire));
        }

        (self.report.sent, self.report.on_wire) = (self.report.sent + 1, on_wire);
        self.last_traffic = sent + target.wire_time(frame.len());
        self.silence = exchange.delay.min(LONGEST_SILENCE);
        let outcome = match self.connection.send(&frame, deadline) {
            Err(error) => Err(Miss::Dropped { error, after_sending: true }),
            Ok(()) if target.is_broadcast(unit) => {
                self.silence = TURNAROUND;
                // The confirmation that a unit would give, for tokio-modbus to end on.
                let start = if framing == Framing::Rtu { 0 } else { super::frame::HEADER };
                Ok(request[start..start + 6].into())
            }
            Ok(()) => self.await_reply(exchange, &question, pace),
        };
        let now = self.clock.now();
        self.report.waited = now - sent;
        self.ended.insert(Some(unit), now);
        if exchange.by_hand {
            self.ended.insert(None, now);
        }
        outcome
    }

    /// Books whatever has come since the last request, and waits for the pause before the next.
    fn await_quiet(&mut self, exchange: &Exchange) -> Result<(), Miss> {
        let Exchange { target, unit, deadline, delay, .. } = *exchange;
        let now = self.clock.now();
        let by_hand = self.ended.get(&None).filter(|_| exchange.by_hand);
        let ended = self.ended.get(&Some(unit)).max(by_hand).copied();
        let rested = ended.max(self.connection.since()).map_or(now, |last| last + delay);
        if rested > now + LONGEST_SILENCE {
            return Err(Miss::NotYet(rested, "its delay had not passed"));
        }
        if let Some((_, until)) = self.awaited.as_mut().filter(|_| exchange.urgent) {
            // A safe value would rather risk a collision than not be sent.
            *until = (now + deadline.saturating_duration_since(now) / 2).min(*until);
        }
        let gap = target.frame_gap().max(self.silence).max(delay.min(LONGEST_SILENCE));
        let mut heard = Heard::default();
        loop {
            let gap_ends = rested.max(self.last_traffic + gap);
            let quiet_at = self.awaited.map_or(gap_ends, |(_, until)| until.max(gap_ends));
            let count = self.listen(exchange, quiet_at.min(deadline), &mut heard);
            let count = count.map_err(|error| Miss::Dropped { error, after_sending: false })?;
            if self.clock.now() >= deadline {
                return Err(if heard.noise > target.framing.wire_bytes(253) {
                    Miss::NoLink(
                        exchange.failed("the line is never quiet; look for a second master"),
                    )
                } else {
                    Miss::NotYet(deadline, "the line was not yet free")
                });
            }
            if count == 0 {
                break;
            }
        }
        self.awaited = None;
        let unfinished = std::mem::take(&mut self.buffer);
        if target.framing == Framing::Mbap && unfinished.len() >= target.framing.wire_bytes(2) {
            // With no checksum, the rest of a cut frame could be made up from the next reply.
            self.connection.close();
            let error = exchange.failed("an earlier reply is cut off");
            return Err(Miss::Dropped { error, after_sending: false });
        }
        Ok(())
    }
}
