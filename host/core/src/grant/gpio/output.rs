//! An output line that the host holds, and its software PWM.
//!
//! Everyone who has the line shares one lock and one record of its level. The PWM thread writes
//! under that lock too, so whichever write ends a wave is the last.

use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, Weak};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::{Chip, Drive, Pin};
use crate::grant::sharing::lock;
use crate::grant::{DeviceError, Result};

/// An output line. Dropping it releases the pin.
pub struct Line {
    state: Mutex<State>,
    /// The drive and level that it rests at, as [`steady`] packs them; 0 if it may be anything else.
    steady: AtomicU8,
    claims: Mutex<Vec<Weak<Claim>>>,
}

/// A grant's hold on its lines.
pub(super) struct Claim {
    pub(super) provider: String,
    pub(super) chip: Vec<Chip>,
}

/// A square wave. Levels are physical.
#[derive(Clone)]
pub struct Wave {
    /// From the start of one pulse to the next.
    pub period: Duration,
    /// The length of a pulse.
    pub pulse: Duration,
    /// The level during a pulse.
    pub active: bool,
    /// The level to leave if the wave ends with no write to replace it.
    pub rest: bool,
    /// Asked before every edge. The wave ends at the first `false`.
    pub allowed: Arc<dyn Fn() -> bool + Send + Sync>,
}

struct State {
    pin: Box<dyn Pin>,
    /// `None` until this process has set it: the pin may come from another.
    drive: Option<Drive>,
    /// `None` while in doubt.
    level: Option<bool>,
    pwm: Option<Pwm>,
    timer: Option<Thread>,
}

struct Pwm {
    wave: Wave,
    drive: Drive,
    /// The start of a pulse.
    origin: Instant,
}

impl Pwm {
    fn phase(&self, now: Instant) -> Duration {
        let period = self.wave.period.as_nanos().max(1);
        Duration::from_nanos((now.duration_since(self.origin).as_nanos() % period) as u64)
    }
}

impl Line {
    /// Assumes nothing of the pin's level or configuration.
    pub fn new(pin: impl Pin + 'static) -> Arc<Self> {
        let state = State { pin: Box::new(pin), drive: None, level: None, pwm: None, timer: None };
        Arc::new(Self { state: Mutex::new(state), steady: 0.into(), claims: Mutex::default() })
    }

    /// Waits for the sole right to write.
    pub fn lock<'a>(self: &'a Arc<Self>, deadline: Instant) -> Result<Driver<'a>> {
        let state = lock(&self.state, deadline)?;
        self.steady.store(0, Ordering::Release);
        Ok(Driver { line: self, state })
    }

    /// Whether setting this would change nothing. Most writes are such, and need no lock.
    pub(super) fn rests_at(&self, drive: Drive, level: bool) -> bool {
        self.steady.load(Ordering::Acquire) == steady(drive, level)
    }

    /// Registers a writer, or returns another that has the line under a different name for the
    /// chip. Only here can that be seen: the site file's check opens no chip.
    pub(super) fn claim(&self, claim: &Arc<Claim>) -> Result<(), Arc<Claim>> {
        let mut claims = self.claims.lock();
        claims.retain(|other| other.upgrade().is_some_and(|other| !Arc::ptr_eq(&other, claim)));
        let is_rival = |other: &Arc<Claim>| {
            other.provider != claim.provider && !Chip::may_be_same(&other.chip, &claim.chip)
        };
        if let Some(rival) = claims.iter().filter_map(Weak::upgrade).find(is_rival) {
            return Err(rival);
        }
        claims.push(Arc::downgrade(claim));
        Ok(())
    }
}

/// The sole right to write a [`Line`]. Levels are physical.
pub struct Driver<'a> {
    line: &'a Arc<Line>,
    state: MutexGuard<'a, State>,
}

impl Driver<'_> {
    /// The wave that is running, if any.
    pub fn wave(&self) -> Option<&Wave> {
        self.state.pwm.as_ref().map(|pwm| &pwm.wave)
    }

    /// Ends any wave, and sets the level unless the line is known to have it.
    pub fn set(&mut self, drive: Drive, level: bool) -> Result<()> {
        self.state.end_wave();
        self.state.put(drive, level)
    }

    /// Ends any wave, and writes whatever is known. With no `drive` the line keeps the one it was
    /// last given, or else becomes push-pull.
    pub fn force(&mut self, drive: Option<Drive>, level: bool) -> Result<()> {
        let last = self.state.drive.take();
        self.set(drive.or(last).unwrap_or(Drive::PushPull), level)
    }

    /// Starts a wave, or changes the running one without restarting its cycle.
    pub fn modulate(&mut self, drive: Drive, wave: Wave) -> Result<()> {
        let now = Instant::now();
        let done = self.state.pwm.as_ref().map_or(Duration::ZERO, |old| {
            let cycles = old.phase(now).div_duration_f64(old.wave.period);
            Duration::try_from_secs_f64(wave.period.as_secs_f64() * cycles).unwrap_or_default()
        });
        match &self.state.timer {
            Some(timer) => timer.unpark(),
            None => {
                let line = Arc::downgrade(self.line);
                let timer = thread::Builder::new().name("pwm".into()).spawn(move || time(&line));
                let timer = timer.map_err(|error| DeviceError::from_io("the PWM thread", error))?;
                self.state.timer = Some(timer.thread().clone());
            }
        }
        self.state.pwm = Some(Pwm { wave, drive, origin: now.checked_sub(done).unwrap_or(now) });
        self.state.follow_wave(now).0
    }
}

impl Drop for Driver<'_> {
    fn drop(&mut self) {
        if let State { drive: Some(drive), level: Some(level), pwm: None, .. } = *self.state {
            self.line.steady.store(steady(drive, level), Ordering::Release);
        }
    }
}

fn steady(drive: Drive, level: bool) -> u8 {
    (drive as u8 + 1) << 1 | u8::from(level)
}

impl State {
    fn put(&mut self, drive: Drive, level: bool) -> Result<()> {
        let known = self.level.take();
        if self.drive != Some(drive) || known.is_none() {
            self.drive = Some(drive);
            self.pin.configure(drive, level)?;
        } else if known != Some(level) {
            self.pin.set(level)?;
        }
        self.level = Some(level);
        Ok(())
    }

    fn end_wave(&mut self) -> Option<Pwm> {
        let pwm = self.pwm.take()?;
        self.timer.iter().for_each(Thread::unpark);
        Some(pwm)
    }

    /// Ends a wave that no write replaces, so that it cannot stop in the middle of a pulse.
    fn come_to_rest(&mut self) -> Result<()> {
        self.end_wave().map_or(Ok(()), |pwm| self.put(pwm.drive, pwm.wave.rest))
    }

    /// Sets the level that the wave has `now`, and tells when its next edge is due.
    fn follow_wave(&mut self, now: Instant) -> (Result<()>, Option<Instant>) {
        let Some(pwm) = self.pwm.as_ref().filter(|pwm| (pwm.wave.allowed)()) else {
            return (self.come_to_rest(), None);
        };
        let (phase, wave) = (pwm.phase(now), &pwm.wave);
        let (level, until) = if phase < wave.pulse {
            (wave.active, wave.pulse)
        } else {
            (!wave.active, wave.period)
        };
        (self.put(pwm.drive, level), Some(now + until.saturating_sub(phase)))
    }
}

impl Drop for State {
    fn drop(&mut self) {
        if let Err(error) = self.come_to_rest() {
            tracing::warn!("a PWM output was released in mid-cycle: {}", error.describe());
        }
    }
}

/// The PWM thread, which ends with its wave.
fn time(line: &Weak<Line>) {
    /// A slow wave still notices soon that it is no longer allowed.
    const LONGEST_SLEEP: Duration = Duration::from_millis(100);
    while let Some(line) = line.upgrade() {
        let mut state = line.state.lock();
        // A write that fails leaves the level in doubt, so the provider's next one reports it.
        let (_, Some(next)) = state.follow_wave(Instant::now()) else {
            state.timer = None;
            return;
        };
        drop(state);
        drop(line);
        thread::park_timeout(next.saturating_duration_since(Instant::now()).min(LONGEST_SLEEP));
    }
}
