use std::path::Path;
use std::sync::Arc;

use Operation::{DelayUs, Read, Transfer, Write};
use parking_lot::Mutex;
use proptest::prelude::*;

use super::*;
use crate::grant::fixtures::*;
use crate::grant::{self, Call, DeviceError, Position, Result, Rules};

type Frame = (Clock, Vec<Operation>);

#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<Frame>>>);

impl Backend for Recorder {
    fn open(&self, _: &Path) -> Result<Box<dyn Device>> {
        Ok(Box::new(self.clone()))
    }
}

impl Device for Recorder {
    fn transfer(&mut self, clock: Clock, operations: &[Operation]) -> Result<Vec<u8>> {
        self.0.lock().push((clock, operations.into()));
        Ok(Vec::new())
    }
}

const TABLE: &str = "spi = '/dev/spidev0.0'
max-hertz = 2_000_000
mode = 1
safe = [{ write = [1, 0] }, { write = [2] }]
always-allow = [{ write = [0, 2] }]";

fn granted() -> (Recorder, Arc<Access>) {
    let device = Recorder::default();
    (device.clone(), Arc::new(Access::new(origin("p"), scope(TABLE).unwrap(), Arc::new(device))))
}

#[test]
fn a_wrong_table_names_the_fix() {
    assert_refused::<Scope>(&[
        ("spi = 0", "/dev/spidev0.0"),
        ("spi = 'a'\nmax_hertz = 1", "did you mean \"max-hertz\""),
        ("spi = 'a'\nmode = 4", "0 to 3"),
        ("spi = 'a'\nsafe = [0, 0]", "a list of frames"),
        // It would be the start of every frame.
        ("spi = 'a'\nalways-allow = [{ write = [] }]", "0 bytes"),
    ]);
}

#[test]
fn a_scope_is_one_node() {
    let ours: Scope = scope(TABLE).unwrap();
    let slower: Scope = scope("spi = '/dev/spidev0.0'\nmode = 1").unwrap();
    assert_eq!(reread(&ours), ours);
    assert!(ours.includes(&slower) && !slower.includes(&ours));
    assert!(ours.unguarded().is_none() && slower.unguarded().is_some());
    assert!(ours.shared_output(&slower).is_some());
    assert!(ours.shared_output(&scope("spi = '/dev/spidev0.1'").unwrap()).is_none());
    let covers = |path: &str| ours.covers(&grant::Node::Spi(Node { path: path.into() }));
    assert!(covers("/dev/spidev0.0") && !covers("/dev/spidev0.1"));
}

#[test]
fn nothing_too_fast_too_long_or_too_slow_is_sent() {
    let ((device, access), call) = (granted(), Call::for_test(Position::Open));
    let open = |mode, hertz| access.clone().open(&call, mode, hertz);
    assert!(denial(open(1, 2_000_001)).contains("set provider.p.grant.io.max-hertz to 2000001"));
    assert!(denial(open(0, 1000)).contains("mode to 0"));
    assert!(is_invalid(open(4, 1)) && is_invalid(open(1, 0)));
    let slow = open(1, 1).unwrap();
    assert!(is_invalid(slow.transaction(&call, &[Read(u32::MAX)])));
    assert!(is_invalid(slow.transaction(&call, &vec![Read(0); 512])));
    assert_eq!(slow.transaction(&call, &[Read(2)]), Err(DeviceError::Timeout));
    assert_eq!(slow.transaction(&call, &vec![DelayUs(u16::MAX); 200]), Err(DeviceError::Timeout));
    assert_eq!(*device.0.lock(), []);
}

#[test]
fn safe_frames_go_out_in_the_granted_mode_unless_the_node_is_kept() {
    let (device, access) = granted();
    access.drive_safe(&[&scope("spi = '/dev/spidev0.0'").unwrap()], soon()).unwrap();
    access.drive_safe(&[], soon()).unwrap();
    let clock = Clock { mode: Some(1), hertz: 1_000_000 };
    assert_eq!(*device.0.lock(), [(clock, vec![Write(vec![1, 0])]), (clock, vec![Write(vec![2])])]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn outside_run_a_frame_is_judged_whole_however_it_is_cut(
        frame in prop::collection::vec(0..3u8, 1..4),
        cut in 0..4usize,
    ) {
        let ((device, access), call) = (granted(), Call::for_test(Position::Closed));
        let (head, tail) = frame.split_at(cut.min(frame.len()));
        let is_read = tail.iter().all(|byte| *byte == 0);
        let tail = if is_read { Read(tail.len() as u32) } else { Transfer(tail.into()) };
        let handle = access.open(&call, 1, 1_000_000).unwrap();
        let outcome = handle.transaction(&call, &[Write(head.into()), DelayUs(1), tail]);
        let passes = matches!(frame.as_slice(), [1, 0] | [2] | [0, 2, ..]);
        prop_assert_eq!((outcome.is_ok(), device.0.lock().len()), (passes, passes.into()));
    }
}
