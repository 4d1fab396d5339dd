//! The backlog in the interleavings that a running host meets only by chance.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::Queue;
use super::backlog::{Backlog, MEMORY};
use super::file::cost;
use crate::notifier::health::Health;

fn open(path: &Path, bytes: usize) -> (Backlog, impl Fn() -> (u64, u64) + use<>) {
    let (health, limits) = (Arc::new(Health::new("it")), Queue { bytes, flush: Duration::MAX });
    let mut backlog = Backlog::new(path.into(), limits, health.clone());
    backlog.save();
    let queued_and_dropped = move || {
        let status = health.status("", String::new());
        (status.queued, status.dropped)
    };
    (backlog, queued_and_dropped)
}

fn events(numbers: Range<u32>) -> Vec<String> {
    numbers.map(|number| format!("{number:04}")).collect()
}

fn drain(backlog: &mut Backlog) -> Vec<String> {
    let mut all = Vec::new();
    while backlog.len() > 0 {
        let batch = backlog.lend(3).unwrap();
        assert_eq!(backlog.settle(batch.len(), batch.len()), batch.len());
        all.extend(batch);
    }
    all
}

#[test]
fn a_batch_that_is_saved_and_cut_by_the_bound_on_its_way_takes_no_other_event_with_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("it.db");
    let (mut backlog, counts) = open(&path, 10 * cost("0000"));
    backlog.push(events(0..8));
    assert_eq!(backlog.lend(5).unwrap(), events(0..5));
    assert!(!path.exists());

    backlog.save();
    backlog.push(events(8..12));
    assert_eq!(counts(), (6, 2));
    assert_eq!(backlog.settle(5, 4), 2);
    assert_eq!(drain(&mut backlog), events(4..12));
    assert!(!path.exists());
}

#[test]
fn what_was_delivered_before_the_last_save_does_not_come_again() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("it.db");
    let (mut backlog, _) = open(&path, 1 << 20);
    for (numbers, delivered) in [(0..4, 1), (4..6, 2)] {
        backlog.push(events(numbers));
        backlog.save();
        let lent = backlog.lend(100).unwrap().len();
        backlog.settle(lent, delivered);
    }
    drop(backlog);
    assert_eq!(drain(&mut open(&path, 1 << 20).0), events(1..6));
}

#[test]
fn with_no_disk_memory_keeps_the_newest_within_its_own_bound() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("queues/it.db");
    let (mut backlog, counts) = open(&path, 4 * MEMORY);
    std::fs::write(folder.path().join("queues"), "a file where its folder should be").unwrap();
    let large = |number| format!("{number}{}", " ".repeat(MEMORY / 4 - cost("0")));
    for number in 0..7 {
        backlog.push(vec![large(number)]);
        backlog.save_if_due();
    }
    assert_eq!(counts(), (4, 3));

    std::fs::remove_file(folder.path().join("queues")).unwrap();
    backlog.save();
    assert!(path.exists() && backlog.trouble().is_none());
    assert!(drain(&mut backlog) == [3, 4, 5, 6].map(large));
}
