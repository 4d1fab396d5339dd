//! The terminals as GPIO lines. Conversions follow the write, so they are never between an input
//! and its output.

use std::time::Duration;

use dinrail_board_kit::{Direction, PI_CHIPS};
use dinrail_sdk::gpio::{Bias, Input, Lines, Output};
use dinrail_sdk::{
    DigitalInput, DigitalOutput, Error, Inputs, Layout, Outputs, Request, Result, clock, json,
};

use crate::analog::Adc;
use crate::config::{Config, Wiring};

const GRANT: &str = "pins";
/// Also SPI0's second chip select, so the kernel may hold it.
const LED_LINE: u32 = 7;
const LED_RETRY: Duration = Duration::from_secs(5);

pub struct Direct {
    /// Absent when only the LED or analog inputs are used.
    lines: Option<Lines>,
    inputs: Vec<DigitalInput>,
    outputs: Vec<DigitalOutput>,
    written: Option<u64>,
    led: Option<Led>,
    adc: Adc,
    /// Whether the converter had its turn in a write. In stop there is none.
    had_turn: bool,
}

#[derive(Default)]
struct Pins {
    inputs: Vec<(&'static str, Input)>,
    outputs: Vec<(&'static str, Output)>,
    has_led: bool,
}

impl Pins {
    fn of(config: &Config) -> Self {
        let mut pins = Self::default();
        for (name, wiring) in config.used() {
            match wiring {
                Wiring::Input(line) => {
                    let debounce_us = config.debounce(name).unwrap_or_default().as_micros() as u32;
                    let input = Input { bias: Bias::Disabled, debounce_us, ..Input::new(line) };
                    pins.inputs.push((name, input));
                }
                Wiring::Ttl(line, Direction::Input) => pins.inputs.push((name, Input::new(line))),
                Wiring::Output(line, _) | Wiring::Ttl(line, Direction::Output) => {
                    pins.outputs.push((name, Output::new(line)));
                }
                Wiring::Led => pins.has_led = true,
                Wiring::Analog(_) => {}
            }
        }
        pins
    }
}

pub fn request(config: &Config) -> Option<Request> {
    let Pins { inputs, outputs, has_led } = Pins::of(config);
    let mut grant = json!({ "gpio": PI_CHIPS });
    if !inputs.is_empty() {
        grant["inputs"] = inputs.iter().map(|(_, input)| input.offset).collect();
    }
    let mut safe: Vec<_> = outputs.iter().map(|(_, output)| (output.offset, json!(0))).collect();
    // The host keeps a provider out of run while it cannot write a safe level.
    safe.extend(has_led.then(|| (LED_LINE, json!("hold"))));
    if !safe.is_empty() {
        grant["outputs"] = safe.iter().map(|(line, _)| *line).collect();
        grant["safe"] =
            safe.iter().map(|(line, level)| (line.to_string(), level.clone())).collect();
    }
    let reason = "Reads and drives the digital terminals";
    (inputs.len() + safe.len() > 0).then(|| Request::new(GRANT, reason, grant))
}

impl Direct {
    pub fn open(config: &Config, layout: &mut Layout) -> Result<Self> {
        let pins = Pins::of(config);
        let (input_names, inputs): (Vec<_>, Vec<_>) = pins.inputs.into_iter().unzip();
        let (output_names, outputs): (Vec<_>, Vec<_>) = pins.outputs.into_iter().unzip();
        let has_lines = inputs.len() + outputs.len() > 0;
        Ok(Self {
            lines: has_lines.then(|| Lines::open(GRANT, &inputs, &outputs)).transpose()?,
            inputs: input_names.into_iter().map(|name| layout.digital_input(name).add()).collect(),
            outputs: output_names
                .into_iter()
                .map(|name| layout.digital_output(name).add())
                .collect(),
            written: None,
            led: pins.has_led.then(|| Led::open(layout)).transpose()?,
            adc: Adc::open(config, layout)?,
            had_turn: false,
        })
    }

    pub fn read(&mut self, inputs: &mut Inputs) -> Result<()> {
        if !std::mem::take(&mut self.had_turn) {
            self.adc.take_turns();
        }
        self.adc.publish(inputs);
        if let Some(lines) = self.lines.as_ref().filter(|_| !self.inputs.is_empty()) {
            let levels = lines.read()?;
            for (bit, channel) in self.inputs.iter().enumerate() {
                inputs.set(*channel, levels >> bit & 1 == 1);
            }
        }
        Ok(())
    }

    pub fn write(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.drive(outputs)?;
        self.adc.take_turns();
        self.had_turn = true;
        Ok(())
    }

    pub fn make_safe(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.written = None;
        if let Some(led) = &mut self.led {
            (led.written, led.retry_at) = (None, Duration::ZERO);
        }
        self.drive(outputs)
    }

    pub fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.adc.rota.restart();
        self.had_turn = false;
        self.read(inputs)
    }

    fn drive(&mut self, outputs: &mut Outputs) -> Result<()> {
        let shift_in =
            |levels, channel: &DigitalOutput| levels << 1 | u64::from(outputs.get(*channel));
        let levels = self.outputs.iter().rfold(0, shift_in);
        if let Some(lines) = self.lines.as_ref().filter(|_| self.written != Some(levels)) {
            self.written = None;
            lines.write(levels, (1 << self.outputs.len()) - 1)?;
            self.written = Some(levels);
        }
        if let Some(led) = &mut self.led {
            led.drive(outputs);
        }
        Ok(())
    }
}

/// On a handle of its own, so that the board runs without it.
struct Led {
    channel: DigitalOutput,
    line: Option<Lines>,
    written: Option<bool>,
    retry_at: Duration,
}

impl Led {
    fn open(layout: &mut Layout) -> Result<Self> {
        let line = match Self::claim() {
            Err(denied @ Error::Denied(_)) => return Err(denied),
            opened => opened.ok(),
        };
        let channel = layout.digital_output("led").add();
        Ok(Self { channel, line, written: None, retry_at: Duration::ZERO })
    }

    fn claim() -> Result<Lines> {
        Lines::open(GRANT, &[], &[Output::new(LED_LINE)])
    }

    fn drive(&mut self, outputs: &mut Outputs) {
        let on = outputs.get(self.channel);
        if self.written == Some(on) || clock::now() < self.retry_at {
            return;
        }
        let line = self.line.take().map_or_else(Self::claim, Ok);
        match line.and_then(|line| line.write(on.into(), 1).map(|()| line)) {
            Ok(line) => {
                (self.line, self.written) = (Some(line), Some(on));
                outputs.clear_fault(self.channel);
            }
            Err(error) => {
                (self.written, self.retry_at) = (None, clock::now() + LED_RETRY);
                let fix = "if SPI holds line 7, boot with dtoverlay=spi0-1cs";
                outputs.fault(self.channel, format_args!("{error}; {fix}"));
            }
        }
    }
}
