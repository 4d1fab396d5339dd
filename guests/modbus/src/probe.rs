//! Asks a unit something when no input does, so that its outputs do not look good after its death.

use std::collections::BTreeSet;
use std::time::Duration;

use dinrail_sdk::{Error, Value, clock, log};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::address::{Address, Span};
use crate::config::Config;
use crate::link::{Link, Miss, RETRY_AFTER};
use crate::plan::{self, Limits};
use crate::readback::Reading;

/// The longest rest between two tries of a probe that gets no answer.
const LONGEST_REST: Duration = Duration::from_secs(60);
/// An answer is late if it takes this much more than four times as long as the one before.
const LATE_BY: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Setting {
    At(Address),
    Default(bool),
}

/// By hand, since an untagged enum would hide what is wrong with an address.
impl<'de> Deserialize<'de> for Setting {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Bool(on) => Ok(Self::Default(on)),
            other => Address::deserialize(other).map(Self::At).map_err(de::Error::custom),
        }
    }
}

pub struct Probe {
    /// `None` if it is off.
    span: Option<Span>,
    state: State,
    /// How long the last answer took.
    took: Duration,
    /// Whether the unit has confirmed a write that the host cannot have withheld.
    is_there: bool,
    /// The last answer, until it is taken.
    pub answer: Option<(Span, Vec<u16>, Reading)>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Outputs, which not every unit lets one read.
    Untried,
    /// Silence here means that the unit is gone.
    Trusted,
    /// The unit ignores reads of its outputs, or is dead and all writes so far were withheld.
    Ignored { retry_at: Duration, rest: Duration },
}

/// A try holds up the outputs, so a unit that is known to ignore them gets no more.
const IGNORED_FOR_GOOD: State = State::Ignored { retry_at: Duration::MAX, rest: Duration::MAX };

impl Probe {
    pub fn new(config: &Config) -> Self {
        let (span, state) = match config.probe {
            Some(Setting::At(address)) => (Some(Span::single(address)), State::Trusted),
            Some(Setting::Default(false)) => (None, State::Untried),
            _ => (first_outputs(config), State::Untried),
        };
        Self { span, state, took: Duration::ZERO, is_there: false, answer: None }
    }

    pub fn span(&self) -> Option<Span> {
        self.span.filter(|_| !self.is_ignored())
    }

    pub fn is_ignored(&self) -> bool {
        matches!(self.state, State::Ignored { .. })
    }

    /// The unit has confirmed a change, so the next try settles whether it ignores reads.
    pub fn note_change(&mut self) {
        if !std::mem::replace(&mut self.is_there, true)
            && self.state != IGNORED_FOR_GOOD
            && let State::Ignored { retry_at, .. } = &mut self.state
        {
            *retry_at = Duration::ZERO;
        }
    }

    /// An exception is as good an answer as a value.
    pub fn ask(&mut self, link: &mut Link) -> Result<(), Miss> {
        let asked = clock::now();
        let rests = matches!(self.state, State::Ignored { retry_at, .. } if asked < retry_at);
        let Some(span) = self.span.filter(|_| !rests) else { return Ok(()) };
        match (link.read(span), self.state) {
            (Ok(Err(refusal)), State::Trusted) if refusal.denied => {
                return Err(Miss::Down(Error::Invalid(refusal.reason)));
            }
            // The point's own write reports that the grant lacks it.
            (Ok(Err(refusal)), _) if refusal.denied => self.state = IGNORED_FOR_GOOD,
            (Ok(words), state) => {
                let at = clock::now();
                let took = at.saturating_sub(asked);
                let was_late = state == State::Trusted && took > self.took * 4 + LATE_BY;
                self.answer = words.ok().map(|words| (span, words, Reading { at, was_late }));
                (self.state, self.took) = (State::Trusted, took);
            }
            (Err(miss), State::Trusted) => return Err(miss),
            (Err(Miss::Silence(error)), _) => self.rest(&error),
            // The unit took the connection, and hung up on this request.
            (Err(Miss::Down(error)), _) if error.to_string().contains(", during ") => {
                self.rest(&error)
            }
            (Err(Miss::OutOfTime(_)), State::Ignored { .. }) => self.rest(&Error::Timeout),
            (Err(miss), _) => return Err(miss),
        }
        Ok(())
    }

    fn rest(&mut self, error: &Error) {
        let rest = if let State::Ignored { rest, .. } = self.state {
            rest.saturating_mul(2).min(LONGEST_REST)
        } else {
            log::warn!(
                "{error}; so only writes show that the unit is there, and an output that holds is \
                 not written: set `probe` to an address that it answers, or to false"
            );
            RETRY_AFTER
        };
        self.state = match self.is_there {
            true => IGNORED_FOR_GOOD,
            false => State::Ignored { retry_at: clock::now() + rest, rest },
        };
    }
}

/// The first output, and those that follow it without a gap.
fn first_outputs(config: &Config) -> Option<Span> {
    let spans: BTreeSet<_> = config.outputs().map(|(span, _)| span).collect();
    let limits = Limits { gap: 0, ..config.read_limits() };
    plan::merge(spans.into_iter().enumerate(), limits).first().map(|block| block.span)
}
