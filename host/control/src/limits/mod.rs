//! What a request may hold at most, however it comes in. `docs/api.md` lists these for users.
//!
//! Each is well above real use, and low enough that reaching it exhausts neither a thread's stack
//! nor a small machine's memory.

mod document;

use std::time::Duration;

pub(crate) use document::check_value;
pub use document::{check_size, from_json};

use crate::{Error, Result};

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// Lists and tables within each other. In a change to the site, they count from the top of the file.
pub const DEPTH: usize = 64;
/// Bytes in a name or a pattern, and in all the keys that lead to one value.
pub const PATH_BYTES: usize = 512;
/// Entries of one list or table: one for each channel that a provider can have.
pub const ENTRIES: usize = dinrail_host::limits::CHANNELS;
/// Keys and values in one document.
pub const VALUES: usize = 200_000;
/// Entries of a list whose every entry is looked up in the site, such as properties or ports.
pub const NAMES: usize = 256;

/// Parameters in a query or a form of the UC API.
pub const PARAMETERS: usize = 64;
/// Calls in a JSON-RPC batch.
pub const BATCH_CALLS: usize = 1000;
/// Once a batch's replies have so many bytes, the rest of its calls are not made.
pub const BATCH_REPLY_BYTES: usize = 16 * MIB;
/// How long the REST API waits for an action. It holds a thread meanwhile.
pub const REST_WAIT: Duration = Duration::from_secs(60);
/// How long the UC API does.
pub const UC_WAIT: Duration = Duration::from_secs(3600);

/// Bytes in an MQTT command.
pub const COMMAND_BYTES: usize = 4 * KIB;
/// Bytes in a host's announcement to its fleet.
pub const ANNOUNCEMENT_BYTES: usize = 32 * KIB;
/// Bytes in a request from another host's mirror.
pub const MIRROR_REQUEST_BYTES: usize = 128 * KIB;
/// Bytes in a MADS message, before and after it is decompressed.
pub const MADS_BYTES: usize = 64 * KIB;

/// Bytes that changes may bring the site file to. Saved as UTF-16, it is then still one that loads.
pub const SITE_BYTES: usize = 8 * MIB;
/// Providers that changes may bring the site to.
pub const PROVIDERS: usize = 256;

/// Refuses a `count` of `what` that is above `limit`.
pub fn at_most(limit: usize, count: usize, what: &str) -> Result<()> {
    let refusal = || Error::Invalid(format!("send at most {limit} {what}, not {count}"));
    (count <= limit).then_some(()).ok_or_else(refusal)
}
