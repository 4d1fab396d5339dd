//! The outputs. Steady levels all go out in one write; a PWM is told only of changes, since
//! starting it again could cut a cycle short.

use dinrail_sdk::gpio::Lines;
use dinrail_sdk::{AnalogOutput, DigitalOutput, Layout, Outputs, Result};

use crate::config::Line;

pub enum OutputLine {
    Switch(DigitalOutput),
    Pwm { channel: AnalogOutput, offset: u32, hertz: f64, running_at: Option<f64> },
}

impl OutputLine {
    pub fn new(line: &Line, layout: &mut Layout) -> Self {
        match line.pwm {
            None => Self::Switch(layout.digital_output(&line.name).label(&line.label).add()),
            Some(hertz) => Self::Pwm {
                channel: layout
                    .analog_output(&line.name)
                    .label(&line.label)
                    .unit("%")
                    .range(0.0, 100.0)
                    .add(),
                offset: line.offset.0,
                hertz,
                running_at: None,
            },
        }
    }

    /// Makes the next write reach the line, whatever was written before.
    pub fn forget(&mut self) {
        if let Self::Pwm { running_at, .. } = self {
            *running_at = None;
        }
    }

    /// The level to hold, unless the line is to pulse.
    fn steady_level(&self, outputs: &Outputs) -> Option<bool> {
        match *self {
            Self::Switch(channel) => Some(outputs.get(channel)),
            Self::Pwm { channel, .. } => match outputs.get(channel) {
                100.0.. => Some(true),
                percent if percent > 0.0 => None,
                // Not a number, too, turns it off.
                _ => Some(false),
            },
        }
    }
}

pub fn write(pins: &Lines, lines: &mut [OutputLine], outputs: &mut Outputs) -> Result<()> {
    let (mut levels, mut steady) = (0, 0);
    for (bit, line) in lines.iter().enumerate() {
        if let Some(level) = line.steady_level(outputs) {
            levels |= u64::from(level) << bit;
            steady |= 1 << bit;
        }
    }
    if steady != 0 {
        pins.write(levels, steady)?;
    }
    for (bit, line) in lines.iter_mut().enumerate() {
        let OutputLine::Pwm { channel, offset, hertz, running_at } = line else { continue };
        let percent = outputs.get(*channel);
        if steady & 1 << bit != 0 {
            *running_at = None;
            outputs.update(
                *channel,
                if percent.is_nan() { Err("the value is not a number") } else { Ok(()) },
            );
        } else if *running_at != Some(percent) {
            let started = pins.pwm(*offset, *hertz, percent / 100.0);
            *running_at = started.is_ok().then_some(percent);
            outputs.update(*channel, started);
        }
    }
    Ok(())
}
