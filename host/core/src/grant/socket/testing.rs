//! What the tests of `socket` and `modbus` grants share.

use std::fs::File;
use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::pty::{self, OpenptFlags};

use crate::grant::{Call, Origin, Position, Scope};
use crate::site::reader::Reader;
use crate::site::{Place, Problem};

const SITE: &str = "/plant/site.toml";

/// A deadline that only a broken test reaches.
pub(crate) fn soon() -> Instant {
    after(30_000)
}

pub(crate) fn after(milliseconds: u64) -> Instant {
    Instant::now() + Duration::from_millis(milliseconds)
}

/// Repeats `attempt` until it gives something.
#[track_caller]
pub(crate) fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = soon();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(Instant::now() < deadline, "the condition never held");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Reads the body of a grant's table.
pub(crate) fn parse(table: &str) -> Result<Scope, Problem> {
    Scope::parse(&Reader::parse(table, Path::new(SITE))?.root())
}

pub(crate) fn origin() -> Origin {
    let place = Place { file: Path::new(SITE).into(), line: 7 };
    Origin { provider: "skid".into(), name: "link".into(), place }
}

pub(crate) fn running() -> Call {
    Call::for_test(Position::Open)
}

pub(crate) fn running_for(milliseconds: u64) -> Call {
    Call { deadline: after(milliseconds), ..running() }
}

/// A call, and the denials that it has reported to the operator.
pub(crate) fn watched(position: Position) -> (Call, Arc<Mutex<Vec<String>>>) {
    let denials = Arc::<Mutex<Vec<String>>>::default();
    let log = denials.clone();
    let on_denial = Box::new(move |denial: &str| log.lock().push(denial.into()));
    (Call { on_denial, ..Call::for_test(position) }, denials)
}

/// A listener on a free loopback port, and that port.
pub(crate) fn loopback() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

/// The device's end of a pseudo-terminal, and the path of the host's end.
pub(crate) fn terminal() -> (File, String) {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let device = pty::openpt(flags).unwrap();
    pty::unlockpt(&device).unwrap();
    let path = pty::ptsname(&device, Vec::new()).unwrap().into_string().unwrap();
    (device.into(), path)
}
