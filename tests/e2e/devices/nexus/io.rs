use dinrail_host::Mode;
use dinrail_sim::models::nexus::Nexus;
use serde_json::{Value, json};

use super::{ORIGIN, ask, posts, server};
use crate::support::board::{Board, granted};
use crate::support::{Rig, assert_contains};

fn output(pin: u8) -> Value {
    json!({ "pin": pin, "mode": "output", "rail": "5V", "milliamps": 250 })
}

fn start(pins: Value) -> Board {
    Board::start("nexus-io", json!({ "slot": 3, "pins": pins }), ORIGIN)
}

fn mode(board: &Board, pin: usize) -> &'static str {
    Nexus::at(&server(board)).pin_mode(3, pin).unwrap()
}

#[track_caller]
fn becomes(board: &mut Board, pin: usize, wanted: &str) {
    board.until(&format!("pin {pin} to be {wanted}"), |it| mode(it, pin) == wanted);
}

/// Returns when the provider has gone through several more reads and writes.
fn pass_reads(board: &mut Board) {
    for volts in [1.0, 2.0, 3.0, 4.0] {
        board.set("pin6", volts);
        board.reads("pin6", volts);
    }
}

#[test]
fn every_input_mode_is_read_past_the_cache() {
    let mut board = start(json!([
        { "pin": 1, "trigger": "rising", "threshold": 2 },
        { "pin": 2, "mode": "digital", "trigger": "rising", "debounce": "100ms" },
        { "pin": 4, "mode": "frequency" },
    ]));
    let sent = posts(&board);
    for (route, body) in [
        (
            "input/analog/threshold",
            json!({ "pin": 1, "threshold_millivolt": 2000, "trigger": "rising" }),
        ),
        (
            "input/digital/interrupt",
            json!({ "pin": 2, "debounce_time_milliseconds": 100, "trigger": "rising" }),
        ),
        ("input/digital/counter", json!({ "pin": 4, "state": "enabled" })),
    ] {
        assert!(sent.contains(&(route.into(), body)), "{route} is not in {sent:?}");
    }
    assert!(sent.iter().all(|(route, _)| route.starts_with("input/")), "{sent:?}");

    board.set("pin1", 3.3);
    assert_eq!(board.report("trigger"), json!({ "pin": 1 }));
    board.reads("pin1", 3.3);
    board.set("pin4-frequency", 2000);
    board.reads("pin4", 2000.0);
    // A pulse between two scans is caught all the same.
    board.set("pin2", 5);
    board.set("pin2", 0);
    board.reads("pin2-triggers", 1.0);
    board.set("pin2", 5);
    board.reads("pin2", true);
    let mut reads = server(&board).take_requests();
    reads.retain(|it| it.path_and_query.ends_with("/values"));
    let bypass = ("cache-control".into(), "no-cache".into());
    assert!(!reads.is_empty() && reads.iter().all(|it| it.headers.contains(&bypass)));
}

#[test]
fn power_is_booked_once_and_outputs_are_released_in_stop() {
    let mut board = start(json!([output(1), { "pin": 2, "mode": "digital" }]));
    let routes = Vec::from_iter(posts(&board).into_iter().map(|it| it.0));
    let from_reset = Vec::from_iter(routes.iter().skip_while(|it| *it != "reset").take(2));
    assert_eq!(from_reset, ["reset", "power-management"]);
    board.set("pin1-load", 212);
    board.write("pin1", true);
    board.reads("pin1-voltage", 4.739);
    board.reads("pin1-current", 212.0);

    board.host.set_mode(Mode::Stop);
    becomes(&mut board, 1, "analog");
    board.set("pin2", 5);
    board.reads("pin2", true);
    assert!(posts(&board).iter().all(|(route, _)| route != "power-management"));
}

#[test]
fn pwm_comes_from_hertz_and_duty() {
    let cases = [
        (1, 25_600.0, 50.0, 49.92),
        (2, 1000.0, 25.0, 25.0),
        (3, 50.0, 7.5, 7.5),
        (4, 1.0, 50.0, 50.0),
    ];
    let pwm = |(pin, hertz, ..): (u8, f64, f64, f64)| json!({ "pin": pin, "mode": "pwm", "hertz": hertz, "rail": "5V", "milliamps": 10 });
    let mut board = start(json!(cases.map(pwm)));
    posts(&board);
    board.write("pin1", 50.0);
    becomes(&mut board, 1, "pwm");
    let example = json!({ "pin": 1, "prescaler": 2, "time_on": 312, "period": 625 });
    assert!(posts(&board).contains(&("output/pwm".into(), example)));
    for (pin, hertz, duty, made) in cases {
        board.write(&format!("pin{pin}"), duty);
        board.shows(&format!("pin{pin}-pwm"), hertz);
        assert!((board.point(&format!("pin{pin}-duty")).as_f64().unwrap() - made).abs() < 1e-9);
    }
    board.write("pin1", 100.0);
    becomes(&mut board, 1, "high");
    board.write("pin1", 0.0);
    becomes(&mut board, 1, "low");
}

#[test]
fn denied_power_faults_the_outputs_and_leaves_the_inputs() {
    let twelve = |pin| json!({ "pin": pin, "mode": "output", "rail": "12V", "milliamps": 250 });
    let five = |pin| json!({ "pin": pin, "mode": "output", "rail": "5V", "milliamps": 10 });
    let config =
        json!({ "slot": 3, "pins": [twelve(1), twelve(2), five(3), five(4), five(5), five(6)] });
    let mut board = Board::start_after("nexus-io", config, ORIGIN, |simulation| {
        ["io.free-5v0", "io.free-12v"].iter().for_each(|it| simulation.set(it, &json!(0)).unwrap());
    });
    board.faults("pin1", "1800 mW at 5 V and 6000 mW at 12 V");
    board.set("pin6", 1.5);
    board.reads("pin6-voltage", 1.5);

    board.set("free-5v0", 1800);
    board.set("free-12v", 6000);
    board.command("rearm", json!({})).unwrap();
    board.write("pin1", true);
    becomes(&mut board, 1, "high");
}

#[test]
fn a_tripped_output_stays_off_until_it_is_commanded_anew() {
    let mut board = start(json!([output(1), { "pin": 6 }]));
    board.write("pin1", true);
    becomes(&mut board, 1, "high");
    board.set("pin1-load", 345);
    assert_eq!(board.report("alert"), json!({ "pin": 1, "cause": "over-current" }));
    board.faults("pin1", "tripped by over-current");
    board.set("pin1-load", 42);
    pass_reads(&mut board);
    assert_eq!(mode(&board, 1), "analog");
    board.set("replug", true);
    pass_reads(&mut board);
    assert_eq!(mode(&board, 1), "analog");

    board.write("pin1", false);
    board.reads("pin1-tripped", false);
    board.write("pin1", true);
    board.reads("pin1-current", 42.0);
}

#[test]
fn a_trip_whose_alert_another_client_took_still_holds() {
    let mut board = start(json!([output(1), { "pin": 6 }]));
    board.write("pin1", true);
    board.reads("pin1-voltage", 4.739);
    let nexus = Nexus::at(&server(&board));
    server(&board).on_request(move |request| {
        ask(&nexus, "/api/io/1.0/3/notification/1", Value::Null);
        Ok(nexus.serve(request))
    });
    // The model is changed only while no request is between those two steps.
    let wedge = server(&board).health().wedge();
    board.until("a request to wait", |it| server(it).health().stuck() > 0);
    board.set("pin1-load", 345);
    drop(wedge);
    board.faults("pin1", "tripped by no-voltage");
    board.set("pin1-load", 0);
    assert_eq!(board.command("rearm", json!({})), Ok(json!({ "pins": [1] })));
    becomes(&mut board, 1, "high");
}

#[test]
fn a_tripped_input_and_a_live_pin_fault_only_themselves() {
    let mut board =
        start(json!([output(1), { "pin": 2, "mode": "digital" }, output(3), { "pin": 6 }]));
    board.write("pin1", true);
    board.set("pin2", 30);
    board.reads("pin2-tripped", true);
    pass_reads(&mut board);
    assert_eq!(mode(&board, 1), "high");
    board.set("pin2", 5);
    board.command("rearm", json!({})).unwrap();
    board.reads("pin2", true);

    board.host.set_mode(Mode::Stop);
    becomes(&mut board, 3, "analog");
    board.set("pin3", 12);
    board.host.set_mode(Mode::Run);
    board.faults("pin3", "External voltage");
    board.set("pin3", 0);
    becomes(&mut board, 3, "low");
}

#[test]
fn the_module_is_set_up_again_after_a_restart_or_a_strangers_reset() {
    let mut board = start(json!([output(1), { "pin": 2, "mode": "digital" }]));
    board.write("pin1", true);
    for restart in ["reboot", "replug"] {
        becomes(&mut board, 1, "high");
        board.set(restart, true);
        board.report("restarted");
        becomes(&mut board, 2, "digital");
    }
    board.write("pin1", false);
    becomes(&mut board, 1, "low");
    ask(&Nexus::at(&server(&board)), "/api/io/1.0/3/reset", json!({ "reset": "yes" }));
    becomes(&mut board, 2, "digital");
    becomes(&mut board, 1, "low");
}

#[test]
fn without_a_slot_it_takes_the_only_module() {
    let mut board = Board::start("nexus-io", json!({}), ORIGIN);
    assert_eq!(board.command("descriptor", json!({})).unwrap()["slot_number"], 3);
    Nexus::at(&server(&board)).insert("io", 4);
    board.goes_offline("set `slot` to one of [3, 4]");
}

#[test]
fn another_version_or_another_machine_is_refused() {
    let config = json!({ "machine-id": "5f1c0de5a17e4b0c9d2e6f7a8b9c0d1e" });
    for (from, to, reason) in [
        ("\"major\": 1", "\"major\": 2", "API 2.0, not 1.0"),
        ("5f1c0de5", "00000000", "its name may have moved"),
    ] {
        let mut board = Board::start("nexus-io", config.clone(), ORIGIN);
        let nexus = Nexus::at(&server(&board));
        server(&board).on_request(move |request| {
            let mut reply = nexus.serve(request);
            reply.body = String::from_utf8(reply.body).unwrap().replace(from, to).into();
            Ok(reply)
        });
        board.set("reboot", true);
        board.goes_offline(reason);
    }
}

#[test]
fn a_wrong_config_names_its_fix() {
    let site = granted("nexus-io", &json!({ "slot": 3, "pins": [output(1)] }), ORIGIN);
    for (from, to, fix) in [
        ("\"milliamps\" = 250", "milliamps = 301", "from 1 to 300 on this rail"),
        ("\"slot\" = 3, ", "", "give `slot`"),
        ("\"output\"", "\"pwm\"", "give `hertz`"),
        ("\"output\"", "\"output\", threshold = 26", "from 0.05 to 25 volts"),
    ] {
        let rig = Rig::new();
        let checked = rig.site(&site).edit_site(from, to).dinrail(&["check", "site.toml"]);
        assert_contains(&checked.exits(2).stderr, &[fix]);
    }
}
