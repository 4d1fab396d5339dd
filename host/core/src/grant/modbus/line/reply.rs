//! Picks out the frame that answers a request, or says what came instead.
//!
//! A late reply is never that frame. On a network its transaction number gives it away; elsewhere
//! the ledger does. Nor is an echo.

use std::time::{Duration, Instant};

use super::{Line, Pace};
use crate::grant::Result;
use crate::grant::modbus::frame::{Frame, Guess, HEADER, Piece};
use crate::grant::modbus::ledger::{Question, Verdict};
use crate::grant::modbus::miss::Miss;
use crate::grant::modbus::{Exchange, Framing, codec};
use crate::grant::socket::Endpoint;

/// What a busy machine may add to a unit's usual time.
const JITTER: Duration = Duration::from_millis(5);

/// What has come in one wait.
#[derive(Default)]
pub(super) struct Heard<'a> {
    /// The request that was just sent, if that is what the wait is for.
    question: Option<&'a Question>,
    answer: Option<Vec<u8>>,
    /// What the ledger made of the last frame that fits but was not taken.
    doubt: Option<Verdict>,
    /// What was wrong with the last frame that does not.
    flaw: Option<String>,
    /// Bytes that were neither frame nor echo.
    pub(super) noise: usize,
    first_noise: Option<u8>,
}

impl Heard<'_> {
    fn add_noise(&mut self, bytes: &[u8]) {
        self.noise += bytes.len();
        self.first_noise = self.first_noise.or(bytes.first().copied());
    }
}

impl Line {
    pub(super) fn await_reply(
        &mut self,
        exchange: &Exchange,
        question: &Question,
        pace: Pace,
    ) -> Result<Vec<u8>, Miss> {
        let Exchange { target, unit, deadline, .. } = *exchange;
        let on_wire = self.clock.now() + self.report.on_wire;
        let mut heard = Heard { question: Some(question), ..Heard::default() };
        let mut due = on_wire + pace.limit;
        loop {
            // Looking at the clock first gives a thread that was held up one more look at the link.
            let is_last_look = self.clock.now() >= due.min(deadline);
            self.listen(exchange, due.min(deadline), &mut heard)
                .map_err(|error| Miss::Dropped { error, after_sending: true })?;
            if let Some(body) = heard.answer {
                let is_clean =
                    heard.noise == 0 && heard.doubt.is_none() && exchange.tries.sent == 0;
                self.echo.answered(is_clean);
                self.connection.answered();
                return Ok(body);
            }
            if heard.doubt == Some(Verdict::Copy) {
                // If it was a copy, the reply follows in the usual time. If not, nothing will.
                due = due.min(on_wire + 2 * pace.usual + JITTER);
            }
            if is_last_look {
                break;
            }
        }
        let is_cut_short = deadline < due;
        self.awaited.take_if(|_| !is_cut_short);
        if heard.doubt.is_some() {
            return Err(Miss::InDoubt);
        }
        self.ledger.heard_nothing(unit);
        if heard.noise == 0 && heard.flaw.is_none() && is_cut_short {
            return Err(Miss::CutShort);
        }

        heard.add_noise(&self.buffer);
        let first = if target.framing == Framing::Ascii { b':' } else { unit };
        if heard.noise == target.framing.wire_bytes(question.due - 1)
            && heard.first_noise == Some(first)
            && heard.flaw.is_none()
            && !self.echo.is_missing()
        {
            self.ledger.heard_garbled();
        }
        if heard.noise > 0 {
            self.echo.heard_noise();
        }
        if pace.limit == exchange.reply_timeout {
            self.connection.unanswered(exchange, heard.noise > 0);
        }
        Err(match (heard.flaw, heard.noise) {
            (Some(flaw), _) => Miss::Flawed(flaw),
            (None, 0) => Miss::Silence,
            (None, count) => Miss::Garbled(garbled(exchange, count)),
        })
    }

    /// Books what comes by `until`, and returns how many bytes that was.
    pub(super) fn listen(
        &mut self,
        exchange: &Exchange,
        until: Instant,
        heard: &mut Heard,
    ) -> Result<usize> {
        let mut bytes = self.connection.receive(until)?;
        if !bytes.is_empty() {
            if let Endpoint::Udp(_) = exchange.target.endpoint {
                // A frame never spans datagrams.
                heard.add_noise(&std::mem::take(&mut self.buffer));
            }
            if exchange.target.framing == Framing::Ascii {
                // A flipped bit that the checksum misses must not disguise an echo.
                bytes.make_ascii_uppercase();
            }
            self.buffer.extend_from_slice(&bytes);
            self.last_traffic = self.clock.now();
        }
        let mut buffer = std::mem::take(&mut self.buffer);
        while heard.answer.is_none() {
            let guess = |bytes: &[u8]| self.guess(exchange, heard.question, bytes);
            match exchange.target.framing.take(&mut buffer, guess) {
                Some(Piece::Frame(frame)) => self.book(exchange, frame, heard),
                Some(Piece::Echo(echo)) => self.echo.heard(&echo),
                Some(Piece::Noise(noise)) => heard.add_noise(&noise),
                None => break,
            }
        }
        self.buffer = buffer;
        Ok(bytes.len())
    }

    fn guess(&self, exchange: &Exchange, asked: Option<&Question>, bytes: &[u8]) -> Option<Guess> {
        match exchange.target.framing {
            Framing::Ascii => self.echo.guess(bytes),
            Framing::Rtu => {
                self.echo.guess(bytes).or_else(|| self.ledger.due(bytes).map(Guess::Reply))
            }
            Framing::Mbap => {
                let body = bytes.get(HEADER..)?;
                let is_numbered = bytes.starts_with(&self.number.to_be_bytes());
                let is_own = if exchange.is_numbered() {
                    is_numbered
                } else {
                    body.starts_with(&[exchange.unit])
                };
                asked.filter(|it| is_own && it.is_function_of(body)).map(|it| Guess::Reply(it.due))
            }
        }
    }

    fn book(&mut self, exchange: &Exchange, Frame { number, mut body }: Frame, heard: &mut Heard) {
        let unit = exchange.unit;
        let fits = body[0] == unit && heard.question.is_some_and(|it| it.fits(&body));
        if let Some(number) = number.filter(|_| exchange.is_numbered()) {
            let owed = self.unanswered.iter().position(|(owed, _)| *owed == number);
            match owed.and_then(|index| self.unanswered.remove(index)) {
                Some(_) if number == self.number && heard.question.is_some() => {
                    // A device that has no use for the unit may name itself instead.
                    if matches!(body[0], 0 | 255) {
                        body[0] = unit;
                    }
                    heard.answer = Some(body);
                }
                Some((_, late)) => {
                    self.report.late.push(late);
                    if late == unit && exchange.tries.sent > 0 {
                        heard.flaw = Some("the unit answers too late; raise reply-timeout".into());
                    }
                }
                None if fits => heard.flaw = Some(MISNUMBERED.into()),
                None => {}
            }
            return;
        }
        let verdict = self.ledger.heard(&body, self.clock.now());
        if verdict == Verdict::Answer {
            self.awaited.take_if(|(awaited, _)| *awaited == body[0]);
        }
        match verdict {
            Verdict::Answer if fits => heard.answer = Some(body),
            Verdict::Late | Verdict::Copy if fits => heard.doubt = Some(verdict),
            Verdict::Answer | Verdict::Late => self.report.late.push(body[0]),
            Verdict::Copy => {}
            Verdict::Stray if heard.question.is_some() => {
                let framing = exchange.target.framing;
                let reply = |_: &[u8]| Ok::<_, ()>(framing.unseal(&body));
                let read = codec::call(framing, unit, exchange.request, reply);
                heard.flaw = read.ok().and_then(|read| read.err());
            }
            Verdict::Stray => {}
        }
    }
}

const MISNUMBERED: &str = "the reply has the wrong transaction number; if the device always does \
                           that, set check-transaction = false";

fn garbled(Exchange { target, .. }: &Exchange, count: usize) -> String {
    let cause = match (target.framing, target.endpoint.serial()) {
        (Framing::Mbap, _) => {
            "they are cut off or have no valid header; a transparent gateway needs rtu-over-tcp"
        }
        (_, Some(_)) => {
            "they are cut off or have a wrong checksum; check the baud rate, parity and wiring"
        }
        (_, None) => "they are cut off or have a wrong checksum; check the gateway's settings",
    };
    format!("{count} bytes came, but {cause}")
}
