//! The board's own settings, as commands. These can cut the machine's power or swap its disk, so a
//! group's files are requested only when the config lists it.
//!
//! The module checks no range, so every value is checked here. One that is already in force is not
//! written, because some go straight to non-volatile memory.

use std::collections::BTreeMap;

use dinrail_board_kit::module::{GRANT, Grant};
use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{Error, Result, Value, json};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Group {
    /// The power cycle of the Raspberry Pi.
    Power,
    /// Which SD card is on which bus.
    Sd,
    /// The power of the USB ports.
    Usb,
    /// Which of RS-232 and RS-485 is on the UART.
    Serial,
    /// The controller's version, and saving or wiping its defaults.
    Mcu,
    /// Enabling the watchdog, and its times.
    Watchdog,
    /// The battery and its charger.
    Ups,
    /// VSO and 5VO.
    Supplies,
    /// The expansion bus.
    Expbus,
    /// The analog inputs' filter, and the open collectors' pull-down current.
    Io,
}

#[derive(Clone, Copy)]
enum Accepts {
    Range(u32, u32),
    OneOf(&'static [&'static str]),
    /// 0, 1, or a line's parameters such as `9600 8N1`.
    SerialLine,
    Nothing,
}

use Accepts::{Nothing, OneOf, Range, SerialLine};

const FLAG: Accepts = Range(0, 1);
const SECONDS: Accepts = Range(1, 65535);
const STORE: &str = "mcu/config";
const ANALOG_OUTPUTS: [&str; 2] = ["analog_out/ao1", "analog_out/ao2"];

const SETTINGS: &[(Group, &str, Accepts)] = &[
    (Group::Power, "power/down_enabled", FLAG),
    (Group::Power, "power/down_delay", SECONDS),
    (Group::Power, "power/off_time", SECONDS),
    (Group::Power, "power/up_delay", Range(0, 65535)),
    (Group::Power, "power/down_enable_mode", OneOf(&["I", "A"])),
    (Group::Power, "power/up_mode", OneOf(&["A", "M"])),
    (Group::Power, "power/sd_switch", FLAG),
    (Group::Sd, "sd/sdx_enabled", Range(0, 2)),
    (Group::Sd, "sd/sd1_enabled", Range(0, 2)),
    (Group::Sd, "sd/sdx_default", OneOf(&["A", "B"])),
    (Group::Sd, "sd/sdx_routing", OneOf(&["A", "B"])),
    (Group::Usb, "usb/usb1_enabled", FLAG),
    (Group::Usb, "usb/usb2_enabled", FLAG),
    (Group::Serial, "serial/rs232_rs485_inv", SerialLine),
    (Group::Serial, "serial/rs485_txe", FLAG),
    (Group::Mcu, "mcu/fw_version", Nothing),
    (Group::Mcu, "sec_elem/serial_num", Nothing),
    (Group::Watchdog, "watchdog/enabled", FLAG),
    (Group::Watchdog, "watchdog/enable_mode", OneOf(&["D", "A"])),
    (Group::Watchdog, "watchdog/timeout", SECONDS),
    (Group::Watchdog, "watchdog/down_delay", SECONDS),
    (Group::Watchdog, "watchdog/sd_switch", Range(0, 255)),
    (Group::Ups, "ups/enabled", FLAG),
    (Group::Ups, "ups/battery_capacity", Range(100, 60000)),
    (Group::Ups, "ups/battery_v", OneOf(&["12000", "24000"])),
    (Group::Ups, "ups/battery_i_max", Range(0, 65535)),
    (Group::Ups, "ups/power_delay", Range(0, 65535)),
    (Group::Supplies, "power_out/vso_enabled", FLAG),
    (Group::Supplies, "power_out/vso", Range(11500, 24500)),
    (Group::Supplies, "power_out/5vo_enabled", FLAG),
    (Group::Expbus, "expbus/enabled", FLAG),
    (Group::Expbus, "expbus/5vx", FLAG),
    (Group::Io, "analog_in/hsf", FLAG),
    (Group::Io, "digital_out/pdc", FLAG),
];

impl Accepts {
    /// The text to write, or what to give instead.
    fn check(self, text: &str) -> Result<String, String> {
        let text = text.to_ascii_uppercase();
        match self {
            Range(min, max) => {
                let number = text.parse().ok().filter(|number| (min..=max).contains(number));
                number
                    .map(|it: u32| it.to_string())
                    .ok_or(format!("give a whole number from {min} to {max}"))
            }
            OneOf(texts) if texts.contains(&text.as_str()) => Ok(text),
            OneOf(texts) => Err(format!("give {}", texts.join(" or "))),
            SerialLine if is_serial_line(&text) => Ok(text),
            SerialLine => Err("give 0, 1, or a line from \"1200 7E1\" to \"115200 8N2\"".into()),
            Nothing => Err("it can only be read".into()),
        }
    }
}

fn is_serial_line(text: &str) -> bool {
    let Some((baud, format)) = text.split_once(' ') else { return matches!(text, "0" | "1") };
    ["1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200"].contains(&baud)
        && matches!(format.as_bytes(), [b'7' | b'8', b'N' | b'E' | b'O', b'1' | b'2'])
}

#[derive(Deserialize, JsonSchema)]
pub struct Set {
    /// The module's file, such as `power/down_delay`.
    setting: String,
    /// A number, true or false, or text.
    value: Value,
}

/// The groups that the config lists.
pub struct Groups(pub Vec<Group>);

impl Groups {
    fn listed(&self) -> impl Iterator<Item = (&'static str, Accepts)> {
        let listed = SETTINGS.iter().filter(|(group, ..)| self.0.contains(group));
        listed.map(|(_, path, accepts)| (*path, *accepts))
    }

    fn require(&self, group: Group) -> Result<()> {
        let fix =
            || format!("add {} to `settings` in the config, and grant its files", json!(group));
        self.0.contains(&group).then_some(()).ok_or_else(|| Error::Invalid(fix()))
    }

    pub fn request(&self, grant: &mut Grant) {
        for (path, accepts) in self.listed() {
            if matches!(accepts, Nothing) { grant.read(path) } else { grant.hold(path) }
        }
        if self.0.contains(&Group::Mcu) {
            grant.hold(STORE);
            ANALOG_OUTPUTS.iter().for_each(|path| grant.read(path));
        }
    }

    /// Each setting's text, or its error: old firmware lacks some, and some boards a secure element.
    pub fn show(&self) -> BTreeMap<&'static str, Value> {
        let shown =
            |path| read(path).map_or_else(|it| json!({ "error": it.to_string() }), Value::from);
        self.listed().map(|(path, _)| (path, shown(path))).collect()
    }

    pub fn set(&self, Set { setting, value }: Set) -> Result<Value> {
        let unknown =
            || Error::Invalid(format!("there is no setting `{setting}`; `settings` lists them"));
        let &(group, path, accepts) =
            SETTINGS.iter().find(|(_, path, _)| *path == setting).ok_or_else(unknown)?;
        self.require(group)?;
        let given = match value {
            Value::String(text) => text,
            Value::Bool(on) => u8::from(on).to_string(),
            other => other.to_string(),
        };
        let text = accepts.check(&given);
        let text =
            text.map_err(|fix| Error::Invalid(format!("{path} cannot be {given}: {fix}")))?;
        let file = Attribute::open(GRANT, path)?;
        let previous = file.read_text()?;
        if previous != text {
            file.write(&text)?;
        }
        Ok(json!({ "previous": previous, "value": text }))
    }

    pub fn save(&self) -> Result<Value> {
        self.require(Group::Mcu)?;
        for path in ANALOG_OUTPUTS {
            if read(path)? != "0" {
                let why = "that would become its level at power-on: set it to 0 first";
                return Err(Error::Invalid(format!("{path} is not 0, and {why}")));
            }
        }
        store("S")
    }

    pub fn restore(&self) -> Result<Value> {
        self.require(Group::Mcu)?;
        store("R")
    }
}

fn read(path: &str) -> Result<String> {
    Attribute::open(GRANT, path)?.read_text()
}

fn store(order: &str) -> Result<Value> {
    Attribute::open(GRANT, STORE)?.write(order).map(|()| json!({}))
}
