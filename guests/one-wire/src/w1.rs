//! Thermometers through the kernel's `w1_slave` files.
//!
//! That file has the scratchpad beside the temperature, and only the scratchpad tells a true 85 °C
//! or 0 °C from a sensor that has just been reset, or from a line that is stuck.

use std::collections::BTreeSet;
use std::time::Duration;

use dinrail_sdk::{Error, Request, Result, clock, json, sysfs};

use crate::config::Config;

pub const GRANT: &str = "w1";
/// The kernel ignores this without its newline.
pub const TRIGGER: &str = "trigger\n";

const FAMILIES: [(&str, &str); 5] =
    [("10", "DS18S20"), ("22", "DS1822"), ("28", "DS18B20"), ("3b", "DS1825"), ("42", "DS28EA00")];
/// As often as the kernel searches the bus.
const SEARCH: Duration = Duration::from_secs(10);

/// The type of thermometer that has this id, if any.
pub fn model(id: &str) -> Option<&'static str> {
    let (family, serial) = id.split_once('-')?;
    let is_serial =
        serial.len() == 12 && serial.bytes().all(|it| matches!(it, b'0'..=b'9' | b'a'..=b'f'));
    FAMILIES.iter().find(|(code, _)| *code == family && is_serial).map(|(_, model)| *model)
}

pub fn sensor_path(id: &str) -> String {
    format!("{id}/w1_slave")
}

pub fn bulk_path(master: u8) -> String {
    format!("w1_bus_master{master}/therm_bulk_read")
}

pub fn request(config: &Config) -> Request {
    let read: Vec<_> = match config.discovers() {
        true => FAMILIES.iter().map(|(code, _)| sensor_path(&format!("{code}-*"))).collect(),
        false => config.thermometers.iter().map(|it| sensor_path(&it.id)).collect(),
    };
    let mut grant = json!({ "sysfs": "/sys/bus/w1/devices", "read": read });
    if !config.bulk.is_empty() {
        grant["write"] = config.bulk.iter().copied().map(bulk_path).collect();
        grant["safe"] = "hold".into();
    }
    Request::new(GRANT, "Reads the thermometers", grant)
}

/// The ids of the granted thermometers that are on the bus.
pub fn present() -> Result<BTreeSet<String>> {
    Ok(sysfs::entries(GRANT, "")?.into_iter().filter(|id| model(id).is_some()).collect())
}

/// Announces thermometers that come after the channels are fixed.
pub struct Lookout {
    known: BTreeSet<String>,
    due: Duration,
}

impl Lookout {
    pub fn new(known: BTreeSet<String>) -> Self {
        Self { known, due: clock::now() + SEARCH }
    }

    pub fn look(&mut self) {
        if clock::now() < self.due {
            return;
        }
        self.due = clock::now() + SEARCH;
        // If the bus is gone, its channels say so.
        for id in present().unwrap_or_default() {
            if self.known.insert(id.clone()) {
                dinrail_sdk::event("found", json!({ "id": id, "type": model(&id) }));
            }
        }
    }
}

/// The temperature in the text of the `w1_slave` file of the thermometer `id`.
pub fn celsius(id: &str, text: &str) -> Result<f64> {
    if text.is_empty() {
        return Err(Error::device("no answer, or one with a bad CRC"));
    }
    let (pad, passed, millidegrees) = parse(text)
        .ok_or_else(|| Error::Device(format!("it reads {:?}", format!("{text:.80}"))))?;
    // A MAX31850 shares this family, and reads a thermocouple.
    let range = if id.starts_with("3b") { -270_000..=1_800_000 } else { -55_000..=125_000 };
    let flaw = match pad {
        _ if !passed || crc8(&pad) != 0 => "the CRC is bad",
        [0, 0, 0, 0, 0, 0, 0, 0, 0] => "it reads all zeros: the data line is stuck low",
        [.., 0x0c, _, _] if millidegrees == 85_000 => {
            "85 °C is its power-on value: it did not convert"
        }
        [0xff, 0x07, ..] => "it is short of power",
        // There, the unused bits of the configuration are set, and bit 0 flags an open or shorted probe.
        [low, _, faults, _, 0xf0..=0xff, 0xff, 0xff, 0xff, _]
            if id.starts_with("3b") && low & 1 == 1 && faults & 0b111 != 0 =>
        {
            "its thermocouple is open or shorted"
        }
        _ if !range.contains(&millidegrees) => "the reading is outside the sensor's range",
        _ => return Ok(f64::from(millidegrees) / 1000.0),
    };
    Err(Error::device(flaw))
}

/// The scratchpad, the kernel's verdict on it, and the temperature.
fn parse(text: &str) -> Option<([u8; 9], bool, i32)> {
    let (first, second) = text.split_once('\n')?;
    let (bytes, verdict) = first.split_once(':')?;
    let bytes = bytes.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).ok());
    let pad = bytes.collect::<Option<Vec<_>>>()?.try_into().ok()?;
    Some((pad, verdict.ends_with("YES"), second.split_once("t=")?.1.parse().ok()?))
}

/// Dallas's CRC-8. Over data that ends in its own CRC, it is 0.
fn crc8(bytes: &[u8]) -> u8 {
    let step = |crc: u8, _| crc >> 1 ^ if crc & 1 == 1 { 0x8c } else { 0 };
    bytes.iter().fold(0, |crc, byte| (0..8).fold(crc ^ byte, step))
}
