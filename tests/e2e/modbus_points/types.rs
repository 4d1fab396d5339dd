//! Every type and order, both ways, against pymodbus and in the simulator.

use std::process::Command;

use dinrail_host::Plan;
use dinrail_host::grant::modbus::Table::{HoldingRegisters, InputRegisters};
use dinrail_host::plugin::Catalog;
use dinrail_sim::Simulation;
use serde_json::{Value, json};

use super::Site;
use crate::support::plant::{RELAXED, link};
use crate::support::{Finished, python, wait_until};

fn from_pymodbus() -> Value {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers/modbus_codec.py");
    Finished::from(Command::new(python()).arg(script).output().unwrap()).exits(0).json()
}

fn words(case: &Value) -> Vec<u16> {
    serde_json::from_value(case["registers"].clone()).unwrap()
}

/// Case `n` is the input `in{n}` and the output `out{n}`, each at address `4 * n`.
fn points(cases: &[Value]) -> String {
    let both = |(n, case): (usize, &Value)| {
        let keys = case["keys"].as_object().unwrap().iter();
        let (keys, at) = (keys.map(|(key, it)| format!(", {key} = {it}")), 4 * n);
        let keys: String = keys.collect();
        format!(
            "{{ name = \"in{n}\", at = \"i{at}\"{keys} }},\n\
             {{ name = \"out{n}\", at = \"h{at}\", output = true{keys} }},\n"
        )
    };
    format!("config.points = [\n{}]", cases.iter().enumerate().map(both).collect::<String>())
}

#[test]
fn every_type_reads_and_writes_as_pymodbus_has_it() {
    let (site, peer) = (Site::new(), from_pymodbus());
    let cases = peer["points"].as_array().unwrap();
    assert!(cases.len() > 200);
    for (at, case) in (0..).step_by(4).zip(cases) {
        site.device.set(InputRegisters, at, &words(case));
    }
    site.device.set(InputRegisters, 2000, &words(&peer["string"]));
    let strings = r#"config.strings = [{ name = "serial", at = "i2000", registers = 16 }]"#;
    let grant = r#"read = ["i0-2015"], write = ["h0-1999"], safe = "hold""#;
    let rig = site.write(&format!("{RELAXED}\n{strings}\n{}", points(cases)), grant);
    let links = (0..cases.len()).map(|n| link(&format!("m.in{n}"), &format!("m.out{n}")));
    let text = std::fs::read_to_string(rig.path("site.toml")).unwrap();
    let mut host = rig.write("site.toml", text + "\n" + &links.collect::<String>()).run();

    for (n, case) in cases.iter().enumerate() {
        let read = host.wait_for_quality(&format!("m.in{n}"), "good");
        assert_eq!(read["value"].as_f64(), case["value"].as_f64(), "{case}");
        let written = |(at, word)| site.device.get(HoldingRegisters, at) == word;
        wait_until(&format!("{case}"), || (4 * n as u16..).zip(words(case)).all(written));
    }
    let strings = site.ask(&["command", "m", "strings"]);
    assert_eq!(strings, json!({ "serial": peer["string"]["value"] }));
}

#[test]
fn the_simulator_lays_out_every_type_as_pymodbus_does() {
    let (site, peer) = (Site::new(), from_pymodbus());
    let cases = peer["points"].as_array().unwrap();
    let more = r#"{ name = "level", at = "i2000", raw = [6400, 32000], min = 0, max = 100 },
        { name = "power", at = "i2001", scale-factor = "i2002" }]"#;
    let points = points(cases).strip_suffix(']').unwrap().to_owned() + more;
    let grant = r#"read = ["i0-2002"], write = ["h0-1999"], safe = "hold""#;
    let path = site.write(&points, grant).path("site.toml");
    let file = dinrail_host::Site::parse(&std::fs::read_to_string(&path).unwrap(), path).unwrap();
    let catalog = Catalog::for_site(&file).unwrap();
    let plan = Plan::new(file, &catalog).unwrap();
    let simulation = Simulation::new();
    simulation.prepare(&plan);
    let unit = simulation.bench().modbus(format!("tcp:{}", site.device.address()), 1);

    for (n, case) in cases.iter().enumerate() {
        simulation.set(&format!("m.in{n}"), &case["value"]).unwrap();
        let held = (4 * n as u16..).map(|at| unit.get(InputRegisters, at));
        assert_eq!(Vec::from_iter(held.take(words(case).len())), words(case), "{case}");
    }
    unit.set(InputRegisters, 2002, &[2]);
    simulation.set("m.level", &json!(50)).unwrap();
    simulation.set("m.power", &json!(1500)).unwrap();
    assert_eq!([2000, 2001].map(|at| unit.get(InputRegisters, at)), [19200, 15]);
}

#[test]
fn a_code_for_no_value_is_a_fault_until_the_device_has_one() {
    let site = Site::new();
    site.device.set(HoldingRegisters, 0, &[0x8000, 0]);
    let point =
        r#"config.points = [{ name = "power", at = "h0", type = "i32", min = 0, max = 9000 }]"#;
    let mut host = site.run(point, r#"read = ["h0-1"]"#);
    host.wait_for_quality("m.power", "fault");
    site.device.set(HoldingRegisters, 0, &[0, 9001]);
    assert_eq!(host.wait_for_quality("m.power", "good")["value"], 9001.0);
}
