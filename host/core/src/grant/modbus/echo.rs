//! Tells an adapter's echo of a request from the unit's reply.
//!
//! Most requests cannot be replies, so a copy of one is an echo, and shows that the line has one.
//! But a write with function 5 or 6 is confirmed by a copy of itself, and a few reads look like
//! their replies. The first copy of such a request counts as its echo, until the line is known to
//! have none. Only a reply with no echo before it shows that.

use std::collections::VecDeque;

use super::frame::Guess;

/// How many unanswered requests may yet be echoed, by a gateway that lags.
const REMEMBERED: usize = 8;
/// Replies in a row with no echo that show that there is none, if noise came before them. The
/// noise may have been a damaged echo.
pub(super) const NOISY_PROOFS: u8 = 3;
/// Replies in a row with nothing before them that show that an echo has been switched off.
const PROOFS_OF_CHANGE: u8 = 8;
/// Ends the error of a write that nothing but a lone copy has answered.
pub(super) const DOUBT: &str = "a lone copy of a write may be the adapter's echo; if the adapter \
                                has none, set echo = false";

#[derive(Default)]
pub(super) struct Echo {
    found: Option<bool>,
    /// What holds for the latest request, unless an echo has been heard.
    presumed: Option<bool>,
    proofs: u8,
    /// Something was dropped as an echo that could have been a reply.
    has_dropped_copy: bool,
    owed: VecDeque<Sent>,
}

struct Sent {
    wire: Vec<u8>,
    /// How many of its first bytes would pass for its reply, if any would.
    like_reply: Option<usize>,
}

impl Echo {
    pub(super) fn is_known(&self) -> bool {
        self.found.is_some()
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        self.has_dropped_copy && self.found.or(self.presumed).is_none()
    }

    fn is_possible(&self) -> bool {
        self.found == Some(true) || self.presumed.or(self.found) != Some(false)
    }

    /// Whether the latest request's echo may be yet to come, or may have been damaged.
    pub(super) fn is_missing(&self) -> bool {
        self.is_possible() && !self.owed.is_empty()
    }

    pub(super) fn sent(&mut self, wire: &[u8], like_reply: Option<usize>, presumed: Option<bool>) {
        self.presumed = presumed;
        if self.owed.len() == REMEMBERED {
            self.owed.pop_front();
        }
        self.owed.push_back(Sent { wire: wire.into(), like_reply });
    }

    /// Whether `bytes` start with an echo.
    pub(super) fn guess(&self, bytes: &[u8]) -> Option<Guess> {
        let mut owed = self.owed.iter().filter(|it| it.like_reply.is_none() || self.is_possible());
        owed.find_map(|sent| match sent.shared_with(bytes) {
            same if same == sent.wire.len() => Some(Guess::Echo(same)),
            same if same == bytes.len() => Some(Guess::PartOfEcho),
            // The rest of it was damaged.
            same => sent.like_reply.is_some_and(|like| same >= like).then_some(Guess::Echo(same)),
        })
    }

    pub(super) fn heard(&mut self, echo: &[u8]) {
        let Some(index) = self.owed.iter().position(|sent| sent.wire.starts_with(echo)) else {
            return;
        };
        if self.owed[index].like_reply.is_none() {
            self.found = Some(true);
        } else {
            self.has_dropped_copy = true;
        }
        self.proofs = 0;
        self.owed.drain(..=index);
    }

    /// A try has ended with noise and no reply. The noise may have been the echo.
    pub(super) fn heard_noise(&mut self) {
        self.owed.pop_front();
    }

    /// The latest request has been answered. `is_clean` says that nothing else came.
    pub(super) fn answered(&mut self, is_clean: bool) {
        let is_proof = !self.owed.is_empty() && self.presumed.is_none();
        self.owed.clear();
        if !is_proof || (self.found == Some(true) && !is_clean) {
            return;
        }
        self.proofs = self.proofs.saturating_add(1);
        let needed = match self.found {
            Some(true) => PROOFS_OF_CHANGE,
            _ if is_clean => 1,
            _ => NOISY_PROOFS,
        };
        if self.proofs >= needed {
            self.found = Some(false);
        }
    }
}

impl Sent {
    fn shared_with(&self, bytes: &[u8]) -> usize {
        self.wire.iter().zip(bytes).take_while(|(sent, heard)| sent == heard).count()
    }
}
