//! Waveforms. They follow the clock and not the scans, so their period is the same at any scan rate.

use std::f64::consts::TAU;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::Channel;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Shape {
    Sine,
    Square,
    Triangle,
    Sawtooth,
}

pub struct Wave {
    shape: Shape,
    seconds: f64,
    duty: f64,
    min: f64,
    max: f64,
}

impl Wave {
    pub fn of(channel: &Channel) -> Option<Self> {
        let (min, max) = channel.swing();
        let seconds = channel.period.map_or(10.0, |period| period.0.as_secs_f64());
        Some(Self { shape: channel.wave?, seconds, duty: channel.duty.unwrap_or(0.5), min, max })
    }

    pub fn at(&self, elapsed: Duration) -> f64 {
        let phase = (elapsed.as_secs_f64() / self.seconds).fract();
        let height = match self.shape {
            Shape::Sine => (1.0 + (TAU * phase).sin()) / 2.0,
            Shape::Square => f64::from(phase < self.duty),
            Shape::Triangle => 1.0 - (2.0 * phase - 1.0).abs(),
            Shape::Sawtooth => phase,
        };
        (self.min * (1.0 - height) + self.max * height).clamp(self.min, self.max)
    }
}
