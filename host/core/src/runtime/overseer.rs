//! Notices what a thread cannot report itself: that it is stuck in the kernel.
//!
//! It counts its own rounds rather than read a clock. If the whole machine stalls, so does the
//! count, and no provider is blamed for that. Nor is one that only waits for a CPU: see [`CpuTest`].

use std::cell::LazyCell;
use std::sync::{Arc, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use humantime::format_duration;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::provider::Provider;
use super::shared::Shared;
use crate::realtime::Rank;
use crate::sandbox::Fault;
use crate::time;

const ROUND: Duration = Duration::from_millis(50);
/// A guest that is not stuck is stopped by its own meter, with a backtrace, well within this.
const GRACE: Duration = Duration::from_millis(150);
/// The CPU time in which a guest that is past its deadline is stopped, with plenty to spare.
const CPU_TO_STOP: Duration = Duration::from_millis(25);
/// How long past its timeout a busy machine can excuse a call.
const LONGEST_GRACE: Duration = Duration::from_secs(10);
const ROUNDS_BETWEEN_TALLIES: u32 = 20;

/// A call that was seen in progress.
struct Sighting {
    provider: Weak<Provider>,
    step: u32,
    rounds: u32,
    cpu_test: Option<Arc<CpuTest>>,
}

/// Tells a thread that is stuck from one that waits for a CPU, where `/proc` cannot be read.
///
/// The kernel shares each CPU fairly. So once an ordinary thread has had [`CPU_TO_STOP`] on every
/// one of them, a provider's thread that was able to run has had about as much.
struct CpuTest(Vec<JoinHandle<()>>);

impl CpuTest {
    fn start() -> Self {
        let allowed = sched_getaffinity(None).unwrap_or_default();
        let use_cpu = |cpu| {
            let mut only = CpuSet::new();
            only.set(cpu);
            let _ = sched_setaffinity(None, &only);
            let enough = time::thread_cpu() + time::nanos(CPU_TO_STOP);
            while time::thread_cpu() < enough {}
        };
        // A new thread does not inherit the overseer's priority.
        let spawn =
            |cpu| thread::Builder::new().name("cpu-test".into()).spawn(move || use_cpu(cpu));
        Self((0..CpuSet::MAX_CPU).filter(|cpu| allowed.is_set(*cpu)).flat_map(spawn).collect())
    }

    fn has_ended(&self) -> bool {
        self.0.iter().all(JoinHandle::is_finished)
    }
}

pub(super) fn run(shared: &Shared) {
    shared.real_time.enter(Rank::Scan);
    let mut sightings = Vec::new();
    for round in (0..ROUNDS_BETWEEN_TALLIES).cycle() {
        shared.board.sleep_until(time::now() + time::nanos(ROUND));
        if shared.board.is_over() {
            return;
        }
        let providers = shared.providers();
        // Providers on one bus get stuck together, and then share a test.
        let cpu_test = LazyCell::new(|| Arc::new(CpuTest::start()));
        let watch = |provider| watch(provider, &sightings, || Arc::clone(&cpu_test));
        sightings = providers.iter().filter_map(watch).collect();
        if round == 0 {
            for provider in &providers {
                provider.reporter.tell_of_dropped();
                provider.keepers.iter().for_each(|keeper| keeper.tell_if_stuck());
            }
        }
    }
}

fn watch(
    provider: &Arc<Provider>,
    earlier: &[Sighting],
    start_cpu_test: impl FnOnce() -> Arc<CpuTest>,
) -> Option<Sighting> {
    let (step, export) = provider.progress.current()?;
    let same_call =
        |seen: &&Sighting| seen.step == step && seen.provider.as_ptr() == Arc::as_ptr(provider);
    let (rounds, mut cpu_test) = earlier
        .iter()
        .find(same_call)
        .map_or((0, None), |seen| (seen.rounds.saturating_add(1), seen.cpu_test.clone()));
    let (_, timeout) = provider.plan.settings.limits.for_export(export);
    let late = (ROUND * rounds).saturating_sub(timeout);
    // By now every wait that ends at the deadline has ended.
    if late >= ROUND {
        let could_run = provider.progress.is_real_time()
            || cpu_test.get_or_insert_with(start_cpu_test).has_ended();
        if late >= if could_run { GRACE } else { LONGEST_GRACE } {
            let cause = format!("stuck past its {} timeout", format_duration(timeout));
            provider.report_stuck(step, &Fault::new(export, cause));
        }
    }
    Some(Sighting { provider: Arc::downgrade(provider), step, rounds, cpu_test })
}
