//! The `iono-rp-d16` provider on the model of its module.

mod wire;

use std::time::{Duration, Instant};

use dinrail_host::grant::modbus::{Reply, Request, Table};
use dinrail_sim::modbus::Unit;
use dinrail_sim::models::Device;
use serde_json::{Value, json};

use crate::support::probed::{Probed, example_findings, planned, refusal};
use crate::support::{assert_contains, wait_until};

const ID: &str = "iono-rp-d16";

fn new_module(config: &Value) -> Probed {
    Probed::new(planned(ID, config, &json!({ "modbus": "rtu:/simulated/tty:19200:8:E:1" })))
}

/// A module that has taken its configuration.
fn module(config: Value) -> Probed {
    let mut module = new_module(&config);
    settle(&mut module);
    module
}

fn settle(module: &mut Probed) {
    module.scan_until("every channel to be good", |it| it.reading.faults.is_empty());
}

fn unit(module: &Probed) -> Unit {
    let Device::Modbus(unit) = module.device("link") else { panic!("the link is no modbus grant") };
    unit
}

/// The writes since the last call.
fn writes(module: &Probed) -> Vec<(u16, Vec<u16>)> {
    let requests = unit(module).take_requests().into_iter().filter(|it| !it.written.is_empty());
    requests.map(|request| (request.address, request.written)).collect()
}

fn scan_for(module: &mut Probed, time: Duration) {
    let began = Instant::now();
    module.scan_until("time to pass", |_| began.elapsed() > time);
    module.scan();
}

#[test]
fn the_example_is_accepted_and_conforms() {
    assert_eq!(example_findings(ID), [""; 0]);
}

#[test]
fn flash_is_written_once_and_only_on_a_difference() {
    assert_eq!(module(json!({})).terminal("flash-writes"), 0.0.into());

    let pins = json!({ "d1": { "mode": "input" }, "d2": { "mode": "input" }, "d4": { "mode": "joined" }, "d5": { "follows": "d1", "rule": "invert" } });
    let mut module = new_module(&json!({ "pins": pins }));
    module.scan();
    assert_contains(&module.reading.faults["d1"], &["restarting"]);
    settle(&mut module);
    module.restart();
    settle(&mut module);
    assert_eq!(module.terminal("flash-writes"), 1.0.into());
    let stored =
        [1004, 1007, 1008, 1024, 1040].map(|at| unit(&module).get(Table::HoldingRegisters, at));
    assert_eq!(stored, [1, 5, 3, 1, 0x49]);

    module.expect("d5-level", true);
    module.set("d1", true);
    module.expect("d5-level", false);
    module.write("d3", true);
    assert_eq!([module.terminal("d3"), module.terminal("d4")], [true.into(), true.into()]);
    assert!(["d4", "d5"].iter().all(|name| module.session.layout().get(name).is_none()));
}

#[test]
fn a_commit_that_did_not_get_through_is_sent_again() {
    let mut module = new_module(&json!({ "pins": { "d1": { "mode": "input" } } }));
    unit(&module).refuse(Table::HoldingRegisters, 1000..=1000);
    module.scan();
    // The staged mode now reads back as if it were in force.
    assert_eq!(
        unit(&module).answer(10, &Request::Read(1004, 1, Table::HoldingRegisters)).unwrap(),
        Reply::Words(vec![1])
    );
    module.scan();
    assert_contains(&module.reading.faults["d1"], &["being configured"]);
    unit(&module).refuse_nothing();
    module.set("d1", true);
    module.expect("d1", true);
}

#[test]
fn a_module_that_forgets_its_modes_is_not_worn_out() {
    let mut module = new_module(&json!({ "pins": { "d1": { "mode": "input" } } }));
    module.scan();
    unit(&module).set(Table::HoldingRegisters, 1004, &[3]);
    module
        .scan_until("it to give up", |it| it.reading.faults["d1"].contains("even after a commit"));
    scan_for(&mut module, Duration::from_secs(1));
    assert_eq!(module.terminal("flash-writes"), 1.0.into());
}

#[test]
fn without_configure_a_difference_is_an_error() {
    let mut module =
        new_module(&json!({ "configure": false, "pins": { "d7": { "mode": "input" } } }));
    let error = module.session.read_inputs().unwrap_err().to_string();
    assert_contains(&error, &["another mode for d7", "configure = true"]);
    assert_eq!(writes(&module), []);
}

#[test]
fn counts_are_true_through_the_false_count_and_a_restart() {
    let mut module = new_module(
        &json!({ "pins": { "d1": { "mode": "input", "debounce": "20ms", "count": true } } }),
    );
    module.set("d1", true);
    settle(&mut module);
    let pulse = |module: &mut Probed| {
        for level in [false, true] {
            module.set("d1", level);
            module.expect("d1", level);
            scan_for(module, Duration::from_millis(40));
        }
    };
    scan_for(&mut module, Duration::from_millis(100));
    let raw = unit(&module).answer(10, &Request::Read(2501, 1, Table::InputRegisters)).unwrap();
    assert_eq!((raw, module.input("d1-count")), (Reply::Words(vec![1]), Some(0.0)));
    (0..3).for_each(|_| pulse(&mut module));
    assert_eq!(module.input("d1-count"), Some(3.0));

    module.set("reboot", true);
    module.scan();
    assert_contains(&module.reading.faults["d1-count"], &["restarted"]);
    scan_for(&mut module, Duration::from_millis(100));
    pulse(&mut module);
    let previous = module.session.command("set-count", &json!({ "pin": "d1", "value": 70000 }));
    assert_eq!(previous.unwrap(), json!({ "previous": 4 }));
    pulse(&mut module);
    assert_eq!(module.input("d1-count"), Some(70001.0));
}

#[test]
fn a_count_goes_on_past_sixteen_bits() {
    let mut module =
        module(json!({ "pins": { "d1": { "mode": "input", "debounce": "1ms", "count": true } } }));
    let stand_at = |module: &mut Probed, count| {
        unit(module).on_request(move |it| {
            Ok(it.reply(&vec![if it.address == 2501 { count } else { 0 }; it.count]))
        });
        scan_for(module, Duration::from_millis(30));
    };
    [0, 65535, 1].into_iter().for_each(|count| stand_at(&mut module, count));
    assert_eq!(module.input("d1-count"), Some(65537.0));
}

#[test]
fn all_eight_faults_are_latched_until_cleared() {
    let pins =
        json!({ "d2": { "mode": "input-wire-break" }, "d3": { "mode": "high-side-open-load" } });
    let mut module = module(json!({ "pins": pins }));
    let causes = [
        "d2-wire-break",
        "d3-open-load",
        "d4-over-voltage",
        "d9-thermal-shutdown",
        "d1-8-temperature-alarm-1",
        "d9-16-temperature-alarm-2",
    ];
    let locks = ["d4-over-voltage-lock", "d9-thermal-lock"];
    let on = |module: &Probed| -> Vec<String> {
        let names =
            module.reading.values.keys().filter(|it| it.contains('-') && !it.ends_with("level"));
        names.filter(|name| module.input(name) == Some(1.0)).cloned().collect()
    };
    causes.iter().for_each(|cause| module.set(cause, true));
    module.scan_until("eight faults", |it| on(it).len() == 8);
    assert!(causes.iter().chain(&locks).all(|name| module.input(name) == Some(1.0)));
    module.scan();
    assert_eq!(module.reading.faults.keys().collect::<Vec<_>>(), ["d2", "d3", "d4", "d9"]);
    assert!(module.reports().contains(&json!(["fault", { "pin": "d2", "kind": "wire-break" }])));

    causes.iter().for_each(|cause| module.set(cause, false));
    module.expect("d2", false);
    assert_eq!(on(&module).len(), 8);
    wait_until("the latches to clear", || {
        module.session.command("clear-faults", &json!({})).unwrap();
        module.scan();
        on(&module).iter().all(|name| locks.contains(&name.as_str()))
    });
}

#[test]
fn a_latch_can_end_by_itself() {
    let mut module = module(json!({ "latch-for": "1s" }));
    for present in [true, false] {
        module.set("d1-8-temperature-alarm-2", present);
        module.expect("d1-8-temperature-alarm-2", present);
    }
}

#[test]
fn a_pin_that_is_switched_off_during_a_lock_stays_off_after_it() {
    let mut module = module(json!({}));
    module.write("d4", true);
    module.set("d4-over-voltage", true);
    module.session.safe_state().unwrap();
    module.reading = module.session.read_inputs().unwrap();
    assert_eq!(module.reading.faults.keys().collect::<Vec<_>>(), ["d4"]);
    assert_eq!(module.terminal("d4"), true.into());

    module.set("d4-over-voltage", false);
    wait_until("the lock to end", || module.terminal("d4") == false.into());
}

#[test]
fn pulsed_outputs_drop_when_the_host_falls_silent() {
    let mut module = module(json!({ "drop-after": "1s" }));
    unit(&module).answer(10, &Request::WriteCoil(9, true)).unwrap();
    module.session.safe_state().unwrap();
    assert_eq!(module.terminal("d9"), false.into());

    writes(&module);
    module.write("d3", true);
    let mut pulses = 0;
    module.scan_until("it to be held for longer than a pulse", |it| {
        pulses += writes(it).iter().filter(|write| **write == (2003, vec![10])).count();
        pulses > 4 && it.terminal("d3") == true.into()
    });
    wait_until("the output to drop", || module.terminal("d3") == false.into());
}

#[test]
fn outputs_come_back_after_a_restart_that_no_request_saw() {
    let mut module =
        module(json!({ "led": true, "pins": { "d2": { "mode": "push-pull", "pwm": 2 } } }));
    module.write("d2", 25.0);
    module.write("d16", true);
    let outputs = |it: &Probed| ["d2", "d16", "led"].map(|name| it.terminal(name).number());
    assert_eq!(outputs(&module), [25.0, 1.0, 0.0]);

    module.set("reboot", true);
    assert_eq!(outputs(&module), [0.0, 0.0, 1.0]);
    writes(&module);
    module.scan_until("the outputs", |it| outputs(it) == [25.0, 1.0, 0.0]);
    module.restart();
    assert_eq!(outputs(&module), [0.0; 3]);
}

#[test]
fn each_card_is_reported_once() {
    let mut module = module(json!({ "wiegand": [1, 2] }));
    module.set("wiegand2", "64:0xfedcba9876543210");
    module.set("wiegand1-noise", 14);
    (0..16).for_each(|_| module.scan());
    let data = json!({ "bits": 64, "value": 0xfedc_ba98_7654_3210_u64, "hex": "fedcba9876543210" });
    let (card, noise) = (json!(["w2", data]), json!(["w1-noise", { "reason": "pulse-too-short" }]));
    let reports = module.reports();
    assert!(
        reports.len() == 2 && reports.contains(&card) && reports.contains(&noise),
        "{reports:?}"
    );
}

#[test]
fn what_the_module_would_ignore_is_refused() {
    for (config, fix) in [
        ("pins.d17.mode = 'input'", "write d1 to d16"),
        ("pins.d3.mode = 'joined'", "give d4 this mode"),
        ("pins.d1.mode = 'push-pull'\npins.d2.mode = 'joined'", "it joins d1"),
        ("pins.d8.mode = 'joined'", "this also joins d5 and d6"),
        ("pins.d1.pwm = 2", "a push-pull output"),
        ("pins.d1 = { mode = 'input', count = true }", "add a `debounce`"),
        ("pins.d1.follows = 'd1'", "name another pin"),
        ("drop-after = '1s'\npins.d1 = { mode = 'push-pull', pwm = 2 }", "with the cable cut"),
        ("drop-after = '2h'", "300ms to 6553s"),
        ("wiegand = [3]", "reader 1, reader 2"),
    ] {
        assert_contains(&refusal(ID, config), &[fix]);
    }
}
