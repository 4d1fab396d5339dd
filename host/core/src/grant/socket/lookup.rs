//! Name lookup that never keeps a caller waiting for a name that has resolved before.
//!
//! The C library's lookup cannot be interrupted, so it runs on a thread of its own. A name has at
//! most one such thread, and an answer that comes too late for one call serves the next.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, ToSocketAddrs};
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::grant::{DeviceError, Result};

/// How long addresses are used before the name is looked up again.
const FOUND_FOR: Duration = Duration::from_secs(10);
/// The same for a name that was not found.
const MISSING_FOR: Duration = Duration::from_secs(1);

type Ask = dyn Fn(&str) -> Result<Vec<IpAddr>> + Send + Sync;

/// The last good addresses of host names. Clones share them. By default it asks the system.
#[derive(Clone)]
pub struct Names(Arc<Cache>);

struct Cache {
    entries: Mutex<HashMap<String, Entry>>,
    answered: Condvar,
    ask: Box<Ask>,
    /// Starts the thread that looks every name up again in turn.
    refresher: Once,
}

#[derive(Default)]
struct Entry {
    /// A failure is kept only until the name has resolved once.
    answer: Option<Result<Vec<IpAddr>>>,
    asked: Option<Instant>,
    is_pending: bool,
}

impl Default for Names {
    fn default() -> Self {
        Self::asking(|name| match (name, 0).to_socket_addrs() {
            Ok(found) => Ok(found.map(|found| found.ip()).collect()),
            Err(error) => Err(DeviceError::Unavailable(format!("{name}: {error}"))),
        })
    }
}

impl Names {
    /// Has `ask` look names up, and again every ten seconds: after a connection that lasted for
    /// days, the next must not go to an address that is another device's by now.
    pub fn asking(ask: impl Fn(&str) -> Result<Vec<IpAddr>> + Send + Sync + 'static) -> Self {
        let (entries, answered, refresher) = (Mutex::default(), Condvar::new(), Once::new());
        Self(Arc::new(Cache { entries, answered, ask: Box::new(ask), refresher }))
    }

    /// Asks the system, but only for a name that is wanted now.
    pub fn on_demand() -> Self {
        let names = Self::default();
        names.0.refresher.call_once(|| {});
        names
    }

    /// The addresses of `host`, IPv4 first: few field devices serve both families. It waits only
    /// for a name that has never resolved.
    pub fn resolve(&self, host: &str, deadline: Instant) -> Result<Vec<IpAddr>> {
        self.answer(host, deadline, |entry| matches!(entry.answer, Some(Ok(_))))
    }

    /// Like [`Self::resolve`], but it prefers a new answer that comes by `deadline`.
    pub fn resolve_afresh(&self, host: &str, deadline: Instant) -> Result<Vec<IpAddr>> {
        self.answer(host, deadline, |_| false)
    }

    /// Every name that has resolved, with its addresses.
    pub fn known(&self) -> Vec<(String, Vec<IpAddr>)> {
        let entries = self.0.entries.lock();
        entries
            .iter()
            .filter_map(|(name, it)| Some((name.clone(), it.answer.clone()?.ok()?)))
            .collect()
    }

    /// Takes over what another process [knows](Self::known).
    pub fn learn(&self, known: Vec<(String, Vec<IpAddr>)>) {
        let mut entries = self.0.entries.lock();
        for (name, addresses) in known {
            entries.entry(name).or_default().answer = Some(Ok(addresses));
        }
    }

    fn answer(
        &self,
        host: &str,
        deadline: Instant,
        will_do: fn(&Entry) -> bool,
    ) -> Result<Vec<IpAddr>> {
        if let Ok(address) = host.parse() {
            return Ok(vec![address]);
        }
        if host == "localhost" {
            return Ok(vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]);
        }
        self.0.refresher.call_once(|| self.keep_fresh());
        let mut entries = self.0.entries.lock();
        let entry = entries.entry(host.into()).or_default();
        let lifetime = if will_do(entry) { FOUND_FOR } else { MISSING_FOR };
        if entry.asked.is_none_or(|asked| asked.elapsed() >= lifetime) {
            self.begin(host, entry);
        }
        let must_wait = |entry: &Entry| entry.is_pending && !will_do(entry);
        self.0.answered.wait_while_until(&mut entries, |all| must_wait(&all[host]), deadline);
        entries[host].answer.clone().unwrap_or_else(|| {
            Err(DeviceError::Unavailable(format!("{host}: the name server has not answered yet")))
        })
    }

    fn begin(&self, name: &str, entry: &mut Entry) {
        if !entry.is_pending {
            let (names, name) = (self.clone(), name.to_owned());
            let thread = std::thread::Builder::new().name("lookup".into());
            entry.is_pending = thread.spawn(move || names.look_up(name)).is_ok();
        }
    }

    fn look_up(&self, name: String) {
        let mut answer = (self.0.ask)(&name);
        answer.iter_mut().for_each(|addresses| addresses.sort_by_key(IpAddr::is_ipv6));
        let mut entries = self.0.entries.lock();
        let entry = entries.entry(name).or_default();
        if answer.is_ok() || !matches!(entry.answer, Some(Ok(_))) {
            entry.answer = Some(answer);
        }
        (entry.asked, entry.is_pending) = (Some(Instant::now()), false);
        self.0.answered.notify_all();
    }

    fn keep_fresh(&self) {
        let cache = Arc::downgrade(&self.0);
        let _ = std::thread::Builder::new().name("names".into()).spawn(move || {
            loop {
                std::thread::sleep(FOUND_FOR);
                let Some(names) = cache.upgrade().map(Self) else { return };
                let mut entries = names.0.entries.lock();
                let found = entries.iter_mut().filter(|(_, it)| matches!(it.answer, Some(Ok(_))));
                found.for_each(|(name, entry)| names.begin(name, entry));
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;
    use crate::grant::socket::testing::{after, soon};

    #[test]
    fn a_stuck_lookup_takes_one_thread_and_serves_a_later_call() {
        static STUCK: Mutex<()> = Mutex::new(());
        static LOOKUPS: AtomicUsize = AtomicUsize::new(0);
        let names = Names::asking(|_| {
            LOOKUPS.fetch_add(1, Ordering::SeqCst);
            drop(STUCK.lock());
            Ok(vec![Ipv6Addr::LOCALHOST.into(), Ipv4Addr::LOCALHOST.into()])
        });

        let stuck = STUCK.lock();
        for _ in 0..20 {
            let error = names.resolve("plc.test", after(1)).unwrap_err();
            assert!(error.describe().contains("plc.test: the name server"), "{error:?}");
        }
        drop(stuck);

        assert_eq!(names.resolve("plc.test", soon()).unwrap()[0], Ipv4Addr::LOCALHOST);
        assert_eq!(LOOKUPS.load(Ordering::SeqCst), 1);
    }
}
