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
receive = ['0x100-0x10f', 0x18fef100, { pgn = 61444 }, { pgn = 0xef00, source = 3, destination = 0 }, { id = 'ext:0x1ff', mask = 0x1fffff0f }]
multiplexer = [{ id = 0x201, mask = [0, 0x0f] }]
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
        ("can = 'a'\nsend = 0xc0000000", "an id up to"),
        ("can = 'a'\nsend = '1-0x80000001'", "an id up to"),
        ("can = 'a'\nsend = { pgn = 61444 }", "an id up to"),
        ("can = 'a'\nreceive = { id = 1 }", "add mask"),
        ("can = 'a'\nreceive = { id = '1-2', mask = 1 }", "one id"),
        ("can = 'a'\nreceive = { id = 1, mask = 0xfff }", "\"ext:0x1\""),
        ("can = 'a'\nreceive = { pgn = 0xef21 }", "pgn = 61184, destination = 33"),
        ("can = 'a'\nreceive = { pgn = 61444, destination = 1 }", "remove destination"),
        ("can = 'a'\nsend = 1\nmultiplexer = { id = 2, mask = 1 }", "add \"0x2\" to send"),
        ("can = 'a'\nsend = 1\nmultiplexer = { id = 1, mask = [0] }", "no bits"),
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

fn receiving(entries: &str) -> Scope {
    scope(&format!("can = 'can0'\nreceive = [{entries}]")).unwrap()
}

#[test]
fn an_id_may_be_written_as_in_a_dbc_file() {
    assert_eq!(
        receiving("2364540158, '0x80000100-0x80000101'"),
        receiving("0xcf004fe, 'ext:256-257'")
    );
}

#[test]
fn a_mask_lets_through_its_ids_and_no_others_of_their_span() {
    let scope = scope("can = 'can0'\nreceive = { id = 0x7f1, mask = 0x00f }").unwrap();
    let access = Arc::new(Access::new(origin("p"), scope, Arc::new(Recorder::default())));
    let call = Call::for_test(Position::Open);
    let heard = access.open(&call).unwrap().take_frames(&call).unwrap().0;
    assert_eq!(heard, [frame(0x101, &[]), frame(0x111, &[])]);
}

#[test]
fn a_group_is_its_mask() {
    for (group, mask, shown) in [
        ("pgn = 61444", "id = 0xf00400, mask = 0x3ffff00", "pgn 61444"),
        ("pgn = 0x1f004, source = 9", "id = 0x1f00409, mask = 0x3ffffff", "pgn 126980 source 9"),
        ("pgn = 0", "id = 'ext:0', mask = 0x3ff0000", "pgn 0"),
        ("pgn = 0, destination = 1", "id = 'ext:256', mask = 0x3ffff00", "pgn 0 destination 1"),
    ] {
        let group = receiving(&format!("{{ {group} }}"));
        assert_eq!(group, receiving(&format!("{{ {mask} }}")));
        assert_eq!(group.to_string(), format!("can can0; receive {shown}"));
    }
    let (any, one) = (receiving("{ pgn = 61444 }"), receiving("{ pgn = 61444, source = 0 }"));
    assert!(any.includes(&one) && one.includes(&receiving("0xcf00400")) && !one.includes(&any));
    assert!(receiving("'ext:0-0x1fffffff'").includes(&any));
}

#[test]
fn each_value_of_a_multiplexer_is_an_address_with_its_own_safe_frame() {
    let table = "can = 'a'\nsend = 1\nmultiplexer = { id = 1, mask = 0x0f }
safe = [{ id = 1, data = [0, 5] }, { id = 1, data = [1, 7] }]";
    let ours: Scope = scope(table).unwrap();
    assert_eq!(ours.address(&frame(1, &[0x81, 9])), "id 0x1 on a with multiplexer 01");
    for (data, safe) in [([0x80, 7], [0, 5]), ([1, 0], [1, 7]), ([2, 7], [!2, !7])] {
        assert_eq!(ours.safe_data(&frame(1, &data)).unwrap(), safe);
    }
}

fn masked() -> impl Strategy<Value = Masked> {
    // Few bits, so that several masks often have all the ids of another between them.
    (0..16u32, 0..16u32).prop_map(|(id, mask)| Masked { extended: false, id: id & mask, mask })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn masks_are_compared_as_their_ids_are(one in masked(), others in prop::collection::vec(masked(), 0..8)) {
        let mut frames = (0..16).map(|id| frame(id, &[])).filter(|frame| one.contains(frame));
        prop_assert!(frames.clone().all(|frame| one.span().contains(&frame)));
        let each = frames.all(|frame| others.iter().any(|other| other.contains(&frame)));
        prop_assert_eq!(one.is_within(&others), each);
    }

    #[test]
    fn every_mask_survives_being_stored(id in 0..1u32 << 29, parts in 0..32u32) {
        let all = [0x3ff_0000, 0xff00, 0xff, 0x1c00_0000, 0x0f0f];
        let mask = (0..5).filter(|at| parts >> at & 1 == 1).fold(0, |mask, at| mask | all[at]);
        let scope = receiving(&format!("{{ id = 'ext:{id}', mask = {mask} }}"));
        prop_assert_eq!(reread(&scope), scope);
    }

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
