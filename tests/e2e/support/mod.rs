//! A scratch site, the binary running it, and waits that depend on no machine's speed.

#[cfg(feature = "rest")]
pub mod api;
pub mod board;
mod busy_cpu;
mod controlled;
mod guests;
pub mod plant;
pub mod plugins;
pub mod probed;
mod python;
mod rig;
mod running;
mod shim;
mod trial;
mod web;

use std::time::{Duration, Instant};

pub use busy_cpu::{BusyCpu, threads};
pub use controlled::controlled;
pub use guests::guest;
pub use python::python;
pub use rig::{Finished, Rig};
pub use running::Running;
pub use trial::{Embedded, ROOMY, Trial, attempt};
pub use web::WebServer;

/// Far longer than anything takes, even with a cold cache on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Waits until `probe` gives something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "timed out waiting for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

#[track_caller]
pub fn assert_contains(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
