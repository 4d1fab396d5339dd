//! `dinrail discover` and USB descriptors, on a sysfs tree and a network that each test makes.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use serde_json::{Value, json};

use crate::modbus_peer::Pymodbus;
use crate::support::{Finished, ROOMY, Rig, Running, assert_contains, python, wait_until};

const HUB: &str = "sys/devices/usb1";

impl Rig {
    pub fn kernel_file(&self, path: &str, text: &str) -> &Self {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        self.write(path, format!("{text}\n"))
    }

    /// An adapter as usb-serial shows it, below a hub that has strings of its own.
    fn plug(&self, tty: &str, place: &str, interface: u8, strings: &[(&str, &str)]) {
        self.kernel_file(&format!("{HUB}/serial"), "hub")
            .kernel_file(&format!("{HUB}/idVendor"), "1d6b");
        for (file, text) in [("idVendor", "0403"), ("idProduct", "6001")].iter().chain(strings) {
            self.kernel_file(&format!("{HUB}/{place}/{file}"), text);
        }
        let folder = format!("{HUB}/{place}/{place}:1.{interface}");
        self.kernel_file(&format!("{folder}/bInterfaceNumber"), &format!("0{interface}"));
        self.kernel_file(&format!("{folder}/{tty}/port_number"), "0");
        self.kernel_file(&format!("sys/class/tty/{tty}/dev"), "188:0");
        let device = self.path(format!("sys/class/tty/{tty}/device"));
        symlink(self.path(format!("{folder}/{tty}")), device).unwrap();
    }

    fn unplug(&self, tty: &str) {
        fs::remove_dir_all(self.path(format!("sys/class/tty/{tty}"))).unwrap();
    }

    /// Runs `script` in new namespaces, with the binary and its arguments as `"$@"`.
    fn unshared(&self, namespaces: &str, script: &str, arguments: &[&str]) -> Command {
        let inner = self.command(arguments);
        let mut command = Command::new("unshare");
        command.args([namespaces, "sh", "-ec", script, "sh"]).arg(inner.get_program());
        command.envs(inner.get_envs().filter_map(|(name, value)| Some((name, value?))));
        command.args(arguments).current_dir(self.path(""));
        command
    }
}

fn noreya(serial: &str) -> [(&str, &str); 3] {
    [("manufacturer", "NOREYA"), ("product", "RS485, \"isolated\" V1.1.0"), ("serial", serial)]
}

#[test]
fn each_device_comes_with_a_grant_that_check_accepts() {
    let rig = Rig::new();
    rig.kernel_file("sys/bus/gpio/devices/gpiochip0/dev", "254:0")
        .kernel_file("sys/bus/i2c/devices/i2c-10/name", "bcm2835 \x1b[2J")
        .kernel_file("sys/bus/i2c/devices/i2c-2/name", "mux")
        .kernel_file("sys/bus/i2c/devices/2-0048/name", "lm75")
        .kernel_file("dev/i2c-2", "")
        .kernel_file("sys/class/spidev/spidev0.1/dev", "153:1")
        .kernel_file("sys/class/net/can0/type", "280")
        .kernel_file("sys/class/net/can0/flags", "0x80")
        .kernel_file("sys/class/net/eth0/type", "1")
        .kernel_file("sys/class/tty/tty1/dev", "4:1")
        .kernel_file("sys/bus/w1/devices/28-000005e2fdc3/w1_slave", "")
        .kernel_file("sys/bus/w1/devices/00-800000000000/id", "")
        .kernel_file("sys/bus/w1/devices/w1_bus_master1/name", "");
    for (tty, kind) in [("ttyS0", "4"), ("ttyS1", "0")] {
        rig.kernel_file(&format!("sys/class/tty/{tty}/device/modalias"), "platform:serial8250");
        rig.kernel_file(&format!("sys/class/tty/{tty}/type"), kind);
    }
    rig.plug("ttyUSB0", "1-1", 0, &noreya("099990002"));
    rig.plug("ttyUSB1", "1-2", 0, &[("idProduct", "6010")]);
    rig.plug("ttyUSB2", "1-2", 1, &[("idProduct", "6010")]);
    rig.plug("ttyUSB3", "1-3", 0, &[("idVendor", "1a86")]);
    rig.plug("ttyUSB4", "1-4", 0, &[("idVendor", "1a86")]);

    let listed = rig.dinrail(&["discover", "--root", ".", "--json"]).exits(0).json();
    let devices = listed["devices"].as_array().unwrap();
    let serial = |device| json!({ "socket": format!("serial:{device}:9600:8:N:1") });
    let expected = [
        json!({ "gpio": "gpiochip0" }),
        json!({ "i2c": 2 }),
        json!({ "i2c": 10 }),
        json!({ "spi": "/dev/spidev0.1" }),
        json!({ "can": "can0" }),
        serial("/dev/ttyS0"),
        serial("usb(manufacturer=NOREYA,product=RS485%2C %22isolated%22 V1.1.0,serial=099990002)"),
        serial("usb(vendor-id=0403,product-id=6010,interface=00)"),
        serial("usb(vendor-id=0403,product-id=6010,interface=01)"),
        serial("/dev/ttyUSB3"),
        serial("/dev/ttyUSB4"),
        json!({ "sysfs": "/sys/bus/w1/devices", "read": ["28-000005e2fdc3/w1_slave"] }),
    ];
    assert_eq!(Vec::from_iter(devices.iter().map(|it| it["grant"].clone())), expected);
    let noted = devices.iter().filter(|it| it["note"].is_string()).map(|it| &it["name"]);
    assert_eq!(
        Vec::from_iter(noted),
        ["gpiochip0", "i2c-10", "can0", "/dev/ttyUSB3", "/dev/ttyUSB4"]
    );

    let text = rig.dinrail(&["discover", "--root", "."]).exits(0).stdout;
    assert!(!text.contains('\x1b'));
    let mut site = String::from("[provider.io]\nplugin = 'virtual'\n");
    for (index, (block, device)) in text.split("\n\n").zip(devices).enumerate() {
        let scope = match device["kind"].as_str().unwrap() {
            "gpio" => "inputs = [1]",
            "i2c" => "addresses = [0x48]",
            "spi" => "max-hertz = 1000",
            "can" => "receive = [1]",
            _ => "",
        };
        site += &format!("[provider.io.grant.g{index}]\n{block}\n{scope}\n");
    }
    rig.site(&site).dinrail(&["check", "site.toml"]).exits(0);
}

#[test]
fn a_wrong_descriptor_names_its_fix() {
    for (descriptor, fix) in [
        ("usb(prodcut=X)", "product"),
        ("usb()", "KEY=VALUE"),
        ("usb(product=A, Inc.)", "%2C"),
        ("usb(product=5%)", "%25"),
        ("usb(vendor-id=ftdi)", "hex digits"),
        ("usb(serial=1,serial=2)", "twice"),
        ("usb(serial=1", "has no )"),
    ] {
        let grant = format!("grant.link.socket = 'serial:{descriptor}:9600:8:N:1'");
        let rig = Rig::new();
        rig.site(&format!("[provider.io]\nplugin = 'virtual'\n{grant}"));
        assert_contains(&rig.dinrail(&["check", "site.toml"]).exits(2).stderr, &[fix]);
    }
}

#[test]
fn a_port_is_found_again_wherever_it_is_plugged_in() {
    let tty = |device: &Pymodbus| {
        let path = fs::canonicalize(device.address.split(':').nth(1).unwrap()).unwrap();
        path.strip_prefix("/dev").unwrap().to_str().unwrap().replace('/', "!")
    };
    let (mut first, mut second) = (Pymodbus::start("rtu"), Pymodbus::start("rtu"));
    first.tell("set 1 h0 11");
    second.tell("set 1 h0 22");
    let (first_tty, settings) = (tty(&first), first.address.splitn(3, ':').last().unwrap());
    let rig = Rig::new();
    rig.plug(&first_tty, "1-1", 0, &noreya("A"));
    rig.plug(&tty(&second), "1-2", 0, &noreya("B"));
    rig.site(&format!(
        r#"[provider.io]
        plugin = "modbus"
        {ROOMY}
        config.points = [{{ name = "level", at = "h0" }}]
        grant.link = {{ modbus = "rtu:usb(manufacturer=NOREYA,vendor-id=403):{settings}", read = ["h0"], reply-timeout = "5s" }}"#
    ));
    let script = r#"mount --bind sys/class/tty /sys/class/tty; exec "$@""#;
    let mut host = Running::spawn(rig.unshared("-rm", script, &["run", "site.toml", "--json"]));
    let reports = |host: &mut Running, reason: &str| {
        wait_until(reason, || host.events().iter().any(|it| it.to_string().contains(reason)));
    };
    reports(&mut host, "fits several serial ports");
    rig.unplug(&tty(&second));
    host.wait_for_value("io.level", 11.0);

    rig.unplug(&first_tty);
    drop(first);
    reports(&mut host, "no serial port is usb(");
    rig.plug(&tty(&second), "1-3", 0, &noreya("A"));
    host.wait_for_value("io.level", 22.0);
    host.terminate().exits(0);
}

#[cfg(feature = "mdns")]
#[test]
fn nexus_hosts_are_sought_only_when_asked_and_told_apart_by_machine_id() {
    const PEER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers/nexus_hosts.py");
    let network = r#"
        ip link add lan type veth peer name far
        for link in lo lan far; do ip link set $link up; done
        for host in 1 2 3; do ip address add 198.51.100.$host/24 dev lan; done
        exec "$PYTHON" "$PEER" "$@""#;
    let rig = Rig::new();
    rig.kernel_file("sys/empty", "");
    let discover = |options: &[&str]| {
        let arguments = [&["discover", "--root", ".", "--json"], options].concat();
        let mut command = rig.unshared("-rn", network, &arguments);
        Finished::from(command.env("PYTHON", python()).env("PEER", PEER).output().unwrap())
    };
    let hosts = |options: &[&str]| -> Value {
        let listed = discover(options).exits(0).json();
        let summary = |it: &Value| {
            json!([it["grant"]["http"], it["details"]["machine-id"], it["details"]["services"]])
        };
        listed["devices"].as_array().unwrap().iter().map(summary).collect()
    };
    let first = json!(["https://noreya-nexus.local", "aaaa0001", ["bmc", "io-module"]]);
    let second = json!(["http://noreya-nexus-2.local", "aaaa0002", ["io-module"]]);
    let mute = json!(["http://noreya-nexus-3.local", null, ["io-module"]]);
    assert_eq!(hosts(&[]), json!([]));
    assert_eq!(hosts(&["--nexus", "--wait", "10s"]), json!([second, mute, first]));
    assert_eq!(hosts(&["--nexus", "--wait", "10s", "--machine-id", "AAAA0002"]), json!([second]));
    let missing = discover(&["--nexus", "--machine-id", "aaaa0009"]).exits(1);
    assert_contains(&missing.stderr, &["no NEXUS host has the machine id aaaa0009"]);
}
