//! The example providers in Rust, Python and C, under the default limits.

use dinrail_host::plugin::Catalog;
use dinrail_host::{Host, Plan, Site};
use dinrail_sim::Bench;
use serde_json::json;

use crate::support::plugins::example;
use crate::support::{Rig, assert_contains, wait_until};

#[test]
fn a_published_rust_driver_reads_its_sensor() {
    let rig = Rig::new();
    rig.site("").write("plugins/lm75.wasm", example("lm75"));
    rig.dinrail(&["add", "site.toml", "lm75", "--set", "bus.i2c=1", "--approve", "bus"]).exits(0);

    let bench = Bench::default();
    let site = Site::load(rig.path("site.toml")).unwrap();
    let plan = Plan::new(site.clone(), &Catalog::for_site(&site).unwrap()).unwrap();
    let (host, mut scan) = Host::builder(plan).hardware(bench.hardware()).start().unwrap();
    let temperature = host.input::<f64>("lm75.temperature").unwrap();
    for (registers, celsius) in [([0x19, 0x80], 25.5), ([0xe7, 0x00], -25.0)] {
        bench.i2c("/dev/i2c-1", 0x48).set_registers(0, &registers);
        wait_until("the reading", || {
            scan.wait().unwrap().read(&temperature).good() == Some(celsius)
        });
    }
}

fn runs_a_heater(id: &str) {
    let rig = Rig::new();
    rig.write(&format!("plugins/{id}.wasm"), example(id)).set("temperature", "21500");
    rig.set("heater", "0").site(&format!(
        r#"# An unoptimised compiler on a busy machine can take minutes over Python.
        compile.timeout = "1h"
        [provider.room]
        plugin = "{id}"
        grant.files = {{ sysfs = "files", read = ["temperature"], write = ["heater"], safe = {{ heater = "0" }} }}
        [provider.demand]
        plugin = "virtual"
        config.channels = [{{ name = "on", value = true }}]
        [[link]]
        from = "demand.on"
        to = "room.heater""#
    ));
    rig.dinrail(&["check", "site.toml"]).exits(0);
    let mut host = rig.run();
    host.wait_for_value("room.temperature", 21.5);
    rig.wait_for_file("heater", "1");
    rig.set("temperature", "19250");
    host.wait_for_value("room.temperature", 19.25);
    host.wait_for_event(json!({ "event": "log", "message": format!("{id} is ready") }));

    let finished = host.terminate().exits(0);
    assert_eq!(rig.get("heater"), "0");
    assert_contains(&finished.stderr, &[&format!("room says: {id} is ready")]);
    assert!(!finished.stderr.contains("room: faulted"), "{}", finished.stderr);
}

#[test]
fn python_runs_a_heater_and_prints_to_the_log() {
    runs_a_heater("heater-py");
}

#[test]
fn c_runs_a_heater_and_prints_to_the_log() {
    runs_a_heater("heater-c");
}
