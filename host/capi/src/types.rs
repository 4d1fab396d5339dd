//! The structs of `dinrail.h`. Each may gain fields at its end, where 0 must mean "as before".
//! None has padding, so no such field can fall into bytes that an older program left unset.

use std::ffi::c_char;
use std::mem::offset_of;
use std::time::Duration;

use dinrail_exchange::{Kind, Quality};

/// For `flags`: put every grant on a simulated device, and touch no real one.
pub const DINRAIL_SIMULATE: u64 = 1;

/// A bound channel. 0 is never one.
pub type Channel = u32;

/// How to open a site. Zero it first: 0 and NULL give the defaults.
#[repr(C)]
pub struct Options {
    /// The `dinrail` binary. By default $DINRAIL_EXECUTABLE, or the one beside the library, in its
    /// prefix's bin, or on the PATH.
    pub executable: *const c_char,
    /// The host's own folder. By default $DINRAIL_STATE_DIR, or $XDG_STATE_HOME/dinrail.
    pub state_dir: *const c_char,
    /// 0, or DINRAIL_SIMULATE.
    pub flags: u64,
    /// The program's outputs go safe if it completes no scan for this long. By default the site's
    /// `stall-after`: two periods and 40 ms.
    pub scan_timeout_ms: u32,
    /// How long open, list, bind and close may wait for the host. By default 10 minutes for open,
    /// which may have to compile plugins, and a minute for the rest.
    pub setup_timeout_ms: u32,
}

/// What a provider says about a channel.
#[repr(C)]
pub struct ChannelInfo {
    /// Such as "skid.pump".
    pub name: *const c_char,
    /// Its name for people.
    pub label: *const c_char,
    /// "" for a digital channel or a plain number.
    pub unit: *const c_char,
    /// Who writes it, such as "the link at site.toml:12"; NULL for an input or a free output.
    pub writer: *const c_char,
    /// The low end of its range, or minus infinity.
    pub min: f64,
    /// The high end, or infinity.
    pub max: f64,
    /// Its type and direction.
    pub kind: Kind,
    /// 0.
    pub reserved: u32,
}

/// The site, as of the last read that the host answered.
#[repr(C)]
pub struct ScanInfo {
    /// 1 in run, 0 in stop.
    pub running: u32,
    /// Grows whenever the host has dropped values of the program's: because it stopped scanning, or
    /// because the scan process was restarted.
    pub lapses: u32,
}

/// A channel's value, with what is known about it.
#[repr(C)]
pub struct Sample {
    /// Its last value, whatever the quality; 0 if it never had one. A digital one is 0 or 1.
    pub value: f64,
    /// Microseconds since its device last gave or took it; UINT64_MAX for never.
    pub age_us: u64,
    /// How far it can be trusted. Act on no value that is stale or at fault.
    pub quality: Quality,
    /// 0.
    pub reserved: u32,
}

/// A struct that a program may know in an older or a newer form.
///
/// # Safety
///
/// It has no padding.
pub(crate) unsafe trait Growing {
    /// Its size in the first release.
    const LEAST: usize;
}

macro_rules! first_ended_with {
    ($($name:ident.$last:ident),*) => {$(
        // SAFETY: its fields fill it, on 32 bits and on 64. The C tests check that.
        unsafe impl Growing for $name {
            const LEAST: usize = offset_of!($name, $last) + size_of::<u32>();
        }
    )*};
}

first_ended_with!(Options.setup_timeout_ms, ChannelInfo.reserved, ScanInfo.lapses, Sample.reserved);

impl Options {
    pub(crate) fn scan_timeout(&self) -> Option<Duration> {
        unless_zero(self.scan_timeout_ms)
    }

    pub(crate) fn setup_timeout(&self) -> Option<Duration> {
        unless_zero(self.setup_timeout_ms)
    }
}

fn unless_zero(milliseconds: u32) -> Option<Duration> {
    (milliseconds != 0).then(|| Duration::from_millis(milliseconds.into()))
}
