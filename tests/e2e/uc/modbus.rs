//! Modbus ports against pymodbus: by TCP on one route, and on a serial port on the other.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::thread;

use serde_json::{Value, json};

use super::Plant;
use super::client::{Route, column};
use crate::modbus_peer::Pymodbus;
use crate::support::assert_contains;

const CONSENT: &str = "api.allow-grant-changes = true";
#[cfg(feature = "modbus-server")]
const SERVER: &str = r#"
[modbus-server]
listen = "127.0.0.1:0"
map = { d0 = "bench.di0", i0 = "bench.warm", i1 = "bench.warmer" }
"#;
#[cfg(not(feature = "modbus-server"))]
const SERVER: &str = "";

pub fn scenario(route: Route) -> Plant {
    let mut device = Pymodbus::start(if route == Route::Rpc { "tcp" } else { "rtu" });
    let plant = Plant::start(route, CONSENT, SERVER);
    let (uc, line) = (&plant.uc, json!({ "i": "line" }));
    let at = |unit: u8, addresses: &str| json!({ "p": "line", "s": unit, "i": addresses, "t": 60 });
    let write = |unit: u8, address: &str, values: Value| {
        let mut params = at(unit, address);
        params["v"] = values;
        params
    };

    uc.done("create_modbus_port", json!({ "i": "line", "p": "rtu:files/absent:9600:8:E:1" }));
    uc.fails("test_modbus_port", line.clone(), 10, "absent");
    uc.done(
        "create_modbus_port",
        json!({ "i": "line", "p": device.address, "l": true, "t": 10, "r": 3, "d": 0.001 }),
    );
    let port = json!({
        "id": "line", "params": device.address, "lock": true, "timeout": 10.0, "retries": 3, "delay": 0.001,
    });
    assert_eq!(uc.call("get_modbus_port", line.clone()), port);
    assert_eq!(uc.call("list_modbus_ports", json!({})), json!([port]));
    uc.done("test_modbus_port", line.clone());
    uc.fails("create_modbus_port", json!({ "i": "x", "p": "smoke:signals" }), 11, "kind of link");

    device.tell("set 2 h10 25 26");
    device.tell("set 2 c6 1");
    let read = uc.call("read_modbus_port", at(2, "h10-11,c5-6,h11"));
    assert_eq!(column(&read, "addr"), json!(["c5", "c6", "h10", "h11"]));
    assert_eq!(column(&read, "value"), json!([0, 1, 25, 26]));
    uc.fails("read_modbus_port", at(2, "h500"), 10, "exception 2");
    uc.fails("read_modbus_port", at(2, "x1"), 11, "letter of a table");

    uc.done("write_modbus_port", write(2, "h3", json!([2522, "0x10", -1])));
    assert_eq!(["h3", "h4", "h5"].map(|it| device.get(2, it)), [2522, 16, 65535]);
    uc.done(
        "write_modbus_port",
        json!({ "p": "line", "s": 1, "i": "c1", "v": [1, 1], "z": true, "t": 60 }),
    );
    assert_eq!(["c0", "c1", "c2"].map(|it| device.get(1, it)), [0, 1, 1]);
    uc.fails("write_modbus_port", write(1, "i0", json!(1)), 11, "only c and h");
    uc.fails("write_modbus_port", write(1, "h65535", json!([1, 2])), 11, "do not fit");

    // A PHI on the port is granted what it asks for, and is then the one writer of that.
    let points = json!([{ "name": "pump", "at": "c4", "output": true }]);
    let config = json!({ "port": "line", "unit": 2, "points": points, "budget": 1, "timeout": 60, "update": 0.1 });
    uc.call("load_phi", json!({ "i": "skid", "m": "modbus", "c": config }));
    uc.wait_for("get_phi", json!({ "i": "skid" }), json!({ "state": "running" }));
    plant.rest.put("channels/skid.pump", json!({ "value": true })).is(204);
    device.wait_for(2, "c4", 1);
    uc.fails("write_modbus_port", write(2, "c3", json!([1, 0])), 13, "provider.skid.grant.link");
    assert_eq!([device.get(2, "c3"), device.get(2, "c4")], [0, 1]);
    uc.done("write_modbus_port", write(1, "c4", json!(1)));

    plant.rig.dinrail(&["stop"]).exits(0);
    uc.fails("write_modbus_port", write(2, "h3", json!(7)), 13, "in stop");
    assert_eq!(column(&uc.call("read_modbus_port", at(2, "h3")), "value"), json!([2522]));
    plant.rig.dinrail(&["start"]).exits(0);
    by_rest_and_shell(&plant, &mut device);

    uc.done("unload_phi", json!({ "i": "skid" }));
    uc.done("destroy_modbus_port", line.clone());
    uc.fails("destroy_modbus_port", line, 1, "no Modbus port");
    uc.fails("read_modbus_port", at(2, "h3"), 1, "no Modbus port");
    served(&plant);
    plant
}

fn by_rest_and_shell(Plant { rest, rig, .. }: &Plant, device: &mut Pymodbus) {
    rest.post("modbus-ports/line/test", json!({})).is(204);
    rest.put("modbus-ports/line/1/h7", json!({ "values": [8] })).is(204);
    rig.dinrail(&["modbus", "write", "line", "1", "h8", "0x1ff", "--single"]).exits(0);
    assert_eq!([device.get(1, "h7"), device.get(1, "h8")], [8, 511]);
    assert_eq!(rest.get("modbus-ports/line/1/h8"), json!([{ "address": "h8", "value": 511 }]));
    assert_contains(
        &rig.dinrail(&["modbus", "read", "line", "1", "h7-8"]).exits(0).stdout,
        &["0x01ff"],
    );
    rig.dinrail(&["modbus", "test", "lime"]).exits(2);
    assert_contains(
        &rest.get("audit").to_string(),
        &["write h7 of unit 1 on modbus-port.line = [8]"],
    );
}

fn served(Plant { uc, .. }: &Plant) {
    let asked = json!({ "i": "i0-1,d0" });
    if cfg!(feature = "modbus-server") {
        let data = uc.call("get_modbus_slave_data", asked);
        assert_eq!(data[0], json!({ "addr": "d0", "value": 0 }));
        assert_eq!(column(&data, "value"), json!([0, 20, 22]));
        uc.fails("get_modbus_slave_data", json!({ "i": "h9" }), 1, "not in modbus-server.map");
    } else {
        uc.fails("get_modbus_slave_data", asked, 14, "built without");
    }
}

/// A unit that misses its first two requests, and gives each register its own address.
fn sleepy_unit() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("tcp:{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        let (mut request, mut missed) = ([0; 12], 0);
        for mut link in listener.incoming().flatten() {
            while link.read_exact(&mut request).is_ok() {
                let [first, count] =
                    [8, 10].map(|at| u16::from_be_bytes([request[at], request[at + 1]]));
                let mut reply =
                    [&request[..5], &[3 + 2 * count as u8, request[6], 3, 2 * count as u8]]
                        .concat();
                reply.extend((first..first + count).flat_map(u16::to_be_bytes));
                if missed < 2 { missed += 1 } else { drop(link.write_all(&reply)) }
            }
        }
    });
    address
}

#[test]
fn a_port_tries_again_and_splits_a_long_read() {
    let (plant, unit) = (Plant::start(Route::Rpc, CONSENT, ""), sleepy_unit());
    let read = json!({ "p": "line", "s": 1, "i": "h0-299", "t": 60 });
    plant.uc.done("create_modbus_port", json!({ "i": "line", "p": unit, "t": 0.5 }));
    plant.uc.fails("read_modbus_port", read.clone(), 10, "timeout");
    plant.uc.done("create_modbus_port", json!({ "i": "line", "p": unit, "t": 1, "r": 10 }));
    assert_eq!(column(&plant.uc.call("read_modbus_port", read), "value"), Value::from_iter(0..300));
}

#[test]
fn a_grant_that_is_named_again_keeps_its_unit_and_safe_values() {
    let tables = r#"
        [modbus-port.line]
        modbus = "rtu:files/absent:9600:8:E:1"
        [provider.skid]
        plugin = "modbus"
        budget = "1s"
        timeout = "60s"
        config.points = [{ name = "pump", at = "c4", output = true }]
        grant.link = { modbus = "rtu:files/other:9600:8:E:1", unit = 7, write = ["c4"], safe = "hold" }
    "#;
    let plant = Plant::start(Route::Rpc, CONSENT, tables);
    plant.uc.done("set_phi_prop", json!({ "i": "skid", "p": "port", "v": "line" }));
    let file = plant.site_file();
    assert_contains(&file, &["unit = 7", "safe = \"hold\""]);
    assert!(!file.contains("files/other"), "{file}");
    let moved =
        json!({ "port": "line", "points": [{ "name": "pump", "at": "c5", "output": true }] });
    plant.uc.fails(
        "set_phi_prop",
        json!({ "i": "skid", "v": moved }),
        11,
        "safe values of its own",
    );
}

#[test]
fn a_port_may_not_take_a_serial_line_from_another_user() {
    let rig = crate::support::Rig::new();
    let refusal = |other: &str| {
        rig.site(&format!("modbus-port.line.modbus = 'rtu:files/tty:9600:8:E:1'\n{other}"));
        rig.dinrail(&["check", "site.toml"]).exits(2).stderr
    };
    let second = refusal("modbus-port.fast.modbus = 'rtu:files/tty:19200:8:E:1'");
    assert_contains(&second, &["modbus-port.fast", "in use by modbus-port.line"]);
    let grant =
        "provider.a = { plugin = 'virtual', grant.tty.socket = 'serial:files/tty:9600:8:E:1' }";
    assert_contains(&refusal(grant), &["in use by provider.a.grant.tty"]);
}
