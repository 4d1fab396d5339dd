//! The points of one grant, for a device of which nothing more is known.

use std::collections::BTreeMap;
use std::path::Path;

use dinrail_host::grant::modbus::Table;
use dinrail_host::grant::sysfs::Direction::{Read, Write};
use dinrail_host::grant::{Grant, Scope};

use super::address::{self, TABLES};
use crate::models::{Device, Model, chip_names, key};
use crate::{Bench, Health, Point, Value, can, i2c, modbus, sysfs};

/// The most addresses of one Modbus table that are shown.
const SHOWN_ADDRESSES: usize = 128;
/// The registers of an I2C chip that are shown before its provider has used them.
const SHOWN_REGISTERS: u8 = 8;

pub(super) struct Raw {
    /// `<provider>.<grant>.`
    prefix: String,
    bench: Bench,
    scope: Scope,
    device: Device,
    /// A model speaks for the device, which leaves only `present`.
    modelled: bool,
}

impl Raw {
    pub(super) fn new(bench: &Bench, grant: &Grant, modelled: bool) -> Option<Self> {
        let raw = Self {
            prefix: format!("{}.{}.", grant.origin.provider, grant.origin.name),
            bench: bench.clone(),
            scope: grant.scope.clone(),
            device: Device::reached_by(bench, &grant.scope)?,
            modelled,
        };
        raw.create_files(|pattern| (example(pattern) == pattern).then(|| pattern.into()));
        Some(raw)
    }

    /// Gives each glob a file, so that a provider which looks for devices finds one.
    pub(super) fn fill_globs(&self) {
        self.create_files(|pattern| Some(example(pattern)));
    }

    fn create_files(&self, path_for: impl Fn(&str) -> Option<String>) {
        if let Device::Files(root) = &self.device {
            let patterns = ["read", "write"].map(|list| key::<Vec<String>>(&self.scope, list));
            for path in patterns.iter().flatten().filter_map(|pattern| path_for(pattern)) {
                self.bench.file(root.join(path));
            }
        }
    }

    /// The granted files that exist, and whether each may be written.
    fn files(&self, root: &Path) -> Vec<(String, sysfs::File, bool)> {
        let Scope::Sysfs(scope) = &self.scope else { return Vec::new() };
        let files = self.bench.files_in(root).into_iter();
        let granted = files.filter(|(path, _)| scope.allows(path, Read));
        granted.map(|(path, file)| (path.clone(), file, scope.allows(&path, Write))).collect()
    }

    pub(super) fn healths(&self) -> Vec<Health> {
        match &self.device {
            // Or else the grant would pass on to the next of its names.
            Device::Gpio(_) => {
                let names = chip_names(&self.scope);
                names.iter().map(|name| self.bench.gpio(name).health().clone()).collect()
            }
            Device::I2c(chips) => chips.values().map(|chip| chip.health().clone()).collect(),
            Device::Spi(device) => vec![device.health().clone()],
            Device::Files(root) => {
                self.files(root).iter().map(|(_, file, _)| file.health().clone()).collect()
            }
            Device::Socket(peer) => vec![peer.health().clone()],
            Device::Modbus(unit) => vec![unit.health().clone()],
            Device::Http(server) => vec![server.health().clone()],
            Device::Can(bus) => vec![bus.health().clone()],
        }
    }

    fn point(&self, what: impl ToString, written: bool, value: impl Into<Value>) -> Point {
        let name = self.prefix.clone() + &what.to_string();
        if written { Point::output(name, value) } else { Point::input(name, value) }
    }

    fn things(&self) -> Vec<Point> {
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        match &self.device {
            Device::Gpio(chip) => {
                let lines = |list, written| {
                    key::<Vec<u32>>(&self.scope, list).into_iter().map(move |line| (line, written))
                };
                let lines: BTreeMap<_, _> =
                    lines("inputs", false).chain(lines("outputs", true)).collect();
                lines
                    .into_iter()
                    .map(|(line, written)| self.point(line, written, chip.level(line)))
                    .collect()
            }
            Device::I2c(chips) => {
                chips.iter().flat_map(|(at, chip)| self.registers(*at, chip)).collect()
            }
            Device::Spi(device) => vec![
                self.point("reply", false, hex(&device.reply()))
                    .label("The answer to each frame, in hex"),
                self.point("sent", true, hex(&device.newest())).label("The last frame"),
            ],
            Device::Files(root) => {
                let point = |(path, file, written): (String, sysfs::File, bool)| {
                    self.point(path, written, file.text().trim_end().to_owned())
                };
                self.files(root).into_iter().map(point).collect()
            }
            Device::Socket(peer) => vec![
                self.point("reply", false, text(peer.reply())).label("The answer to each message"),
                self.point("say", false, String::new()).label("Sent once, on every connection"),
                self.point("sent", true, text(peer.newest())).label("The last message"),
            ],
            Device::Http(server) => vec![
                self.point("reply", false, server.reply()).label("The body of each answer"),
                self.point("sent", true, server.newest()).label("The last request"),
            ],
            Device::Can(bus) => vec![
                self.point("say", false, String::new()).label("A frame to send, as in 181#0f a0"),
                self.point("sent", true, bus.newest().map(spell_frame).unwrap_or_default())
                    .label("The last frame"),
            ],
            Device::Modbus(unit) => TABLES
                .into_iter()
                .flat_map(|(letter, table)| self.table(unit, letter, table))
                .collect(),
        }
    }

    fn registers(&self, address: u16, chip: &i2c::Chip) -> Vec<Point> {
        let first = (0..SHOWN_REGISTERS).map(|register| (register, false));
        let shown: BTreeMap<u8, bool> = first.chain(chip.used()).collect();
        let point = |(register, written)| {
            let value = f64::from(chip.register(register));
            self.point(format!("{address:#04x}/{register:#04x}"), written, value)
        };
        shown.into_iter().map(point).collect()
    }

    fn table(&self, unit: &modbus::Unit, letter: char, table: Table) -> Vec<Point> {
        let addresses = |list, written| {
            let spans = key::<Vec<String>>(&self.scope, list).into_iter();
            let ranges =
                spans.filter_map(|span| address::span(&span)).filter(|span| span.0 == table);
            ranges.flat_map(|(_, range)| range).map(move |at| (at, written))
        };
        let writable: Vec<_> = addresses("write", true).collect();
        let only_read = addresses("read", false)
            .filter(|(at, _)| writable.binary_search(&(*at, true)).is_err());
        let shown: BTreeMap<u16, bool> = only_read
            .take(SHOWN_ADDRESSES)
            .chain(writable.iter().copied().take(SHOWN_ADDRESSES))
            .collect();
        let point = |(at, written)| {
            let (name, value) = (format!("{letter}{at}"), unit.get(table, at));
            match address::holds_bits(table) {
                true => self.point(name, written, value != 0),
                false => self.point(name, written, f64::from(value)),
            }
        };
        shown.into_iter().map(point).collect()
    }

    fn set_thing(&self, what: &str, value: &Value) -> Option<Result<(), String>> {
        let text = value.to_string();
        match &self.device {
            Device::Gpio(chip) => chip.set_input(what.parse().ok()?, value.is_on()),
            Device::I2c(chips) => {
                let (chip, register) = what.split_once('/')?;
                let (chip, register) =
                    (chips.get(&address::number(chip)?)?, address::number(register)?);
                return Some(value.whole().map(|byte| chip.set_registers(register, &[byte])));
            }
            Device::Spi(device) => {
                return Some(from_hex(&text).map(|reply| device.set_reply(reply)));
            }
            Device::Files(root) => {
                self.bench.file(root.join(what)).set(format!("{}\n", text.trim_end()))
            }
            Device::Socket(peer) if what == "reply" => peer.set_reply(text.into()),
            Device::Socket(peer) => peer.connections().iter().for_each(|it| it.send(text.as_str())),
            Device::Http(server) => server.set_reply(text),
            Device::Can(bus) => return Some(read_frame(&text).map(|frame| bus.send(&frame))),
            Device::Modbus(unit) => {
                let (table, at) = address::span(what)?;
                let word =
                    value.whole().or_else(|fix| value.whole().map(i16::cast_unsigned).or(Err(fix)));
                return Some(word.map(|word| unit.set(table, *at.start(), &[word])));
            }
        }
        Some(Ok(()))
    }
}

impl Model for Raw {
    fn points(&self) -> Vec<Point> {
        let mut points = if self.modelled { Vec::new() } else { self.things() };
        // A file may have this name too, as a battery's does. It keeps the name that a path can have.
        let present = self.point("present", false, !self.healths().iter().any(Health::is_cut_off));
        if let Some(file) = points.iter_mut().find(|point| point.name == present.name) {
            file.name = format!("{}./present", self.prefix);
        }
        points.push(present.label("Plugged in"));
        points
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        match name.strip_prefix(&self.prefix).unwrap_or(name) {
            "present" => {
                self.healths().iter().for_each(|health| health.set_cut_off(!value.is_on()));
                Ok(())
            }
            what => self.set_thing(what, value).unwrap_or_else(|| Err("name another point".into())),
        }
    }
}

/// One path that `pattern` matches.
fn example(pattern: &str) -> String {
    let mut path = String::new();
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            '*' | '?' => path.push('0'),
            '[' => {
                path.extend(characters.next());
                characters.find(|it| *it == ']');
            }
            plain => path.push(plain),
        }
    }
    path
}

fn spell_frame(frame: can::Frame) -> String {
    format!("{:01$x}#{2}", frame.id, if frame.extended { 8 } else { 3 }, hex(&frame.data))
}

/// As with `cansend`, an id of more than three digits has 29 bits.
fn read_frame(text: &str) -> Result<can::Frame, String> {
    let read = |(id, data): (&str, &str)| {
        let data = from_hex(data).ok().filter(|data| data.len() <= 64)?;
        let frame = can::frame(u32::from_str_radix(id, 16).ok()?, data);
        Some(can::Frame { extended: frame.extended || id.len() > 3, ..frame })
    };
    let fix = "give an id and bytes in hex, such as \"181#0f a0\"";
    text.split_once('#').and_then(read).ok_or_else(|| fix.into())
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect::<Vec<_>>().join(" ")
}

fn from_hex(text: &str) -> Result<Vec<u8>, String> {
    let bytes = text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16));
    bytes.collect::<Result<_, _>>().map_err(|_| "give bytes in hex, such as \"00 0f a0\"".into())
}
