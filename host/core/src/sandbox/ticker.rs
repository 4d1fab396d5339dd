//! Advances wasmtime's epoch, which makes running guests stop by their meter.
//!
//! It ticks only while a guest is running. A call asks for one tick, and a guest that is still
//! running at that tick asks for the next. So a site that is idle, or waits on devices, costs little.

use std::os::fd::OwnedFd;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags};
use wasmtime::Engine;

use crate::plugin::Unusable;
use crate::realtime::{self, Thread};
use crate::time;

/// How often a running guest's clocks are checked.
pub(super) const TICK: Duration = Duration::from_millis(1);
/// A guest that is preempted just after it asks can miss its tick. These unasked ones catch it.
const BACKSTOP: Duration = Duration::from_millis(100);

pub(crate) struct Ticker {
    engine: &'static Engine,
    timer: OwnedFd,
    asked: AtomicBool,
    thread: OnceLock<Thread>,
}

impl Ticker {
    pub(crate) fn get() -> Result<&'static Self, Unusable> {
        static TICKER: OnceLock<Result<&'static Ticker, Unusable>> = OnceLock::new();
        let failed =
            |error| Unusable::because(format!("cannot start the sandbox's clock: {error}"));
        TICKER.get_or_init(|| Self::start(super::engine()?).map_err(failed)).clone()
    }

    fn start(engine: &'static Engine) -> std::io::Result<&'static Self> {
        let timer = rustix::time::timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        let ticker = &*Box::leak(Box::new(Self {
            engine,
            timer,
            asked: false.into(),
            thread: OnceLock::new(),
        }));
        std::thread::Builder::new().name("ticker".into()).spawn(|| {
            realtime::prefer_latency();
            ticker.thread.get_or_init(Thread::current);
            loop {
                let _ = rustix::io::read(&ticker.timer, &mut [0; 8]);
                ticker.asked.store(false, Ordering::SeqCst);
                ticker.tick();
            }
        })?;
        Ok(ticker)
    }

    /// Asks for a tick within [`TICK`].
    pub(super) fn ask(&self) {
        if !self.asked.load(Ordering::SeqCst) && !self.asked.swap(true, Ordering::SeqCst) {
            let [it_value, it_interval] =
                [TICK, BACKSTOP].map(|span| time::timespec(time::nanos(span)));
            let _ = rustix::time::timerfd_settime(
                &self.timer,
                TimerfdTimerFlags::empty(),
                &Itimerspec { it_value, it_interval },
            );
        }
    }

    /// Ticks now. It never blocks.
    pub(crate) fn tick(&self) {
        self.engine.increment_epoch();
    }

    /// The ticker's thread, which must be able to preempt any guest.
    pub(crate) fn thread(&self) -> Thread {
        *self.thread.wait()
    }
}
