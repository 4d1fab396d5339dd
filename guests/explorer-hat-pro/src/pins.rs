//! What is wired straight to the header: inputs, outputs, LEDs and motors.

use dinrail_sdk::gpio::{Input, Lines, Output};
use dinrail_sdk::{AnalogOutput, DigitalInput, DigitalOutput, Inputs, Layout, Outputs, Result};

use crate::board::{Config, INPUTS, MOTORS};

const LED_COLOURS: [(&str, &str); 4] =
    [("led1", "Blue LED"), ("led2", "Yellow LED"), ("led3", "Red LED"), ("led4", "Green LED")];

pub struct Pins {
    header: Header,
    inputs: Vec<DigitalInput>,
    switches: Vec<(DigitalOutput, u32)>,
    drives: Vec<Drive>,
}

struct Header {
    lines: Lines,
    /// In the order of their bits.
    outputs: Vec<u32>,
}

/// A motor, or a dimmed load.
struct Drive {
    channel: AnalogOutput,
    forward: u32,
    backward: Option<u32>,
    hertz: f64,
    running_at: Option<f64>,
}

impl Pins {
    /// `None` if no line is in use.
    pub fn open(grant: &str, config: &Config, layout: &mut Layout) -> Result<Option<Self>> {
        if config.pins_grant().is_none() {
            return Ok(None);
        }
        // A buffer sits in front of each input, so a bias would do nothing.
        let debounce_us = config.debounce.0.as_micros() as u32;
        let input = |line| Input { debounce_us, ..Input::new(line) };
        let sensed: Vec<_> = config.input_lines().into_iter().map(input).collect();
        let outputs = config.output_lines();
        let driven: Vec<_> = outputs.iter().copied().map(Output::new).collect();
        let header = Header { lines: Lines::open(grant, &sensed, &driven)?, outputs };

        let inputs = config.used("input", INPUTS).into_iter();
        let inputs = inputs.map(|(name, _)| layout.digital_input(name).add()).collect();
        let (mut switches, mut drives) = (Vec::new(), Vec::new());
        for (name, line) in config.loads() {
            let label = LED_COLOURS.iter().find(|(led, _)| *led == name).map_or("", |led| led.1);
            match config.pwm.get(&name) {
                None => switches.push((layout.digital_output(name).label(label).add(), line)),
                Some(&hertz) => {
                    let channel =
                        layout.analog_output(name).label(label).unit("%").range(0.0, 100.0).add();
                    drives.push(Drive {
                        channel,
                        forward: line,
                        backward: None,
                        hertz,
                        running_at: None,
                    });
                }
            }
        }
        for (name, [forward, backward]) in config.used("motor", MOTORS) {
            let channel = layout.analog_output(name).unit("%").range(-100.0, 100.0).add();
            let (backward, hertz) = (Some(backward), config.motor_hertz);
            drives.push(Drive { channel, forward, backward, hertz, running_at: None });
        }
        Ok(Some(Self { header, inputs, switches, drives }))
    }

    pub fn read(&self, inputs: &mut Inputs) -> Result<()> {
        if !self.inputs.is_empty() {
            let levels = self.header.lines.read()?;
            for (bit, input) in self.inputs.iter().enumerate() {
                inputs.set(*input, levels >> bit & 1 == 1);
            }
        }
        Ok(())
    }

    pub fn write(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.header
            .set(self.switches.iter().map(|&(channel, line)| (line, outputs.get(channel))))?;
        self.drives.iter_mut().try_for_each(|drive| drive.write(&self.header, outputs))
    }

    /// Makes the next write reach every line.
    pub fn forget(&mut self) {
        self.drives.iter_mut().for_each(|drive| drive.running_at = None);
    }
}

impl Header {
    fn set(&self, levels: impl IntoIterator<Item = (u32, bool)>) -> Result<()> {
        let (mut high, mut mask) = (0, 0);
        for (line, level) in levels {
            let bit = self.outputs.iter().position(|it| *it == line).map_or(0, |bit| 1 << bit);
            mask |= bit;
            high |= if level { bit } else { 0 };
        }
        if mask == 0 { Ok(()) } else { self.lines.write(high, mask) }
    }
}

impl Drive {
    fn write(&mut self, header: &Header, outputs: &mut Outputs) -> Result<()> {
        let wanted = outputs.get(self.channel);
        outputs.update(
            self.channel,
            if wanted.is_nan() { Err("the value is not a number") } else { Ok(()) },
        );
        let least = if self.backward.is_some() { -100.0 } else { 0.0 };
        let percent = if wanted.is_nan() { 0.0 } else { wanted.clamp(least, 100.0) };
        if self.running_at.take() != Some(percent) {
            let (active, idle) = match self.backward {
                Some(backward) if percent < 0.0 => (backward, Some(self.forward)),
                backward => (self.forward, backward),
            };
            // The idle line goes low first: with both high, the bridge would brake.
            header.set(idle.map(|line| (line, false)))?;
            match percent.abs() / 100.0 {
                steady @ (0.0 | 1.0) => header.set([(active, steady == 1.0)])?,
                duty => header.lines.pwm(active, self.hertz, duty)?,
            }
        }
        self.running_at = Some(percent);
        Ok(())
    }
}
