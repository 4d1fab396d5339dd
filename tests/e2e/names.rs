//! The guardian looks names up, and no safe write waits for a name server.

use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;
use rustix::process::{Signal, kill_process};
use serde_json::json;

use crate::support::{Rig, Running, wait_until};

/// A host that has started the pump on `device`, which it knows as plc.test.
fn pumping(device: &ModbusDevice) -> (Running, Rig) {
    let rig = Rig::new();
    rig.site(&format!(
        r#"link = [{{ from = "plc.run", to = "plc.pump" }}]
        [provider.plc]
        plugin = "modbus"
        budget = "1s"
        timeout = "60s"
        config.points = [{{ name = "run", at = "d0" }}, {{ name = "pump", at = "c0", output = true }}]
        grant.link = {{ modbus = "tcp:plc.test:{}", read = ["d0"], write = ["c0"], safe = {{ c0 = 0 }} }}"#,
        device.address().port()
    ));
    let host = rig.run_with_every_name_at(device.address().ip());
    start_pump(device);
    (host, rig)
}

fn start_pump(device: &ModbusDevice) {
    device.set(Table::DiscreteInputs, 0, &[1]);
    wait_until("the pump to start", || device.get(Table::Coils, 0) == 1);
}

#[test]
fn both_processes_reach_a_device_once_its_name_server_is_silent() {
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    let (mut host, rig) = pumping(&device);
    rig.write("down", "");
    host.wait_for_value("plc.pump", true);
    host.forget_events();
    kill_process(host.scan_process(), Signal::KILL).unwrap();
    assert_eq!(host.wait_for_event(json!({ "event": "safe" }))["done"], true);
    host.wait_for_scan_process();
    host.forget_events();
    host.wait_for_value("plc.pump", true);
    start_pump(&device);
    host.terminate().exits(0);
    assert_eq!(device.get(Table::Coils, 0), 0);
}

#[test]
fn a_device_is_followed_to_its_new_address() {
    // No other test uses these loopback addresses.
    let device = ModbusDevice::listen("127.0.0.80:0").unwrap();
    let moved = ModbusDevice::listen(("127.0.0.81", device.address().port())).unwrap();
    let (host, rig) = pumping(&device);
    rig.write("address", "127.0.0.81");
    drop(device);
    start_pump(&moved);
    host.terminate().exits(0);
}

#[test]
#[cfg(all(feature = "mads", feature = "mqtt", feature = "postgres", feature = "webhook"))]
fn every_kind_of_notifier_reaches_its_server_by_name() {
    let targets = [
        ("mads", "tcp://it.test:PORT"),
        ("mqtt", "mqtt://it.test:PORT"),
        ("history", "postgres://plc@it.test:PORT/plant"),
        ("webhook", "http://it.test:PORT/"),
    ];
    let mut site =
        "[provider.pins]\nplugin = 'gpio'\nconfig.lines = [{ name = 'a', offset = 1 }]\n\
        grant.pins = { gpio = 'no-such-chip', inputs = [1] }\n"
            .to_owned();
    let servers = targets.map(|(kind, url)| {
        let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let url = url.replace("PORT", &server.local_addr().unwrap().port().to_string());
        site += &format!("[notifier.{kind}]\n{kind} = '{url}'\ntimeout = '1s'\n");
        site += if kind == "mads" { "provider = 'pins'\n" } else { "" };
        server.set_nonblocking(true).unwrap();
        (kind, server)
    });
    let rig = Rig::new();
    let _host = rig.site(&site).run_with_every_name_at([127, 0, 0, 1].into());
    for (kind, server) in servers {
        wait_until(kind, || {
            server.accept().is_ok() || {
                rig.dinrail(&["notifier", "test", kind]);
                false
            }
        });
    }
}
