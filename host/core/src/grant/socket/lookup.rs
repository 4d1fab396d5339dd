//! Name lookup with a deadline.
//!
//! The C library's lookup cannot be interrupted, so it runs on a thread of its own. A name has at
//! most one such thread, and an answer that comes too late for one call serves the next.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use crate::grant::{DeviceError, Result};

/// How long addresses are used before the name is looked up again.
const FOUND_FOR: Duration = Duration::from_secs(10);
/// The same for a name that was not found.
const MISSING_FOR: Duration = Duration::from_secs(1);

enum Entry {
    Pending,
    Answered { answer: Result<Vec<IpAddr>>, expires: Instant },
}

pub(super) struct Names {
    entries: Mutex<HashMap<String, Entry>>,
    answered: Condvar,
    ask: fn(&str) -> io::Result<Vec<IpAddr>>,
}

impl Names {
    pub(super) fn system() -> Arc<Self> {
        Self::asking(|name| Ok((name, 0).to_socket_addrs()?.map(|found| found.ip()).collect()))
    }

    fn asking(ask: fn(&str) -> io::Result<Vec<IpAddr>>) -> Arc<Self> {
        Arc::new(Self { entries: Mutex::default(), answered: Condvar::new(), ask })
    }

    /// The addresses of `host`, IPv4 first: few field devices serve both families.
    pub(super) fn resolve(self: &Arc<Self>, host: &str, deadline: Instant) -> Result<Vec<IpAddr>> {
        if let Ok(address) = host.parse() {
            return Ok(vec![address]);
        }
        if host == "localhost" {
            return Ok(vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]);
        }
        let mut entries = self.entries.lock();
        let now = Instant::now();
        entries
            .retain(|_, entry| !matches!(entry, Entry::Answered { expires, .. } if *expires < now));
        if !entries.contains_key(host) {
            let (names, name) = (self.clone(), host.to_owned());
            let thread = std::thread::Builder::new().name("lookup".into());
            thread.spawn(move || names.look_up(name)).map_err(|e| DeviceError::from_io(host, e))?;
            entries.insert(host.to_owned(), Entry::Pending);
        }
        loop {
            if let Some(Entry::Answered { answer, .. }) = entries.get(host) {
                return answer.clone();
            }
            if self.answered.wait_until(&mut entries, deadline).timed_out() {
                let why = format!("{host}: the name server has not answered yet");
                return Err(DeviceError::Unavailable(why));
            }
        }
    }

    fn look_up(&self, name: String) {
        let (answer, lifetime) = match (self.ask)(&name) {
            Ok(mut addresses) => {
                addresses.sort_by_key(IpAddr::is_ipv6);
                (Ok(addresses), FOUND_FOR)
            }
            Err(error) => (Err(DeviceError::Unavailable(format!("{name}: {error}"))), MISSING_FOR),
        };
        let expires = Instant::now() + lifetime;
        self.entries.lock().insert(name, Entry::Answered { answer, expires });
        self.answered.notify_all();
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
