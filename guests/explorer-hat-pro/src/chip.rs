//! A chip on the I2C bus. Its trouble faults only its own channels, and it is then left alone for
//! a while, so that it does not hold up the rest of the board.

use std::time::Duration;

use dinrail_sdk::i2c::Device;
use dinrail_sdk::{Error, Inputs, Result, clock};

const RETRY: Duration = Duration::from_secs(1);

/// What one kind of chip does.
pub trait Sensor {
    const ADDRESS: u16;
    /// Why it may not answer, and what to do then.
    const ABSENT: &str;

    /// Makes it ready, and takes the first readings.
    fn set_up(&mut self, chip: &Device, inputs: &mut Inputs) -> Result<()>;
    fn poll(&mut self, chip: &Device, inputs: &mut Inputs) -> Result<()>;
    fn fault(&self, inputs: &mut Inputs, reason: &str);
}

pub struct Chip<S> {
    sensor: S,
    /// Present while it is set up.
    device: Option<Device>,
    retry_at: Duration,
}

impl<S: Sensor> Chip<S> {
    /// Fails only without the grant: the bus may be switched off now, and there later.
    pub fn new(sensor: S) -> Result<Self> {
        match Device::open(crate::BUS, S::ADDRESS) {
            Err(denied @ Error::Denied(_)) => Err(denied),
            _ => Ok(Self { sensor, device: None, retry_at: Duration::ZERO }),
        }
    }

    pub fn read(&mut self, inputs: &mut Inputs) {
        let outcome = match self.device.take() {
            Some(device) => self.sensor.poll(&device, inputs).map(|()| device),
            None if clock::now() < self.retry_at => return,
            None => Device::open(crate::BUS, S::ADDRESS)
                .and_then(|device| self.sensor.set_up(&device, inputs).map(|()| device)),
        };
        match outcome {
            Ok(device) => self.device = Some(device),
            Err(error) => {
                let mut reason = format!("the chip at {:#04x}: {error}", S::ADDRESS);
                if matches!(error, Error::Unavailable(_)) {
                    reason = format!("{reason}; {}", S::ABSENT);
                }
                self.sensor.fault(inputs, &reason);
                self.retry_at = clock::now() + RETRY;
            }
        }
    }

    /// Whether it has been tried at all.
    pub fn was_read(&self) -> bool {
        self.device.is_some() || !self.retry_at.is_zero()
    }
}
