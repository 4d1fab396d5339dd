//! Which metrics there are, and who may see them.

use std::collections::BTreeMap;

use dinrail_control::items::ItemValue;
use dinrail_control::{Caller, Role};
use dinrail_host::grant::modbus::Counters;
use dinrail_host::{Mode, State};

use super::exposition::{Exposition, Family, seconds};
use crate::notifier::{Context, NotifierState};

/// Says how many items it has added.
pub(super) fn items(page: &mut Exposition, context: &Context, caller: &Caller) -> usize {
    const STATUS: Family = ("item_status", "An item's status: -1 failed, 0 off or disabled.");
    const VALUE: Family =
        ("item_value", "An item's value, if that is a number and has not failed.");
    const QUALITY: Family = ("item_quality", "1, with the quality of what an item rests on.");
    const INFO: Family = ("item_info", "1, with an item's description and unit.");

    let mut states = context.states();
    states.retain(|state| caller.may_read(&state.id));
    for state in &states {
        let item = ("item", &*state.id.to_string());
        page.gauge(STATUS, &[item], state.status);
        page.gauge(QUALITY, &[item, ("quality", &state.quality.to_string())], 1);
        let value = state.value.as_ref().and_then(ItemValue::number);
        if let Some(value) = value.filter(|_| state.status != -1) {
            page.gauge(VALUE, &[item], value);
        }
    }
    for item in context.control.item_definitions(caller) {
        let is_described = !item.description.is_empty() || !item.unit.is_empty();
        if is_described && context.subscriptions.wants_state_of(&item.id) {
            let id = ("item", &*item.id.to_string());
            page.gauge(INFO, &[id, ("description", &item.description), ("unit", &item.unit)], 1);
        }
    }
    states.len()
}

pub(super) fn scan(page: &mut Exposition, context: &Context) {
    const HOST: Family = ("host_info", "1, with the host's name and version.");
    const RUNNING: Family = ("running", "1 in run, 0 in stop.");
    const PERIOD: Family = ("scan_period_seconds", "From one scan to the next.");
    const SCANS: Family = ("scans_total", "Scans that ran.");
    const OVERRUNS: Family = ("scan_overruns_total", "Scans that were skipped as too late.");
    const BUSY: Family =
        ("scan_busy_seconds", "From a scan's start until its prompt writes ended.");
    const LATE: Family = ("scan_late_seconds", "How late scans started.");

    let scan = context.control.scan();
    page.gauge(HOST, &[("name", &context.host), ("version", env!("CARGO_PKG_VERSION"))], 1);
    page.gauge(RUNNING, &[], scan.mode == Mode::Run);
    page.gauge(PERIOD, &[], seconds(scan.period_us));
    page.counter(SCANS, &[], scan.stats.scans);
    page.counter(OVERRUNS, &[], scan.stats.overruns);
    page.histogram(BUSY, &[], &scan.stats.busy_us);
    page.histogram(LATE, &[], &scan.stats.late_us);
}

pub(super) fn providers(page: &mut Exposition, context: &Context, caller: &Caller) {
    use State::{Faulted, Offline, Quarantined, Running, Starting, Stopped};
    const STATE: Family = ("provider_state", "1 for the state that a provider is in, else 0.");
    const FAULTS: Family = ("provider_faults_total", "How often a provider has faulted.");
    const DENIALS: Family = ("provider_denials_total", "A provider's operations that were denied.");
    const DROPPED: Family =
        ("provider_dropped_events_total", "A provider's log lines and events over its rate limit.");
    const CPU: Family = ("provider_cpu_seconds", "The CPU time of a provider's read and writes.");
    const WAIT: Family = ("provider_wait_seconds", "The rest of the time that those calls took.");

    // Providers may share a unit.
    let mut units = BTreeMap::new();
    for status in context.control.providers(caller).into_iter().map(|details| details.status) {
        let provider = ("provider", &*status.name);
        for state in [Starting, Running, Offline, Faulted, Quarantined, Stopped] {
            page.gauge(STATE, &[provider, ("state", &state.to_string())], state == status.state);
        }
        page.counter(FAULTS, &[provider], status.faults);
        page.counter(DENIALS, &[provider], status.denials);
        page.counter(DROPPED, &[provider], status.dropped);
        page.histogram(CPU, &[provider], &status.cpu_us);
        page.histogram(WAIT, &[provider], &status.wait_us);
        units.extend(status.modbus.into_iter().map(|it| ((it.bus, it.unit), it.counters)));
    }
    for ((bus, unit), counters) in units {
        modbus_unit(page, &[("bus", &bus), ("unit", &unit.to_string())], &counters);
    }
}

fn modbus_unit(page: &mut Exposition, labels: &[(&str, &str)], counters: &Counters) {
    const REQUESTS: Family = ("modbus_requests_total", "Frames sent to a unit, retries included.");
    const RETRIES: Family = ("modbus_retries_total", "Frames that repeated a request.");
    const TIMEOUTS: Family = ("modbus_timeouts_total", "Frames that nothing answered in time.");
    const CRC_ERRORS: Family = ("modbus_crc_errors_total", "Replies that were damaged.");
    const EXCEPTIONS: Family = ("modbus_exceptions_total", "Requests that were refused.");
    const REPLY: Family = ("modbus_reply_seconds", "From sending a request until its reply.");

    page.counter(REQUESTS, labels, counters.requests);
    page.counter(RETRIES, labels, counters.retries);
    page.counter(TIMEOUTS, labels, counters.timeouts);
    page.counter(CRC_ERRORS, labels, counters.crc_errors);
    page.counter(EXCEPTIONS, labels, counters.exceptions);
    page.histogram(REPLY, labels, &counters.reply_us);
}

pub(super) fn debts(page: &mut Exposition, context: &Context, caller: &Caller) {
    const DEBTS: Family = ("debts", "Safe writes that a device has yet to confirm.");

    // A grant that was moved from one silent device to another owes both.
    let mut counts = BTreeMap::<_, u32>::new();
    for debt in context.control.debts(caller) {
        *counts.entry((debt.provider, debt.grant)).or_default() += 1;
    }
    for ((provider, grant), count) in &counts {
        page.gauge(DEBTS, &[("provider", provider), ("grant", grant)], *count);
    }
}

/// These concern the whole site, so a key with groups does not get them.
pub(super) fn notifiers(page: &mut Exposition, context: &Context, caller: &Caller) {
    const ONLINE: Family = ("notifier_online", "1 if a notifier's last exchange worked, else 0.");
    const SENT: Family = ("notifier_sent_events_total", "Events that a notifier's target took.");
    const QUEUED: Family = ("notifier_queued_events", "Events that wait for a notifier's target.");
    const DROPPED: Family = ("notifier_dropped_events_total", "Events that a notifier lost.");

    if caller.needs(Role::Viewer).is_err() {
        return;
    }
    for status in context.services.notifiers.statuses() {
        let labels = [("notifier", &*status.name), ("kind", &*status.kind)];
        page.gauge(ONLINE, &labels, status.state == NotifierState::Online);
        page.counter(SENT, &labels, status.sent);
        page.gauge(QUEUED, &labels, status.queued as f64);
        page.counter(DROPPED, &labels, status.dropped);
    }
}
