//! An Explorer HAT Pro. It shows the terminals that its provider's grants reach.

mod chips;

use std::sync::Arc;
use std::time::Instant;

use dinrail_host::PlannedProvider;
use parking_lot::Mutex;

use super::{Device, Model, terminal};
use crate::{Bench, Point, Value, gpio, i2c};
use chips::{Adc, Registers, Touch};

const INPUT_LINES: [u32; 4] = [23, 22, 24, 25];
const LOAD_LINES: [(&str, [u32; 4]); 2] = [("output", [6, 12, 13, 16]), ("led", [4, 17, 27, 5])];
/// Forward and backward.
const MOTOR_LINES: [(u32, u32); 2] = [(20, 19), (26, 21)];

struct ExplorerHatPro {
    provider: String,
    /// The loads that are shown as a duty cycle.
    dimmed: Vec<String>,
    header: Option<gpio::Chip>,
    touch: Option<Arc<Mutex<Touch>>>,
    adc: Option<Arc<Mutex<Adc>>>,
}

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let header = match Device::of(bench, provider, "pins") {
        Some(Device::Gpio(chip)) => Some(chip),
        _ => None,
    };
    let chips = match Device::of(bench, provider, "bus") {
        Some(Device::I2c(chips)) => chips,
        _ => Default::default(),
    };
    let dimmed = provider.config()?["pwm"].as_object().into_iter().flatten();
    Some(Box::new(ExplorerHatPro {
        provider: provider.settings.name.clone(),
        dimmed: dimmed.map(|(name, _)| name.clone()).collect(),
        header,
        touch: chips.get(&0x28).map(|socket| fit(socket, Touch::new())),
        adc: chips.get(&0x48).map(|socket| fit(socket, Adc::new())),
    }))
}

fn fit<C: Registers + Send + 'static>(socket: &i2c::Chip, chip: C) -> Arc<Mutex<C>> {
    let chip = Arc::new(Mutex::new(chip));
    let fitted = chip.clone();
    socket.on_transfer(move |operations| Ok(fitted.lock().transfer(operations)));
    chip
}

/// The status bit of a pad that is counted from zero: the two nibbles are swapped.
fn pad_bit(pad: usize) -> usize {
    (pad + 4) % 8
}

/// The chip's input for a terminal that is counted from zero: they are wired in reverse.
fn adc_input(terminal: usize) -> usize {
    3 - terminal
}

impl Model for ExplorerHatPro {
    fn points(&self) -> Vec<Point> {
        let name = |group: &str, index: usize| format!("{}.{group}{}", self.provider, index + 1);
        let percent = |name, duty: f64| Point::output(name, (duty * 1e4).round() / 100.0).unit("%");
        let mut points = Vec::new();
        if let Some(header) = &self.header {
            for (index, line) in INPUT_LINES.into_iter().enumerate() {
                points.push(Point::input(name("input", index), header.level(line)));
            }
            for (group, lines) in LOAD_LINES {
                points.extend(lines.into_iter().enumerate().map(|(index, line)| {
                    let name = name(group, index);
                    match self.dimmed.iter().any(|dimmed| dimmed == terminal(&name)) {
                        true => percent(name, header.duty(line)),
                        false => Point::output(name, header.level(line)),
                    }
                }));
            }
            for (index, (forward, backward)) in MOTOR_LINES.into_iter().enumerate() {
                points.push(percent(
                    name("motor", index),
                    header.duty(forward) - header.duty(backward),
                ));
            }
        }
        if let Some(touch) = self.touch.as_deref().map(Mutex::lock) {
            let is_touched = |pad| touch.touched[pad_bit(pad)].is_some();
            points.extend((0..8).map(|pad| Point::input(name("touch", pad), is_touched(pad))));
        }
        if let Some(adc) = self.adc.as_deref().map(Mutex::lock) {
            let volts = |index| Point::input(name("analog", index), adc.volts[adc_input(index)]);
            points.extend((0..4).map(|index| volts(index).unit("V")));
            let chip = Point::input(format!("{}.ads1115", self.provider), adc.is_ads1115);
            points.push(chip.label("The ADC is an ADS1115, and not an ADS1015"));
        }
        points
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let group = terminal(name).trim_end_matches(|it: char| it.is_ascii_digit());
        let number = terminal(name)[group.len()..].parse::<usize>().unwrap_or(0);
        match (group, number, &self.header, &self.touch, &self.adc) {
            ("input", 1..=4, Some(header), ..) => {
                header.set_input(INPUT_LINES[number - 1], value.is_on())
            }
            ("touch", 1..=8, _, Some(touch), _) => {
                let mut touch = touch.lock();
                let since = &mut touch.touched[pad_bit(number - 1)];
                *since = value.is_on().then(|| since.unwrap_or_else(Instant::now));
                touch.sense();
            }
            ("analog", 1..=4, .., Some(adc)) => {
                adc.lock().volts[adc_input(number - 1)] = value.number()
            }
            ("ads", 1115, .., Some(adc)) => adc.lock().is_ads1115 = value.is_on(),
            _ => return Err("name another point".into()),
        }
        Ok(())
    }
}
