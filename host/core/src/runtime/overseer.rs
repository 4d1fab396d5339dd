//! Notices what a thread cannot report itself: that it is stuck in the kernel.
//!
//! It counts its own rounds rather than read a clock. If the whole machine stalls, so does the
//! count, and no provider is blamed for that.

use std::sync::{Arc, Weak};
use std::time::Duration;

use humantime::format_duration;

use super::provider::Provider;
use super::shared::Shared;
use crate::realtime::Rank;
use crate::sandbox::Fault;
use crate::time;

const ROUND: Duration = Duration::from_millis(50);
/// A guest that is not stuck is stopped by its own meter, with a backtrace, well within this.
const GRACE: Duration = Duration::from_millis(150);
const ROUNDS_BETWEEN_TALLIES: u32 = 20;

/// A call that was seen in progress.
struct Sighting {
    provider: Weak<Provider>,
    step: u32,
    rounds: u32,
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
        sightings = providers.iter().filter_map(|provider| watch(provider, &sightings)).collect();
        if round == 0 {
            for provider in &providers {
                provider.reporter.tell_of_dropped();
                provider.keepers.iter().for_each(|keeper| keeper.tell_if_stuck());
            }
        }
    }
}

fn watch(provider: &Arc<Provider>, earlier: &[Sighting]) -> Option<Sighting> {
    let (step, export) = provider.progress.current()?;
    let same_call =
        |seen: &&Sighting| seen.step == step && seen.provider.as_ptr() == Arc::as_ptr(provider);
    let rounds = earlier.iter().find(same_call).map_or(0, |seen| seen.rounds.saturating_add(1));
    let (_, timeout) = provider.plan.settings.limits.for_export(export);
    if ROUND * rounds >= timeout + GRACE {
        let cause = format!("stuck past its {} timeout", format_duration(timeout));
        provider.report_stuck(step, &Fault::new(export, cause));
    }
    Some(Sighting { provider: Arc::downgrade(provider), step, rounds })
}
