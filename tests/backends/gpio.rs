//! What every GPIO back end does.

use std::collections::HashMap;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use dinrail_host::grant::gpio::{
    Bias, Chip, Drive, EdgeQueue, Edges, HeldLine, Input, Inputs, Wave,
};
use dinrail_host::grant::{DeviceError, Direct, Hardware, Node, Opener, Result};
use parking_lot::Mutex;
use rustix::time::{ClockId, clock_gettime};

use crate::gpio_rigs::{Kernel, Rig, Simulated};
use crate::{soon, unavailable, wait_until};

suite!([
    inputs_are_read_in_the_order_asked,
    bias_and_active_low_apply,
    every_line_may_have_its_own_debounce,
    edges_are_logical_filtered_and_stamped,
    debounce_swallows_chatter,
    overflow_drops_the_oldest_edges_and_counts_them,
    overlapping_readers_each_get_every_edge,
    an_output_starts_at_its_safe_level_and_is_held_while_anyone_has_it,
    a_line_with_no_safe_level_is_left_alone_until_written,
    open_drain_and_open_source_drive_one_way,
    a_line_changes_direction_under_its_reader,
    pwm_runs_until_a_write_or_a_refusal,
    a_chip_that_comes_back_is_found_again,
] on simulated: Simulated, #[ignore = "needs the VM"] kernel: Kernel);

const LOW: Option<(Drive, bool)> = Some((Drive::PushPull, false));
const HIGH: Option<(Drive, bool)> = Some((Drive::PushPull, true));

fn input(offset: u32) -> Input {
    Input { offset, active_low: false, bias: Bias::AsIs, debounce_us: 0, edges: Edges::None }
}

fn counter(offset: u32) -> Input {
    Input { edges: Edges::Both, ..input(offset) }
}

/// Each edge's line and direction, when none was lost.
fn edges(inputs: &mut Box<dyn Inputs>) -> Vec<(u32, bool)> {
    let (edges, lost) = inputs.take_edges(soon()).unwrap();
    assert_eq!(lost, 0);
    edges.iter().map(|edge| (edge.offset, edge.rising)).collect()
}

fn inputs_are_read_in_the_order_asked(rig: &impl Rig) {
    let mut inputs = rig.inputs(&(0..64).rev().map(input).collect::<Vec<_>>()).unwrap();
    assert_eq!(inputs.read(soon()), Ok(0));
    [0, 62].into_iter().for_each(|offset| rig.pull(offset, true));
    assert_eq!(inputs.read(soon()), Ok(1 << 63 | 0b10));
}

fn bias_and_active_low_apply(rig: &impl Rig) {
    let lines = [
        (Bias::PullUp, false),
        (Bias::PullDown, false),
        (Bias::PullUp, true),
        (Bias::PullDown, true),
    ];
    let lines =
        (0..).zip(lines).map(|(at, (bias, active_low))| Input { bias, active_low, ..input(at) });
    assert_eq!(rig.inputs(&lines.collect::<Vec<_>>()).unwrap().read(soon()), Ok(0b1001));
}

/// More than one request of the kernel's can describe.
fn every_line_may_have_its_own_debounce(rig: &impl Rig) {
    let lines: Vec<_> = (0..32).map(|at| Input { debounce_us: 100 + at, ..input(at) }).collect();
    let mut inputs = rig.inputs(&lines).unwrap();
    [0, 15, 31].into_iter().for_each(|offset| rig.pull(offset, true));
    wait_until(|| inputs.read(soon()) == Ok(0x8000_8001));
}

fn edges_are_logical_filtered_and_stamped(rig: &impl Rig) {
    let now = || Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap().as_nanos() as u64;
    let rising = |offset, active_low| Input { edges: Edges::Rising, active_low, ..input(offset) };
    let mut inputs =
        rig.inputs(&[counter(1), rising(2, false), rising(3, true), input(4)]).unwrap();
    for level in [true, false] {
        (1..=4).for_each(|offset| rig.pull(offset, level));
    }
    assert_eq!(edges(&mut inputs), [(1, true), (2, true), (1, false), (3, true)]);

    let before = now();
    rig.pull(1, true);
    let after = now();
    assert!((before..=after).contains(&inputs.take_edges(soon()).unwrap().0[0].at_ns));
}

fn debounce_swallows_chatter(rig: &impl Rig) {
    let debounced = |offset, debounce_us| Input { debounce_us, ..counter(offset) };
    let mut inputs = rig.inputs(&[debounced(0, 600_000_000), debounced(1, 20_000)]).unwrap();
    (0..7).for_each(|flip| rig.pull(0, flip % 2 == 0));
    rig.pull(1, true);
    wait_until(|| inputs.read(soon()) == Ok(0b10));
    let mut seen = Vec::new();
    wait_until(|| {
        seen = edges(&mut inputs);
        !seen.is_empty()
    });
    assert_eq!(seen, [(1, true)]);
}

fn overflow_drops_the_oldest_edges_and_counts_them(rig: &impl Rig) {
    let mut inputs = rig.inputs(&[counter(0), counter(1)]).unwrap();
    rig.pull(1, true);
    (0..EdgeQueue::CAPACITY + 6).for_each(|flip| rig.pull(0, flip % 2 == 0));
    let (kept, lost) = inputs.take_edges(soon()).unwrap();
    assert_eq!((kept.len(), lost), (EdgeQueue::CAPACITY, 7));
    assert!(kept.iter().all(|edge| edge.offset == 0));
    rig.pull(1, false);
    assert_eq!(edges(&mut inputs), [(1, false)]);
}

fn overlapping_readers_each_get_every_edge(rig: &impl Rig) {
    let mut old = rig.inputs(&[counter(1), counter(2)]).unwrap();
    rig.pull(2, true);
    let mut new = rig.inputs(&[Input { active_low: true, ..counter(2) }, counter(3)]).unwrap();
    rig.pull(2, false);
    assert_eq!(edges(&mut old), [(2, true), (2, false)]);
    rig.pull(3, true);
    drop(old);
    rig.pull(2, true);
    assert_eq!(edges(&mut new), [(2, true), (3, true), (2, false)]);
    assert_eq!(new.read(soon()), Ok(0b10));
    assert!(!rig.is_held(1));
}

fn an_output_starts_at_its_safe_level_and_is_held_while_anyone_has_it(rig: &impl Rig) {
    rig.pull(2, true);
    let (high, low) = (rig.output(1, HIGH).unwrap(), rig.output(2, LOW).unwrap());
    assert!(rig.level(1) && !rig.level(2));
    low.lock(soon()).unwrap().set(Drive::PushPull, true).unwrap();

    let again = rig.output(2, LOW).unwrap();
    assert!(Arc::ptr_eq(&low, &again));
    drop((high, low));
    assert!(rig.level(2) && rig.is_held(2) && !rig.is_held(1));
    again.lock(soon()).unwrap().set(Drive::PushPull, false).unwrap();
    assert!(!rig.level(2));
}

fn a_line_with_no_safe_level_is_left_alone_until_written(rig: &impl Rig) {
    rig.pull(1, true);
    let line = rig.output(1, None).unwrap();
    assert!(rig.level(1) && rig.is_held(1));
    line.lock(soon()).unwrap().set(Drive::PushPull, false).unwrap();
    assert!(!rig.level(1));
}

fn open_drain_and_open_source_drive_one_way(rig: &impl Rig) {
    for (offset, drive, driven) in [(1, Drive::OpenDrain, false), (2, Drive::OpenSource, true)] {
        rig.pull(offset, driven);
        let line = rig.output(offset, Some((drive, !driven))).unwrap();
        assert_eq!(rig.level(offset), driven, "{drive:?} lets go");
        rig.pull(offset, !driven);
        line.lock(soon()).unwrap().set(drive, driven).unwrap();
        assert_eq!(rig.level(offset), driven, "{drive:?} drives");
    }
}

fn a_line_changes_direction_under_its_reader(rig: &impl Rig) {
    let mut inputs = rig.inputs(&[input(1), input(2)]).unwrap();
    let line = rig.output(1, HIGH).unwrap();
    rig.pull(2, true);
    assert_eq!(inputs.read(soon()), Ok(0b11));
    assert_eq!(rig.inputs(&[input(1)]).unwrap().read(soon()), Ok(1));
    line.lock(soon()).unwrap().force(None, false).unwrap();
    assert_eq!(inputs.read(soon()), Ok(0b10));
    drop(line);
    rig.pull(1, true);
    assert_eq!(inputs.read(soon()), Ok(0b11));
}

fn pwm_runs_until_a_write_or_a_refusal(rig: &impl Rig) {
    let line = rig.output(1, LOW).unwrap();
    let allowed = Arc::new(AtomicBool::new(true));
    let start = || {
        let (period, allowed) = (Duration::from_millis(10), allowed.clone());
        let allowed = Arc::new(move || allowed.load(Ordering::SeqCst));
        let wave = Wave { period, pulse: period / 2, active: true, rest: true, allowed };
        line.lock(soon()).unwrap().modulate(Drive::PushPull, wave).unwrap();
        [true, false, true, false]
            .into_iter()
            .for_each(|level| wait_until(|| rig.level(1) == level));
    };
    // The thread has the only other weak reference, beside the back end's own.
    let idle = Arc::weak_count(&line);
    let ends_at = |level| {
        wait_until(|| Arc::weak_count(&line) == idle);
        assert_eq!(rig.level(1), level);
    };
    start();
    line.lock(soon()).unwrap().force(None, false).unwrap();
    ends_at(false);
    start();
    allowed.store(false, Ordering::SeqCst);
    ends_at(true);
}

fn a_chip_that_comes_back_is_found_again(rig: &impl Rig) {
    let (line, mut inputs) = (rig.output(1, LOW).unwrap(), rig.inputs(&[input(2)]).unwrap());
    rig.plug(false);
    unavailable(line.lock(soon()).unwrap().force(None, false));
    unavailable(inputs.read(soon()));
    unavailable(rig.output(1, LOW));
    rig.plug(true);
    let line = rig.output(1, LOW).unwrap();
    line.lock(soon()).unwrap().force(None, true).unwrap();
    assert!(rig.level(1));
}

#[test]
#[ignore = "needs the VM"]
fn a_chip_is_the_same_under_every_name_and_errors_name_the_cause() {
    let rig = Kernel::default();
    let output = |chip, offset| rig.backend().output(&[chip], offset, LOW, soon());
    let line = rig.output(1, LOW).unwrap();
    for name in [Chip::Label(rig.name()), Chip::Path(format!("/dev/{}", rig.name()).into())] {
        assert!(Arc::ptr_eq(&line, &output(name, 1).unwrap()));
    }
    assert!(unavailable(output(Chip::Label("typo".into()), 1)).contains(rig.label()));
    assert!(unavailable(output(Chip::Path("/dev/null".into()), 1)).contains("not a GPIO chip"));
    let beyond = rig.output(64, LOW).err();
    assert!(matches!(beyond, Some(DeviceError::Invalid(why)) if why.contains("it has 64")));
}

/// Keeps every output's descriptor, as a guardian does.
#[derive(Default)]
struct Keeper(Mutex<HashMap<HeldLine, OwnedFd>>);

impl Opener for Keeper {
    fn open(&self, node: &Node) -> Result<OwnedFd> {
        let Node::Gpio(gpio) = node else { unreachable!() };
        let Some(line) = gpio.held_line() else { return Direct.open(node) };
        let mut held = self.0.lock();
        Ok(held.entry(line).or_insert_with(|| Direct.open(node).unwrap()).try_clone().unwrap())
    }
}

#[test]
#[ignore = "needs the VM"]
fn a_kept_descriptor_carries_its_level_from_one_back_end_to_the_next() {
    let (rig, keeper) = (Kernel::default(), Arc::new(Keeper::default()));
    let take = |initial| {
        let backend = Hardware::linux_through(keeper.clone()).gpio;
        backend.output(&rig.names(), 1, initial, soon()).unwrap()
    };
    take(None).lock(soon()).unwrap().set(Drive::OpenSource, true).unwrap();
    let line = take(LOW);
    assert!(rig.level(1) && rig.is_held(1));
    // As open-source, it would float up to this.
    rig.pull(1, true);
    line.lock(soon()).unwrap().force(None, false).unwrap();
    assert!(!rig.level(1));
}
