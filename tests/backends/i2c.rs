//! What every I2C back end does, on a bus with a register chip at 0x48 and nothing at 0x49.

use std::sync::Arc;

use dinrail_host::grant::DeviceError;
use dinrail_host::grant::i2c::Operation::{Read, Write};
use dinrail_host::grant::i2c::{Backend, Device};
use dinrail_sim::Bench;

use crate::{fakebus, get, put, unavailable, vm_hardware, wait_until};

suite!([registers_are_written_and_read_back, a_read_goes_on_from_the_pointer, an_absent_chip_is_unavailable]
    on simulated: Simulated,
    #[ignore = "needs the VM"] kernel: Kernel<9>,
    #[ignore = "needs the VM"] kernel_smbus: Kernel<0>);

mod full {
    use super::*;

    suite!([one_transfer_combines_any_operations, a_stuck_transfer_ends_when_the_bus_is_freed]
        on simulated: Simulated, #[ignore = "needs the VM"] kernel: Kernel<9>);

    fn one_transfer_combines_any_operations(rig: &impl Rig) {
        let long: Vec<u8> = (0x80..=0xf0).collect();
        let operations = [Write(long), Write(vec![0x80]), Read(2), Write(vec![0xee]), Read(2)];
        assert_eq!(rig.chip(0x48).transfer(&operations).unwrap(), [0x81, 0x82, 0xef, 0xf0]);
    }

    fn a_stuck_transfer_ends_when_the_bus_is_freed(rig: &impl Rig) {
        let mut chip = rig.chip(0x48);
        let mut transfer = None;
        rig.while_wedged(|is_stuck| {
            let stuck = transfer.insert(std::thread::spawn(move || chip.transfer(&[Read(1)])));
            wait_until(is_stuck);
            assert!(!stuck.is_finished());
        });
        assert_eq!(transfer.unwrap().join().unwrap().unwrap().len(), 1);
    }
}

trait Rig {
    fn chip(&self, address: u16) -> Box<dyn Device>;
    /// `test` gets a way to tell whether a transfer is stuck.
    fn while_wedged(&self, test: impl FnOnce(&dyn Fn() -> bool));
}

#[derive(Default)]
struct Simulated(Bench);

impl Rig for Simulated {
    fn chip(&self, address: u16) -> Box<dyn Device> {
        self.0.i2c("bus", 0x49).health().unplug();
        self.0.open("bus".as_ref(), address).unwrap()
    }

    fn while_wedged(&self, test: impl FnOnce(&dyn Fn() -> bool)) {
        let chip = self.0.i2c("bus", 0x48);
        let _wedge = chip.health().wedge();
        test(&|| chip.health().stuck() == 1);
    }
}

/// Bus 9 is fakebus. Bus 0 is the kernel's i2c-stub, which has only SMBus.
struct Kernel<const BUS: u8>(Arc<dyn Backend>);

impl<const BUS: u8> Default for Kernel<BUS> {
    fn default() -> Self {
        Self(vm_hardware().i2c)
    }
}

impl<const BUS: u8> Rig for Kernel<BUS> {
    fn chip(&self, address: u16) -> Box<dyn Device> {
        self.0.open(format!("/dev/i2c-{BUS}").as_ref(), address).unwrap()
    }

    fn while_wedged(&self, test: impl FnOnce(&dyn Fn() -> bool)) {
        put(fakebus("wedge"), "1");
        test(&|| get(fakebus("wedged")) == "Y");
        put(fakebus("wedge"), "0");
    }
}

fn registers_are_written_and_read_back(rig: &impl Rig) {
    let mut chip = rig.chip(0x48);
    for count in [1, 2, 3, 32] {
        let data: Vec<u8> = (count..2 * count).collect();
        assert_eq!(chip.transfer(&[Write([&[0x10], &data[..]].concat())]), Ok(vec![]));
        assert_eq!(chip.transfer(&[Write(vec![0x10]), Read(count.into())]), Ok(data));
    }
}

fn a_read_goes_on_from_the_pointer(rig: &impl Rig) {
    let mut chip = rig.chip(0x48);
    chip.transfer(&[Write(vec![0x40, 7, 8])]).unwrap();
    chip.transfer(&[Write(vec![0x40])]).unwrap();
    assert_eq!([(); 2].map(|()| chip.transfer(&[Read(1)]).unwrap()), [[7], [8]]);
}

fn an_absent_chip_is_unavailable(rig: &impl Rig) {
    let probe = [Write(vec![])];
    assert_eq!(rig.chip(0x48).transfer(&probe), Ok(vec![]));
    unavailable(rig.chip(0x49).transfer(&probe));
    unavailable(rig.chip(0x49).transfer(&[Write(vec![0]), Read(1)]));
}

#[test]
#[ignore = "needs the VM"]
fn an_smbus_adapter_without_blocks_uses_words_and_refuses_the_rest() {
    const FUNCTIONS: &str = "/sys/module/i2c_stub/parameters/functionality";
    let (rig, all) = (Kernel::<0>::default(), get(FUNCTIONS));
    put(FUNCTIONS, "0x7f0000");
    let mut chip = rig.chip(0x48);
    put(FUNCTIONS, &all);

    chip.transfer(&[Write(vec![0x60, 0x34, 0x12])]).unwrap();
    assert_eq!(chip.transfer(&[Write(vec![0x60]), Read(2)]).unwrap(), [0x34, 0x12]);
    // The stub's registers are words, and a byte read gives the low half: the first on the wire.
    assert_eq!(chip.transfer(&[Write(vec![0x60]), Read(1)]).unwrap(), [0x34]);
    for impossible in
        [vec![Write(vec![0]), Read(3)], vec![Read(2)], vec![Write(vec![0, 0]), Read(1)]]
    {
        assert!(matches!(chip.transfer(&impossible), Err(DeviceError::Invalid(_))));
    }
}

#[test]
#[ignore = "needs the VM"]
fn a_chip_that_a_kernel_driver_has_is_left_to_it() {
    let backend = vm_hardware().i2c;
    put("/sys/bus/i2c/devices/i2c-9/new_device", "dummy 0x50");
    let outcome = backend.open("/dev/i2c-9".as_ref(), 0x50);
    put("/sys/bus/i2c/devices/i2c-9/delete_device", "0x50");
    assert!(unavailable(outcome).contains("a kernel driver has address 0x50"));
    assert!(unavailable(backend.open("/dev/null".as_ref(), 0x48)).contains("not an I2C bus"));
}
