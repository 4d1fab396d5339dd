//! How the handles of a grant and its safe writes share the devices of this machine.

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use rustix::fs::{FileType, Mode, OFlags};

use super::{DeviceError, Result};
use crate::site::Problem;
use crate::site::reader::Field;

/// Hands out one value per key, for as long as anyone holds it.
pub(super) struct Pool<K, V>(Mutex<BTreeMap<K, Weak<V>>>);

impl<K, V> Default for Pool<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Ord, V> Pool<K, V> {
    /// `make` runs under the pool's lock, so it must not touch a device.
    pub(super) fn get(&self, key: K, make: impl FnOnce() -> V) -> Arc<V> {
        let mut values = self.0.lock();
        values.get(&key).and_then(Weak::upgrade).unwrap_or_else(|| {
            let value = Arc::new(make());
            values.retain(|_, value| value.strong_count() > 0);
            values.insert(key, Arc::downgrade(&value));
            value
        })
    }

    pub(super) fn in_use(&self) -> usize {
        self.0.lock().values().filter(|value| value.strong_count() > 0).count()
    }
}

pub(super) fn lock<T>(device: &Mutex<T>, deadline: Instant) -> Result<MutexGuard<'_, T>> {
    device.try_lock_until(deadline).ok_or(DeviceError::Timeout)
}

/// Runs `operation` on the device in `slot`, which is opened if need be. One that has gone is
/// closed, so that the next operation finds it when it is plugged in again.
pub(super) fn operate<D, T>(
    slot: &mut Option<D>,
    open: impl FnOnce() -> Result<D>,
    operation: impl FnOnce(&mut D) -> Result<T>,
) -> Result<T> {
    let result = operation(match slot {
        Some(device) => device,
        None => slot.insert(open()?),
    });
    if let Err(DeviceError::Unavailable(_)) = result {
        *slot = None;
    }
    result
}

/// Makes every one of `outputs` safe, and returns the first failure.
///
/// `write` gets the time until which it may wait for a lock. Whatever is busy or fails has a second
/// turn after the rest, so that one stuck device does not delay the others.
pub(super) fn secure_each<T>(
    outputs: impl IntoIterator<Item = T>,
    deadline: Instant,
    write: impl Fn(&T, Instant) -> Result<()>,
) -> Result<()> {
    const PATIENCE: Duration = Duration::from_millis(1);
    let failed = |output: &T| write(output, deadline.min(Instant::now() + PATIENCE)).is_err();
    let again: Vec<T> = outputs.into_iter().filter(failed).collect();
    attempt_all(again.iter().map(|output| write(output, deadline)))
}

/// The first failure, but only after every attempt has been made.
pub(super) fn attempt_all(attempts: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    let mut outcome = Ok(());
    for attempt in attempts {
        outcome = outcome.and(attempt);
    }
    outcome
}

/// Refuses a transfer that would still be on the wire at the deadline: the kernel cannot abort one.
pub(super) fn must_end_by(deadline: Instant, takes: Duration) -> Result<()> {
    let fits = takes <= deadline.saturating_duration_since(Instant::now());
    fits.then_some(()).ok_or(DeviceError::Timeout)
}

/// Opens the character device at `path`, if it belongs to the driver with this `major` number.
pub(super) fn open_device(path: &Path, major: u32, kind: &str) -> Result<OwnedFd> {
    let failed = |error| DeviceError::from_io(path.display(), error);
    let stat = rustix::fs::stat(path).map_err(failed)?;
    let is_device = FileType::from_raw_mode(stat.st_mode) == FileType::CharacterDevice;
    if !is_device || rustix::fs::major(stat.st_rdev) != major {
        return Err(DeviceError::Unavailable(format!("{} is not {kind}", path.display())));
    }
    rustix::fs::open(path, OFlags::RDWR | OFlags::CLOEXEC, Mode::empty()).map_err(failed)
}

/// Whether two paths are known to name the same thing.
pub(super) fn same_path(one: &Path, other: &Path) -> bool {
    one == other || real_path(one) == real_path(other)
}

/// `path` without links and `..`, as far as it exists and this process may look.
pub(super) fn real_path(path: &Path) -> PathBuf {
    let mut real = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            real.pop();
        } else {
            real.push(component);
            real = real.canonicalize().unwrap_or(real);
        }
    }
    real
}

/// A list of 1 to `most` bytes in the site file.
pub(super) fn bytes(list: &Field, most: usize) -> Result<Vec<u8>, Problem> {
    let bytes = list.list();
    if !(1..=most).contains(&bytes.len()) {
        let fix = format!("write 1 to {most} bytes, such as [0x01, 0x00]");
        return Err(list.problem(format!("this has {} bytes", bytes.len()), fix));
    }
    bytes.iter().map(|byte| byte.integer(0..=u8::MAX)).collect()
}

/// Such as "4, 17, 27".
pub(super) fn listed<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
