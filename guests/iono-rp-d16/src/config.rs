//! The configuration: what each pin is, and the combinations that the module would take in
//! silence and then ignore.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_sdk::Problems;
use dinrail_sdk::config::Interval;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::map::Pin;

/// The module's loop takes over a millisecond, which leaves a faster PWM fewer than ten steps.
const MAX_PWM_HERTZ: u16 = 100;
const PULSE_STEP: Duration = Duration::from_millis(100);

/// One module.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Config {
    /// The pins d1 to d16. One that is left out is a high-side output, as on a new module.
    pub pins: BTreeMap<String, PinConfig>,
    /// Whether modes and links that differ from the module's are written to its flash.
    pub configure: bool,
    /// Holds outputs on by timed pulses of this length, so that they drop when the cable is cut.
    pub drop_after: Option<Interval>,
    /// How long a fault's channel stays on after the fault. By default, until `clear-faults`.
    pub latch_for: Option<Interval>,
    /// The Wiegand readers in use: 1 on DT1 and DT2, 2 on DT3 and DT4.
    pub wiegand: Vec<u8>,
    /// Makes the blue LED the output `led`.
    pub led: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            pins: BTreeMap::new(),
            configure: true,
            drop_after: None,
            latch_for: None,
            wiegand: Vec::new(),
            led: false,
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct PinConfig {
    /// What the pin is.
    pub mode: Mode,
    /// What people see.
    pub label: String,
    /// For an input: how long a level must last to count.
    pub debounce: Option<Interval>,
    /// For an input with a debounce: counts its rising edges in `NAME-count`.
    pub count: bool,
    /// For a push-pull output: a frequency in hertz. The output is then a duty cycle.
    pub pwm: Option<u16>,
    /// For an output: the pin by which the module itself drives it.
    pub follows: Option<String>,
    /// How it follows that pin.
    pub rule: Option<Rule>,
}

/// The values are the module's.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// An input.
    Input = 1,
    /// An input that detects a broken wire.
    InputWireBreak,
    /// An output that switches the supply.
    #[default]
    HighSide,
    /// A high-side output that detects a missing load.
    HighSideOpenLoad,
    /// In parallel with the pin before it, for more current.
    Joined,
    /// An output that drives both ways.
    PushPull,
}

impl Mode {
    pub fn is_input(self) -> bool {
        matches!(self, Self::Input | Self::InputWireBreak)
    }
}

/// The values are the module's.
#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Rule {
    /// The same level.
    #[default]
    Follow = 0x46,
    /// The opposite level.
    Invert = 0x49,
    /// Flips at each rising edge.
    FlipRising = 0x48,
    /// Flips at each falling edge.
    FlipFalling = 0x4c,
    /// Flips at every edge.
    FlipBoth = 0x54,
}

impl Config {
    pub fn pin(&self, pin: Pin) -> PinConfig {
        self.pins.get(&pin.to_string()).cloned().unwrap_or_default()
    }

    /// The pins whose configuration passes `test`.
    pub fn pins_with(&self, test: impl Fn(&PinConfig) -> bool) -> Vec<Pin> {
        Pin::all().filter(|pin| test(&self.pin(*pin))).collect()
    }

    /// The pin whose channel drives `pin`: itself, unless it is joined.
    pub fn leader(&self, pin: Pin) -> Pin {
        if self.pin(pin).mode == Mode::Joined { Pin(pin.0 & !1) } else { pin }
    }

    /// The pins that the provider switches on and off.
    pub fn switched(&self) -> Vec<Pin> {
        let is_switch =
            |it: PinConfig| !it.mode.is_input() && it.pwm.is_none() && it.follows.is_none();
        Pin::all().filter(|pin| is_switch(self.pin(self.leader(*pin)))).collect()
    }

    /// `drop-after` in the module's tenths of a second.
    pub fn pulse_tenths(&self) -> Option<u16> {
        (self.drop_after?.0.as_millis() / PULSE_STEP.as_millis()).try_into().ok()
    }

    pub fn validate(&self, problems: &mut Problems) {
        for (name, settings) in &self.pins {
            let path = format!("/pins/{}", name.replace('~', "~0").replace('/', "~1"));
            match Pin::named(name) {
                Some(pin) => self.validate_pin(pin, settings, &path, problems),
                None => problems.add(path, format!("there is no pin `{name}`: write d1 to d16")),
            }
        }
        if self.drop_after.is_some() && self.pulse_tenths().is_none_or(|tenths| tenths < 3) {
            problems.add("/drop-after", "write a time from 300ms to 6553s");
        }
        for (index, reader) in self.wiegand.iter().enumerate() {
            if !matches!(reader, 1 | 2) || self.wiegand[..index].contains(reader) {
                problems
                    .add(format!("/wiegand/{index}"), "list reader 1, reader 2 or both, once each");
            }
        }
    }

    fn validate_pin(&self, pin: Pin, settings: &PinConfig, path: &str, problems: &mut Problems) {
        let PinConfig { mode, debounce, count, pwm, follows, rule, .. } = settings;
        let mut refuse = |key: &str, message: &str| problems.add(format!("{path}/{key}"), message);
        let milliseconds = debounce.map_or(0, |it| it.0.as_millis());
        if milliseconds > u16::MAX.into() {
            refuse("debounce", "write a time of at most 65s");
        }
        if *count && mode.is_input() && milliseconds == 0 {
            refuse(
                "count",
                "the module counts only debounced edges: add a `debounce` of 1ms or more",
            );
        }
        if pwm.is_some_and(|hertz| !(1..=MAX_PWM_HERTZ).contains(&hertz)) {
            refuse("pwm", "the module times its PWM in software: write 1 to 100 hertz");
        }
        if pwm.is_some() && self.drop_after.is_some() {
            refuse(
                "pwm",
                "a PWM would run on with the cable cut: remove it, or remove `drop-after`",
            );
        }
        if follows.as_ref().is_some_and(|name| Pin::named(name).is_none_or(|source| source == pin))
        {
            refuse("follows", "name another pin, from d1 to d16");
        }
        if let Some(why) = (*mode == Mode::Joined).then(|| self.why_not_joined(pin)).flatten() {
            refuse("mode", &why);
        }

        let mut only_for = |fits: bool, keys: &[(&str, bool)], what| {
            if !fits {
                problems.check_unused(path, keys, what);
            }
        };
        let is_free = !mode.is_input() && *mode != Mode::Joined && pwm.is_none();
        only_for(
            mode.is_input(),
            &[("debounce", debounce.is_some()), ("count", *count)],
            "an input",
        );
        only_for(*mode == Mode::PushPull, &[("pwm", pwm.is_some())], "a push-pull output");
        only_for(
            is_free,
            &[("follows", follows.is_some())],
            "an output that is not joined and has no `pwm`",
        );
        only_for(follows.is_some(), &[("rule", rule.is_some())], "an output with `follows`");
    }

    fn why_not_joined(&self, pin: Pin) -> Option<String> {
        let (leader, others) = (Pin(pin.0 & !1), [Pin(pin.0 & !1 ^ 2), Pin((pin.0 | 1) ^ 2)]);
        let [first, second] = others.map(|other| self.pin(other).mode);
        if leader == pin {
            Some(format!(
                "only an even pin can be joined: give {} this mode instead",
                Pin(pin.0 + 1)
            ))
        } else if !matches!(self.pin(leader).mode, Mode::HighSide | Mode::HighSideOpenLoad) {
            Some(format!("it joins {leader}: make that a high-side output"))
        } else if second != Mode::Joined && !(first.is_input() && second.is_input()) {
            let [first, second] = others;
            Some(format!(
                "this also joins {first} and {second}: make {second} `joined` too, or both inputs"
            ))
        } else {
            None
        }
    }
}
