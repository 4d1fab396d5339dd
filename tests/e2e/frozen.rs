//! What was released keeps working: see `tests/fixtures/README.md`.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpListener;

use dinrail_host::grant::modbus::Table;
use dinrail_host::plugin::Catalog;
use dinrail_host::{Host, Plan, Quality, Site};
use dinrail_sim::{Bench, ModbusDevice};
use serde_json::json;

use crate::support::plugins::{repository, small_plugin};
use crate::support::{Finished, Rig, assert_contains, wait_until};

#[test]
fn a_component_built_against_wit_1_0_0_runs() {
    let (rig, bench) = (Rig::new(), Bench::default());
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    let echo = TcpListener::bind("127.0.0.1:0").unwrap();
    // The pin shows that nobody has rebuilt it.
    rig.write("plugins/it.wasm", small_plugin()).site(&format!(
        r#"[provider.it]
        plugin = "every-interface"
        sha256 = "e4ae552ad534d46ce8f29da5e191a5aa0ddaf65bd4afb285292f90feb3b35f8b"
        budget = "5s"
        timeout = "60s"
        [provider.it.grant]
        gpio = {{ gpio = "chip", inputs = [1], outputs = [2, 3] }}
        i2c = {{ i2c = 1, addresses = [0x20], safe = "hold" }}
        spi = {{ spi = "/dev/spidev0.0", safe = "hold" }}
        sysfs = {{ sysfs = "/board", read = ["in/*"], write = ["out"], safe = {{ out = "0" }} }}
        socket = {{ socket = "tcp:{}", safe = "hold" }}
        listener = {{ socket = "listen:127.0.0.78:{}", safe = "hold" }}
        modbus = {{ modbus = "tcp:{}", reply-timeout = "30s", read = ["d0", "i0"], write = ["c0-2", "h0-2"], safe = "hold" }}"#,
        echo.local_addr().unwrap(),
        // No other test uses that loopback address.
        echo.local_addr().unwrap().port(),
        device.address()
    ));
    std::thread::spawn(move || {
        for mut peer in echo.incoming().flatten() {
            let mut byte = [0];
            let _ = peer.read_exact(&mut byte).and_then(|()| peer.write_all(&byte));
        }
    });
    bench.gpio("chip").set_input(1, true);
    bench.i2c("/dev/i2c-1", 0x20).set_registers(0, &[42]);
    bench.file("/board/in/level").set([7]);
    bench.file("/board/out").set("0");
    device.set(Table::DiscreteInputs, 0, &[1]);
    device.set(Table::InputRegisters, 0, &[500]);

    let site = Site::load(rig.path("site.toml")).unwrap();
    let catalog = Catalog::for_site(&site).unwrap();
    let builder = Host::builder(Plan::new(site, &catalog).unwrap())
        .hardware(bench.hardware_with_real_links());
    let events = builder.subscribe_without_channels();
    let (host, mut scan) = builder.start().unwrap();
    let on = host.output::<bool>("it.on").unwrap();
    let input = |name: &str| host.input::<f64>(&format!("it.{name}")).unwrap();
    wait_until("the last of its writes", || {
        scan.wait().unwrap().write(&on, true);
        assert_eq!(host.providers()[0].reason, None);
        device.get(Table::HoldingRegisters, 2) == 1
    });

    let image = scan.wait().unwrap();
    let read = ["clock", "gpio", "i2c", "spi", "sysfs", "socket", "modbus"];
    let expected = [1.0, 1.0, 42.0, 3.0, 7.0, b'?'.into(), 501.0];
    assert_eq!(read.map(|name| image.read(&input(name)).good()), expected.map(Some));
    let ungranted = ["http", "can"].map(|name| image.read(&input(name)).quality);
    assert_eq!(ungranted, [Quality::Fault; 2]);
    drop(image);
    assert!(bench.gpio("chip").level(2));
    assert_eq!(bench.i2c("/dev/i2c-1", 0x20).register(1), 1);
    assert!(bench.spi("/dev/spidev0.0").take_frames().iter().any(|frame| frame.bytes == [1, 1]));
    assert_eq!(bench.file("/board/out").text(), "1");
    assert_eq!([0, 1, 2].map(|coil| device.get(Table::Coils, coil)), [1; 3]);
    assert_eq!(host.command("it", "self-test", json!({})).unwrap()["ok"], true);

    host.shutdown().unwrap();
    let events: Vec<_> = events.map(|event| json!(event)).collect();
    assert!(events.iter().any(|event| event["data"] == json!({ "interface": "1.0.0" })));
    assert!(events.iter().any(|event| event["message"] == "initialized"));
}

#[test]
fn a_site_file_of_format_1_means_what_it_did() {
    let rig = Rig::new();
    let fixture = |name: &str| fs::read(repository("tests/fixtures/format-1").join(name)).unwrap();
    rig.write("site.toml", fixture("site.toml")).write("ca.pem", fixture("ca.pem"));
    rig.write("token", "secret").write("plugins/it.wasm", small_plugin());
    rig.write("plugins/it.wasm.minisig", fixture("every-interface.wasm.minisig"));
    let output =
        rig.command(&["check", "site.toml", "--json"]).env("FIXTURE_TOKEN", "secret").output();
    let checked = Finished::from(output.unwrap()).exits(0).stdout;
    let checked = checked.replace(rig.path("").to_str().unwrap(), "");
    let meaning = serde_json::from_slice(&fixture("meaning.json")).unwrap();
    assert_includes(&serde_json::from_str(&checked).unwrap(), &meaning, "");
}

#[test]
fn the_items_and_front_ends_of_format_1_are_accepted() {
    let site = repository("tests/fixtures/format-1/operated.toml");
    let checked = Rig::new().dinrail(&["check", site.to_str().unwrap(), "--json"]).exits(0).json();
    assert_contains(&checked["front_ends"].to_string(), &["127.0.0.1:8812", "127.0.0.1:5020"]);
}

/// A later version may say more, but nothing else.
fn assert_includes(now: &serde_json::Value, then: &serde_json::Value, at: &str) {
    use serde_json::Value::{Array, Object};
    match (now, then) {
        (_, Object(members)) => members
            .iter()
            .for_each(|(key, then)| assert_includes(&now[key], then, &format!("{at}/{key}"))),
        (Array(now), Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| assert_includes(now, then, at));
        }
        _ => assert_eq!(now, then, "{at}"),
    }
}
