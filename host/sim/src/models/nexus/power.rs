//! The power module. Its fan follows a new setting only some time later.

use std::time::{Duration, Instant};

use serde_json::json;

use super::Module;
use super::call::{Answer, Call, NOT_FOUND, Refusal, Sensors, done};
use crate::{Point, Value};

/// The firmware takes up to 10 s.
const FAN_DELAY: Duration = Duration::from_secs(1);
const RPM_DELAY: Duration = Duration::from_secs(1);
const LIMITS: [(&str, u32, u32); 3] =
    [("limit_3v3", 1000, 5950), ("limit_5v0", 1000, 4950), ("limit_12v", 100, 2400)];

pub(super) struct Power {
    sensors: Sensors,
    limits: [u32; 3],
    forced: bool,
    setting: u32,
    /// The fan's level before the last change, and the time of that.
    former: (u32, Instant),
    measuring_since: Option<Instant>,
}

impl Power {
    pub(super) fn new() -> Self {
        let stats = json!({
            "voltage_3v3": 3301, "voltage_5v0": 4936, "voltage_12v": 11936,
            "current_3v3": 762, "current_5v0": 536, "current_12v": 1,
        });
        let source = json!({
            "source_3v3": 17671, "source_5v0": 22275, "source_12v": 28750, "source_total": 28750,
            "efficiency_factor_3v3": 90, "efficiency_factor_5v0": 90, "efficiency_factor_12v": 100,
        });
        let by_rail = |kind| ["3v3", "5v0", "12v"].map(|rail| format!("{kind}_cnt_{rail}"));
        let others = ["opp_protection_cnt", "pmc_temperature", "total_power_overload"];
        let counters =
            ["ovp", "uvp", "ocp"].into_iter().flat_map(by_rail).chain(others.map(String::from));
        Self {
            sensors: Sensors(vec![
                ("stats", stats),
                ("temperature", json!({ "on_board_temp": 40.353, "pmc_temp": 36.632 })),
                ("source", source),
                ("protectionlog", counters.map(|key| (key, 0)).collect()),
            ]),
            limits: LIMITS.map(|(_, _, most)| most),
            forced: false,
            setting: 80,
            former: (0, Instant::now()),
            measuring_since: None,
        }
    }

    fn level(&self) -> u32 {
        match self.former {
            (level, changed) if changed.elapsed() < FAN_DELAY => level,
            _ if self.forced => self.setting,
            _ => 0,
        }
    }
}

impl Module for Power {
    fn serve(&mut self, call: &Call) -> Answer {
        match call.target() {
            ("GET", "fan") => Ok(json!({
                "fan_forced": self.forced, "fan_current_mode": self.level(), "fan_setting_mode": self.setting,
            })),
            ("GET", "fan/rpm") => {
                let has_measured = self.measuring_since.is_some_and(|at| at.elapsed() >= RPM_DELAY);
                let rpm = if has_measured { 45 * self.level() } else { 0 };
                Ok(json!({ "enabled": self.measuring_since.is_some(), "rpm": rpm }))
            }
            ("GET", "stats") => {
                let mut stats = self.sensors.reply("stats")?;
                LIMITS.iter().zip(self.limits).for_each(|(it, limit)| stats[it.0] = limit.into());
                Ok(stats)
            }
            ("GET", route) => self.sensors.reply(route),
            ("POST", "fan") => {
                let forced = call.field("fan_forced")?;
                let setting = if forced { call.within("fan_mode", 0..=100)? } else { self.setting };
                if !setting.is_multiple_of(20) {
                    return Err(Refusal::new(422, "fan_mode out of range"));
                }
                self.former = (self.level(), Instant::now());
                (self.forced, self.setting) = (forced, setting);
                done()
            }
            ("POST", "fan/rpm") => {
                self.measuring_since =
                    call.field::<bool>("measurement_enabled")?.then(Instant::now);
                done()
            }
            ("POST", "limits") => {
                let [low, middle, high] =
                    LIMITS.map(|(key, least, most)| call.within(key, least..=most));
                self.limits = [low?, middle?, high?];
                done()
            }
            _ => Err(NOT_FOUND),
        }
    }

    fn reset(&mut self) {
        (self.forced, self.measuring_since) = (false, None);
        self.limits = LIMITS.map(|(_, _, most)| most);
    }

    fn points(&self) -> Vec<Point> {
        let own = [
            Point::output("fan-forced", self.forced),
            Point::output("fan", f64::from(self.level())).unit("%"),
        ];
        self.sensors.points().chain(own).collect()
    }

    fn set(&mut self, terminal: &str, value: &Value) -> Result<(), String> {
        self.sensors.set(terminal, value)
    }
}
