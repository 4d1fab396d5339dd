//! Serial ports by their USB descriptors, which stay the same when the kernel's numbers change.
//!
//! Nothing is remembered: each open looks again, so an adapter may be plugged in anywhere.

use std::collections::BTreeMap;
use std::fmt::{self, Write};
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Mistake;
use crate::grant::sharing::listed;
use crate::grant::{DeviceError, Result};
use crate::site::suggest;
use crate::text::printable;

/// Each key of a descriptor, and the file in which the kernel shows it.
const KEYS: [(&str, &str); 6] = [
    ("manufacturer", "manufacturer"),
    ("product", "product"),
    ("serial", "serial"),
    ("vendor-id", "idVendor"),
    ("product-id", "idProduct"),
    ("interface", "bInterfaceNumber"),
];
const EXAMPLE: &str = "usb(vendor-id=0403,product-id=6001,serial=A50285BI)";

/// Some or all of what a USB serial port says about itself, by key. It is written
/// `usb(KEY=VALUE,…)`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct UsbDescriptor(BTreeMap<String, String>);

/// A serial port that the kernel has now.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SerialPort {
    /// Its node under `/dev`.
    pub path: PathBuf,
    /// Its whole descriptor, if it is on USB.
    pub usb: Option<UsbDescriptor>,
}

impl SerialPort {
    /// The ports that sysfs, mounted at `sysfs`, shows. None is opened.
    pub fn list(sysfs: &Path) -> Vec<Self> {
        let entries = fs::read_dir(sysfs.join("class/tty")).into_iter().flatten().flatten();
        let mut ports: Vec<_> = entries.filter_map(|entry| Self::at(&entry.path())).collect();
        ports.sort_by_key(|port| (port.path.as_os_str().len(), port.path.clone()));
        ports
    }

    fn at(tty: &Path) -> Option<Self> {
        // Consoles have no device, and a UART that is reserved but not fitted has the type 0.
        let device = tty.join("device").canonicalize().ok()?;
        if attribute(tty, "type").as_deref() == Some("0") {
            return None;
        }
        // sysfs writes the slashes in a node's name as `!`.
        let path = Path::new("/dev").join(tty.file_name()?.to_str()?.replace('!', "/"));
        Some(Self { path, usb: UsbDescriptor::above(&device) })
    }
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    let text = fs::read_to_string(folder.join(name)).ok()?;
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}

impl UsbDescriptor {
    /// That of the nearest USB interface. A hub further up has strings too, which are not the port's.
    fn above(device: &Path) -> Option<Self> {
        let interface = device.ancestors().find(|it| it.join("bInterfaceNumber").exists())?;
        let device = interface.parent()?;
        let read = |(key, file): (&str, &str)| {
            let value = attribute(if key == "interface" { interface } else { device }, file)?;
            Some((key.to_owned(), value))
        };
        Some(Self(KEYS.into_iter().filter_map(read).collect()))
    }

    /// Reads what follows `usb(`.
    pub(super) fn parse(text: &str) -> Result<Self, Mistake> {
        let wrong = |cause: String| {
            Mistake::new(cause, format!("write it as `dinrail discover` does: {EXAMPLE}"))
        };
        let pairs = text.strip_suffix(')').ok_or_else(|| wrong("usb( has no )".into()))?;
        let mut fields = BTreeMap::new();
        for pair in pairs.split(',') {
            let split = pair.split_once('=').map(|(key, value)| (key.trim(), value.trim()));
            let (key, value) = split.filter(|(_, value)| !value.is_empty()).ok_or_else(|| {
                wrong(format!("{pair:?} is not KEY=VALUE; a comma in a value is %2C"))
            })?;
            let hex = |digits: usize| {
                let number = u16::from_str_radix(value.trim_start_matches("0x"), 16).ok()?;
                Some(format!("{number:0digits$x}"))
            };
            let normal = match key {
                "vendor-id" | "product-id" => hex(4).ok_or("is not up to four hex digits"),
                "interface" => hex(2).ok_or("is not a number in hex"),
                "manufacturer" | "product" | "serial" => {
                    unescape(value).ok_or("has a % without two hex digits; a % itself is %25")
                }
                _ => {
                    let advice = suggest(key, KEYS.iter().map(|(key, _)| *key));
                    return Err(Mistake::new(
                        format!("{key:?} is not part of a descriptor"),
                        advice,
                    ));
                }
            };
            let normal = normal.map_err(|why| wrong(format!("the {key} {value:?} {why}")))?;
            if fields.insert(key.to_owned(), normal).is_some() {
                return Err(wrong(format!("{key} is given twice")));
            }
        }
        Ok(Self(fields))
    }

    /// Its keys, such as `product` and `vendor-id`, with their values.
    pub fn fields(&self) -> impl Iterator<Item = (&'static str, &str)> {
        KEYS.into_iter().filter_map(|(key, _)| Some((key, self.get(key)?)))
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    /// The keys that pick this port from `ports`, if any do. Strings come before ids, which belong
    /// to the maker of the chip and are shared by unrelated products.
    pub fn selector(&self, ports: &[SerialPort]) -> Option<Self> {
        let has_names = self.get("manufacturer").and(self.get("product")).is_some();
        let make =
            if has_names { ["manufacturer", "product"] } else { ["vendor-id", "product-id"] };
        let choices: [&[&str]; 3] = [
            &["serial"],
            &["serial", "interface"],
            &["serial", "interface", "vendor-id", "product-id"],
        ];
        let with = |more: &[&str]| {
            let mut fields = self.0.clone();
            fields.retain(|key, _| make.iter().chain(more).any(|kept| kept == key));
            Self(fields)
        };
        choices.into_iter().map(with).find(|it| it.matches(ports).count() == 1)
    }

    fn matches<'a>(&self, ports: &'a [SerialPort]) -> impl Iterator<Item = &'a SerialPort> {
        let fits = |usb: &Self| self.0.iter().all(|(key, value)| usb.0.get(key) == Some(value));
        ports.iter().filter(move |port| port.usb.as_ref().is_some_and(fits))
    }

    /// The one port that fits. To guess among several might drive the wrong machine.
    pub(super) fn find(&self, sysfs: &Path) -> Result<PathBuf> {
        let ports = SerialPort::list(sysfs);
        let show = |port: &SerialPort| {
            let name = port.usb.as_ref()?.selector(&ports).map(|name| format!(" as {name}"));
            Some(format!("{}{}", port.path.display(), name.unwrap_or_default()))
        };
        let problem = match Vec::from_iter(self.matches(&ports))[..] {
            [only] => return Ok(only.path.clone()),
            [] if ports.iter().all(|port| port.usb.is_none()) => {
                format!("no serial port is {self}: none is on USB")
            }
            [] => {
                format!("no serial port is {self}; found {}", listed(ports.iter().filter_map(show)))
            }
            ref several => format!(
                "{self} fits several serial ports: {}; add serial or interface, or use a name in /dev/serial/by-path",
                listed(several.iter().filter_map(|port| show(port)))
            ),
        };
        Err(DeviceError::Unavailable(printable(&problem)))
    }
}

fn unescape(text: &str) -> Option<String> {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next()?);
    for part in parts {
        let (digits, rest) = part.split_at_checked(2)?;
        bytes.extend(hex::decode(digits).ok()?.into_iter().chain(rest.bytes()));
    }
    String::from_utf8(bytes).ok()
}

/// Plain ASCII with no quote or backslash, so it can go into a site file as it is.
impl fmt::Display for UsbDescriptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("usb(")?;
        for (index, (key, value)) in self.fields().enumerate() {
            write!(f, "{}{key}=", if index == 0 { "" } else { "," })?;
            for byte in value.bytes() {
                match byte {
                    b' '..=b'~' if !br#",%"\"#.contains(&byte) => f.write_char(byte.into())?,
                    _ => write!(f, "%{byte:02X}")?,
                }
            }
        }
        f.write_char(')')
    }
}
