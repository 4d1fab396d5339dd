//! This machine's devices, as sysfs lists them.

use std::fs;
use std::path::Path;

use dinrail_host::grant::gpio::chip_label;
use dinrail_host::grant::socket::SerialPort;
use serde_json::json;

use super::Found;

/// The kernel's `ARPHRD_CAN`.
const CAN_TYPE: &str = "280";
const IFF_UP: u32 = 1;
/// Only the device's manual has the right ones.
const SERIAL_SETTINGS: &str = "9600:8:N:1";

pub fn find(root: &Path) -> Vec<Found> {
    [gpio, i2c, spi, can, serial, one_wire].iter().flat_map(|kind| kind(root)).collect()
}

/// The entries of a folder that begin with `prefix`, with 2 before 10.
fn names(folder: &Path, prefix: &str) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    let mut names: Vec<_> = names.filter(|name| name.starts_with(prefix)).collect();
    names.sort_by_key(|name| (name.len(), name.clone()));
    names
}

fn attribute(folder: &Path, device: &str, name: &str) -> Option<String> {
    Some(fs::read_to_string(folder.join(device).join(name)).ok()?.trim().into())
}

fn gpio(root: &Path) -> Vec<Found> {
    let names = names(&root.join("sys/bus/gpio/devices"), "gpiochip");
    // sysfs has no label unless the kernel was built with its old GPIO interface.
    let labels: Vec<_> =
        names.iter().map(|name| chip_label(&root.join("dev").join(name))).collect();
    let is_unique = |label: &&String| labels.iter().flatten().filter(|it| it == label).count() == 1;
    let describe = |(name, label): (&String, &std::io::Result<String>)| {
        let known = label.as_ref().ok().filter(|label| !label.is_empty());
        Found::new("gpio", name, json!({ "gpio": known.filter(is_unique).unwrap_or(name) }))
            .detail("label", known.cloned())
            .note(label.as_ref().err().map(|error| format!("its label is unknown: {error}")))
    };
    names.iter().zip(&labels).map(describe).collect()
}

fn i2c(root: &Path) -> Vec<Found> {
    let folder = root.join("sys/bus/i2c/devices");
    let describe = |name: String| {
        let number: u32 = name.strip_prefix("i2c-")?.parse().ok()?;
        let lacks_node = !root.join("dev").join(&name).exists();
        let found = Found::new("i2c", &name, json!({ "i2c": number }))
            .detail("adapter", attribute(&folder, &name, "name"));
        Some(found.note(lacks_node.then_some("it has no node in /dev: run `modprobe i2c-dev`")))
    };
    names(&folder, "i2c-").into_iter().filter_map(describe).collect()
}

fn spi(root: &Path) -> Vec<Found> {
    let describe = |name| Found::new("spi", &name, json!({ "spi": format!("/dev/{name}") }));
    names(&root.join("sys/class/spidev"), "spidev").into_iter().map(describe).collect()
}

fn can(root: &Path) -> Vec<Found> {
    let folder = root.join("sys/class/net");
    let is_can = |name: &String| attribute(&folder, name, "type").as_deref() == Some(CAN_TYPE);
    let describe = |name: String| {
        let flags = attribute(&folder, &name, "flags");
        let flags = flags.and_then(|it| u32::from_str_radix(it.trim_start_matches("0x"), 16).ok());
        let is_down = flags.is_some_and(|flags| flags & IFF_UP == 0);
        let note =
            is_down.then_some("it is down: give it a bit rate and bring it up with `ip link`");
        Found::new("can", &name, json!({ "can": name })).note(note)
    };
    names(&folder, "").into_iter().filter(is_can).map(describe).collect()
}

fn serial(root: &Path) -> Vec<Found> {
    let ports = SerialPort::list(&root.join("sys"));
    let describe = |port: &SerialPort| {
        let path = port.path.display().to_string();
        let selector = port.usb.as_ref().and_then(|usb| usb.selector(&ports));
        let device = selector.as_ref().map_or(path.clone(), ToString::to_string);
        let grant = json!({ "socket": format!("serial:{device}:{SERIAL_SETTINGS}") });
        let twin = "another port has the same descriptor: prefer its name in /dev/serial/by-path";
        let found = Found::new("serial", path, grant)
            .note((port.usb.is_some() && selector.is_none()).then_some(twin));
        let fields = port.usb.iter().flat_map(|usb| usb.fields());
        fields.fold(found, |found, (key, value)| found.detail(key, Some(value)))
    };
    ports.iter().map(describe).collect()
}

fn one_wire(root: &Path) -> Vec<Found> {
    let folder = root.join("sys/bus/w1/devices");
    let describe = |id: String| {
        // A floating bus makes up devices of the family 00.
        let (family, _) = id.split_once('-').filter(|(it, _)| it.len() == 2 && *it != "00")?;
        let is_thermometer = folder.join(&id).join("w1_slave").exists();
        let file = format!("{id}/{}", if is_thermometer { "w1_slave" } else { "*" });
        let grant = json!({ "sysfs": "/sys/bus/w1/devices", "read": [file] });
        Some(Found::new("one-wire", &id, grant).detail("family", Some(family)))
    };
    names(&folder, "").into_iter().filter_map(describe).collect()
}
