//! What a plugin may use at most. `docs/safety.md` lists these for users.
//!
//! Each is well above real use, and low enough that reaching it harms no neighbour.

use std::time::Duration;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

/// Bytes in a plugin file. A Python guest with its interpreter has about 18 MB.
pub const PLUGIN_SIZE: usize = 64 * MIB;
/// Wall time to compile one plugin.
pub const COMPILE_TIME: Duration = Duration::from_secs(300);
/// Memory to compile one plugin.
pub const COMPILE_MEMORY: usize = 2047 * MIB;
/// Bytes of compiled code kept in the cache.
pub const CACHE_SIZE: usize = 512 * MIB;

/// CPU time for instantiation and for each call outside the scan.
pub const SETUP_BUDGET: Duration = Duration::from_secs(1);
/// Wall time for the same, unless the provider's own `timeout` is longer.
pub const SETUP_TIMEOUT: Duration = Duration::from_secs(5);

/// Bytes of native stack for a guest's calls.
pub const STACK: usize = 512 * KIB;
/// Linear memories in one instance. They share the provider's `memory`.
pub const MEMORIES: usize = 4;
/// Tables in one instance.
pub const TABLES: usize = 16;
/// Elements in all of an instance's tables.
pub const TABLE_ELEMENTS: usize = 100_000;
/// Core instances inside one component.
pub const CORE_INSTANCES: usize = 64;
/// Open handles, WASI's included.
pub const HANDLES: usize = 4096;
/// Open connections of one `socket` grant.
pub const CONNECTIONS: usize = 32;
/// Bytes that a guest may hand to the host in one hostcall or result.
pub const HOSTCALL_BYTES: usize = 4 * MIB;
/// Bytes that one device operation may read or write.
pub const TRANSFER_BYTES: usize = 64 * KIB;
/// Bytes in the body of an HTTP reply.
pub const REPLY_BYTES: usize = MIB;
/// CAN frames that wait for one grant's provider.
pub const CAN_FRAMES: usize = 4096;
/// Random bytes in one WASI call.
pub const RANDOM_BYTES: usize = 64 * KIB;

/// Channels of one provider.
pub const CHANNELS: usize = 16_384;
/// Bytes in the name of a plugin, provider, grant, channel or event.
pub const NAME_BYTES: usize = 64;
/// Characters kept of a label, a reason or a log line.
pub const TEXT_CHARS: usize = 1024;
/// Bytes of JSON in an event.
pub const EVENT_BYTES: usize = 4 * KIB;
/// Log lines a second from one provider; as many again may come in a burst.
pub const LOGS_PER_SECOND: u32 = 50;
/// Events a second from one provider; as many again may come in a burst.
pub const EVENTS_PER_SECOND: u32 = 200;
