//! The schemas of the types that other crates serialize, so that those need not know of OpenAPI.
//!
//! The end-to-end tests hold every reply against these, and fail on a field that either side lacks.
#![expect(dead_code, reason = "only their schemas are used")]

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::Value as Json;
use utoipa::ToSchema;

/// `true` or `false` for a digital channel, and a number for an analog one.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Value {
    Digital(bool),
    Analog(f64),
}

/// How far a value can be trusted.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
enum Quality {
    Good,
    Stale,
    Fault,
    Forced,
    Simulated,
}

#[derive(ToSchema)]
#[schema(rename_all = "kebab-case")]
enum Kind {
    DigitalInput,
    AnalogInput,
    DigitalOutput,
    AnalogOutput,
}

/// In stop, outputs are at their safe values and inputs are still read.
#[derive(ToSchema)]
#[schema(rename_all = "lowercase")]
pub(super) enum Mode {
    Run,
    Stop,
}

/// A channel and its present value.
#[derive(ToSchema)]
pub(super) struct Channel {
    /// `<provider>.<name>`.
    name: String,
    kind: Kind,
    label: String,
    unit: String,
    min: Option<f64>,
    max: Option<f64>,
    /// Its last value, whatever its quality.
    value: Option<Value>,
    quality: Quality,
    /// The time since its device last gave or took it.
    age_ms: Option<u64>,
    force: Option<Force>,
    /// For an output: who writes it, unless that is left to clients.
    writer: Option<String>,
    /// It is there only for an output whose safe value contradicts its grant's, and says how.
    not_safe: Option<String>,
}

/// A force that is in effect. In stop it does not show in an output's value.
#[derive(ToSchema)]
struct Force {
    value: Value,
    remaining_ms: Option<u64>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(super) enum NumberOrText {
    Number(f64),
    Text(String),
}

/// A sensor or a unit.
#[derive(ToSchema)]
pub(super) struct Item {
    /// Such as `unit:pumps/p1`.
    id: String,
    /// -1 failed or expired. A sensor: 0 disabled, 1 working. A unit: 0 off, 1 on, and further positions.
    status: i32,
    value: Option<NumberOrText>,
    quality: Quality,
    /// It is there, and `true`, while the item is not being updated.
    maintenance: Option<bool>,
    /// When it came to this state, in seconds since 1970.
    time: f64,
    /// Only a unit has it: where its running action takes it.
    target_status: Option<i32>,
    target_value: Option<NumberOrText>,
    actions_enabled: Option<bool>,
}

/// One action, as far as it has come.
#[derive(ToSchema)]
pub(super) struct Action {
    id: String,
    item: String,
    /// `created`, `pending`, `queued` or `running`; and then `refused`, `canceled`, `ignored`,
    /// `completed`, `failed` or `terminated`.
    status: String,
    target_status: i32,
    target_value: Option<NumberOrText>,
    priority: u32,
    /// When it reached each status, in seconds since 1970.
    times: BTreeMap<String, f64>,
    /// 0 for completed, above for failed, below for terminated.
    exit_code: Option<i32>,
    reason: Option<String>,
}

/// Microseconds, since the start.
#[derive(ToSchema)]
struct Distribution {
    p50: u64,
    p99: u64,
    max: u64,
}

/// The mode, and how the scan has kept time.
#[derive(ToSchema)]
pub(super) struct Scan {
    mode: Mode,
    period_us: u64,
    simulated: bool,
    scans: u64,
    /// Scans that were skipped, because their time had passed.
    overruns: u64,
    busy_us: Distribution,
    late_us: Distribution,
    /// The upper end in microseconds, and the count, of each bucket that is not empty.
    busy_histogram: Vec<[u64; 2]>,
    late_histogram: Vec<[u64; 2]>,
}

/// How a provider is doing, what it may use, and what went wrong last.
#[derive(ToSchema)]
pub(super) struct Provider {
    name: String,
    plugin: String,
    version: String,
    /// `starting`, `running`, `offline`, `faulted`, `quarantined` or `stopped`.
    state: String,
    reason: Option<String>,
    faults: u64,
    denials: u64,
    /// Log lines and events over its rate limit.
    dropped: u64,
    cpu_us: Distribution,
    wait_us: Distribution,
    /// The units that its `modbus` grants lead to.
    modbus: Vec<ModbusCounters>,
    period_us: u64,
    budget_us: u64,
    /// Each in the shape of its table in the site file.
    grants: BTreeMap<String, Json>,
    requests: Vec<GrantRequest>,
    last_fault: Option<Fault>,
    /// Its latest denials, oldest first.
    denied: Vec<String>,
    /// The grants whose safe values are not written, each with why.
    not_safe: BTreeMap<String, String>,
}

/// A safe write that a device has yet to confirm, so its outputs may be on.
#[derive(ToSchema)]
pub(super) struct Debt {
    /// What to dismiss it by.
    id: String,
    /// The provider that drove the outputs. It may be gone.
    provider: String,
    grant: String,
    /// The device, the addresses and their safe values.
    device: String,
    /// What the last attempt met.
    reason: String,
}

/// The requests to one Modbus unit, whoever made them.
#[derive(ToSchema)]
struct ModbusCounters {
    grant: String,
    bus: String,
    unit: u8,
    /// Frames sent to it, retries included.
    requests: u64,
    retries: u64,
    timeouts: u64,
    /// Replies that had a wrong checksum, were cut off or were no Modbus.
    crc_errors: u64,
    exceptions: u64,
    reply_us: Distribution,
    /// A setting that its serial port did not take.
    warning: Option<String>,
}

/// A grant that a plugin asks the operator for.
#[derive(ToSchema)]
pub(super) struct GrantRequest {
    name: String,
    reason: String,
    grant: BTreeMap<String, Json>,
}

#[derive(ToSchema)]
struct Fault {
    time: f64,
    reason: Option<String>,
    call: Option<String>,
    backtrace: Vec<String>,
}

/// What a change did to the providers. Those that it does not name were left running.
#[derive(ToSchema)]
pub(super) struct Changes {
    added: Vec<String>,
    removed: Vec<String>,
    /// Their new version took over with the outputs undisturbed.
    swapped: Vec<String>,
    /// They were started afresh through their safe state.
    restarted: Vec<String>,
    /// What went wrong after the change had taken effect.
    failures: Vec<String>,
}

/// One line of the audit log.
#[derive(ToSchema)]
pub(super) struct AuditEntry {
    format: u32,
    time: f64,
    who: String,
    from: Option<String>,
    what: String,
    /// Why it was not done.
    refused: Option<String>,
}

/// One terminal, line, register or file of a simulated device.
#[derive(ToSchema)]
pub(super) struct Point {
    name: String,
    label: String,
    /// `digital`, `analog` or `text`.
    kind: String,
    /// An `input` can be set, and an `output` only watched.
    direction: String,
    value: Json,
    unit: String,
}
