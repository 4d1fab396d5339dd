use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use parking_lot::Mutex;
use proptest::prelude::*;

use super::*;
use crate::grant::fixtures::*;
use crate::grant::{self, Call, DeviceError, Position, Result, Rules};

/// Records what is sent, and hands over every id from 0xfe to 0x111 whatever was asked for.
#[derive(Clone, Default)]
struct Recorder {
    sent: Arc<Mutex<Vec<Frame>>>,
    cannot_open: Arc<AtomicBool>,
    was_down: Arc<AtomicBool>,
}

impl Backend for Recorder {
    fn open(&self, _: &str, _: &[Ids]) -> Result<Box<dyn Port>> {
        if self.cannot_open.load(Ordering::SeqCst) {
            return Err(DeviceError::Unavailable("the guardian has died".into()));
        }
        Ok(Box::new(self.clone()))
    }
}

impl Port for Recorder {
    fn send(&mut self, frame: &Frame, deadline: Instant) -> Result<()> {
        self.deliver(std::slice::from_ref(frame), deadline)
    }

    fn deliver(&mut self, frames: &[Frame], _: Instant) -> Result<()> {
        if self.was_down.swap(false, Ordering::SeqCst) {
            return Err(DeviceError::Unavailable("down".into()));
        }
        self.sent.lock().extend_from_slice(frames);
        Ok(())
    }

    fn take(&mut self) -> Result<(Vec<Frame>, u32)> {
        Ok(((0xfe..=0x111).map(|id| frame(id, &[])).collect(), 0))
    }
}

const TABLE: &str = "can = 'can0'
receive = ['0x100-0x10f', 0x18fef100]
send = ['0x200-0x203', 'ext:0x10']
safe = [{ id = 0x200, data = [0, 0] }, { id = 'ext:16', data = 1, fd = true }, { id = 0x202, data = 'hold' }]
always-allow = [{ id = 0x200, data = [0x40] }]";

fn frame(id: u32, data: &[u8]) -> Frame {
    Frame { id, extended: false, remote: false, fd: false, data: data.into() }
}

fn granted() -> (Recorder, Arc<Access>) {
    let bus = Recorder::default();
    (bus.clone(), Arc::new(Access::new(origin("p"), scope(TABLE).unwrap(), Arc::new(bus))))
}

#[test]
fn a_wrong_table_names_the_fix() {
    assert_refused::<Scope>(&[
        ("can = 'a/b'", "\"can0\""),
        ("can = 'a'", "add receive"),
        ("can = 'a'\nsend = 0x20000000", "an id up to"),
        ("can = 'a'\nsend = '5-4'", "an id up to"),
        ("can = 'a'\nsend = '0x700-0x900'", "\"ext:0x700-0x900\""),
        ("can = 'a'\nsend = 1\nsafe = { id = 2, data = 0 }", "add \"0x2\" to send"),
        ("can = 'a'\nsend = '1-2'\nsafe = { id = '1-2', data = 0 }", "one entry for each id"),
        ("can = 'a'\nsend = 1\nsafe = { id = 1, data = [0,0,0,0,0,0,0,0,0] }", "not 9"),
        ("can = 'a'\nsend = 1\nalways-allow = { id = 1, data = [] }", "every frame"),
    ]);
}

#[test]
fn a_scope_is_its_ids_on_one_interface() {
    let ours: Scope = scope(TABLE).unwrap();
    let sending = |interface, id| scope(&format!("can = '{interface}'\nsend = '{id}'")).unwrap();
    assert_eq!(reread(&ours), ours);
    assert_eq!(ours.unguarded().unwrap().what, "id 0x201, 0x203");
    assert_eq!(ours.shared_output(&sending("can0", "0x203-0x300")).unwrap(), "id 0x203 on can0");
    for other in [sending("can1", "0x200"), sending("can0", "0x100"), sending("can0", "0x10")] {
        assert!(ours.shared_output(&other).is_none() && !ours.includes(&other));
    }
    assert!(ours.includes(&sending("can0", "0x201-0x202")));
    let covers = |name: &str| ours.covers(&grant::Node::Can(Node { interface: name.into() }));
    assert!(covers("can0") && !covers("can1"));
}

#[test]
fn only_granted_ids_pass_and_outside_run_only_safe_frames() {
    let ((bus, access), stop) = (granted(), Call::for_test(Position::Closed));
    let handle = access.open(&stop).unwrap();
    let heard = handle.take_frames(&stop).unwrap().0.into_iter().map(|frame| frame.id);
    assert!(heard.eq(0x100..=0x10f));
    let passing = [frame(0x200, &[0, 0]), frame(0x200, &[0x40, 1]), frame(0x202, &[1])];
    passing.iter().for_each(|frame| handle.send(&stop, frame).unwrap());
    for departing in [frame(0x200, &[0]), Frame { remote: true, ..frame(0x200, &[0, 0]) }] {
        assert!(denial(handle.send(&stop, &departing)).contains("departs"));
    }
    assert!(denial(handle.send(&stop, &frame(0x10, &[]))).contains("add \"0x10\" to"));
    assert!(is_invalid(handle.send(&stop, &frame(0x202, &[0; 9]))));
    handle.send(&Call::for_test(Position::Standby), &passing[0]).unwrap();
    assert_eq!(*bus.sent.lock(), passing);
}

#[test]
fn safe_frames_skip_kept_ids_and_outlast_an_outage_without_a_guardian() {
    let (bus, access) = granted();
    access.drive_safe(&[&scope("can = 'can0'\nsend = 'ext:0x10'").unwrap()], soon()).unwrap();
    assert_eq!(bus.sent.lock().split_off(0), [frame(0x200, &[0, 0])]);
    bus.cannot_open.store(true, Ordering::SeqCst);
    bus.was_down.store(true, Ordering::SeqCst);
    access.drive_safe(&[], soon()).unwrap();
    let extended = Frame { extended: true, fd: true, ..frame(0x10, &[1]) };
    assert_eq!(*bus.sent.lock(), [frame(0x200, &[0, 0]), extended]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn aligned_blocks_tile_a_range(one in 0..1u32 << 29, other in 0..1u32 << 29, shift in 0..30) {
        let (first, last) = (one.min(other) >> shift, one.max(other));
        let mut next = first;
        for (start, size) in (Ids { extended: true, first, last }).blocks() {
            prop_assert!(start == next && size.is_power_of_two() && start % size == 0);
            next += size;
        }
        prop_assert_eq!(next, last + 1);
    }
}
