//! Login tokens. One stands for its key until it is left idle, logged out, or the host restarts.
//!
//! The key is looked up at each use, so revoking it ends its tokens, and its addresses still apply.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::keys::{hash, new_secret};
use crate::{Caller, Control, Error, Result};

/// What every token starts with, and no key does.
pub(crate) const PREFIX: &str = "token:";
/// A script that never logs out loses its own oldest tokens, and nobody else's.
const PER_KEY: usize = 256;

/// By the hash of each token.
#[derive(Default)]
pub(crate) struct Tokens(Mutex<HashMap<String, Session>>);

struct Session {
    caller: Caller,
    idle: Duration,
    used: Instant,
}

impl Session {
    fn is_alive(&self, now: Instant) -> bool {
        now.duration_since(self.used) < self.idle
    }
}

impl Tokens {
    /// Who logged in. This counts as a use.
    pub(crate) fn holder(&self, hash: &str, now: Instant) -> Result<Caller> {
        let mut sessions = self.0.lock();
        let session = sessions.get_mut(hash).filter(|session| session.is_alive(now));
        let session = session
            .ok_or_else(|| Error::Unauthenticated("this token has ended; log in again".into()))?;
        session.used = now;
        Ok(session.caller.clone())
    }

    fn issue(&self, caller: &Caller, idle: Duration, now: Instant) -> Result<String> {
        let token = new_secret(PREFIX)?;
        let mut sessions = self.0.lock();
        sessions.retain(|_, session| session.is_alive(now));
        let own = || sessions.iter().filter(|(_, session)| session.caller.name == caller.name);
        let oldest = own().min_by_key(|(_, session)| session.used).map(|(hash, _)| hash.clone());
        if let Some(oldest) = oldest.filter(|_| own().count() >= PER_KEY) {
            sessions.remove(&oldest);
        }
        let caller = Caller { token: Some(hash(&token)), ..caller.clone() };
        sessions.insert(hash(&token), Session { caller, idle, used: now });
        Ok(token)
    }
}

impl Control {
    /// A token for the caller's key, which ends once it has not been used for `idle`.
    pub fn log_in(&self, caller: &Caller, idle: Duration) -> Result<String> {
        self.audited(caller, "log in", || match caller {
            _ if idle.is_zero() => {
                Err(Error::Forbidden("this site gives no tokens; send the key itself".into()))
            }
            Caller { key: Some(_), token: None, .. } => {
                self.tokens.issue(caller, idle, Instant::now())
            }
            _ => Err(Error::Invalid("log in with a key, not with a token".into())),
        })
    }

    /// Ends the token that the caller came with.
    pub fn log_out(&self, caller: &Caller) -> Result<()> {
        self.audited(caller, "log out", || {
            let no_token = || Error::Invalid("log out with a token, not with a key".into());
            self.tokens.0.lock().remove(caller.token.as_ref().ok_or_else(no_token)?);
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MINUTE: Duration = Duration::from_secs(60);

    #[test]
    fn a_token_lasts_while_it_is_used() {
        let (tokens, start) = (Tokens::default(), Instant::now());
        let token = hash(&tokens.issue(&Caller::local(), 2 * MINUTE, start).unwrap());
        let works = |minutes: u32| tokens.holder(&token, start + minutes * MINUTE).is_ok();
        assert_eq!([1, 2, 3, 5, 6].map(works), [true, true, true, false, false]);
    }

    #[test]
    fn a_key_that_never_logs_out_loses_only_its_own_tokens() {
        let (tokens, start) = (Tokens::default(), Instant::now());
        let issue = |caller: &Caller, at| hash(&tokens.issue(caller, MINUTE, at).unwrap());
        let (script, later) = (Caller::front_end("script", None), start + MINUTE / 2);
        let (others, first) = (issue(&Caller::local(), start), issue(&script, start));
        (0..PER_KEY).for_each(|_| drop(issue(&script, later)));
        assert!(tokens.holder(&others, later).is_ok() && tokens.holder(&first, later).is_err());
        assert_eq!(tokens.0.lock().len(), PER_KEY + 1);
    }
}
