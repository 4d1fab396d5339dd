//! Turns C's pointers into Rust's values, and failures and panics into a status and a message.
//!
//! Each unsafe function here needs its pointer to be null, or valid for what it is said to be.

use std::cell::Cell;
use std::ffi::{CStr, OsStr, c_char};
use std::os::unix::ffi::OsStrExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError, TryLockError};

use dinrail_exchange::{Outcome, Status};

use crate::session::Session;
use crate::types::{Growing, Options};

const LONGEST_ERROR: usize = 4095;
/// No struct will ever be this large, so such a size is a mistake.
const LARGEST_STRUCT: usize = 4096;
const PANICKED: &str = "libdinrail has met a bug of its own; close the site, and please report it";

thread_local! {
    /// Fixed, so that a failure in a scan allocates nothing.
    static LAST_ERROR: [Cell<u8>; LONGEST_ERROR + 1] =
        const { [const { Cell::new(0) }; LONGEST_ERROR + 1] };
}

/// An open site.
pub struct Site(Mutex<Session>);

impl Site {
    pub(crate) fn new(session: Session) -> Self {
        Self(session.into())
    }

    /// It does not wait for another thread, which may be in a call that has no deadline.
    pub(crate) unsafe fn enter<'a>(site: *const Self) -> Outcome<MutexGuard<'a, Session>> {
        // SAFETY: see the module's description.
        let site = required(unsafe { site.as_ref() }, "site is null")?;
        site.0.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Status::Busy.because("another thread is using this site"),
            TryLockError::Poisoned(_) => Status::Failed.because(PANICKED),
        })
    }

    pub(crate) fn into_session(self) -> Session {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Runs the body of an exported function.
pub(crate) fn guard(call: impl FnOnce() -> Outcome) -> Status {
    let outcome = catch_unwind(AssertUnwindSafe(call));
    let Err(failure) = outcome.unwrap_or_else(|_| Err(Status::Failed.because(PANICKED))) else {
        return Status::Ok;
    };
    let message = &failure.message[..failure.message.floor_char_boundary(LONGEST_ERROR)];
    LAST_ERROR.with(|buffer| {
        buffer.iter().zip(message.bytes().chain([0])).for_each(|(cell, byte)| cell.set(byte));
    });
    failure.status
}

pub(crate) fn last_error() -> *const c_char {
    LAST_ERROR.with(|buffer| buffer.as_ptr().cast())
}

pub(crate) fn required<T>(argument: Option<T>, otherwise: &'static str) -> Outcome<T> {
    argument.ok_or(Status::Invalid.because(otherwise))
}

/// Where a result goes. It holds `meanwhile` if the call fails.
pub(crate) unsafe fn place<'a, T>(
    pointer: *mut T,
    meanwhile: T,
    if_null: &'static str,
) -> Outcome<&'a mut T> {
    let pointer = required(std::ptr::NonNull::new(pointer), if_null)?;
    // SAFETY: see the module's description. It is initialized before it is borrowed.
    unsafe {
        pointer.write(meanwhile);
        Ok(&mut *pointer.as_ptr())
    }
}

pub(crate) unsafe fn text<'a>(pointer: *const c_char) -> Option<&'a CStr> {
    // SAFETY: see the module's description.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) })
}

pub(crate) unsafe fn path<'a>(pointer: *const c_char) -> Option<&'a Path> {
    // SAFETY: see the module's description.
    unsafe { text(pointer) }.map(|text| OsStr::from_bytes(text.to_bytes()).as_ref())
}

/// Fields that the program lacks are 0. Those that the library lacks must be.
pub(crate) unsafe fn read_options(pointer: *const Options, size: usize) -> Outcome<Options> {
    // SAFETY: its fields are numbers and pointers.
    let mut options: Options = unsafe { std::mem::zeroed() };
    if !pointer.is_null() {
        let common = common_size::<Options>(size)?;
        // SAFETY: see the module's description.
        let given = unsafe { std::slice::from_raw_parts(pointer.cast::<u8>(), size) };
        if given[common..].iter().any(|&byte| byte != 0) {
            return Err(Status::Invalid.because("options has a field that this version lacks"));
        }
        // SAFETY: both have `common` bytes, and any bytes make an `Options`.
        unsafe { given.as_ptr().copy_to_nonoverlapping((&raw mut options).cast(), common) };
    }
    Ok(options)
}

/// Fields that the library lacks are 0. If `make` fails all are, so a sample is then stale.
pub(crate) unsafe fn write_struct<T: Growing>(
    pointer: *mut T,
    size: usize,
    make: impl FnOnce() -> Outcome<T>,
) -> Outcome {
    let bytes = required(
        (!pointer.is_null()).then_some(pointer.cast::<u8>()),
        "the struct to fill is null",
    )?;
    let common = common_size::<T>(size)?;
    // SAFETY: see the module's description.
    unsafe { bytes.write_bytes(0, size) };
    let value = make()?;
    // SAFETY: both have `common` bytes.
    unsafe { bytes.copy_from_nonoverlapping((&raw const value).cast(), common) };
    Ok(())
}

fn common_size<T: Growing>(size: usize) -> Outcome<usize> {
    let common = (T::LEAST..=LARGEST_STRUCT).contains(&size).then(|| size.min(size_of::<T>()));
    required(common, "a struct's size is wrong; pass its sizeof")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message() -> String {
        // SAFETY: the buffer always ends in a zero.
        unsafe { CStr::from_ptr(last_error()) }.to_str().unwrap().into()
    }

    #[test]
    fn a_panic_stops_at_the_boundary() {
        assert_eq!(guard(|| panic!("on purpose")), Status::Failed);
        assert_eq!(message(), PANICKED);
    }

    #[test]
    fn a_long_message_is_cut_between_characters_and_outlasts_a_success() {
        assert_eq!(guard(|| Err(Status::BadSite.because("é".repeat(5000)))), Status::BadSite);
        assert_eq!(guard(|| Ok(())), Status::Ok);
        assert_eq!(message(), "é".repeat(LONGEST_ERROR / 2));
    }
}
