//! Tells late and doubled replies from fresh ones where frames carry no number.
//!
//! An RTU or ASCII reply does not say which request it answers, but a unit answers in order. So a
//! reply is booked to the oldest open request that it fits, and it counts as the latest request's
//! only if every request that it could answer asked the same. Requests that were lost are written
//! off once the unit has spoken again and then stayed quiet for twice as long as it seemed to be
//! late.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use super::{Request, Table};

/// The longest quiet that a write-off needs, unless the reply timeout is longer still.
const LONGEST_QUIET: Duration = Duration::from_secs(2);
/// No unit queues this many requests.
const MOST_OPEN: usize = 256;
/// How many requests' last replies are remembered of each unit.
const MOST_REPLIES: usize = 1024;
/// For this long after a line has doubled a reply late, it is expected to do so again.
const WARY: Duration = Duration::from_secs(600);
const EXCEPTION: u8 = 0x80;

/// All that a request asks of its unit.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Question {
    function: u8,
    extent: (Table, u16, usize),
    values: Vec<u16>,
    /// The bytes in the body of a proper reply.
    pub(super) due: usize,
}

impl Question {
    pub(super) fn new(request: &Request) -> Self {
        let extent = request.extent();
        let values = (0..extent.2).map_while(|offset| request.value(offset)).collect();
        Self { function: request.function(), extent, values, due: 1 + request.reply_bytes() }
    }

    /// Whether a reply that starts with `body` is for this function.
    pub(super) fn is_function_of(&self, body: &[u8]) -> bool {
        body.get(1).is_some_and(|code| code & !EXCEPTION == self.function)
    }

    /// Whether `body` could be the reply.
    pub(super) fn fits(&self, body: &[u8]) -> bool {
        let confirms = |word: u16| {
            body.get(2..) == Some([self.extent.1.to_be_bytes(), word.to_be_bytes()].as_flattened())
        };
        self.is_function_of(body)
            && match body[1] {
                1 | 2 => body.len() >= self.due,
                3 | 4 => body.len() == self.due,
                5 => confirms(self.values[0] * 0xff00),
                6 => confirms(self.values[0]),
                15 | 16 => confirms(self.extent.2 as u16),
                _ => true,
            }
    }

    /// Whether one proper reply could fit both.
    fn resembles(&self, other: &Self) -> bool {
        self.function == other.function
            && match self.function {
                1 | 2 => true,
                3 | 4 => self.due == other.due,
                5 | 6 => self == other,
                _ => self.extent == other.extent,
            }
    }

    /// Whether the two write different values to one address.
    fn contradicts(&self, other: &Self) -> bool {
        let value = |address: usize| other.values.get(address.checked_sub(other.extent.1.into())?);
        let mut own = (usize::from(self.extent.1)..).zip(&self.values);
        self.extent.0 == other.extent.0
            && own.any(|(address, own)| value(address).is_some_and(|other| other != own))
    }
}

/// A request that was sent.
#[derive(Clone)]
pub(super) struct Entry {
    pub(super) question: Question,
    pub(super) sent: Instant,
    /// When the first of its tries asked for the bus.
    pub(super) began: Instant,
    pub(super) timeout: Duration,
    /// It goes out even while the unit should be left quiet. Its reply must not prolong that, or
    /// safe values that are retried often enough would never be confirmed.
    pub(super) urgent: bool,
    pub(super) repeatable: bool,
}

impl Entry {
    /// Whether a reply to this is as good as one to `latest`. A value read for an earlier call is
    /// too old.
    fn stands_for(&self, latest: &Self) -> bool {
        self.question == latest.question
            && (self.began == latest.began || !self.question.values.is_empty())
    }
}

/// What a frame is to the latest request of its unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Answer,
    /// It fits an earlier request, and perhaps the latest too.
    Late,
    /// It is the same as the unit's last frame, and may be that frame again.
    Copy,
    /// It fits no open request.
    Stray,
}

/// The replies that each unit of a bus owes.
#[derive(Default)]
pub(super) struct Ledger {
    units: HashMap<u8, Account>,
    last_sent: Option<Instant>,
    /// When a copy of a reply last came after the next request.
    doubled_late: Option<Instant>,
    hasher: RandomState,
}

#[derive(Default)]
struct Account {
    open: VecDeque<Entry>,
    write_off: Option<Instant>,
    last_frame: Vec<u8>,
    last_heard: Option<Instant>,
    asked_since: u8,
    /// The least time that the unit has taken.
    fastest: Option<Duration>,
    /// The request during which a copy of the last frame came, and was not booked.
    copied: Option<Instant>,
    /// The hash of each request's last answer, by the request's hash.
    answers: HashMap<u64, u64>,
}

impl Ledger {
    /// If `body` starts like a reply that is owed, the length that this should have.
    pub(super) fn due(&self, body: &[u8]) -> Option<usize> {
        let open = self.units.get(body.first()?)?.open.iter().rev();
        let counted = |due: usize| match *body {
            [_, 3 | 4, count, ..] => usize::from(count) + 3 == due,
            _ => true,
        };
        let mut open = open.map(|entry| &entry.question);
        open.find(|it| it.is_function_of(body) && counted(it.due)).map(|it| it.due)
    }

    /// Until when `next` must wait, because a late reply could pass for its own. If it cannot wait
    /// so long and just one could, it may go: asked twice, its second reply is its own.
    pub(super) fn quiet_until(
        &mut self,
        unit: u8,
        next: &Entry,
        deadline: Instant,
    ) -> Option<Instant> {
        let account = self.units.get_mut(&unit)?;
        if account.write_off.take_if(|write_off| *write_off <= next.sent).is_some() {
            account.open.clear();
        }
        let resembles = |question: &Question| question.resembles(&next.question);
        let others =
            account.open.iter().filter(|it| resembles(&it.question) && !it.stands_for(next));
        let may_ask_twice = next.repeatable && others.count() == 1;
        let until =
            account.write_off.filter(|_| !next.urgent && !account.is_clear(next, resembles))?;
        (until + next.timeout < deadline || !may_ask_twice).then_some(until)
    }

    pub(super) fn asked(&mut self, unit: u8, entry: Entry) {
        let account = self.units.entry(unit).or_default();
        if account.open.len() == MOST_OPEN {
            account.open.pop_front();
        }
        account.asked_since = account.asked_since.saturating_add(1);
        self.last_sent = Some(entry.sent);
        account.open.push_back(entry);
    }

    /// Books the body of a frame.
    pub(super) fn heard(&mut self, body: &[u8], now: Instant) -> Verdict {
        let Some(account) = self.units.get_mut(&body[0]) else { return Verdict::Stray };
        let is_copy = account.last_frame == body;
        let fits = |entry: &Entry| entry.question.fits(body);
        let (Some(mut oldest), Some(latest)) =
            (account.open.iter().position(fits), account.open.back().cloned())
        else {
            if is_copy && self.last_sent > account.last_heard {
                self.doubled_late = Some(now);
            }
            return Verdict::Stray;
        };
        let (question, answer) =
            (self.hasher.hash_one(&latest.question), self.hasher.hash_one(body));
        // Values that do not change, and writes to the same addresses, get the same reply each
        // time. To ask twice for all of those is worth it only on a line that is known to double,
        // or if the frame comes sooner than this unit answers.
        let is_usual = account.answers.get(&question) == Some(&answer)
            || !(latest.question.values.is_empty() || latest.urgent);
        let doubles_late = self.doubled_late.is_some_and(|last| now < last + WARY);
        let took = now - latest.sent;
        let is_early = account.fastest.is_some_and(|fastest| took < fastest - fastest / 8);
        let is_trusted = !latest.repeatable || (is_usual && !doubles_late && !is_early);
        if is_copy && (account.asked_since == 0 || account.asked_since == 1 && !is_trusted) {
            account.copied = (account.asked_since == 1).then_some(latest.began);
            account.await_write_off(oldest, now);
            return Verdict::Copy;
        }
        let is_answer = fits(&latest) && account.is_clear(&latest, |it| it.fits(body));
        if account.copied.take() == Some(latest.began) {
            if !is_copy && account.asked_since == 1 {
                self.doubled_late = Some(now);
            }
            // The same has come twice for two tries, so the first was no copy.
            oldest += usize::from(is_copy && is_answer && oldest + 2 == account.open.len());
        }
        (account.last_frame, account.last_heard, account.asked_since) = (body.into(), Some(now), 0);
        if oldest + 1 == account.open.len() {
            account.fastest = Some(account.fastest.map_or(took, |fastest| fastest.min(took)));
        }
        account.await_write_off(oldest, now);
        account.open.drain(..=oldest);
        account.write_off.take_if(|_| account.open.is_empty());
        if !is_answer {
            return Verdict::Late;
        }
        if account.answers.len() == MOST_REPLIES {
            account.answers.clear();
        }
        account.answers.insert(question, answer);
        Verdict::Answer
    }

    /// Books a reply that was damaged on its way. It settles a request only if just one is open.
    pub(super) fn heard_garbled(&mut self) {
        if self.units.values().map(|account| account.open.len()).sum::<usize>() == 1 {
            self.units.values_mut().for_each(|account| account.open.clear());
        }
    }

    /// The latest request got no reply, so the unit must speak again before a write-off.
    pub(super) fn heard_nothing(&mut self, unit: u8) {
        if let Some(account) = self.units.get_mut(&unit) {
            account.write_off = None;
        }
    }
}

impl Account {
    /// Whether a reply that fits these questions says as much as one to `latest` would.
    fn is_clear(&self, latest: &Entry, fits: impl Fn(&Question) -> bool) -> bool {
        self.open.iter().skip_while(|entry| !fits(&entry.question)).all(|entry| {
            entry.stands_for(latest)
                || !(fits(&entry.question) || entry.question.contradicts(&latest.question))
        })
    }

    /// The unit has spoken, perhaps to the open request at `index`.
    fn await_write_off(&mut self, index: usize, now: Instant) {
        let Entry { sent, timeout, .. } = self.open[index];
        let is_urgent = self.open.back().is_some_and(|latest| latest.urgent);
        if self.write_off.is_none() || !is_urgent {
            // A steadily slow unit takes as long again for the next request in its queue.
            let quiet = (2 * (now - sent)).min(LONGEST_QUIET).max(timeout);
            self.write_off = self.write_off.max(Some(now + quiet));
        }
    }
}
