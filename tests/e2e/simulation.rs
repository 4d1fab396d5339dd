//! A site on simulated devices, worked through its points.

use dinrail_host::plugin::Catalog;
use dinrail_host::{Host, Plan, Quality, Scan, Site};
use dinrail_sim::{Simulation, Value};
use serde_json::json;

use crate::support::{assert_contains, wait_until};

const SITE: &str = r#"
[provider.panel]
plugin = "gpio"
budget = "1s"
config.lines = [
  { name = "start", offset = 5, active-low = true },
  { name = "lamp", offset = 17, output = true },
]
grant.pins = { gpio = ["first", "second"], inputs = [5], outputs = [17] }

[provider.board]
plugin = "sysfs"
budget = "1s"
config.files = [
  { name = "cpu", path = "zone/temp", scale = 0.001, unit = "°C" },
  { name = "door", path = "door", type = "digital", field = 1, on = "open", off = "shut" },
  { name = "relay", path = "relay/o1", type = "digital", output = true },
]
grant.files = { sysfs = "/simulated", read = ["*/temp", "door"], write = ["relay/o1"], safe = { "relay/o1" = "0" } }

[provider.skid]
plugin = "modbus"
budget = "1s"
config.points = [
  { name = "flow", at = "i0", type = "f32", order = "cdab", unit = "l/min" },
  { name = "cold", at = "i2", type = "i16", scale = 0.5, offset = 10 },
  { name = "tripped", at = "i3", bit = 3, order = "badc" },
  { name = "pump", at = "c0", output = true },
]
grant.link = { modbus = "rtu:/simulated/tty:9600:8:E:1", read = ["i0-65535"], write = ["c0"], safe = { c0 = 0 } }

[[link]]
from = "panel.start"
to = "skid.pump"

[[link]]
from = "board.door"
to = "panel.lamp"

[[link]]
from = "skid.tripped"
to = "board.relay"
"#;

fn plan(text: &str) -> Plan {
    let site = Site::parse(text, "site.toml").unwrap();
    let catalog = Catalog::for_site(&site).unwrap();
    Plan::new(site, &catalog).unwrap()
}

fn start() -> (Simulation, Host, Scan) {
    let (simulation, plan) = (Simulation::new(), plan(SITE));
    simulation.prepare(&plan);
    let (host, scan) = Host::builder(plan).hardware(simulation.hardware()).start().unwrap();
    (simulation, host, scan)
}

fn value(simulation: &Simulation, name: &str) -> Value {
    simulation.points().into_iter().find(|point| point.name == name).expect(name).value
}

#[test]
fn inputs_set_by_channel_name_reach_the_outputs_of_other_devices() {
    let (simulation, _host, mut scan) = start();
    for (input, output, off, on) in [
        ("panel.start", "skid.link.c0", false.into(), true.into()),
        ("board.door", "panel.pins.17", false.into(), true.into()),
        ("skid.tripped", "board.files.relay/o1", Value::Text("0".into()), Value::Text("1".into())),
    ] {
        assert_eq!(value(&simulation, input), false.into());
        for (level, expected) in [(true, on), (false, off)] {
            simulation.set(input, &json!(level)).unwrap();
            wait_until(output, || scan.wait().is_some() && value(&simulation, output) == expected);
        }
    }
}

#[test]
fn analog_inputs_are_set_in_engineering_units() {
    let (simulation, host, mut scan) = start();
    for (name, number) in [("skid.flow", 123.456), ("skid.cold", -5.5), ("board.cpu", 21.5)] {
        simulation.set(name, &json!(number)).unwrap();
        let input = host.input::<f64>(name).unwrap();
        wait_until(name, || {
            let read = scan.wait().unwrap().read(&input).good();
            read.is_some_and(|read| (read - number).abs() < 1e-4)
        });
    }
    assert_eq!(value(&simulation, "skid.link.i0"), f64::from(0xe979).into());
    assert_eq!(value(&simulation, "skid.link.i1"), f64::from(0x42f6).into());
    assert_eq!(value(&simulation, "board.files.zone/temp"), Value::Text("21500".into()));
}

#[test]
fn an_unplugged_grant_loses_its_inputs_until_it_is_back() {
    let (simulation, host, mut scan) = start();
    for (grant, input) in [
        ("panel.pins", "panel.start"),
        ("board.files", "board.door"),
        ("skid.link", "skid.tripped"),
    ] {
        let input = host.input::<bool>(input).unwrap();
        for present in [true, false, true] {
            simulation.set(&format!("{grant}.present"), &json!(present)).unwrap();
            wait_until(grant, || {
                (scan.wait().unwrap().read(&input).quality == Quality::Good) == present
            });
        }
    }
}

#[test]
fn points_keep_their_values_through_a_reload_and_refusals_name_the_fix() {
    let simulation = Simulation::new();
    simulation.prepare(&plan(SITE));
    simulation.set("skid.flow", &json!("12.5")).unwrap();
    simulation.prepare(&plan(&SITE.replace("l/min", "m³/h")));

    let points = simulation.points();
    assert!(points.len() < 200, "{} points", points.len());
    assert_eq!(
        json!(points.iter().find(|point| point.name == "skid.flow")),
        json!({ "name": "skid.flow", "label": "", "kind": "analog", "direction": "input", "value": 12.5, "unit": "m³/h" })
    );
    for (name, value, fix) in [
        ("skid.flwo", json!(1), "did you mean \"skid.flow\"?"),
        ("panel.pins.17", json!(true), "is an output"),
        ("panel.start", json!(2), "give true or false"),
        ("skid.flow", json!("NaN"), "give a number"),
        ("skid.cold", json!(1e6), "fits in i16"),
        ("skid.link.i5", json!(65536), "fits in u16"),
    ] {
        assert_contains(&simulation.set(name, &value).unwrap_err().to_string(), &[fix]);
    }
}
