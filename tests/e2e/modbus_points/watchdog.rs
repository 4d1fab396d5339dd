//! A coupler whose write watchdog drops its outputs, and stays tripped until it is reset.

use std::sync::{Arc, Mutex};

use dinrail_host::grant::modbus::Reply;
use dinrail_host::grant::modbus::Table::Coils;
use rustix::process::{Signal, kill_process};

use super::{Site, was_ever};
use crate::support::{Running, assert_contains, wait_until};

const POINTS: &str = r#"config.points = [
    { name = "pump", at = "c0", output = true },
    { name = "brake", at = "c1", output = true },
]
safe.brake = "hold"
config.refresh = "50ms"
"#;
const GRANT: &str = r#"write = ["c0-1", "h9"], safe = { c0 = 0, c1 = "hold", h9 = "hold" }"#;
const WATCHDOG: &str = r#"config.watchdog.timeout = "1m"
config.watchdog.reset = [{ at = "h9", value = 0xBECF }, { at = "h9", value = 0xAFFE }]"#;

#[derive(Default)]
struct Coupler {
    tripped: bool,
    last_command: u16,
    /// Each coil and level that it took.
    taken: Vec<(u16, u16)>,
}

fn start(keys: &str) -> (Site, Arc<Mutex<Coupler>>, Running) {
    let (site, coupler) = (Site::new(), Arc::new(Mutex::new(Coupler::default())));
    let shared = coupler.clone();
    site.device.on_request(move |request| {
        let mut coupler = shared.lock().unwrap();
        match request.written[..] {
            [] => {}
            [command] if request.table != Coils => {
                coupler.tripped &= [coupler.last_command, command] != [0xBECF, 0xAFFE];
                coupler.last_command = command;
            }
            _ if coupler.tripped => return Ok(Reply::Exception(4)),
            _ => coupler.taken.extend((request.address..).zip(request.written.clone())),
        }
        Ok(request.reply(&vec![0; request.count]))
    });
    let host = site.run(&format!("{POINTS}{keys}"), GRANT);
    switch_on(&site, &coupler);
    (site, coupler, host)
}

#[track_caller]
fn switch_on(site: &Site, coupler: &Mutex<Coupler>) {
    site.tell(&["set", "m.pump", "on"]);
    wait_until("the pump", || coupler.lock().unwrap().taken.contains(&(0, 1)));
}

fn trip(coupler: &Mutex<Coupler>) {
    *coupler.lock().unwrap() = Coupler { tripped: true, ..Coupler::default() };
}

/// Waits for many more writes than the host's own, and finds that all switched the pump off.
#[track_caller]
fn assert_fed_with_safe_values(coupler: &Mutex<Coupler>) {
    wait_until("more writes", || coupler.lock().unwrap().taken.len() >= 10);
    let taken = std::mem::take(&mut coupler.lock().unwrap().taken);
    assert!(taken.iter().all(|write| *write == (0, 0)), "{taken:?}");
}

#[test]
fn in_stop_it_is_fed_with_the_safe_values_but_not_with_an_output_that_holds() {
    let (site, coupler, mut host) = start("");
    site.tell(&["set", "m.brake", "on"]);
    wait_until("the brake", || coupler.lock().unwrap().taken.contains(&(1, 1)));
    site.tell(&["stop"]);
    wait_until("the stop", || coupler.lock().unwrap().taken.last() == Some(&(0, 0)));
    coupler.lock().unwrap().taken.clear();
    site.tell(&["command", "m", "self-test"]);
    assert_fed_with_safe_values(&coupler);
    site.tell(&["start"]);
    switch_on(&site, &coupler);
    assert!(!was_ever(&mut host, "offline") && !host.log().contains("denied"), "{}", host.log());
}

#[test]
fn a_trip_voids_the_requests_before_it_is_reset() {
    let (site, coupler, mut host) = start(WATCHDOG);
    trip(&coupler);
    let offline = host.wait_for_state("m", "offline");
    assert_contains(offline["reason"].as_str().unwrap(), &["watchdog has tripped"]);
    host.forget_events();
    host.wait_for_value("m.pump", false);
    assert_fed_with_safe_values(&coupler);
    switch_on(&site, &coupler);
}

#[test]
fn a_trip_while_the_scan_process_is_lost_is_reset_and_leaves_no_debt() {
    let (_site, coupler, mut host) = start(WATCHDOG);
    host.forget_events();
    kill_process(host.scan_process(), Signal::STOP).unwrap();
    trip(&coupler);
    kill_process(host.scan_process(), Signal::KILL).unwrap();
    host.wait_for_scan_process();
    assert_fed_with_safe_values(&coupler);
    host.terminate().exits(0);
}

#[test]
fn a_reload_that_leaves_the_outputs_in_place_keeps_them_on() {
    let (site, coupler, mut host) = start(WATCHDOG);
    let limits = crate::support::plant::RELAXED;
    site.write(&format!("{limits}\nconfig.max-gap = 1\n{POINTS}{WATCHDOG}"), GRANT);
    coupler.lock().unwrap().taken.clear();
    site.tell(&["reload"]);
    let before = coupler.lock().unwrap().taken.len();
    wait_until("more writes", || coupler.lock().unwrap().taken.len() > before + 5);
    assert!(coupler.lock().unwrap().taken.iter().all(|write| *write == (0, 1)));
    assert!(!was_ever(&mut host, "offline"));
}
