//! A CPU that other work keeps busy, and threads that must make do with what that leaves.

use std::fs;
use std::sync::Arc;
use std::thread;

use rustix::process::{Pid, getpriority_process, setpriority_process};
use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};

const LOWEST_PRIORITY: i32 = 19;
/// How many times as much of the CPU the work gets as a starved thread does.
const ADVANTAGE: f64 = 300.0;

/// The work ends when this is dropped.
pub struct BusyCpu {
    cpu: CpuSet,
    _wanted: Arc<()>,
}

impl BusyCpu {
    pub fn start() -> Self {
        let (mut cpu, wanted) = (CpuSet::new(), Arc::new(()));
        cpu.set(sched_getcpu());
        // The tests may be run with `nice`, each step of which is worth a quarter.
        let each = 1.25_f64.powi(LOWEST_PRIORITY - getpriority_process(None).unwrap());
        for _ in 0..(ADVANTAGE / each).ceil() as u32 {
            let wanted = Arc::downgrade(&wanted);
            thread::spawn(move || {
                sched_setaffinity(None, &cpu).unwrap();
                while wanted.strong_count() > 0 {}
            });
        }
        Self { cpu, _wanted: wanted }
    }

    /// Binds `thread` to this CPU, at the lowest priority. A thread that has ended is no matter.
    pub fn starve(&self, thread: Pid) {
        let outcome = sched_setaffinity(Some(thread), &self.cpu)
            .and_then(|()| setpriority_process(Some(thread), LOWEST_PRIORITY));
        assert!(matches!(outcome, Ok(()) | Err(rustix::io::Errno::SRCH)), "{outcome:?}");
    }
}

/// The ids and names of a process's threads.
pub fn threads(process: Pid) -> impl Iterator<Item = (Pid, String)> {
    fs::read_dir(format!("/proc/{}/task", process.as_raw_pid())).unwrap().filter_map(|entry| {
        let entry = entry.ok()?;
        let name = fs::read_to_string(entry.path().join("comm")).ok()?;
        Some((Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?, name.trim().into()))
    })
}
