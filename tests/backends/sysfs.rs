//! What every back end for files does. Each rig has a device `plug0` with a file `ifalias`, which
//! in the kernel is a network interface, reached through a link.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use dinrail_host::grant::sysfs::{Backend, Direction, File};
use dinrail_host::grant::{DeviceError, Hardware, Result};
use dinrail_sim::Bench;

use crate::{get, put, unavailable, vm_hardware, wait_until};

suite!([a_write_replaces_the_whole_value, a_device_that_comes_back_is_found_again]
    on simulated: Simulated, ordinary: Ordinary, #[ignore = "needs the VM"] kernel: Kernel);

const FILE: &str = "plug0/ifalias";

trait Rig {
    fn backend(&self) -> &dyn Backend;
    fn root(&self) -> &Path;
    fn plug(&self, present: bool);

    fn open(&self, direction: Direction) -> Result<Box<dyn File>> {
        self.backend().open(self.root(), FILE, direction)
    }

    fn plugged_in(&self) -> [Box<dyn File>; 2] {
        self.plug(true);
        [Direction::Read, Direction::Write].map(|direction| self.open(direction).unwrap())
    }
}

#[derive(Default)]
struct Simulated(Bench);

impl Rig for Simulated {
    fn backend(&self) -> &dyn Backend {
        &self.0
    }

    fn root(&self) -> &Path {
        Path::new("/sys/class/net")
    }

    fn plug(&self, present: bool) {
        let file = self.0.file(self.root().join(FILE));
        if present { file.health().restore() } else { file.health().unplug() }
    }
}

struct Ordinary(Arc<dyn Backend>, tempfile::TempDir);

impl Default for Ordinary {
    fn default() -> Self {
        Self(Hardware::linux().sysfs, tempfile::tempdir().unwrap())
    }
}

impl Rig for Ordinary {
    fn backend(&self) -> &dyn Backend {
        &*self.0
    }

    fn root(&self) -> &Path {
        self.1.path()
    }

    fn plug(&self, present: bool) {
        let device = self.root().join("plug0");
        if present {
            fs::create_dir(device).unwrap();
            put(self.root().join(FILE), "");
        } else {
            fs::remove_dir_all(device).unwrap();
        }
    }
}

struct Kernel(Arc<dyn Backend>);

impl Default for Kernel {
    fn default() -> Self {
        Self(vm_hardware().sysfs)
    }
}

impl Rig for Kernel {
    fn backend(&self) -> &dyn Backend {
        &*self.0
    }

    fn root(&self) -> &Path {
        Path::new("/sys/class/net")
    }

    fn plug(&self, present: bool) {
        let action = if present { "link add plug0 type vcan" } else { "link delete plug0" };
        assert!(Command::new("/busybox/ip").args(action.split(' ')).status().unwrap().success());
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        if self.root().join(FILE).exists() {
            self.plug(false);
        }
    }
}

fn a_write_replaces_the_whole_value(rig: &impl Rig) {
    let [mut reader, mut writer] = rig.plugged_in();
    for value in ["1000\n", "5\n", "a longer one\n"] {
        writer.write(value.as_bytes()).unwrap();
        assert_eq!(reader.read().unwrap(), value.as_bytes());
    }
}

fn a_device_that_comes_back_is_found_again(rig: &impl Rig) {
    let lists = |directory, name: &str| {
        rig.backend().list(rig.root(), directory).unwrap().contains(&name.into())
    };
    let [mut reader, mut writer] = rig.plugged_in();
    assert!(lists("", "plug0") && lists("plug0", "ifalias"));
    rig.plug(false);
    assert!(!lists("", "plug0"));
    unavailable(reader.read());
    unavailable(rig.open(Direction::Write));
    rig.plug(true);
    writer.write(b"back\n").unwrap();
    assert_eq!(reader.read().unwrap(), b"back\n");
}

#[test]
fn an_ordinary_file_is_followed_through_renames() {
    let rig = Ordinary::default();
    let [mut reader, mut writer] = rig.plugged_in();
    let path = |name| rig.root().join(name);
    put(path("new"), "replaced");
    fs::rename(path("new"), path(FILE)).unwrap();
    assert_eq!(reader.read().unwrap(), b"replaced");
    writer.write(b"1").unwrap();
    assert_eq!(get(path(FILE)), "1");

    fs::rename(path("plug0"), path("moved")).unwrap();
    wait_until(|| reader.read().is_err());
    rig.plug(true);
    assert_eq!(reader.read().unwrap(), b"");
}

#[test]
fn a_reader_never_finds_an_ordinary_file_empty() {
    let rig = Ordinary::default();
    let [_, mut writer] = rig.plugged_in();
    writer.write(b"1").unwrap();
    let writing = std::thread::spawn(move || {
        (0..2000)
            .for_each(|turn| writer.write(if turn % 2 == 0 { b"1000" } else { b"1" }).unwrap());
    });
    while !writing.is_finished() {
        assert!(get(rig.root().join(FILE)).starts_with('1'));
    }
    writing.join().unwrap();
}

#[test]
fn an_ordinary_file_over_the_limit_is_not_read() {
    let rig = Ordinary::default();
    let [mut reader, _] = rig.plugged_in();
    let most = "x".repeat(dinrail_host::limits::TRANSFER_BYTES);
    put(rig.root().join(FILE), &most);
    assert_eq!(reader.read().unwrap(), most.as_bytes());
    put(rig.root().join(FILE), &(most + "x"));
    assert!(reader.read().unwrap_err().describe().contains("over the limit"));
}

#[test]
#[ignore = "needs the VM"]
fn only_the_kernels_own_links_are_followed() {
    let (rig, folder) = (Kernel::default(), tempfile::tempdir().unwrap());
    let mut mtu = rig.backend().open(rig.root(), "lo/subsystem/lo/mtu", Direction::Write).unwrap();
    assert!(matches!(mtu.write(b"not a number"), Err(DeviceError::Invalid(_))));

    std::os::unix::fs::symlink("/sys/class/net/lo", folder.path().join("lo")).unwrap();
    let outcome = rig.backend().open(folder.path(), "lo/mtu", Direction::Read);
    assert!(matches!(outcome, Err(DeviceError::Denied(_))));
    assert_eq!(rig.backend().resolve(folder.path(), "lo/mtu"), Ok(None));
}
