//! What every SPI back end does, on a device that loops back.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dinrail_host::grant::DeviceError;
use dinrail_host::grant::spi::Operation::{DelayUs, Read, Transfer, Write};
use dinrail_host::grant::spi::{Backend, Clock, Device};
use dinrail_sim::Bench;

use crate::{fakebus, get, unavailable, vm_hardware};

suite!([a_transaction_is_one_frame, the_mode_stays_with_the_device, an_absent_device_is_unavailable]
    on simulated: Simulated, #[ignore = "needs the VM"] kernel: Kernel);

const PRESENT: &str = "/dev/spidev0.0";
const ABSENT: &str = "/dev/spidev0.1";
const CLOCK: Clock = Clock { mode: Some(0), hertz: 500_000 };

trait Rig {
    fn backend(&self) -> &dyn Backend;
    /// How many frames `action` sent, and the mode and speed of the last.
    fn observe(&self, action: impl FnOnce()) -> [u32; 3];

    fn device(&self) -> Box<dyn Device> {
        self.backend().open(Path::new(PRESENT)).unwrap()
    }
}

#[derive(Default)]
struct Simulated(Bench);

impl Rig for Simulated {
    fn backend(&self) -> &dyn Backend {
        self.0.spi(ABSENT).health().unplug();
        &self.0
    }

    fn observe(&self, action: impl FnOnce()) -> [u32; 3] {
        action();
        let frames = self.0.spi(PRESENT).take_frames();
        let last = frames.last().unwrap();
        [frames.len() as u32, last.mode.into(), last.hertz]
    }
}

struct Kernel(Arc<dyn Backend>);

impl Default for Kernel {
    fn default() -> Self {
        Self(vm_hardware().spi)
    }
}

impl Rig for Kernel {
    fn backend(&self) -> &dyn Backend {
        &*self.0
    }

    fn observe(&self, action: impl FnOnce()) -> [u32; 3] {
        let number = |name| get(fakebus(name)).parse::<u32>().unwrap();
        let before = number("spi_frames");
        action();
        [number("spi_frames") - before, number("spi_mode"), number("spi_hertz")]
    }
}

fn a_transaction_is_one_frame(rig: &impl Rig) {
    let operations =
        [Write(vec![9]), Transfer(vec![1, 2]), DelayUs(20_000), Read(2), Transfer(vec![3])];
    let start = Instant::now();
    let seen = rig.observe(|| {
        assert_eq!(rig.device().transfer(CLOCK, &operations).unwrap(), [1, 2, 0, 0, 3]);
    });
    assert_eq!(seen, [1, 0, 500_000]);
    assert!(start.elapsed() >= Duration::from_millis(20));
}

fn the_mode_stays_with_the_device(rig: &impl Rig) {
    for (mode, expected) in [(Some(3), 3), (None, 3), (Some(1), 1)] {
        let send = || drop(rig.device().transfer(Clock { mode, hertz: 1000 }, &[Write(vec![0])]));
        assert_eq!(rig.observe(send), [1, expected, 1000]);
    }
}

fn an_absent_device_is_unavailable(rig: &impl Rig) {
    unavailable(rig.backend().open(Path::new(ABSENT)));
}

#[test]
#[ignore = "needs the VM"]
fn a_frame_over_the_kernels_buffer_names_the_fix() {
    let mut device = Kernel::default().device();
    assert_eq!(device.transfer(CLOCK, &[Read(4096)]).unwrap().len(), 4096);
    let outcome = device.transfer(CLOCK, &[Read(4097)]);
    assert!(matches!(outcome, Err(DeviceError::Invalid(why)) if why.contains("spidev.bufsiz")));
}
