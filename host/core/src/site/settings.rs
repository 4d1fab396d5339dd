//! The tables of a site file that concern the whole host.

use std::path::PathBuf;
use std::time::Duration;

use super::Problem;
use super::reader::{Field, Section};
use crate::limits;
use crate::plugin::PublicKey;
use crate::runtime::Mode;

pub(super) const HOUR: Duration = Duration::from_secs(3600);
pub(super) const SHORTEST: Duration = Duration::from_micros(100);

/// `[scan]`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ScanSettings {
    /// From the start of one scan to the start of the next.
    pub period: Duration,
    /// How long a scan waits for its providers' reads.
    pub read_deadline: Duration,
    /// How long the guardian lets pass without a scan before it ends the scan process.
    pub stall_after: Duration,
    /// The mode at start.
    pub start: Mode,
    /// What the host asks of the kernel's scheduler.
    pub real_time: RealTime,
}

/// The real-time keys of `[scan]`. Each is used where the process is permitted to.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RealTime {
    /// The scan's `SCHED_FIFO` priority. Providers run one below it, and the guardian one above.
    pub priority: Option<u8>,
    /// The CPUs that the scan and the providers run on; empty for all.
    pub cpus: Vec<usize>,
    /// Whether to keep the process's pages in memory.
    pub lock_memory: bool,
}

impl ScanSettings {
    pub(super) fn parse(root: &Section) -> Result<Self, Problem> {
        let Some(table) = root.optional("scan", Field::section)? else {
            return Ok(Self::every(Duration::from_millis(10)));
        };
        table.only(&[
            "period",
            "read-deadline",
            "stall-after",
            "start",
            "priority",
            "cpus",
            "lock-memory",
        ])?;
        let period =
            table.optional("period", |field| field.duration(SHORTEST..=Duration::from_secs(60)))?;
        let usual = Self::every(period.unwrap_or(Duration::from_millis(10)));
        let period = usual.period;
        let modes = [("run", Mode::Run), ("stop", Mode::Stop)];
        let shortest_stall = (2 * period).max(Duration::from_millis(20));
        Ok(Self {
            period,
            read_deadline: table
                .optional("read-deadline", |field| field.duration(SHORTEST / 2..=period))?
                .unwrap_or(usual.read_deadline),
            stall_after: table
                .optional("stall-after", |field| field.duration(shortest_stall..=HOUR))?
                .unwrap_or(usual.stall_after),
            start: table.optional("start", |field| field.choice(&modes))?.unwrap_or(usual.start),
            real_time: RealTime {
                priority: table.optional("priority", |field| field.integer(2..=98))?,
                cpus: table.each("cpus", |field| field.integer(0..=1023))?,
                lock_memory: table.optional("lock-memory", Field::boolean)?.unwrap_or(false),
            },
        })
    }

    fn every(period: Duration) -> Self {
        Self {
            period,
            read_deadline: period / 2,
            stall_after: 2 * period + Duration::from_millis(40),
            start: Mode::Run,
            real_time: RealTime::default(),
        }
    }
}

/// `[watchdog]`: a hardware watchdog that the guardian feeds while the scan is alive.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Watchdog {
    /// Such as `/dev/watchdog`.
    pub device: PathBuf,
    /// In whole seconds; `None` leaves the driver's own.
    pub timeout: Option<Duration>,
}

impl Watchdog {
    pub(super) fn parse(field: &Field) -> Result<Self, Problem> {
        let table = field.section()?;
        table.only(&["device", "timeout"])?;
        Ok(Self {
            device: table.require("device", "\"/dev/watchdog\"")?.path()?,
            timeout: table
                .optional("timeout", |field| field.duration(Duration::from_secs(1)..=HOUR))?,
        })
    }
}

/// `[trust]`: whose plugins may run.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Trust {
    /// The keys whose signatures count.
    pub keys: Vec<PublicKey>,
    /// Whether a plugin file needs a signature by one of them. Bundled plugins never do.
    pub require_signatures: bool,
}

impl Trust {
    pub(super) fn parse(field: &Field) -> Result<Self, Problem> {
        let table = field.section()?;
        table.only(&["keys", "require-signatures"])?;
        let key = |field: &Field| {
            let not_a_key =
                |_| field.expected("a public key", "the second line of the vendor's .pub file");
            field.text()?.parse().map_err(not_a_key)
        };
        Ok(Self {
            keys: table.each("keys", key)?,
            require_signatures: table
                .optional("require-signatures", Field::boolean)?
                .unwrap_or(false),
        })
    }
}

/// `[compile]`: what compiling a plugin may take.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CompileSettings {
    /// Wall time for one plugin.
    pub timeout: Duration,
    /// Bytes of memory for one plugin.
    pub memory: usize,
    /// Bytes of compiled code kept for all.
    pub cache_size: usize,
}

impl Default for CompileSettings {
    fn default() -> Self {
        Self {
            timeout: limits::COMPILE_TIME,
            memory: limits::COMPILE_MEMORY,
            cache_size: limits::CACHE_SIZE,
        }
    }
}

impl CompileSettings {
    pub(super) fn parse(field: &Field) -> Result<Self, Problem> {
        let table = field.section()?;
        table.only(&["timeout", "memory", "cache-size"])?;
        let usual = Self::default();
        let size = |key| table.optional(key, |field| field.size(1 << 20..=u32::MAX as usize));
        Ok(Self {
            timeout: table
                .optional("timeout", |field| field.duration(SHORTEST..=HOUR))?
                .unwrap_or(usual.timeout),
            memory: size("memory")?.unwrap_or(usual.memory),
            cache_size: size("cache-size")?.unwrap_or(usual.cache_size),
        })
    }
}
