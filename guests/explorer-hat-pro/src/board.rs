//! The board's terminals, and the configuration that picks among them.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_board_kit::PI_CHIPS;
use dinrail_sdk::config::Interval;
use dinrail_sdk::{Problems, Value, json};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

// BCM lines, in the order of the terminals.
pub const INPUTS: [u32; 4] = [23, 22, 24, 25];
pub const OUTPUTS: [u32; 4] = [6, 12, 13, 16];
pub const LEDS: [u32; 4] = [4, 17, 27, 5];
/// Forward and backward, as the vendor's library has them.
pub const MOTORS: [[u32; 2]; 2] = [[20, 19], [26, 21]];

/// Each group of terminals, and how many it has.
const GROUPS: [(&str, usize); 6] =
    [("input", 4), ("output", 4), ("led", 4), ("motor", 2), ("touch", 8), ("analog", 4)];

/// One board.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// What to leave alone: a terminal such as "led1", or a group: "input", "output", "led",
    /// "motor", "touch" or "analog".
    pub without: Vec<String>,
    /// How long an input's level must last to count.
    pub debounce: Interval,
    /// Outputs and LEDs to dim, each with its frequency in hertz. They are then duty cycles.
    pub pwm: BTreeMap<String, f64>,
    /// The frequency of the motors' PWM.
    #[schemars(range(min = 1, max = 1000))]
    pub motor_hertz: f64,
    /// The touch pads' sensitivity: 1, 2, 4, 8, 16, 32, 64 or 128.
    pub touch_sensitivity: u8,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            without: Vec::new(),
            debounce: Interval(Duration::from_millis(20)),
            pwm: BTreeMap::new(),
            motor_hertz: 100.0,
            touch_sensitivity: 2,
        }
    }
}

/// The names of a group's terminals, in order.
fn names(group: &str) -> impl Iterator<Item = String> {
    let count = GROUPS.iter().find(|(name, _)| *name == group).map_or(0, |(_, count)| *count);
    (1..=count).map(move |number| format!("{group}{number}"))
}

impl Config {
    /// The terminals of `group` that are in use: each one's name, and its item of `wiring`.
    pub fn used<T>(&self, group: &str, wiring: impl IntoIterator<Item = T>) -> Vec<(String, T)> {
        let is_used = |name: &String| !self.without.iter().any(|it| it == name || it == group);
        names(group).zip(wiring).filter(|(name, _)| is_used(name)).collect()
    }

    /// The outputs and the LEDs.
    pub fn loads(&self) -> Vec<(String, u32)> {
        [self.used("output", OUTPUTS), self.used("led", LEDS)].concat()
    }

    pub fn input_lines(&self) -> Vec<u32> {
        self.used("input", INPUTS).into_iter().map(|(_, line)| line).collect()
    }

    pub fn output_lines(&self) -> Vec<u32> {
        let motors = self.used("motor", MOTORS).into_iter().flat_map(|(_, lines)| lines);
        self.loads().into_iter().map(|(_, line)| line).chain(motors).collect()
    }

    pub fn pins_grant(&self) -> Option<Value> {
        let (inputs, outputs) = (self.input_lines(), self.output_lines());
        let safe: BTreeMap<_, _> = outputs.iter().map(|line| (line.to_string(), 0)).collect();
        let grant = json!({ "gpio": PI_CHIPS, "inputs": inputs, "outputs": outputs, "safe": safe });
        (inputs.len() + outputs.len() > 0).then_some(grant)
    }

    /// Neither chip has an output.
    pub fn bus_grant(&self) -> Option<Value> {
        let chips = [("touch", crate::touch::ADDRESS), ("analog", crate::adc::ADDRESS)].into_iter();
        let used = chips.filter(|(group, _)| !self.used(group, 0..).is_empty());
        let addresses: Vec<_> = used.map(|(_, address)| address).collect();
        (!addresses.is_empty()).then(|| json!({ "i2c": 1, "addresses": addresses, "safe": "hold" }))
    }

    pub fn validate(&self, problems: &mut Problems) {
        for (index, name) in self.without.iter().enumerate() {
            if !GROUPS.iter().any(|(group, _)| group == name || names(group).any(|it| it == *name))
            {
                let groups = GROUPS.map(|(group, _)| group).join(", ");
                let message = format!(
                    "there is no `{name}`: write a terminal such as led1, or one of {groups}"
                );
                problems.add(format!("/without/{index}"), message);
            }
        }
        let loads = self.loads();
        for (name, hertz) in &self.pwm {
            if !loads.iter().any(|(load, _)| load == name) {
                problems.add(
                    "/pwm",
                    format!("`{name}` cannot be dimmed: name an output or LED that is in use"),
                );
            } else if !(0.001..=1000.0).contains(hertz) {
                problems.add(format!("/pwm/{name}"), "write 0.001 to 1000 hertz");
            }
        }
        if !(1.0..=1000.0).contains(&self.motor_hertz) {
            problems.add("/motor-hertz", "write 1 to 1000 hertz");
        }
        if self.debounce.0 > Duration::from_secs(60) {
            problems.add("/debounce", "write a time of at most 60s");
        }
        if !self.touch_sensitivity.is_power_of_two() {
            problems.add("/touch-sensitivity", "write 1, 2, 4, 8, 16, 32, 64 or 128");
        }
    }
}
