//! `libdinrail`: the functions of `dinrail.h`, whose comments are these.
//!
//! Outputs must go safe even if the caller is killed, so no provider runs in its process. The
//! library starts the `dinrail` binary, and shares a table with it. It has no thread and no signal
//! handler of its own.
//!
//! Every function trusts a pointer that is not null to be what the header says it is.
#![allow(unsafe_code, clippy::missing_safety_doc)]

mod boundary;
mod host;
mod image;
mod launch;
mod listing;
mod session;
mod types;

use std::ffi::c_char;

use boundary::{Site, guard, path, place, read_options, required, text, write_struct};
use dinrail_exchange::{Kind, Status};
use launch::Launch;
use session::Session;
use types::{Channel, ChannelInfo, DINRAIL_SIMULATE, Options, Sample, ScanInfo};

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn dinrail_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Why this thread's last failed call failed; "" if none has. The text lasts until another fails.
#[unsafe(no_mangle)]
pub extern "C" fn dinrail_last_error() -> *const c_char {
    boundary::last_error()
}

/// Starts a host for a site file, and sets `*site`; to NULL on failure. `options` may be NULL.
///
/// It waits for the plugins to compile, and then up to 5 s for each provider's first read.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_open(
    site_file: *const c_char,
    options: *const Options,
    options_size: usize,
    site: *mut *mut Site,
) -> Status {
    // SAFETY: the caller vouches for its pointers.
    guard(|| unsafe {
        let site = place(site, std::ptr::null_mut(), "site is null")?;
        let options = read_options(options, options_size)?;
        if options.flags & !DINRAIL_SIMULATE != 0 {
            return Err(Status::Invalid.because("options.flags has a bit that this version lacks"));
        }
        let launch = Launch {
            site_file: required(path(site_file), "site_file is null")?,
            executable: path(options.executable),
            state_dir: path(options.state_dir),
            simulate: options.flags & DINRAIL_SIMULATE != 0,
        };
        let session = Session::open(&launch, options.scan_timeout(), options.setup_timeout())?;
        *site = Box::into_raw(Box::new(Site::new(session)));
        Ok(())
    })
}

/// Fetches the list of the channels that are declared by now, and sets `*count`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_list(site: *mut Site, count: *mut usize) -> Status {
    // SAFETY: the caller vouches for its pointers.
    guard(|| unsafe {
        let count = place(count, 0, "count is null")?;
        *count = Site::enter(site)?.list()?;
        Ok(())
    })
}

/// Fills `*info` from that list. Its strings last until the next `dinrail_list` or `dinrail_close`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_describe(
    site: *mut Site,
    index: usize,
    info: *mut ChannelInfo,
    info_size: usize,
) -> Status {
    // SAFETY: the caller vouches for its pointers.
    guard(|| unsafe { write_struct(info, info_size, || Site::enter(site)?.describe(index)) })
}

/// Sets `*channel` to the handle of a channel such as "skid.pump"; to 0 on failure. `kind` is a
/// `dinrail_kind`. Binding an output makes the program its one writer.
///
/// The handle lasts until the site is closed, and is stale whenever the site lacks the channel. Of
/// a provider that has yet to declare its channels, any name is taken on trust.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_bind(
    site: *mut Site,
    name: *const c_char,
    kind: u32,
    channel: *mut Channel,
) -> Status {
    // SAFETY: the caller vouches for its pointers.
    guard(|| unsafe {
        let channel = place(channel, 0, "channel is null")?;
        let name = required(text(name), "name is null")?.to_string_lossy();
        let kind = required(Kind::from_code(kind), "kind is no dinrail_kind")?;
        *channel = Site::enter(site)?.bind(&name, kind)?;
        Ok(())
    })
}

/// Sets `*count` to the number of debts: safe writes that a device has yet to confirm, so that its
/// outputs may be on. `dinrail status` names them.
///
/// It waits for the host, as `dinrail_list` does. An ordinary stop has debts for a moment too.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_count_debts(site: *mut Site, count: *mut usize) -> Status {
    // SAFETY: the caller vouches for its pointers.
    guard(|| unsafe {
        let count = place(count, 0, "count is null")?;
        *count = Site::enter(site)?.count_debts()?;
        Ok(())
    })
}

/// Starts a scan: has the providers read, and takes a snapshot of the bound channels. `info` may be NULL.
///
/// It returns by the site's read deadline. If the host has not answered by then, it gives LATE or
/// ENDED, and every channel is stale. Values that were set but never written are dropped.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_read_inputs(
    site: *mut Site,
    info: *mut ScanInfo,
    info_size: usize,
) -> Status {
    // SAFETY: the caller vouches for its pointers.
    guard(|| unsafe {
        if info.is_null() {
            return Site::enter(site)?.read_inputs();
        }
        let mut outcome = Ok(());
        write_struct(info, info_size, || {
            let mut session = Site::enter(site)?;
            outcome = session.read_inputs();
            Ok(session.image.info())
        })?;
        outcome
    })
}

/// Fills `*sample` from the snapshot. For an output, that is what its provider was last given.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_get(
    site: *mut Site,
    channel: Channel,
    sample: *mut Sample,
    sample_size: usize,
) -> Status {
    // SAFETY: the caller vouches for its pointers.
    guard(|| unsafe { write_struct(sample, sample_size, || Site::enter(site)?.image.get(channel)) })
}

/// Sets an output for the next `dinrail_write_outputs`. A digital one is on unless `value` is 0, an
/// analog one is clamped to its range, and NaN or an infinity gives the safe value.
///
/// The value stands until it is set again, the site stops, its provider fails or the program
/// stops scanning. In stop it is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_set(site: *mut Site, channel: Channel, value: f64) -> Status {
    // SAFETY: the caller vouches for its pointer.
    guard(|| unsafe { Site::enter(site) }?.image.set(channel, value))
}

/// Ends a scan: hands the host all that was set, at once. It never waits.
///
/// Call it in every scan, even if nothing was set. The program's outputs go safe when the scan
/// timeout has passed since the last read that a write followed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_write_outputs(site: *mut Site) -> Status {
    // SAFETY: the caller vouches for its pointer.
    guard(|| unsafe { Site::enter(site) }?.write_outputs())
}

/// Sends every bound output to its safe value, until it is set again. It never waits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_safe_state(site: *mut Site) -> Status {
    // SAFETY: the caller vouches for its pointer.
    guard(|| unsafe { Site::enter(site) }?.safe_state())
}

/// Makes every output of the site safe, waits for the host to end, and frees `site`, which may be NULL.
///
/// It fails if an output may not be safe, and frees `site` all the same. No other thread may be
/// using it. In a forked child it only frees that process's copy.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn dinrail_close(site: *mut Site) -> Status {
    if site.is_null() {
        return Status::Ok;
    }
    // SAFETY: `dinrail_open` made this box, and the caller gives it up.
    guard(|| unsafe { Box::from_raw(site) }.into_session().close())
}
