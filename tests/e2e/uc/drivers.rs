//! Each logic as an LPI, configured in EVA's words.

use serde_json::{Value, json};

use super::Plant;
use super::client::{Route, Uc, assert_has, column};
use crate::support::assert_contains;

/// A provider with one input and one output.
const SINGLE: &str = r#"
[provider.single]
plugin = "virtual"
budget = "1s"
timeout = "60s"
stale-after = "60s"
config = { digital-inputs = 1, digital-outputs = 1 }
"#;

pub fn scenario(route: Route) -> Plant {
    let plant = Plant::start(route, "name = 'plc1'", SINGLE);
    plant.uc.wait_for("state", json!({ "i": "single/di0" }), json!({ "status": 1 }));
    modules(&plant.uc);
    drivers(&plant);
    logics(&plant);
    plant
}

fn modules(uc: &Uc) {
    let all = uc.call("list_lpi_mods", json!({}));
    assert_eq!(
        column(&all, "mod"),
        json!(["basic", "esensor", "multistep", "sensor", "ssp", "usp"])
    );
    let info = uc.call("modinfo_lpi", json!({ "m": "multistep" }));
    assert_eq!(info, all[2]);
    assert_has(
        &info,
        json!({ "connections": { "port": "power", "dport": "destination" }, "phi_id": null }),
    );
    uc.fails("modinfo_lpi", json!({ "m": "basik" }), 1, "did you mean \"basic\"");
    let help = |logic: &str, of: &str| uc.call("modhelp_lpi", json!({ "m": logic, "c": of }));
    assert_eq!(
        column(&help("esensor", "cfg"), "name"),
        json!(["io_label", "gpf", "max_diff", "skip_err"])
    );
    assert_has(
        &help("multistep", "action")[2],
        json!({ "name": "steps", "type": "list:ufloat", "required": true }),
    );
}

/// An enabled unit on a driver.
fn unit(uc: &Uc, name: &str, driver: &str, config: &str) {
    uc.call("create_unit", json!({ "i": name }));
    uc.set(name, json!({ "action_enabled": true, "action_timeout": 600 }));
    uc.done("assign_driver", json!({ "i": name, "d": driver, "c": config }));
}

fn drivers(plant: &Plant) {
    let (uc, blinds) = (&plant.uc, json!({ "i": "bench.blinds" }));
    let driver = uc.call(
        "load_driver",
        json!({ "i": "blinds", "m": "multistep", "p": "bench", "c": "warmup=0.5" }),
    );
    let names =
        json!({ "id": "bench.blinds", "lpi_id": "blinds", "phi_id": "bench", "mod": "multistep" });
    assert_has(&driver, names.clone());
    assert_has(&driver, json!({ "oid": "driver:uc/plc1/bench.blinds", "cfg": { "warmup": 0.5 } }));
    assert_eq!(driver["phi"]["oid"], "phi:uc/plc1/bench");
    let listed = uc.call("list_drivers", json!({}));
    assert_eq!(column(&listed, "id"), json!(["bench.blinds", "bench.default", "single.default"]));
    assert_has(&listed[0], names);
    assert_eq!(uc.call("list_drivers", json!({ "full": 1 }))[0], driver);
    uc.fails("load_driver", json!({ "i": "x", "m": "basic", "p": "absent" }), 1, "no provider");

    uc.done(
        "set_driver_prop",
        json!({ "i": "bench.blinds", "v": { "bose": 1, "warmup": null, "logic": "rdc" } }),
    );
    assert_eq!(
        uc.call("get_driver", blinds.clone())["cfg"],
        json!({ "bose": true, "logic": "rdc" })
    );
    uc.fails(
        "set_driver_prop",
        json!({ "i": "bench.default", "p": "bose", "v": 1 }),
        13,
        "of your own",
    );
    unit(uc, "hall/blind", "bench.blinds", "port=do6,dport=do7,steps=0.01|1800");
    let blocked = uc.call("action", json!({ "i": "hall/blind", "s": 1, "w": 110 }));
    assert_has(&blocked, json!({ "status": "failed", "exitcode": 1 }));
    uc.done("update", json!({ "i": "hall/blind", "s": 2 }));
    uc.set("hall/blind", json!({ "action_timeout": null }));
    assert_eq!(uc.call("action", json!({ "i": "hall/blind", "s": 1 }))["status"], "running");
    plant.wait_for_channel("bench.di7", true);
    plant.wait_for_channel("bench.di6", false);

    uc.fails("unload_driver", blinds.clone(), 13, "in use by unit:hall/blind");
    uc.done("assign_driver", json!({ "i": "hall/blind", "d": null }));
    assert_has(
        &uc.props("hall/blind"),
        json!({ "action_exec": null, "update_driver_config": null }),
    );
    plant.wait_for_channel("bench.di7", false);
    uc.done("unload_driver", blinds.clone());
    uc.fails("get_driver", blinds, 1, "no driver");
    uc.fails("assign_driver", json!({ "i": "hall/blind", "d": "bench.blinds" }), 1, "no driver");
}

fn logics(plant: &Plant) {
    let uc = &plant.uc;
    let load = |logic: &str, provider: &str, config: &str| {
        uc.call("load_driver", json!({ "i": logic, "m": logic, "p": provider, "c": config }));
    };
    let reads = |driver: &str, config: &str, value: &str| {
        uc.done("assign_driver", json!({ "i": "hall/probe", "d": driver, "c": config }));
        uc.wait_for("state", json!({ "i": "hall/probe" }), json!({ "status": 1, "value": value }));
    };
    uc.call("create_sensor", json!({ "i": "hall/probe" }));
    load("sensor", "bench", "");
    reads("bench.sensor", "port=wild", "90");
    load("esensor", "bench", "max_diff=5");
    reads("bench.esensor", "port=warm|warmer|wild", "21");
    reads("bench.esensor", "port=warm|warmer|wild,gpf=max", "22");
    load("usp", "single", "");
    load("ssp", "single", "");
    unit(uc, "hall/horn", "single.usp", "");
    uc.drive("hall/horn", 1);
    reads("single.ssp", "", "1");

    // An inverted output is on at its default safe value, which must therefore be stated.
    load("basic", "bench", "io_label=socket");
    unit(uc, "hall/pair", "bench.basic", "socket=1");
    let pair = json!({ "i": "hall/pair", "d": "bench.basic", "c": "socket=1|i:2" });
    uc.fails("assign_driver", pair.clone(), 11, "safe = { do2 = true }");
    uc.done("set_phi_prop", json!({ "i": "bench", "p": "safe", "v": { "do2": true } }));
    uc.done("assign_driver", pair);
    let config = json!({ "socket": ["do1", "i:do2"] });
    assert_has(
        &uc.props("hall/pair"),
        json!({ "action_driver_config": config, "update_exec": "|bench.basic" }),
    );
    plant.wait_for_channel("bench.di2", true);
    uc.wait_for("state", json!({ "i": "hall/pair" }), json!({ "status": 0 }));
    uc.drive("hall/pair", 1);
    plant.wait_for_channel("bench.di1", true);
    plant.wait_for_channel("bench.di2", false);

    unit(uc, "hall/valve", "bench.default", "port=do4");
    uc.set("hall/valve", json!({ "update_driver_config": "port=di4" }));
    assert_contains(&plant.site_file(), &["feedback = \"di4\""]);
    uc.drive("hall/valve", 1);
    let second = json!({ "i": "hall/blind", "d": "bench.default", "c": "port=4" });
    uc.fails("assign_driver", second, 11, "one writer");
}

/// From, to, and the seconds that takes with steps of 3, 4 and 5, a warm-up of 0.5 and a tuning of 1.
const MOVES: [(u8, u8, f64); 4] = [(0, 2, 7.0), (1, 3, 10.5), (3, 0, 13.0), (2, 1, 4.5)];

/// A move that would outlast its timeout says how long it takes. Then each is run at a tenth of that.
#[test]
fn a_motor_runs_for_its_steps_with_warmup_and_tuning() {
    let plant = Plant::start(Route::Rpc, "", "");
    let uc = &plant.uc;
    let load = |config: &str| {
        uc.call("load_driver", json!({ "i": "motor", "m": "multistep", "p": "bench", "c": config }))
    };
    let start = |(index, (from, to, _)): (usize, (u8, u8, f64)), timeout: f64| -> Value {
        let name = format!("hall/m{index}");
        uc.set(&name, json!({ "action_timeout": timeout }));
        uc.done("update", json!({ "i": name, "s": from }));
        uc.call("action", json!({ "i": name, "s": to }))
    };
    load("steps=3|4|5,warmup=0.5,tuning=1");
    for (index, (_, _, seconds)) in MOVES.into_iter().enumerate() {
        let ports = format!("port={},dport={}", 2 * index, 2 * index + 1);
        unit(uc, &format!("hall/m{index}"), "bench.motor", &ports);
        let action = start((index, MOVES[index]), seconds);
        assert_has(&action, json!({ "status": "failed", "exitcode": 4 }));
        assert_contains(action["err"].as_str().unwrap(), &[&format!("the move takes {seconds}s;")]);
    }

    load("steps=0.3|0.4|0.5,warmup=0.05,tuning=0.1");
    let actions = Vec::from_iter(MOVES.into_iter().enumerate().map(|it| start(it, 600.0)));
    for (index, (action, (from, to, seconds))) in actions.iter().zip(MOVES).enumerate() {
        let ended =
            uc.wait_for("result", json!({ "u": action["uuid"] }), json!({ "finished": true }));
        assert_eq!(ended["status"], "completed", "{ended}");
        assert!(ended["finished_in"].as_f64().unwrap() >= seconds / 10.0 - 0.01, "{ended}");
        assert_eq!(uc.state(&format!("hall/m{index}"))["status"], to);
        plant.wait_for_channel(&format!("bench.di{}", 2 * index), false);
        plant.wait_for_channel(&format!("bench.di{}", 2 * index + 1), to > from);
    }
}
