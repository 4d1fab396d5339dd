//! One suite for the simulated back ends and the real ones, so that the two cannot drift.
//!
//! Each test is written against a `Backend` trait and a rig that plays the plant. `cargo test` runs
//! it on the simulator. Its twin under `kernel` is ignored, and is run by `tools/real-kernel/run`.

/// Runs each of `tests` on each rig.
macro_rules! suite {
    ($tests:tt on $($(#[$attribute:meta])? $module:ident: $rig:ty),+) => {
        $(suite!(@module $module, $rig, [$(#[$attribute])?], $tests);)+
    };
    (@module $module:ident, $rig:ty, $attributes:tt, [$($test:ident),+ $(,)?]) => {
        mod $module {
            use super::*;
            $(suite!(@test $test, $rig, $attributes);)+
        }
    };
    (@test $test:ident, $rig:ty, [$($attribute:tt)*]) => {
        #[test]
        $($attribute)*
        fn $test() {
            super::$test(&<$rig>::default());
        }
    };
}

mod can;
mod gpio;
mod gpio_rigs;
mod i2c;
mod spi;
mod sysfs;

use std::path::Path;
use std::time::{Duration, Instant};

use dinrail_host::grant::{DeviceError, Hardware, Result};

/// The machine's own devices, but only if the machine is the test VM.
fn vm_hardware() -> Hardware {
    let in_vm = std::env::var_os("DINRAIL_REAL_KERNEL").is_some()
        && Path::new("/sys/module/fakebus").exists();
    assert!(in_vm, "this test needs the VM: start it with tools/real-kernel/run");
    Hardware::linux()
}

fn soon() -> Instant {
    Instant::now() + Duration::from_secs(30)
}

#[track_caller]
fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = soon();
    while !condition() {
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Why a device is unavailable.
#[track_caller]
fn unavailable<T>(outcome: Result<T>) -> String {
    match outcome.err() {
        Some(DeviceError::Unavailable(why)) => why,
        other => panic!("expected an unavailable device, found {other:?}"),
    }
}

fn get(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap().trim().into()
}

fn put(path: impl AsRef<Path>, value: &str) {
    std::fs::write(path, value).unwrap();
}

/// A parameter of the VM's own I2C and SPI buses.
fn fakebus(parameter: &str) -> String {
    format!("/sys/module/fakebus/parameters/{parameter}")
}
