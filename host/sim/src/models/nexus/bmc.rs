//! The mainboard controller. Two of its `GET`s change things, and its watchdog resets the host.

use std::time::{Duration, Instant};

use serde_json::json;

use super::Module;
use super::call::{Answer, Call, NOT_FOUND, Sensors, done};
use crate::{Point, Value};

pub(super) struct Bmc {
    sensors: Sensors,
    emergency: bool,
    /// The watchdog's, in milliseconds.
    timeout: u32,
    saved_timeout: u32,
    shutdown_timeout: u32,
    fed: Instant,
    shutdown_began: Option<Instant>,
    hard_reset: bool,
    sound: Option<(u32, Instant)>,
    system_sounds: bool,
    bootloader: bool,
    /// The hub at 0 and the slots from 2, as set and as the last reset of the hub applied them.
    usb_set: [bool; 9],
    usb: [bool; 9],
}

fn left(since: Instant, milliseconds: u32) -> Duration {
    Duration::from_millis(milliseconds.into()).saturating_sub(since.elapsed())
}

impl Bmc {
    pub(super) fn new() -> Self {
        Self {
            sensors: Sensors(vec![
                ("voltage", json!({ "voltage_1v8": 1788, "voltage_rtc": 2949 })),
                ("temperature", json!({ "ntc_0": 38.703, "ntc_1": 29.587 })),
            ]),
            emergency: false,
            timeout: 0,
            saved_timeout: 0,
            shutdown_timeout: 600_000,
            fed: Instant::now(),
            shutdown_began: None,
            hard_reset: false,
            sound: None,
            system_sounds: true,
            bootloader: false,
            usb_set: [true; 9],
            usb: [true; 9],
        }
    }

    fn get(&mut self, route: &str) -> Answer {
        match route {
            "watchdog" => {
                return Ok(json!({
                    "timeout": self.timeout,
                    "timeout_left": left(self.fed, self.timeout).as_millis() as u64,
                    "shutdown_timeout": self.shutdown_timeout,
                    "emergency_mode": self.emergency,
                }));
            }
            "usbhub" => {
                let state = |at: usize| if self.usb[at] { "enabled" } else { "disabled" };
                let port = |slot| if slot < 2 { "not available" } else { state(slot) };
                let ports = (0..8).map(|slot| (format!("port_slot_{slot}"), port(slot)));
                return Ok(ports.chain([("hub_state".into(), state(0))]).collect());
            }
            "usbhub/devices" => {
                return Ok(json!({ "devices": [{
                    "slot": 2, "usb_port": 3, "manufacturer": "NOREYA", "product": "ETHERNET V1.1.0",
                    "serial_code": "099990002",
                    "system_path": "/sys/devices/platform/soc/3f980000.usb/usb1/1-1/1-1.3",
                }] }));
            }
            "watchdog/alive" => self.fed = Instant::now(),
            "watchdog/save" => self.saved_timeout = self.timeout,
            _ => return self.sensors.reply(route),
        }
        done()
    }

    fn post(&mut self, call: &Call) -> Answer {
        match call.route {
            "buzzer" => match (call.within("mode", 0..=5)?, call.within("duration", 1..=1000)?) {
                (mode @ ..2, _) => self.system_sounds = mode == 1,
                // A mere click, which takes the place of what was playing.
                (_, 1) => self.sound = None,
                (mode, time) => {
                    self.sound =
                        Some((mode - 1, Instant::now() + Duration::from_millis(time.into())));
                }
            },
            "watchdog" => {
                self.timeout =
                    call.within("timeout", 0..=0).or(call.within("timeout", 1000..=600_000))?;
                self.fed = Instant::now();
            }
            "watchdog/sw_shutdown_timeout" => {
                self.shutdown_timeout = call.within("timeout", 10_000..=600_000)?;
            }
            "watchdog/shutdown" => {
                call.word("shutdown", "start")?;
                self.shutdown_began = Some(Instant::now());
            }
            "hard_reset" => self.hard_reset = call.word("reset", "yes").map(|()| true)?,
            "usb_bootloader" => {
                call.within("timeout", 0..=3_600_000)?;
                self.bootloader = call.field("enabled")?;
            }
            "usbhub" => self.usb_set[0] = call.field("state")?,
            "usbhub/reset" => self.usb = call.word("reset", "yes").map(|()| self.usb_set)?,
            route => {
                let slot =
                    route.strip_prefix("usbhub/slot/").and_then(|it| it.parse::<usize>().ok());
                let slot = slot.filter(|slot| (2..=8).contains(slot)).ok_or(NOT_FOUND)?;
                self.usb_set[slot] = call.field("state")?;
            }
        }
        done()
    }
}

impl Module for Bmc {
    fn serve(&mut self, call: &Call) -> Answer {
        match call.target() {
            ("GET", route) => self.get(route),
            ("POST", _) => self.post(call),
            _ => Err(NOT_FOUND),
        }
    }

    fn reset(&mut self) {
        (self.timeout, self.fed, self.sound) = (self.saved_timeout, Instant::now(), None);
        (self.hard_reset, self.shutdown_began) = (false, None);
    }

    fn resets_host(&self) -> bool {
        self.hard_reset
            || self.timeout > 0 && left(self.fed, self.timeout).is_zero()
            || self.shutdown_began.is_some_and(|at| left(at, self.shutdown_timeout).is_zero())
    }

    fn points(&self) -> Vec<Point> {
        let playing = self.sound.filter(|(_, end)| Instant::now() < *end);
        let own = [
            Point::input("emergency", self.emergency),
            Point::output("buzzer", f64::from(playing.map_or(0, |it| it.0))).label("The sound"),
            Point::output("system-sounds", self.system_sounds),
            Point::output("watchdog", f64::from(self.timeout)).unit("ms"),
            Point::output("saved-watchdog", f64::from(self.saved_timeout)).unit("ms"),
            Point::output("shutting-down", self.shutdown_began.is_some()),
            Point::output("usb-bootloader", self.bootloader),
        ];
        self.sensors.points().chain(own).collect()
    }

    fn set(&mut self, terminal: &str, value: &Value) -> Result<(), String> {
        if terminal == "emergency" {
            self.emergency = value.is_on();
        }
        self.sensors.set(terminal, value)
    }
}
