//! Asks the kernel's scheduler for what `[scan]` sets, and carries on without it if refused.

use std::cell::Cell;
use std::io;

use rustix::mm::MlockAllFlags;
use rustix::thread::{CpuSet, Pid};

use crate::site::RealTime;

thread_local! {
    /// The real-time priority that this thread was granted.
    static PRIORITY: Cell<Option<u8>> = const { Cell::new(None) };
}

/// A thread's place in the order of who may preempt whom.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rank {
    /// It runs plugin code.
    Provider,
    /// It scans, stops guests or writes safe values.
    Scan,
    /// It watches the scan.
    Guardian,
}

impl RealTime {
    /// Applies the priority and the CPUs to the calling thread, and says what was refused.
    pub fn enter(&self, rank: Rank) -> Vec<String> {
        if rank != Rank::Provider {
            prefer_latency();
        }
        let refused = self.apply(Thread::current(), rank);
        let granted = self.priority_of(rank).filter(|_| Thread::current().is_real_time());
        PRIORITY.set(granted);
        refused
    }

    pub(crate) fn apply(&self, thread: Thread, rank: Rank) -> Vec<String> {
        let mut refused = Vec::new();
        if let Some(Err(error)) =
            self.priority_of(rank).map(|priority| thread.set_priority(Some(priority)))
        {
            refused.push(format!(
                "priority ({error}; raise the limit with `ulimit -r 99` or LimitRTPRIO=99)"
            ));
        }
        // The guardian stays free to use a CPU that the scan has not locked up.
        if !self.cpus.is_empty() && rank != Rank::Guardian {
            let mut cpus = CpuSet::new();
            self.cpus.iter().for_each(|&cpu| cpus.set(cpu));
            if let Err(error) = rustix::thread::sched_setaffinity(Some(thread.0), &cpus) {
                refused.push(format!(
                    "cpus ({error}; name CPUs that this machine has, counted from 0)"
                ));
            }
        }
        refused
    }

    /// Locks the process's pages as they are touched, and says so if that was refused.
    pub(crate) fn lock_pages(&self) -> Option<String> {
        const FIX: &str = "raise the limit with `ulimit -l unlimited` or LimitMEMLOCK=infinity";
        if !self.lock_memory {
            return None;
        }
        // Under a finite limit the call can succeed, and a later allocation fail instead.
        let limited =
            rustix::process::getrlimit(rustix::process::Resource::Memlock).current.is_some();
        let exempt = rustix::thread::capabilities(None)
            .is_ok_and(|sets| sets.effective.contains(rustix::thread::CapabilitySet::IPC_LOCK));
        if limited && !exempt {
            return Some(format!("lock-memory (locked memory is limited; {FIX})"));
        }
        let flags = MlockAllFlags::CURRENT | MlockAllFlags::FUTURE | MlockAllFlags::ONFAULT;
        rustix::mm::mlockall(flags).err().map(|error| format!("lock-memory ({error}; {FIX})"))
    }

    fn priority_of(&self, rank: Rank) -> Option<u8> {
        self.priority.map(|scan| match rank {
            Rank::Provider => scan - 1,
            Rank::Scan => scan,
            Rank::Guardian => scan + 1,
        })
    }
}

/// A thread of this process.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Thread(Pid);

/// The kernel's `struct sched_attr`, in its first version.
#[repr(C)]
#[derive(Default)]
struct Attributes {
    size: u32,
    policy: u32,
    flags: u64,
    nice: i32,
    priority: u32,
    runtime: u64,
    deadline: u64,
    period: u64,
}

impl Thread {
    pub(crate) fn current() -> Self {
        Self(rustix::thread::gettid())
    }

    fn set_priority(self, priority: Option<u8>) -> io::Result<()> {
        self.set(match priority {
            Some(priority) => Attributes {
                policy: libc::SCHED_FIFO as u32,
                priority: priority.into(),
                ..Attributes::default()
            },
            None => Attributes { nice: self.nice(), ..Attributes::default() },
        })
    }

    fn nice(self) -> i32 {
        rustix::process::getpriority_process(Some(self.0)).unwrap_or(0)
    }

    #[allow(unsafe_code)]
    pub(crate) fn is_real_time(self) -> bool {
        // SAFETY: the call takes a thread id by value and touches no memory.
        let policy = unsafe { libc::sched_getscheduler(self.0.as_raw_nonzero().get()) };
        matches!(policy & !libc::SCHED_RESET_ON_FORK, libc::SCHED_FIFO | libc::SCHED_RR)
    }

    #[allow(unsafe_code)]
    fn set(self, attributes: Attributes) -> io::Result<()> {
        // What this thread starts, a compiler for one, must not inherit its standing.
        let flags = libc::SCHED_FLAG_RESET_ON_FORK as u64;
        let attributes = Attributes { size: size_of::<Attributes>() as u32, flags, ..attributes };
        // SAFETY: the kernel only reads `attributes`, which has its layout and states its own size.
        match unsafe {
            libc::syscall(
                libc::SYS_sched_setattr,
                self.0.as_raw_nonzero().get(),
                &raw const attributes,
                0,
            )
        } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

/// Has the calling thread woken on time, by means that need no privilege.
pub(crate) fn prefer_latency() {
    let _ = rustix::thread::set_current_timer_slack(std::num::NonZeroU64::new(1));
    let thread = Thread::current();
    if !thread.is_real_time() {
        // Since Linux 6.12, a thread that asks for a short time slice preempts those with longer ones.
        let _ = thread.set(Attributes {
            nice: thread.nice(),
            runtime: 100_000,
            ..Attributes::default()
        });
    }
}

/// While this lives, the thread that made it runs at normal priority.
pub(crate) struct Demotion(Option<u8>);

pub(crate) fn demote() -> Demotion {
    Demotion(PRIORITY.get().filter(|_| Thread::current().set_priority(None).is_ok()))
}

impl Drop for Demotion {
    fn drop(&mut self) {
        if self.0.is_some() {
            let _ = Thread::current().set_priority(self.0);
        }
    }
}
