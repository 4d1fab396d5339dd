//! The host's Modbus link on lines as they are in the field.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::modbus_peer::Pymodbus;
use crate::support::{ROOMY, Rig, Running, assert_contains, wait_for, wait_until};

/// A provider with the input `level` and the coil `pump`. `more` continues its grant.
fn skid(address: &str, more: &str) -> String {
    format!(
        r#"
        [provider.skid]
        plugin = "modbus"
        period = "100ms"
        {ROOMY}
        config.points = [{{ name = "level", at = "h1" }}, {{ name = "pump", at = "c0", output = true }}]
        [provider.skid.grant.link]
        modbus = "{address}"
        read = ["h1"]
        write = ["c0"]
        safe = {{ c0 = 0 }}
        {more}
        "#
    )
}

fn start_pump(rig: &Rig, host: &mut Running, device: &mut Pymodbus) {
    device.tell("set 1 h1 7");
    host.wait_for_value("skid.level", 7.0);
    rig.dinrail(&["set", "skid.pump", "on"]).exits(0);
    device.wait_for(1, "c0", 1);
}

fn failures(host: &mut Running) -> Vec<Value> {
    let failed = |event: &&Value| event["state"] == "offline" || event["state"] == "faulted";
    host.events().iter().filter(failed).cloned().collect()
}

#[test]
fn behind_an_echoing_adapter_only_the_unit_confirms_a_safe_value() {
    let (rig, mut device) = (Rig::new(), Pymodbus::start("rtu"));
    device.tell("echo");
    let mut host = rig.site(&skid(&device.address, "reply-timeout = '2s'")).run();
    start_pump(&rig, &mut host, &mut device);

    // The guardian's line is cold, and all that comes back on it is the echo.
    device.tell("mute 1");
    host.forget_events();
    rustix::process::kill_process(host.scan_process(), rustix::process::Signal::KILL).unwrap();
    assert_eq!(host.wait_for_event(json!({ "event": "safe" }))["done"], false);
    host.terminate().exits(1);
    assert_contains(&rig.dinrail(&["safe", "site.toml"]).exits(1).stderr, &["skid"]);

    device.tell("unmute 1");
    device.tell("set 1 c0 1");
    rig.dinrail(&["safe", "site.toml"]).exits(0);
    assert_eq!(device.get(1, "c0"), 0);
}

#[test]
fn a_lost_and_a_corrupted_reply_are_counted_and_leave_the_pump_running() {
    let (rig, mut device) = (Rig::new(), Pymodbus::start("rtu"));
    let api = match cfg!(feature = "prometheus") {
        true => "api.listen = '127.0.0.1:0'\nnotifier.metrics.prometheus = true\n",
        false => "",
    };
    let mut host =
        rig.site(&format!("{api}{}", skid(&device.address, "reply-timeout = '1s'"))).run();
    start_pump(&rig, &mut host, &mut device);
    let counters =
        || rig.dinrail(&["status", "--json"]).json()["providers"][0]["modbus"][0].clone();
    for (glitch, counter, level) in [("lose", "timeouts", 8), ("corrupt", "crc_errors", 9)] {
        let before = counters()[counter].clone();
        device.tell(glitch);
        wait_until(counter, || counters()[counter] != before);
        device.tell(&format!("set 1 h1 {level}"));
        host.wait_for_value("skid.level", f64::from(level));
    }
    assert_eq!((device.get(1, "c0"), failures(&mut host)), (1, vec![]));

    let unit = counters();
    assert_eq!((&unit["grant"], &unit["unit"]), (&json!("link"), &json!(1)));
    assert!(
        unit["retries"].as_u64() >= Some(2) && unit["reply_us"]["max"].as_u64() > Some(0),
        "{unit}"
    );
    assert_contains(&rig.dinrail(&["status"]).stdout, &["CRC ERRORS", &device.address]);
    #[cfg(feature = "prometheus")]
    {
        let key = rig.key("viewer", dinrail_control::Role::Viewer, &[]);
        let client = crate::support::api::Client::new(&host.api_url(), &key);
        assert_eq!(client.get("providers/skid")["modbus"][0]["crc_errors"], unit["crc_errors"]);
        let page = client.send("GET", "/api/v1/notifiers/metrics/metrics", &[], b"").unwrap();
        let labels = format!("{{bus=\"{}\",unit=\"1\"}}", device.address);
        let errors = format!("dinrail_modbus_crc_errors_total{labels} {}\n", unit["crc_errors"]);
        let times = format!("dinrail_modbus_reply_seconds_count{labels} ");
        assert_contains(&page.into_body().read_to_string().unwrap(), &[&errors, &times]);
    }
}

#[test]
fn a_broadcast_by_hand_reaches_every_unit_but_no_output_of_a_provider() {
    let (rig, mut device) = (Rig::new(), Pymodbus::start("rtu"));
    device.tell("echo");
    let port =
        format!("modbus-port.line = {{ modbus = '{}', reply-timeout = '5s' }}", device.address);
    let mut host =
        rig.site(&format!("{port}{}", skid(&device.address, "reply-timeout = '3s'"))).run();
    start_pump(&rig, &mut host, &mut device);
    let sent = rig.dinrail(&["modbus", "write", "line", "0", "h5", "42", "--single"]).exits(0);
    assert_contains(&sent.stdout, &["none confirms"]);
    [1, 2].into_iter().for_each(|unit| device.wait_for(unit, "h5", 42));
    assert_contains(&rig.dinrail(&["modbus", "read", "line", "2", "h5"]).exits(0).stdout, &["42"]);

    let taken = rig.dinrail(&["modbus", "write", "line", "0", "c0", "0"]);
    assert_contains(&taken.stderr, &["provider.skid.grant.link"]);
    assert_contains(&rig.dinrail(&["modbus", "read", "line", "0", "h5"]).stderr, &["none replies"]);
    assert_eq!((device.get(1, "c0"), failures(&mut host)), (1, vec![]));
}

/// A driver with the kernel's RS-485 mode, whose device tree has switched the termination on. It
/// notes the flags that it is given.
const RS485_DRIVER: &str = r#"
#include <linux/serial.h>
#include <asm/ioctls.h>
#include <stdio.h>
int ioctl(int fd, unsigned long request, struct serial_rs485 *settings) {
    if (request == TIOCGRS485) {
        *settings = (struct serial_rs485){ .flags = SER_RS485_TERMINATE_BUS | SER_RS485_RTS_ON_SEND };
        return 0;
    }
    if (request != TIOCSRS485) return ((typeof(ioctl) *)dlsym(RTLD_NEXT, "ioctl"))(fd, request, settings);
    FILE *file = fopen("files/flags", "w");
    fprintf(file, "%#x", settings->flags);
    return fclose(file);
}"#;

#[test]
fn the_kernels_rs485_mode_is_set_or_its_lack_is_named() {
    let (rig, device) = (Rig::new(), Pymodbus::start("rtu"));
    for (mode, flags) in [("rs485", "0x23"), ("rs485-rts-low", "0x25")] {
        rig.site(&skid(&format!("{}:{mode}", device.address), "reply-timeout = '3s'"));
        let output = rig.preloaded(RS485_DRIVER, &["safe", "site.toml"]).output().unwrap();
        crate::support::Finished::from(output).exits(0);
        assert_eq!(rig.get("flags"), flags);
    }
    let offline = rig.run().wait_for_state("skid", "offline");
    assert_contains(&offline["reason"].to_string(), &["RS-485 mode", "take :rs485-rts-low off"]);
}

/// A TCP gateway whose units each have one coil, and zeros in their other tables.
#[derive(Default)]
struct Gateway {
    coils: HashMap<u8, bool>,
    even_units_are_dead: bool,
    /// These lose their next request.
    glitches: Vec<u8>,
    /// Each request's unit and function.
    requests: Vec<(u8, u8)>,
}

impl Gateway {
    fn start() -> (Arc<Mutex<Self>>, String) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = format!("tcp:{}", listener.local_addr().unwrap());
        let gateway = Arc::<Mutex<Self>>::default();
        let shared = gateway.clone();
        std::thread::spawn(move || {
            for (link, gateway) in listener.incoming().flatten().zip(std::iter::repeat(shared)) {
                std::thread::spawn(move || Self::serve(&gateway, link));
            }
        });
        (gateway, address)
    }

    fn serve(gateway: &Mutex<Self>, mut link: TcpStream) -> std::io::Result<()> {
        loop {
            let mut header = [0; 6];
            link.read_exact(&mut header)?;
            let mut body = vec![0; header[5].into()];
            link.read_exact(&mut body)?;
            if let Some(reply) = gateway.lock().unwrap().answer(&body) {
                link.write_all(&[&header[..5], &[reply.len() as u8], &reply].concat())?;
            }
        }
    }

    fn answer(&mut self, body: &[u8]) -> Option<Vec<u8>> {
        let (unit, function) = (body[0], body[1]);
        self.requests.push((unit, function));
        if self.glitches.extract_if(.., |it| *it == unit).count() > 0 {
            return None;
        }
        Some(match function {
            _ if self.even_units_are_dead && unit % 2 == 0 => return None,
            1 | 2 => vec![unit, function, 1, 0],
            3 | 4 => vec![unit, function, 2, 0, 0],
            _ => {
                self.coils.insert(unit, body[if function == 5 { 4 } else { 7 }] != 0);
                body[..6].into()
            }
        })
    }

    fn running(&self) -> usize {
        self.coils.iter().filter(|(unit, on)| *unit % 2 == 1 && **on).count()
    }
}

#[test]
fn with_half_of_32_units_dead_the_rest_keep_running_and_a_stop_reaches_them_first() {
    let (rig, (gateway, address)) = (Rig::new(), Gateway::start());
    let provider = |unit| {
        format!(
            r#"
            [provider.u{unit}]
            plugin = "modbus"
            period = "250ms"
            budget = "200ms"
            config.points = [{{ name = "a", at = "d0" }}, {{ name = "b", at = "i0" }}, {{ name = "pump", at = "c0", output = true }}]
            grant.link = {{ modbus = "{address}", unit = {unit}, read = ["d0", "i0"], write = ["c0"], safe = {{ c0 = 0 }} }}
            "#
        )
    };
    let mut host = rig.site(&(1..=32).map(provider).collect::<String>()).run();
    (1..=32).for_each(|unit| host.wait_for_value(&format!("u{unit}.b"), 0.0));
    for unit in (1..=32).step_by(2) {
        rig.dinrail(&["set", &format!("u{unit}.pump"), "on"]).exits(0);
    }
    let gateway = || gateway.lock().unwrap();
    wait_until("the pumps to run", || gateway().running() == 16);

    gateway().requests.clear();
    let mut fuse = gateway();
    (fuse.even_units_are_dead, fuse.glitches) = (true, vec![5, 27]);
    drop(fuse);
    for unit in (2..=32).step_by(2) {
        host.wait_for_state(&format!("u{unit}"), "offline");
    }
    let is_dead_write = |&&(unit, function): &&(u8, u8)| unit % 2 == 0 && function >= 5;
    wait_until("safe writes to be retried", || {
        gateway().requests.iter().filter(is_dead_write).count() >= 16
    });
    let is_alive =
        |event: &Value| event["name"].as_str().unwrap().ends_with(['1', '3', '5', '7', '9']);
    let tripped: Vec<_> = failures(&mut host).into_iter().filter(is_alive).collect();
    assert_eq!((gateway().running(), tripped), (16, vec![]));

    gateway().requests.clear();
    // It fails for the dead units, whose safe values stay owed.
    let mut stop = rig.command(&["stop"]).spawn().unwrap();
    let requests = wait_for("the pumps to stop", || {
        Some(gateway()).filter(|it| it.running() == 0).map(|it| it.requests.clone())
    });
    stop.wait().unwrap();
    let since_first = requests.iter().skip_while(|(unit, function)| unit % 2 == 0 || *function < 5);
    assert!(since_first.filter(|(unit, _)| unit % 2 == 0).count() <= 2, "{requests:?}");

    gateway().even_units_are_dead = false;
    host.terminate().exits(0);
}
