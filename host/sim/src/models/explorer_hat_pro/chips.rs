//! The board's two I2C chips.

use std::time::{Duration, Instant};

use dinrail_host::grant::i2c::Operation;

const READY: u16 = 0x8000;
const FULL_SCALES: [f64; 8] = [6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256];
/// Samples a second for each rate code.
const ADS1015_RATES: [u32; 8] = [128, 250, 490, 920, 1600, 2400, 3300, 3300];
const ADS1115_RATES: [u32; 8] = [8, 16, 32, 64, 128, 250, 475, 860];
/// A pad that is held this long is recalibrated, if the chip is set to.
const LONGEST_HOLD: Duration = Duration::from_millis(5600);

/// A chip on which a write's first byte selects a register.
pub(super) trait Registers {
    fn write(&mut self, register: u8, data: &[u8]);
    fn read(&mut self, count: usize) -> Vec<u8>;

    fn transfer(&mut self, operations: &[Operation]) -> Vec<u8> {
        let mut answer = Vec::new();
        for operation in operations {
            match operation {
                Operation::Read(count) => answer.extend(self.read(*count as usize)),
                Operation::Write(bytes) => {
                    bytes
                        .split_first()
                        .into_iter()
                        .for_each(|(register, data)| self.write(*register, data));
                }
            }
        }
        answer
    }
}

/// An ADS1015 or an ADS1115, in single-shot mode.
pub(super) struct Adc {
    pub(super) is_ads1115: bool,
    /// At AIN0 to AIN3.
    pub(super) volts: [f64; 4],
    pointer: u8,
    config: u16,
    result: u16,
    /// A conversion's result, and when it replaces the last.
    pending: Option<(u16, Instant)>,
}

impl Adc {
    pub(super) fn new() -> Self {
        Self {
            is_ads1115: false,
            volts: [0.0; 4],
            pointer: 0,
            config: 0x0583,
            result: 0,
            pending: None,
        }
    }

    fn catch_up(&mut self) {
        if let Some((result, _)) = self.pending.take_if(|(_, at)| *at <= Instant::now()) {
            self.result = result;
        }
    }

    fn convert(&self) -> (u16, Instant) {
        let field = |shift: u16| usize::from(self.config >> shift & 7);
        let volts = match field(12) {
            0 => self.volts[0] - self.volts[1],
            pair @ 1..4 => self.volts[pair - 1] - self.volts[3],
            single => self.volts[single - 4],
        };
        let (step, rates) =
            if self.is_ads1115 { (1.0, ADS1115_RATES) } else { (16.0, ADS1015_RATES) };
        let counts = (volts / FULL_SCALES[field(9)] * 32768.0 / step).round() * step;
        let result = (counts.min(32768.0 - step) as i16).cast_unsigned();
        (result, Instant::now() + Duration::from_secs(1) / rates[field(5)])
    }
}

impl Registers for Adc {
    fn write(&mut self, register: u8, data: &[u8]) {
        self.catch_up();
        self.pointer = register & 3;
        if let (1, &[high, low]) = (self.pointer, data) {
            let word = u16::from_be_bytes([high, low]);
            self.config = word & !READY;
            if word & READY != 0 && self.pending.is_none() {
                self.pending = Some(self.convert());
            }
        }
    }

    fn read(&mut self, count: usize) -> Vec<u8> {
        self.catch_up();
        let config = self.config | if self.pending.is_none() { READY } else { 0 };
        let word = [self.result, config, 0x8000, 0x7fff][usize::from(self.pointer)];
        word.to_be_bytes().into_iter().cycle().take(count).collect()
    }
}

/// A CAP1208.
pub(super) struct Touch {
    /// Since when each input has been touched, by its bit.
    pub(super) touched: [Option<Instant>; 8],
    pointer: u8,
    registers: [u8; 256],
}

impl Touch {
    const MAIN: usize = 0x00;
    const STATUS: usize = 0x03;

    pub(super) fn new() -> Self {
        let mut registers = [0; 256];
        for (register, value) in
            [(0x20, 0x20), (0x21, 0xff), (0x27, 0xff), (0x2a, 0x80), (0xfd, 0x6b), (0xfe, 0x5d)]
        {
            registers[register] = value;
        }
        Self { touched: [None; 8], pointer: 0, registers }
    }

    /// Latches the pads that are touched now.
    pub(super) fn sense(&mut self) {
        let recalibrates = self.registers[0x20] & 0x08 != 0;
        let is_felt = |since: Instant| !recalibrates || since.elapsed() < LONGEST_HOLD;
        let felt =
            self.touched.iter().rfold(0, |bits, it| bits << 1 | u8::from(it.is_some_and(is_felt)));
        let mut felt = felt & self.registers[0x21];
        if self.registers[0x2a] & 0x80 != 0 {
            felt &= felt.wrapping_neg();
        }
        self.registers[Self::MAIN] |= u8::from(felt & !self.registers[Self::STATUS] != 0);
        self.registers[Self::STATUS] |= felt;
    }
}

impl Registers for Touch {
    fn write(&mut self, register: u8, data: &[u8]) {
        self.pointer = register;
        for &byte in data {
            match usize::from(self.pointer) {
                Self::STATUS | 0xfd.. => {}
                Self::MAIN if byte & 1 == 0 => {
                    (self.registers[Self::MAIN], self.registers[Self::STATUS]) = (byte, 0);
                }
                register => self.registers[register] = byte,
            }
            self.pointer = self.pointer.wrapping_add(1);
        }
        self.sense();
    }

    fn read(&mut self, count: usize) -> Vec<u8> {
        let next = |_| {
            self.pointer = self.pointer.wrapping_add(1);
            self.registers[usize::from(self.pointer.wrapping_sub(1))]
        };
        (0..count).map(next).collect()
    }
}
