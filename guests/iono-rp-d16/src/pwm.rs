//! The outputs that are a duty cycle.
//!
//! The frequency goes before every duty but zero: after a restart it is zero, and the firmware
//! divides by it.

use std::time::Duration;

use dinrail_sdk::modbus::Unit;
use dinrail_sdk::{AnalogOutput, Layout, Outputs, Result, clock};

use crate::config::Config;
use crate::faults::Faults;
use crate::map::{self, Pin};
use crate::switches::taken;

/// A pin that refused, or was never seen high for this long, is written again. A write starts its
/// cycle anew, so it is not done sooner.
const RETRY: Duration = Duration::from_secs(3);

pub struct Pwm {
    pin: Pin,
    pub channel: AnalogOutput,
    hertz: u16,
    sent: Option<u16>,
    refused: bool,
    /// When it was last written, or seen high.
    alive_at: Duration,
}

impl Pwm {
    pub fn all(config: &Config, layout: &mut Layout) -> Vec<Self> {
        let pwm = |pin: Pin| {
            let settings = config.pin(pin);
            let hertz = settings.pwm?;
            let channel = layout.analog_output(pin.to_string()).label(settings.label);
            let channel = channel.unit("%").range(0.0, 100.0).add();
            Some(Self { pin, channel, hertz, sent: None, refused: false, alive_at: Duration::ZERO })
        };
        Pin::all().filter_map(pwm).collect()
    }

    /// Makes the next write reach the pin.
    pub fn forget(&mut self) {
        self.sent = None;
    }

    pub fn write(
        &mut self,
        unit: &Unit,
        levels: u16,
        faults: &Faults,
        outputs: &mut Outputs,
    ) -> Result<()> {
        let (percent, now) = (outputs.get(self.channel), clock::now());
        // The cast saturates, and makes zero of what is not a number.
        let duty = (percent / 100.0 * f64::from(u16::MAX)).round() as u16;
        if levels & self.pin.mask() != 0 && !self.refused {
            self.alive_at = now;
        }
        if self.sent != Some(duty) || (duty != 0 || self.refused) && now - self.alive_at > RETRY {
            let write = |block, value| taken(unit.write_register(self.pin.at(block), value));
            let has_frequency = duty == 0 || write(map::PWM_HERTZ, self.hertz)?;
            self.refused = !(has_frequency && write(map::PWM_DUTIES, duty)?);
            (self.sent, self.alive_at) = (Some(duty), now);
        }
        let trouble = (faults.trouble(self.pin.mask()))
            .or(self.refused.then_some("the module refuses it: it is locked, or is not push-pull"))
            .or(percent.is_nan().then_some("the value is not a number"));
        outputs.update(self.channel, trouble.map_or(Ok(()), Err));
        Ok(())
    }
}
