//! An Iono Pi Max behind its kernel module.

mod board;

use std::sync::Arc;

use board::Board;
use dinrail_host::PlannedProvider;
use parking_lot::Mutex;

use super::{Device, Model, sfera, terminal, wiegand};
use crate::{Bench, Point, Value};

/// Points that are one file each: name, path, the file's number for one unit, and the unit. A step
/// of 0 makes it digital. A `#` stands for the numbers from 1 to the last column.
type Row = (&'static str, &'static str, f64, &'static str, u8);

const INPUTS: &[Row] = &[
    ("di#", "digital_in/di#", 0.0, "", 4),
    ("button", "button/status", 0.0, "", 1),
    ("av#", "analog_in/av#", 1e5, "V", 4),
    ("ai#", "analog_in/ai#", 1e3, "mA", 4),
    ("at#", "analog_in/at#", 1e2, "°C", 2),
    ("ao#-errors", "analog_out/ao#_err", 1.0, "", 2),
    ("usb#-err", "usb/usb#_err", 0.0, "", 2),
    ("w#-noise", "wiegand/w#_noise", 1.0, "", 2),
    ("status", "sys_state/status_all", 1.0, "", 1),
    ("ups-battery", "ups/battery", 0.0, "", 1),
    ("ups-status", "ups/status", 1.0, "", 1),
    ("ups-charge", "ups/battery_charge", 1.0, "%", 1),
    ("charger-voltage", "ups/charger_mon_v", 1e3, "V", 1),
    ("charger-current", "ups/charger_mon_i", 1e3, "A", 1),
    ("supply-voltage", "power_in/mon_v", 1e3, "V", 1),
    ("supply-current", "power_in/mon_i", 1e3, "A", 1),
    ("vso-voltage", "power_out/vso_mon_v", 1e3, "V", 1),
    ("vso-current", "power_out/vso_mon_i", 1e3, "A", 1),
    ("temp-top", "sys_temp/top", 1e2, "°C", 1),
    ("temp-bottom", "sys_temp/bottom", 1e2, "°C", 1),
];

const OUTPUTS: &[Row] = &[
    ("o#", "digital_out/o#", 0.0, "", 4),
    ("oc#", "digital_out/oc#", 0.0, "", 4),
    ("buzzer", "buzzer/status", 0.0, "", 1),
    ("fan-on", "fan/always_on", 0.0, "", 1),
    ("l#-r", "led/l#_r", 1.0, "", 5),
    ("l#-g", "led/l#_g", 1.0, "", 5),
    ("l#-b", "led/l#_b", 1.0, "", 5),
    ("l#-br", "led/l#_br", 1.0, "", 5),
];

fn expand(rows: &[Row]) -> impl Iterator<Item = (String, String, f64, &'static str)> {
    rows.iter().flat_map(|&(name, path, steps, unit, count)| {
        let numbers = (1..=count).map(|number| number.to_string());
        numbers.map(move |it| (name.replace('#', &it), path.replace('#', &it), steps, unit))
    })
}

struct IonoPiMax {
    name: String,
    board: Arc<Mutex<Board>>,
}

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let Device::Files(root) = Device::of(bench, provider, "files")? else { return None };
    let board = sfera::mount(bench, &root, Board::new());
    Some(Box::new(IonoPiMax { name: provider.settings.name.clone(), board }))
}

impl Model for IonoPiMax {
    fn points(&self) -> Vec<Point> {
        let board = self.board.lock();
        let full = |name: &str| format!("{}.{name}", self.name);
        let value = |path: &str, steps| match (board.files.number(path), steps) {
            (number, 0.0) => Value::from(number != 0.0),
            (number, steps) => Value::from(number / steps),
        };
        let mut points = Vec::new();
        for (name, path, steps, unit) in expand(INPUTS) {
            points.push(Point::input(full(&name), value(&path, steps)).unit(unit));
        }
        for (name, path, steps, _) in expand(OUTPUTS) {
            points.push(Point::output(full(&name), value(&path, steps)));
            if path.starts_with("digital_out/") {
                let letter = board.letters.get(&path).cloned().unwrap_or_default();
                points.push(
                    Point::input(full(&format!("{name}-fault")), letter).label("F, S or nothing"),
                );
            }
        }
        for number in 1..=2 {
            let file = |ending| format!("analog_out/ao{number}{ending}");
            let level = board.files.number(&file("")) * board.files.number(&file("_enabled")) / 1e3;
            let unit = if board.files.get(&file("_mode")) == "V" { "V" } else { "mA" };
            points.push(Point::output(full(&format!("ao{number}")), level).unit(unit));
            points.push(
                Point::input(full(&format!("w{number}")), String::new()).label(wiegand::LABEL),
            );
        }
        points.extend((1..=4).map(|line| board.files.line_point(&self.name, &format!("dt{line}"))));
        points.extend([
            Point::output(full("heartbeats"), f64::from(board.beats)),
            Point::input(full("controller"), board.has_controller).label("The controller answers"),
            Point::input(full("reset"), false).label("Resets the controller"),
        ]);
        points
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let (name, mut board) = (terminal(name), self.board.lock());
        if let Some((_, path, steps, _)) = expand(INPUTS).find(|row| row.0 == name) {
            board.files.set(&path, (value.number() * steps.max(1.0)).round() as i64);
            if name.ends_with("-noise") && value.is_on() {
                board.receive(if name == "w1-noise" { 1 } else { 2 }, 0, 0);
            }
            return Ok(());
        }
        match (name, name.strip_suffix("-fault"), value.to_string().as_str()) {
            (_, Some(output), "") => drop(board.letters.remove(&format!("digital_out/{output}"))),
            (_, Some(output), letter @ ("F" | "S")) => {
                board.letters.insert(format!("digital_out/{output}"), letter.into());
            }
            (_, Some(_), _) => return Err("give F, S or no text".into()),
            ("w1" | "w2", _, text) => {
                let bits = wiegand::bits(text)?;
                let value = bits.iter().take(64).fold(0, |value, bit| value << 1 | u64::from(*bit));
                board.receive(if name == "w1" { 1 } else { 2 }, bits.len().min(64), value);
            }
            ("controller", ..) => board.has_controller = value.is_on(),
            ("reset", ..) if value.is_on() => board.reset_controller(),
            (line, ..) => board.files.set(&format!("digital_io/{line}"), u8::from(value.is_on())),
        }
        Ok(())
    }
}
