//! Limits failed logins by address.
//!
//! A key that has worked from an address goes on working there. Otherwise one script with a revoked
//! key would lock out every operator behind the same router, or on the same machine.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub(super) const WINDOW: Duration = Duration::from_secs(60);
/// How many addresses are remembered, of those that failed and of those that did not.
const REMEMBERED: usize = 4096;

pub(super) struct Logins {
    limit: u32,
    fingerprints: RandomState,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    /// When each address first failed, and how often since.
    failures: HashMap<IpAddr, (Instant, u32)>,
    /// Fingerprints of an address with a key that worked from there.
    proven: HashSet<u64>,
}

impl Logins {
    pub(super) fn new(limit: u32) -> Self {
        Self { limit, fingerprints: RandomState::new(), memory: Mutex::default() }
    }

    /// Makes `attempt`, unless `address` has failed too often.
    pub(super) fn limit<T, E>(
        &self,
        address: IpAddr,
        secret: &str,
        now: Instant,
        attempt: impl FnOnce() -> Result<T, E>,
    ) -> Option<Result<T, E>> {
        let (network, fingerprint) =
            (network_of(address), self.fingerprints.hash_one((address, secret)));
        let is_recent = |since: &Instant| now.duration_since(*since) < WINDOW;
        let Memory { failures, proven } = &mut *self.memory.lock();
        let recent = failures.get(&network).copied().filter(|(since, _)| is_recent(since));
        let (since, count) = recent.unwrap_or((now, 0));
        if count >= self.limit && !proven.contains(&fingerprint) {
            return None;
        }

        let outcome = attempt();
        if outcome.is_ok() {
            remember(proven, fingerprint);
        } else {
            proven.remove(&fingerprint);
            failures.insert(network, (since, count + 1));
            if failures.len() > REMEMBERED {
                let oldest = failures.iter().min_by_key(|(_, (since, _))| since);
                oldest.map(|(network, _)| *network).and_then(|network| failures.remove(&network));
            }
        }
        Some(outcome)
    }

    /// A token that was just given to `address` is as good there as the key that got it.
    pub(super) fn vouch(&self, address: IpAddr, token: &str) {
        remember(&mut self.memory.lock().proven, self.fingerprints.hash_one((address, token)));
    }
}

fn remember(proven: &mut HashSet<u64>, fingerprint: u64) {
    if proven.insert(fingerprint) && proven.len() > REMEMBERED {
        *proven = HashSet::from([fingerprint]);
    }
}

/// One IPv6 machine commonly has a whole /64.
fn network_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lockout_covers_its_network_for_a_minute_and_spares_proven_keys() {
        let (logins, start) = (Logins::new(2), Instant::now());
        let attempt = |address: &str, secret: &str, seconds| {
            let outcome = if secret.starts_with("good") { Ok(()) } else { Err(()) };
            let now = start + Duration::from_secs(seconds);
            logins.limit(address.parse().unwrap(), secret, now, || outcome)
        };
        assert_eq!(attempt("fd00::1", "good", 0), Some(Ok(())));
        assert_eq!(attempt("fd00::1", "bad", 0), Some(Err(())));
        assert_eq!(attempt("fd00::2", "bad", 1), Some(Err(())));

        assert_eq!(attempt("fd00::1", "good-too", 59), None);
        assert_eq!(attempt("fd00::1", "good", 59), Some(Ok(())));
        assert_eq!(attempt("fd00:1::1", "good-too", 59), Some(Ok(())));
        assert_eq!(attempt("fd00::1", "good-too", 60), Some(Ok(())));
    }
}
