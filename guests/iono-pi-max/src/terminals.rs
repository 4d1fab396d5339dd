//! The module's file for each channel. Whatever is behind the board's controller is slow, and that
//! includes the relays.

use std::time::Duration;

use dinrail_board_kit::module::{Actuator, Doubt, Plan, Reading, Scale, Sensor, Setup};

use crate::config::{
    COLLECTORS, Config, INPUTS, LEDS, Modes, Monitor, Polarity, Probe, RELAYS, Signal, numbered,
};

/// The bits of `status_all`, from bit 0.
const FLAGS: [&str; 14] = [
    "fan",
    "5vo-prot",
    "5vx-prot",
    "expbus-aux",
    "vso-prot",
    "ao1-prot",
    "ao2-prot",
    "vso-err",
    "ad4112-err",
    "ups-err",
    "led-err",
    "sys-temp-err",
    "rs232-err",
    "rs485-err",
];
const CONVERTER: Doubt = (8, "the analog converter has failed");
const UPS: Doubt = (9, "the UPS control has failed");
const LED_DRIVER: Doubt = (10, "the LED control has failed");
const BOARD_PROBES: Doubt = (11, "the board's temperature probes have failed");
const AO_ERRORS: &[&str] = &["over-temperature", "load error", "common mode error"];

const CELSIUS: Scale = Scale { unit: "°C", steps: 100.0, range: None };
/// The converter's rate is not documented, so a new mode gets a generous wait.
const SETTLE: Duration = Duration::from_secs(1);

pub fn plan(config: &Config) -> Plan {
    let mut plan = Plan::default();
    digital_inputs(config, &mut plan);
    digital_outputs(config, &mut plan);
    for (line, direction) in config.lines() {
        let no_reader = Setup::default().with(format!("wiegand/w{}_enabled", line.div_ceil(2)), 0);
        plan.line(&format!("dt{line}"), direction, no_reader);
    }
    analog_inputs(&config.modes, &mut plan);
    analog_outputs(&config.modes, &mut plan);
    monitors(config, &mut plan);
    status(config, &mut plan);
    plan
}

fn digital_inputs(config: &Config, plan: &mut Plan) {
    let is_counted = |name| config.counters.iter().any(|it| it == name);
    let count = |name: String, path: String| Sensor::number(name, path, Scale::PLAIN);
    for name in config.used(&INPUTS) {
        let on = config.debounce.get(name).map(|time| time.0);
        let off = config.debounce_off.get(name).map(|time| time.0).or(on);
        let path = format!("digital_in/{name}");
        // Counters count debounced changes, so a counted input always has its times set.
        if off.is_none() && !is_counted(name) {
            plan.sensors.push(Sensor::state(name, path));
            continue;
        }
        let times = Setup::debounce(name, on.unwrap_or_default(), off.unwrap_or_default());
        plan.sensors.push(Sensor::state(name, format!("{path}_deb")).after(times));
        if is_counted(name) {
            plan.sensors.push(count(format!("{name}-count"), format!("{path}_deb_on_cnt")));
            plan.sensors.push(count(format!("{name}-off-count"), format!("{path}_deb_off_cnt")));
        }
    }
    for name in config.used(&["button"]) {
        plan.sensors.push(match config.debounce.get(name) {
            None => Sensor::state(name, "button/status"),
            Some(time) => Sensor::state(name, "button/status_deb")
                .after(Setup::default().with("button/status_deb_ms", time.0.as_millis())),
        });
        if is_counted(name) {
            plan.sensors.push(count("button-count".into(), "button/status_deb_cnt".into()));
        }
    }
}

fn digital_outputs(config: &Config, plan: &mut Plan) {
    let kinds = [
        (RELAYS, ["F: fault while open", "S: fault while closed"]),
        (COLLECTORS, ["F: fault while open", "S: short circuit"]),
    ];
    for (names, letters) in kinds {
        plan.actuators.extend(config.used(&names).into_iter().map(|name| Actuator {
            slow: true,
            letters: Some(letters),
            ..Actuator::new(name, format!("digital_out/{name}"))
        }));
    }
    for name in config.used(&["buzzer"]) {
        plan.actuators.push(Actuator::new(name, "buzzer/status"));
    }
    for led in config.used(&LEDS) {
        plan.actuators.extend(["r", "g", "b", "br"].map(|part| Actuator {
            scale: Some(Scale::PLAIN.within(0.0, 255.0)),
            slow: true,
            doubt: Some(LED_DRIVER),
            ..Actuator::new(format!("{led}-{part}"), format!("led/{led}_{part}"))
        }));
    }
}

fn analog_inputs(modes: &Modes, plan: &mut Plan) {
    let mut add = |name: String, mode: &str, scale| {
        let path = format!("analog_in/{name}");
        let setup = Setup { settle: SETTLE, ..Setup::default() };
        let setup = setup.with("analog_in/enabled", 1).with(format!("{path}_mode"), mode);
        let sensor = Sensor::number(name, path, scale).slow().after(setup);
        plan.sensors.push(Sensor { doubt: Some(CONVERTER), ..sensor });
    };
    let kinds = [
        (
            "av",
            Scale { steps: 100_000.0, ..Scale::milli("V") },
            [modes.av1, modes.av2, modes.av3, modes.av4],
        ),
        ("ai", Scale::milli("mA"), [modes.ai1, modes.ai2, modes.ai3, modes.ai4]),
    ];
    for (prefix, scale, polarities) in kinds {
        for (number, polarity) in numbered(polarities) {
            let name = format!("{prefix}{number}");
            match polarity {
                Polarity::Unipolar => add(name, "U", scale.within(0.0, 20.0)),
                Polarity::Bipolar => add(name, "B", scale.within(-10.0, 10.0)),
            }
        }
    }
    for (number, probe) in numbered([modes.at1, modes.at2]) {
        let mode = match probe {
            Probe::Pt100 => "1",
            Probe::Pt1000 => "2",
        };
        // The span of a platinum probe. An open or shorted one lands outside it.
        add(format!("at{number}"), mode, CELSIUS.within(-200.0, 850.0));
    }
}

fn analog_outputs(modes: &Modes, plan: &mut Plan) {
    for (number, signal) in numbered([modes.ao1, modes.ao2]) {
        // What every firmware accepts. From 1.9 on there is 2.4% more.
        let (mode, scale) = match signal {
            Signal::Voltage => ("V", Scale::milli("V").within(0.0, 10.0)),
            Signal::Current => ("I", Scale::milli("mA").within(0.0, 20.0)),
        };
        let path = format!("analog_out/ao{number}");
        plan.actuators.push(Actuator {
            scale: Some(scale),
            slow: true,
            setup: Setup::default().with(format!("{path}_mode"), mode),
            enable: Some(format!("{path}_enabled")),
            errors: Some((format!("{path}_err"), AO_ERRORS)),
            doubt: Some((4 + number, "its protection has switched it off")),
            ..Actuator::new(format!("ao{number}"), path)
        });
    }
}

fn monitors(config: &Config, plan: &mut Plan) {
    let has = |monitor| config.monitors.contains(&monitor);
    let mut add = |sensor: Sensor, doubt| plan.sensors.push(Sensor { doubt, ..sensor.slow() });
    let (volts, amperes) = (Scale::milli("V"), Scale::milli("A"));
    if has(Monitor::Ups) {
        let percent = Scale { unit: "%", ..Scale::PLAIN }.within(0.0, 100.0);
        add(Sensor::state("ups-battery", "ups/battery"), Some(UPS));
        add(Sensor::number("ups-status", "ups/status", Scale::PLAIN), Some(UPS));
        add(Sensor::number("ups-charge", "ups/battery_charge", percent), Some(UPS));
        add(Sensor::number("charger-voltage", "ups/charger_mon_v", volts), Some(UPS));
        add(Sensor::number("charger-current", "ups/charger_mon_i", amperes), Some(UPS));
    }
    if has(Monitor::Supplies) {
        add(Sensor::number("supply-voltage", "power_in/mon_v", volts), None);
        add(Sensor::number("supply-current", "power_in/mon_i", amperes), None);
        add(Sensor::number("vso-voltage", "power_out/vso_mon_v", volts), None);
        add(Sensor::number("vso-current", "power_out/vso_mon_i", amperes), None);
    }
    if has(Monitor::Temperatures) {
        add(Sensor::number("temp-top", "sys_temp/top", CELSIUS), Some(BOARD_PROBES));
        add(Sensor::number("temp-bottom", "sys_temp/bottom", CELSIUS), Some(BOARD_PROBES));
    }
    if has(Monitor::Fan) {
        plan.actuators.push(Actuator { slow: true, ..Actuator::new("fan-on", "fan/always_on") });
    }
    if has(Monitor::Flags) {
        plan.sensors.push(Sensor::state("usb1-err", "usb/usb1_err"));
        plan.sensors.push(Sensor::state("usb2-err", "usb/usb2_err"));
    }
    if config.heartbeat {
        plan.sensors.push(Sensor::state("watchdog-expired", "watchdog/expired"));
    }
}

/// One read gives every flag. It is needed if a flag is a channel, or vouches for one.
fn status(config: &Config, plan: &mut Plan) {
    let is_shown =
        |bit| config.monitors.contains(if bit == 0 { &Monitor::Fan } else { &Monitor::Flags });
    let flags = (0..).zip(FLAGS.map(String::from)).filter(|(bit, _)| is_shown(*bit));
    let flags: Vec<_> = flags.collect();
    let vouches = plan.sensors.iter().any(|it| it.doubt.is_some())
        || plan.actuators.iter().any(|it| it.doubt.is_some());
    if vouches || !flags.is_empty() {
        plan.sensors.push(Sensor::new("sys_state/status_all", Reading::Status(flags)).slow());
    }
}
