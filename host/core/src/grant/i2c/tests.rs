use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use Operation::{Read, Write};
use parking_lot::Mutex;
use proptest::prelude::*;

use super::*;
use crate::grant::fixtures::*;
use crate::grant::{self, Call, DeviceError, Effect, Position, Result, Rules};

/// A bus that records its transfers. Nothing answers at 0x10.
#[derive(Clone, Default)]
struct Recorder(Arc<Mutex<Vec<(u16, Operation)>>>);

impl Backend for Recorder {
    fn open(&self, _: &Path, address: u16) -> Result<Box<dyn Device>> {
        Ok(Box::new((self.clone(), address)))
    }
}

impl Device for (Recorder, u16) {
    fn transfer(&mut self, operations: &[Operation]) -> Result<Vec<u8>> {
        if self.1 == 0x10 {
            return Err(DeviceError::Unavailable("absent".into()));
        }
        self.0.0.lock().extend(operations.iter().map(|operation| (self.1, operation.clone())));
        Ok(Vec::new())
    }
}

const TABLE: &str = "i2c = 1
addresses = [0x10, 0x20, '0x27', 0x48, 0x49]
safe = [
  { address = 0x10, write = [0] },
  { address = 0x20, write = [0x14, 0, 0xff] },
  { address = 0x20, write = [0, 0] },
  { address = 0x27, write = [0xff] },
  { address = 0x48, write = 'hold' },
]";

fn granted() -> (Recorder, Arc<Access>) {
    let bus = Recorder::default();
    (bus.clone(), Arc::new(Access::new(origin("p"), scope(TABLE).unwrap(), Arc::new(bus))))
}

#[test]
fn a_wrong_table_names_the_fix() {
    assert_refused::<Scope>(&[
        ("i2c = true", "a bus number or path"),
        ("i2c = 1", "add addresses = [0x48]"),
        ("i2c = 1\naddresses = [0x90]", "without the read/write bit"),
        ("i2c = 1\naddresses = [0]", "from 0x03"),
        ("i2c = 1\naddresses = 8\nsafe = [{ address = 9, write = [0] }]", "add 0x09 to addresses"),
        ("i2c = 1\naddresses = 8\nsafe = [{ address = 8, write = [] }]", "1 to 8192 bytes"),
        ("i2c = 1\naddresses = 8\nsafe = [{ address = 8, write = [256] }]", "0 to 255"),
        ("i2c = 1\naddresses = 8\nsafe = 'off'", "a list of writes"),
    ]);
}

#[test]
fn a_scope_knows_its_bus_and_chips() {
    let ours: Scope = scope(TABLE).unwrap();
    assert_eq!(reread(&ours), ours);
    assert_eq!(ours.unguarded().unwrap().what, "address 0x49");
    let shared = |table| ours.shared_output(&scope(table).unwrap());
    assert_eq!(
        shared("i2c = '/dev/./i2c-1'\naddresses = 32").unwrap(),
        "address 0x20 on /dev/i2c-1"
    );
    assert_eq!(shared("i2c = 2\naddresses = 32"), None);
    let covers = |bus: &str| ours.covers(&grant::Node::I2c(Node { bus: bus.into() }));
    assert!(covers("/dev/i2c-1") && !covers("/dev/i2c-10"));
}

#[test]
fn a_write_is_judged_by_the_registers_it_reaches() {
    let ours: Scope = scope(TABLE).unwrap();
    let cases: [(u16, &[u8], Effect); 10] = [
        (0x20, &[0x14], Effect::Unguarded),
        (0x20, &[0x13, 7], Effect::Unguarded),
        (0x20, &[0x15, 0xff], Effect::Safe),
        (0x20, &[0x15, 0], Effect::Departs),
        (0x20, &[0x13, 7, 1], Effect::Departs),
        (0x20, &[0xff, 7, 1], Effect::Departs),
        (0x27, &[0xff], Effect::Safe),
        (0x27, &[0xfe], Effect::Departs),
        (0x27, &[0xff, 0], Effect::Departs),
        (0x48, &[1, 2], Effect::Unguarded),
    ];
    for (address, write, effect) in cases {
        assert_eq!(ours.addresses[&address].effect(write), effect, "{address:#x} {write:?}");
    }
}

#[test]
fn a_transaction_passes_whole_or_not_at_all() {
    let ((bus, access), mut call) = (granted(), Call::for_test(Position::Closed));
    assert!(denial(access.clone().open(&call, 0x21)).contains("add 0x21 to"));
    let chip = access.open(&call, 0x20).unwrap();
    denial(chip.transaction(&call, vec![Write(vec![5, 5]), Write(vec![0x14, 1])]));
    for too_much in [vec![Read(u32::MAX)], vec![Read(1); 43], vec![Read(8192); 9]] {
        assert!(is_invalid(chip.transaction(&call, too_much)));
    }
    call.gate.set(Position::Standby);
    chip.transaction(&call, vec![Write(vec![0x14, 0]), Read(1)]).unwrap();
    call.deadline = Instant::now() + Duration::from_millis(500);
    assert_eq!(chip.transaction(&call, vec![Read(8192)]), Err(DeviceError::Timeout));
    assert_eq!(*bus.0.lock(), [(0x20, Read(1))]);
}

#[test]
fn safe_writes_go_out_in_order_past_an_absent_chip() {
    let (bus, access) = granted();
    let kept = scope("i2c = 1\naddresses = 0x27").unwrap();
    assert!(access.drive_safe(&[&kept], soon()).is_err());
    assert_eq!(*bus.0.lock(), [(0x20, Write(vec![0x14, 0, 0xff])), (0x20, Write(vec![0, 0]))]);
}

#[test]
fn a_chip_is_closed_with_its_last_handle() {
    let ((bus, access), call) = (granted(), Call::for_test(Position::Open));
    let before = Arc::strong_count(&bus.0);
    let handles = [0x48, 0x48].map(|address| access.clone().open(&call, address).unwrap());
    assert_eq!(Arc::strong_count(&bus.0), before + 1);
    drop(handles);
    assert_eq!(Arc::strong_count(&bus.0), before);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_write_that_passes_changes_a_safe_register(
        safe in (250..=255u8, prop::collection::vec(0..2u8, 1..8)),
        write in (prop_oneof![245..=255u8, 0..6u8], prop::collection::vec(0..2u8, 0..12)),
    ) {
        let apply = |mut chip: [u8; 256], (mut pointer, data): (u8, Vec<u8>)| {
            for byte in data {
                chip[usize::from(pointer)] = byte;
                pointer = pointer.wrapping_add(1);
            }
            chip
        };
        let bytes = |(pointer, data): &(u8, Vec<u8>)| [&[*pointer], data.as_slice()].concat();
        let table = format!("i2c = 1\naddresses = 8\nsafe = {{ address = 8, write = {:?} }}", bytes(&safe));
        let effect = scope::<Scope>(&table).unwrap().addresses[&8].effect(&bytes(&write));
        let after = apply(apply([9; 256], safe.clone()), write);
        prop_assert_eq!(effect == Effect::Departs, apply(after, safe) != after);
    }
}
