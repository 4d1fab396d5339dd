//! Judges a scan thread that has not scanned: has it stalled, or is the machine keeping it waiting?
//!
//! Time is counted in checks, not read from a clock: if the whole machine pauses, so does the count.

use std::thread::{self, JoinHandle};
use std::time::Duration;

use dinrail_host::Rank;
use dinrail_host::site::RealTime;
use rustix::thread::{CpuSet, sched_setaffinity};

const CHECKS: u32 = 3;
/// How many times `stall-after` the machine may keep a scan thread waiting.
const BUSY_MACHINE: u32 = 10;
/// The least for one without real-time priority, whose waits do not shrink with the scan's period.
const BUSY_MACHINE_AT_LEAST: Duration = Duration::from_secs(5);

const FROZEN: &str = "is frozen";
const ENDED: &str = "has ended, or /proc does not show it";
const SPINS: &str = "spins";
const BLOCKED: &str = "is blocked";
const KEPT_WAITING: &str = "has waited too long for a CPU or a disk; lighten the machine's load, or raise priority or stall-after in [scan]";

pub fn check_interval(stall_after: Duration) -> Duration {
    // Often enough to feed a watchdog, however slow the scan.
    (stall_after / CHECKS).min(Duration::from_millis(250))
}

pub struct StallDetector {
    /// The scan thread's folder in `/proc`.
    folder: String,
    real_time: RealTime,
    /// Until then it may be asleep because it waits for the guardian's own answer.
    has_scanned: bool,
    silence: Silence,
}

/// What the checks since the last scan have found.
#[derive(Default)]
struct Silence {
    total: Duration,
    on_cpu: Duration,
    /// The length of its present sleep.
    asleep: Duration,
    /// Ends once the CPU on which it fell asleep has served a timer.
    timer_test: Option<JoinHandle<()>>,
    last: Option<Sample>,
}

#[derive(Clone, Copy)]
struct Sample {
    state: char,
    cpu: usize,
    cpu_time: Duration,
    sleeps: u64,
    real_time: bool,
}

impl StallDetector {
    pub fn new(process: u32, thread: i32, real_time: RealTime) -> Self {
        let folder = format!("/proc/{process}/task/{thread}");
        Self { folder, real_time, has_scanned: false, silence: Silence::default() }
    }

    pub fn note_scan(&mut self) {
        (self.has_scanned, self.silence) = (true, Silence::default());
    }

    /// Counts a check that found no scan. If the thread has stalled, it says how.
    pub fn note_silence(&mut self, stall_after: Duration) -> Option<&'static str> {
        let (silence, interval) = (&mut self.silence, check_interval(stall_after));
        let overdue = |time| time + interval / 2 > stall_after;
        silence.total += interval;
        // Asked first, so that the sample shows a thread which its own timer woke at the same time.
        let timers_work = silence.timer_test.as_ref().is_some_and(JoinHandle::is_finished);
        let now = match Sample::read(&self.folder) {
            Some(now @ Sample { state: 'R' | 'D' | 'S', .. }) => now,
            Some(Sample { state: 'T' | 't', .. }) => {
                return overdue(silence.total).then_some(FROZEN);
            }
            _ => return overdue(silence.total).then_some(ENDED),
        };
        let last = silence.last.replace(now).unwrap_or(now);

        // A hypervisor's pause is billed to the thread that was running, all at once.
        silence.on_cpu += now.cpu_time.saturating_sub(last.cpu_time).min(interval);
        if overdue(silence.on_cpu) {
            return Some(SPINS);
        }
        if self.has_scanned && [last.state, now.state] == ['S'; 2] && last.sleeps == now.sleeps {
            silence.asleep += interval;
            if timers_work && overdue(silence.asleep) {
                return Some(BLOCKED);
            }
            if silence.timer_test.is_none() && overdue(silence.asleep + interval) {
                silence.timer_test = test_timer(now.cpu, self.real_time.clone());
            }
        } else {
            (silence.asleep, silence.timer_test) = (Duration::ZERO, None);
        }
        let least = if now.real_time { Duration::ZERO } else { BUSY_MACHINE_AT_LEAST };
        (silence.total > (stall_after * BUSY_MACHINE).max(least)).then_some(KEPT_WAITING)
    }
}

/// A thread oversleeps while a hypervisor has paused its CPU, and the guardian may be on another.
/// The test has a thread of its own, since that CPU may never come back.
fn test_timer(cpu: usize, real_time: RealTime) -> Option<JoinHandle<()>> {
    let sleep_there = move || {
        real_time.enter(Rank::Guardian);
        let mut only = CpuSet::new();
        only.set(cpu);
        let _ = sched_setaffinity(None, &only);
        thread::sleep(Duration::from_millis(1));
    };
    thread::Builder::new().name("timer-test".into()).spawn(sleep_there).ok()
}

impl Sample {
    fn read(folder: &str) -> Option<Self> {
        let read = |name| std::fs::read_to_string(format!("{folder}/{name}")).ok();
        let (stat, status) = (read("stat")?, read("status")?);
        // As proc_pid_stat(5) numbers them. The second is a name, which may hold anything.
        let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let field = |number: usize| fields.get(number - 3);
        let ticks = |number| field(number)?.parse::<u64>().ok();
        let millis = (ticks(14)? + ticks(15)?) * 1000 / rustix::param::clock_ticks_per_second();
        let sleeps = status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"));
        Some(Self {
            state: field(3)?.parse().ok()?,
            cpu: field(39)?.parse().ok().filter(|cpu| *cpu < CpuSet::MAX_CPU)?,
            cpu_time: Duration::from_millis(millis),
            real_time: *field(40)? != "0",
            sleeps: sleeps?.trim().parse().ok()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, mpsc};

    use super::*;

    const STALL_AFTER: Duration = Duration::from_millis(60);

    /// Watches a thread that repeats `step`, until the `Arc` is dropped.
    fn watching(step: fn()) -> (StallDetector, Arc<()>) {
        let (wanted, (tell, told)) = (Arc::new(()), mpsc::channel());
        let still_wanted = Arc::downgrade(&wanted);
        thread::spawn(move || {
            tell.send(rustix::thread::gettid().as_raw_pid()).unwrap();
            while still_wanted.strong_count() > 0 {
                step();
            }
        });
        (StallDetector::new(std::process::id(), told.recv().unwrap(), RealTime::default()), wanted)
    }

    fn asleep() -> StallDetector {
        let (detector, wanted) = watching(thread::park);
        while Sample::read(&detector.folder).unwrap().state != 'S' {
            thread::sleep(Duration::from_millis(1));
        }
        drop(wanted);
        detector
    }

    /// The verdict and the number of its check, on a machine that serves timers between two checks.
    fn judge(detector: &mut StallDetector, pause: Duration) -> (&'static str, u32) {
        let check = |number| {
            thread::sleep(pause);
            while detector.silence.timer_test.as_ref().is_some_and(|test| !test.is_finished()) {
                thread::sleep(Duration::from_millis(1));
            }
            Some((detector.note_silence(STALL_AFTER)?, number))
        };
        (1..).find_map(check).unwrap()
    }

    #[test]
    fn a_blocked_thread_is_caught_at_stall_after() {
        let mut detector = asleep();
        detector.note_scan();
        assert_eq!(judge(&mut detector, Duration::ZERO), (BLOCKED, CHECKS));
    }

    #[test]
    fn a_thread_that_spins_is_caught_by_its_cpu_time() {
        let (mut detector, _wanted) = watching(std::hint::spin_loop);
        assert_eq!(judge(&mut detector, check_interval(STALL_AFTER)).0, SPINS);
    }

    #[test]
    fn the_wait_for_the_guardian_s_answer_is_the_machine_s_and_has_an_end() {
        assert_eq!(judge(&mut asleep(), Duration::ZERO), (KEPT_WAITING, 251));
    }

    #[test]
    fn a_sleep_is_no_stall_until_its_cpu_has_served_a_timer() {
        let (mut detector, (resume, paused)) = (asleep(), mpsc::channel::<()>());
        detector.note_scan();
        detector.silence.timer_test = Some(thread::spawn(move || paused.recv().unwrap()));
        assert_eq!((0..100).find_map(|_| detector.note_silence(STALL_AFTER)), None);
        resume.send(()).unwrap();
        assert_eq!(judge(&mut detector, Duration::ZERO), (BLOCKED, 1));
    }
}
