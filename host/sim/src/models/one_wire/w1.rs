//! The kernel's 1-Wire bus, with DS18B20s on it. A read blocks for a conversion, unless a bulk
//! conversion has left it a result.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::Value as Json;

use super::choose;
use crate::models::Model;
use crate::{Bench, Point, Value, sysfs};

const FAULTS: [&str; 7] =
    ["none", "no-answer", "bad-crc", "power-on", "low-power", "stuck", "gone"];
/// For a provider that names none, and discovers it.
const SPARE: &str = "28-000005e2fdc3";

pub(super) struct Bus {
    provider: String,
    files: Vec<sysfs::File>,
    state: Arc<Mutex<State>>,
}

struct State {
    sensors: Vec<Sensor>,
    conversion_ms: u16,
}

struct Sensor {
    point: String,
    celsius: f64,
    fault: &'static str,
    has_result: bool,
}

impl Bus {
    pub(super) fn new(bench: &Bench, root: &Path, provider: &str, entries: &[Json]) -> Self {
        let mut names: Vec<_> =
            entries.iter().filter_map(|it| it["name"].as_str().zip(it["id"].as_str())).collect();
        if names.is_empty() {
            names.push((SPARE, SPARE));
        }
        let sensor = |(name, _): &(&str, &str)| Sensor {
            point: format!("{provider}.{name}"),
            celsius: 23.125,
            fault: FAULTS[0],
            has_result: false,
        };
        let state = Arc::new(Mutex::new(State {
            sensors: names.iter().map(sensor).collect(),
            conversion_ms: 750,
        }));
        let files: Vec<_> =
            names.iter().map(|(_, id)| bench.file(root.join(id).join("w1_slave"))).collect();
        for (index, file) in files.iter().enumerate() {
            let state = state.clone();
            file.health().restore();
            file.on_read(move || {
                if !std::mem::take(&mut state.lock().sensors[index].has_result) {
                    convert(&state);
                }
                Ok(state.lock().sensors[index].text().into())
            });
        }
        let shared = state.clone();
        bench.file(root.join("w1_bus_master1/therm_bulk_read")).on_write(move |text| {
            // The kernel takes anything else without a word, and does nothing.
            if text == b"trigger\n" {
                convert(&shared);
                shared.lock().sensors.iter_mut().for_each(|sensor| sensor.has_result = true);
            }
            Ok(b"1\n".into())
        });
        Self { provider: provider.into(), files, state }
    }
}

fn convert(state: &Mutex<State>) {
    let time = Duration::from_millis(state.lock().conversion_ms.into());
    std::thread::sleep(time);
}

impl Sensor {
    fn text(&self) -> String {
        let count = match self.fault {
            "no-answer" => return String::new(),
            "power-on" => 0x0550,
            "low-power" => 0x07ff,
            "stuck" => 0,
            _ => (self.celsius * 16.0).round() as i16,
        };
        let [low, high] = count.to_le_bytes();
        let mut pad = match self.fault {
            "stuck" => vec![0; 8],
            "power-on" => vec![low, high, 0x4b, 0x46, 0x7f, 0xff, 0x0c, 0x10],
            _ => vec![low, high, 0x4b, 0x46, 0x7f, 0xff, 0x10 - (low & 0x0f), 0x10],
        };
        let bits = pad.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1));
        let crc = bits.fold(0u8, |crc, bit| (crc >> 1) ^ (((crc ^ bit) & 1) * 0x8c));
        let (sent, verdict) = if self.fault == "bad-crc" { (!crc, "NO") } else { (crc, "YES") };
        pad.push(sent);
        let bytes: Vec<_> = pad.iter().map(|byte| format!("{byte:02x}")).collect();
        let (bytes, millidegrees) = (bytes.join(" "), i32::from(count) * 1000 / 16);
        format!("{bytes} : crc={crc:02x} {verdict}\n{bytes} t={millidegrees}\n")
    }
}

impl Model for Bus {
    fn points(&self) -> Vec<Point> {
        let state = self.state.lock();
        let points = |Sensor { point, celsius, fault, .. }: &Sensor| {
            let fault = Point::input(format!("{point}.fault"), (*fault).to_owned());
            [Point::input(point, *celsius).unit("°C"), fault.label(FAULTS.join(", "))]
        };
        let conversion = Point::input(
            format!("{}.w1.conversion", self.provider),
            f64::from(state.conversion_ms),
        );
        state.sensors.iter().flat_map(points).chain([conversion.unit("ms")]).collect()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let mut state = self.state.lock();
        let point = name.strip_suffix(".fault").unwrap_or(name);
        let Some(index) = state.sensors.iter().position(|sensor| sensor.point == point) else {
            return value.whole().map(|time| state.conversion_ms = time);
        };
        let sensor = &mut state.sensors[index];
        if name == point {
            sensor.celsius = value.number();
        } else {
            sensor.fault = choose(&FAULTS, value)?;
            let health = self.files[index].health();
            if sensor.fault == "gone" { health.unplug() } else { health.restore() }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_files_hold_what_real_sensors_give() {
        let text = |celsius, fault| {
            Sensor { point: String::new(), celsius, fault, has_result: false }.text()
        };
        let expected =
            "72 01 4b 46 7f ff 0e 10 57 : crc=57 YES\n72 01 4b 46 7f ff 0e 10 57 t=23125\n";
        assert_eq!(text(23.125, "none"), expected);
        assert!(text(-10.125, "none").ends_with("5e ff 4b 46 7f ff 02 10 b6 t=-10125\n"));
        assert!(text(0.0, "power-on").ends_with("50 05 4b 46 7f ff 0c 10 1c t=85000\n"));
        assert!(text(0.0, "low-power").ends_with("t=127937\n"));
    }
}
