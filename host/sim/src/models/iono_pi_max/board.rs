//! The module's files, and the controller behind most of them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rustix::io::Errno;

use crate::models::sfera::Takes::{Bits, Letter, Level, Nothing, Text};
use crate::models::sfera::{Files, Module, Takes};

/// Each with its factory text. A `#` stands for the numbers from 1 to the last column.
const FILES: &[(&str, Takes, &str, u8)] = &[
    ("digital_out/o# digital_out/oc#", Bits(1), "0", 4),
    ("led/l#_r led/l#_g led/l#_b led/l#_br", Bits(8), "0", 5),
    ("analog_in/av# analog_in/ai#", Nothing, "0", 4),
    ("analog_in/av#_mode analog_in/ai#_mode", Letter("0UB"), "U", 4),
    ("analog_in/at# analog_out/ao#_err usb/usb#_err wiegand/w#_noise", Nothing, "0", 2),
    ("analog_in/at#_mode", Bits(2), "0", 2),
    ("analog_out/ao#", Bits(16), "0", 2),
    ("analog_out/ao#_mode", Letter("IV"), "I", 2),
    ("analog_out/ao#_enabled wiegand/w#_enabled", Bits(1), "0", 2),
    ("usb/usb#_enabled", Level, "1", 2),
    ("wiegand/w#_data", Nothing, "0 0 0", 2),
    ("wiegand/w#_pulse_width_min", Bits(32), "10", 2),
    ("wiegand/w#_pulse_width_max", Bits(32), "150", 2),
    ("wiegand/w#_pulse_itvl_min", Bits(32), "1200", 2),
    ("wiegand/w#_pulse_itvl_max", Bits(32), "2700", 2),
    ("buzzer/status watchdog/enabled watchdog/heartbeat power/down_enabled", Level, "0", 1),
    ("watchdog/expired sys_state/status_all ups/battery ups/charger_mon_i", Nothing, "0", 1),
    ("analog_in/enabled digital_out/pdc ups/enabled power_out/vso_enabled", Bits(1), "1", 1),
    ("analog_in/hsf fan/always_on expbus/enabled expbus/5vx", Bits(1), "0", 1),
    ("power/sd_switch serial/rs485_txe power_out/5vo_enabled", Bits(1), "0", 1),
    ("watchdog/timeout watchdog/down_delay power/down_delay", Bits(16), "60", 1),
    ("watchdog/sd_switch power/up_delay ups/battery_i_max ups/power_delay", Bits(16), "0", 1),
    ("watchdog/enable_mode", Letter("DA"), "D", 1),
    ("power/off_time", Bits(16), "5", 1),
    ("power/down_enable_mode", Letter("IA"), "I", 1),
    ("power/up_mode", Letter("AM"), "M", 1),
    ("sd/sdx_enabled", Bits(2), "1", 1),
    ("sd/sd1_enabled", Bits(2), "0", 1),
    ("sd/sdx_default sd/sdx_routing", Letter("AB"), "A", 1),
    ("serial/rs232_rs485_inv", Text, "0", 1),
    ("ups/battery_capacity", Bits(16), "800", 1),
    ("ups/battery_v power_out/vso", Bits(16), "12000", 1),
    ("ups/status", Nothing, "5", 1),
    ("ups/battery_charge power_out/vso_mon_i", Nothing, "100", 1),
    ("ups/charger_mon_v power_out/vso_mon_v", Nothing, "12000", 1),
    ("power_in/mon_v", Nothing, "24000", 1),
    ("power_in/mon_i", Nothing, "250", 1),
    ("sys_temp/top sys_temp/bottom", Nothing, "4137", 1),
    ("mcu/config", Letter("SR"), "", 1),
    ("mcu/fw_version", Nothing, "1.10", 1),
    ("sec_elem/serial_num", Nothing, "01 23 4A 5B 6C 7D 8E 9F EE", 1),
];

/// How long a frame keeps its file busy.
const FRAME: Duration = Duration::from_millis(50);

pub(super) struct Board {
    pub(super) files: Files,
    /// What a reset of the controller brings back.
    defaults: Files,
    /// The `F` or `S` that an output shows, by its path.
    pub(super) letters: BTreeMap<String, String>,
    pub(super) has_controller: bool,
    pub(super) beats: u32,
    last_beat: Instant,
    loaded: Instant,
    /// For each reader, until when a frame is arriving.
    busy_until: [Instant; 2],
}

fn factory() -> Files {
    let mut files = Files::default();
    for (paths, takes, text, count) in FILES {
        for (path, number) in paths.split(' ').flat_map(|it| (1..=*count).map(move |n| (it, n))) {
            files.add(path.replace('#', &number.to_string()), *takes, text);
        }
    }
    for number in 1..=4 {
        files.add_terminal(&format!("di{number}"));
        files.add_line(&format!("dt{number}"));
    }
    files.add_input("button/status", &["", "_ms", "_cnt"]);
    files
}

fn is_on_i2c(path: &str) -> bool {
    let direct =
        ["digital_in/", "digital_io/", "wiegand/", "button/", "buzzer/", "usb/", "sec_elem/"];
    let lines =
        ["watchdog/enabled", "watchdog/heartbeat", "watchdog/expired", "power/down_enabled"];
    !direct.iter().any(|it| path.starts_with(it)) && !lines.contains(&path)
}

/// The reader, from 1, that a file of `wiegand` or `digital_io` has to do with.
fn reader_of(path: &str) -> u8 {
    let digit = path.bytes().find(u8::is_ascii_digit).map_or(1, |digit| digit - b'0');
    if path.starts_with("wiegand/") { digit } else { digit.div_ceil(2) }
}

impl Board {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        Self {
            files: factory(),
            defaults: factory(),
            letters: BTreeMap::new(),
            has_controller: true,
            beats: 0,
            last_beat: now,
            loaded: now,
            busy_until: [now; 2],
        }
    }

    pub(super) fn reset_controller(&mut self) {
        let is_stored =
            |path: &str| ["power/sd_switch", "sd/sdx_default", "sd/sdx_routing"].contains(&path);
        self.files.restore(&self.defaults, |path| is_on_i2c(path) && !is_stored(path));
    }

    /// A frame, or with no bits what noise leaves of one.
    pub(super) fn receive(&mut self, reader: u8, bits: usize, value: u64) {
        if self.listens(reader) {
            let stamp = self.loaded.elapsed().as_micros();
            self.files.set(&format!("wiegand/w{reader}_data"), format!("{stamp} {bits} {value}"));
            self.busy_until[usize::from(reader - 1)] = Instant::now() + FRAME;
        }
    }

    fn listens(&self, reader: u8) -> bool {
        self.files.get(&format!("wiegand/w{reader}_enabled")) == "1"
    }

    fn reach(&self, path: &str) -> Result<(), Errno> {
        if self.has_controller || !is_on_i2c(path) { Ok(()) } else { Err(Errno::BUSY) }
    }

    fn has_expired(&self) -> bool {
        let is_on = self.files.get("watchdog/enabled") == "1"
            || self.files.get("watchdog/enable_mode") == "A";
        is_on && self.last_beat.elapsed().as_secs_f64() > self.files.number("watchdog/timeout")
    }

    /// Wiegand and `digital_io` cannot both have a line. Once released, it still reads `in`.
    fn claim_lines(&mut self, reader: u8) -> Result<(), Errno> {
        let modes = [2 * reader - 1, 2 * reader].map(|line| format!("digital_io/dt{line}_mode"));
        if !self.listens(reader) && modes.iter().any(|mode| self.files.get(mode) != "x") {
            return Err(Errno::BUSY);
        }
        modes.iter().for_each(|mode| self.files.set(mode, "in"));
        Ok(())
    }
}

impl Module for Board {
    fn files(&mut self) -> &mut Files {
        &mut self.files
    }

    fn delay(&self, path: &str) -> Duration {
        match (is_on_i2c(path), self.has_controller) {
            (false, _) => Duration::ZERO,
            (true, true) if path == "mcu/config" => Duration::from_millis(50),
            (true, true) => Duration::from_micros(550),
            (true, false) => Duration::from_millis(20),
        }
    }

    fn read(&mut self, path: &str) -> Result<String, Errno> {
        self.reach(path)?;
        let text = self.files.read(path)?;
        match path {
            "watchdog/heartbeat" | "mcu/config" => Err(Errno::ACCESS),
            "watchdog/expired" => Ok(u8::from(self.has_expired()).to_string()),
            "sys_state/status_all" => {
                let fan = self.files.number("fan/always_on") as u16;
                Ok((self.files.number(path) as u16 | fan).to_string())
            }
            _ if path.ends_with("_data") && !self.listens(reader_of(path)) => Err(Errno::NODEV),
            _ if path.ends_with("_data")
                && Instant::now() < self.busy_until[usize::from(reader_of(path) - 1)] =>
            {
                Err(Errno::BUSY)
            }
            _ if path.ends_with("_noise") => {
                self.files.set(path, 0);
                Ok(text)
            }
            _ => Ok(self.letters.get(path).cloned().unwrap_or(text)),
        }
    }

    fn write(&mut self, path: &str, text: &str) -> Result<(), Errno> {
        self.reach(path)?;
        match path {
            "wiegand/w1_enabled" | "wiegand/w2_enabled" if text == "1" => {
                self.claim_lines(reader_of(path))?
            }
            // The controller keeps the old value, which the module finds when it reads it back.
            "ups/battery_capacity" | "ups/battery_i_max"
                if self.files.get("ups/enabled") == "1" =>
            {
                return Err(Errno::PERM);
            }
            _ if path.starts_with("digital_io/") && self.listens(reader_of(path)) => {
                return Err(Errno::BUSY);
            }
            _ => {}
        }
        let before = self.files.get(path).to_owned();
        self.files.write(path, text)?;
        match (path, self.files.get(path)) {
            ("watchdog/heartbeat", level) if level != before => {
                (self.beats, self.last_beat) = (self.beats.wrapping_add(1), Instant::now());
            }
            ("mcu/config", "S") => {
                self.defaults = self.files.clone();
                let is_plain_output =
                    |it: &str| it.starts_with("digital_out/o") || it.starts_with("led/");
                self.defaults.restore(&factory(), is_plain_output);
            }
            ("mcu/config", _) => {
                self.defaults = factory();
                self.files.restore(&self.defaults, is_on_i2c);
            }
            _ => {}
        }
        Ok(())
    }
}
