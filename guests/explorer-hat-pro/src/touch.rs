//! The touch pads, on a CAP1208.
//!
//! A pad's bit stays set until the chip's interrupt flag is cleared. Reading before clearing
//! catches a tap that is shorter than a scan, and shows a release one scan late.

use dinrail_sdk::i2c::Device;
use dinrail_sdk::{DigitalInput, Error, Inputs, Layout, Result};

use crate::board::Config;
use crate::chip::Sensor;

pub const ADDRESS: u16 = 0x28;

const STATUS: u8 = 0x03;
const SENSITIVITY: u8 = 0x1f;
const PRODUCT_ID: u8 = 0xfd;
const CAP1208: u8 = 0x6b;
const CLEAR_FLAG: [u8; 2] = [0x00, 0x00];
/// Each pad's bit in the status.
const PADS: [u8; 8] = [0x10, 0x20, 0x40, 0x80, 0x01, 0x02, 0x04, 0x08];
const SETTINGS: [[u8; 2]; 7] = [
    [0x20, 0x30], // No noise filters, and a held pad is not recalibrated into a released one.
    [0x21, 0xff], // Every pad is sensed,
    [0x24, 0x08], // once in a cycle of 35 ms,
    [0x27, 0xff], // raises the flag,
    [0x28, 0x00], // and does not repeat.
    [0x2a, 0x00], // Several may be touched at once.
    [0x44, 0x60], // The vendor's second configuration.
];

pub struct Touch {
    pads: Vec<(DigitalInput, u8)>,
    sensitivity: u8,
}

impl Touch {
    pub fn new(config: &Config, layout: &mut Layout) -> Option<Self> {
        let pads = config.used("touch", PADS).into_iter();
        let pads: Vec<_> =
            pads.map(|(name, bit)| (layout.digital_input(name).add(), bit)).collect();
        // The chip counts down from 128 times, as 0, to once, as 7.
        let sensitivity = (config.touch_sensitivity.leading_zeros() as u8) << 4;
        (!pads.is_empty()).then_some(Self { pads, sensitivity })
    }
}

impl Sensor for Touch {
    const ADDRESS: u16 = ADDRESS;
    const ABSENT: &str = "an Explorer pHAT has no pads: add \"touch\" to `without`";

    fn set_up(&mut self, chip: &Device, inputs: &mut Inputs) -> Result<()> {
        match register(chip, PRODUCT_ID)? {
            CAP1208 => {}
            id => {
                return Err(Error::Device(format!("its product id is {id:#04x}, not a CAP1208's")));
            }
        }
        SETTINGS.iter().try_for_each(|setting| chip.write(setting))?;
        chip.write(&[SENSITIVITY, self.sensitivity])?;
        // A touch from before the provider started must not act now.
        chip.write(&CLEAR_FLAG)?;
        self.poll(chip, inputs)
    }

    fn poll(&mut self, chip: &Device, inputs: &mut Inputs) -> Result<()> {
        let status = register(chip, STATUS)?;
        if status != 0 {
            chip.write(&CLEAR_FLAG)?;
        }
        self.pads.iter().for_each(|&(pad, bit)| inputs.set(pad, status & bit != 0));
        Ok(())
    }

    fn fault(&self, inputs: &mut Inputs, reason: &str) {
        self.pads.iter().for_each(|(pad, _)| inputs.fault(*pad, reason));
    }
}

fn register(chip: &Device, register: u8) -> Result<u8> {
    let mut byte = [0];
    chip.write_read(&[register], &mut byte)?;
    Ok(byte[0])
}
