//! The vendor's `IonoD16ModbusRtu` firmware, slips included.

use std::array::from_fn;
use std::time::{Duration, Instant};

use dinrail_host::grant::modbus::{Reply, Table};
use dinrail_host::grant::{DeviceError, Result};

use super::pin::{Debounce, Pin};
use crate::ModbusRequest;
use crate::modbus::{ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, Unit};

const COMMIT: u16 = 1000;
/// Where the settings start. The unit's own holding registers are the flash, which so outlasts a model.
const SETTINGS: u16 = 1001;
// Within the settings.
const MODES: usize = 3;
const SOURCES: usize = 19;
const RULES: usize = 35;
const SETTINGS_COUNT: usize = 51;

const WATCHDOG: Duration = Duration::from_secs(2);
const FAULT_ROUND: Duration = Duration::from_millis(105);
const LINK_DEBOUNCE: Duration = Duration::from_millis(25);

#[derive(Default)]
pub(super) struct Reader {
    /// Only a read of the count switches it on.
    pub(super) listening: bool,
    /// The bits and data of a frame that has not been asked for.
    pub(super) frame: Option<(u16, u64)>,
    data: u64,
    pub(super) noise: u16,
}

pub(super) struct Module {
    flash: Unit,
    pub(super) commits: u32,
    /// The settings in force, and those that a read gives.
    running: [u16; SETTINGS_COUNT],
    staged: [u16; SETTINGS_COUNT],
    pub(super) pins: [Pin; 16],
    links: [Debounce; 16],
    pub(super) readers: [Reader; 2],
    pub(super) led: bool,
    sampled_at: Instant,
    restarts_at: Option<Instant>,
}

impl Module {
    pub(super) fn new(flash: Unit) -> Self {
        let stored = |index| flash.get(Table::HoldingRegisters, SETTINGS + index as u16);
        let factory = |index| match index {
            0..MODES => [10, 5, 1][index],
            MODES..SOURCES => 3,
            SOURCES..RULES => 0,
            _ => b'F'.into(),
        };
        let running = if stored(0) == 0 { from_fn(factory) } else { from_fn(stored) };
        Self {
            commits: 0,
            running,
            staged: running,
            pins: from_fn(|pin| Pin::new(running[MODES + pin], Default::default())),
            links: from_fn(|_| Debounce::new(LINK_DEBOUNCE)),
            readers: Default::default(),
            led: true,
            sampled_at: Instant::now(),
            restarts_at: None,
            flash,
        }
    }

    pub(super) fn restart(&mut self) {
        let plants = self.pins.each_ref().map(|pin| pin.plant);
        *self = Self { commits: self.commits, ..Self::new(self.flash.clone()) };
        self.pins.iter_mut().zip(plants).for_each(|(pin, plant)| pin.plant = plant);
    }

    /// Brings it up to date. Call this before and after the plant changes.
    pub(super) fn advance(&mut self) -> Instant {
        let now = Instant::now();
        if self.restarts_at.is_some_and(|at| at <= now) {
            self.restart();
        }
        if now.saturating_duration_since(self.sampled_at) >= FAULT_ROUND {
            self.sampled_at = now;
            self.pins.iter_mut().for_each(Pin::sample);
        }
        for chip in self.pins.chunks_mut(8) {
            let drives = chip.iter().any(Pin::is_output);
            chip.iter_mut().for_each(|pin| pin.advance(now, drives));
        }
        (0..16).for_each(|pin| self.follow(pin, now));
        now
    }

    fn follow(&mut self, pin: usize, now: Instant) {
        let source = usize::from(self.running[SOURCES + pin]).checked_sub(1);
        let level = source.and_then(|source| self.pins.get(source)).map(|source| source.level(now));
        let Some(level) = level.and_then(|level| self.links[pin].feed(level, now)) else { return };
        let was = self.pins[pin].commanded;
        self.pins[pin].write(match self.running[RULES + pin] as u8 {
            b'F' => level,
            b'I' => !level,
            b'H' => was != level,
            b'L' => was == level,
            _ => !was,
        });
    }

    pub(super) fn answer(&mut self, request: &ModbusRequest) -> Result<Reply> {
        let now = self.advance();
        if self.restarts_at.is_some() {
            return Err(DeviceError::Timeout);
        }
        let reply = match request.written.is_empty() {
            true => self.read(request, now).map(|values| request.reply(&values)),
            false => self.write(request, now),
        };
        self.advance();
        Ok(reply.unwrap_or(ILLEGAL_ADDRESS))
    }

    /// The debounced levels at 2401 are documented, but the firmware's range check rules them out.
    fn read(&mut self, request: &ModbusRequest, now: Instant) -> Option<Vec<u16>> {
        let ModbusRequest { function, address, count, .. } = *request;
        let reader = usize::from(address >= 5000);
        Some(match (function, address) {
            (1 | 2, ..=16) => {
                self.block(request, 1)?.iter().map(|pin| pin.level(now).into()).collect()
            }
            (2, 101..=816) => {
                let fault = |pin: &mut Pin| pin.read_fault(usize::from(address / 100 - 1)).into();
                self.block(request, address / 100 * 100 + 1)?.iter_mut().map(fault).collect()
            }
            (3, COMMIT..) => {
                let block = [&[0][..], &self.staged].concat();
                block.get(usize::from(address - COMMIT)..)?.get(..count)?.into()
            }
            (4, ..=2516) => self.block(request, 2501)?.iter().map(|pin| pin.count).collect(),
            (4, 4001 | 5001) if count == 1 => {
                let Reader { listening, frame, data, .. } = &mut self.readers[reader];
                let (bits, newest) = frame.take().unwrap_or_default();
                (*listening, *data) = (true, newest);
                vec![bits]
            }
            (4, 4002 | 5002) if count <= 4 => {
                (0..count).map(|word| (self.readers[reader].data >> (16 * word)) as u16).collect()
            }
            (4, 4010 | 5010) if count == 1 => vec![std::mem::take(&mut self.readers[reader].noise)],
            _ => return None,
        })
    }

    fn write(&mut self, request: &ModbusRequest, now: Instant) -> Option<Reply> {
        let ModbusRequest { table, address, ref written, .. } = *request;
        let first = address / 100 * 100 + 1;
        let apply: fn(&mut Pin, u16, Instant) -> bool = match (table, first) {
            (Table::Coils, 1) => |pin, on, _| pin.write(on != 0),
            (Table::Coils, _) if (address, written.len()) == (3001, 1) => {
                self.led = written[0] != 0;
                return Some(Reply::Written);
            }
            (Table::Coils, _) => return None,
            (_, SETTINGS) => return self.configure(address, written, now),
            (_, 2001) => Pin::pulse,
            (_, 2101) => |pin, hertz, _| {
                pin.hertz = hertz;
                true
            },
            (_, 2201) => Pin::set_duty,
            (_, 2301) => |pin, milliseconds, _| {
                pin.counted = Debounce::new(Duration::from_millis(milliseconds.into()));
                true
            },
            _ => return None,
        };
        // It sets every pin that it can, whatever it answers.
        let pins = self.block(request, first)?.iter_mut().zip(written);
        let refusals =
            pins.map(|(pin, value)| apply(pin, *value, now)).filter(|taken| !taken).count();
        Some(if refusals == 0 { Reply::Written } else { ILLEGAL_FUNCTION })
    }

    fn configure(&mut self, address: u16, values: &[u16], now: Instant) -> Option<Reply> {
        if address == COMMIT {
            if values != [0xabcd] {
                return Some(ILLEGAL_VALUE);
            }
            self.flash.set(Table::HoldingRegisters, SETTINGS, &self.staged);
            (self.commits, self.restarts_at) = (self.commits + 1, Some(now + WATCHDOG));
            return Some(Reply::Written);
        }
        let start = usize::from(address - SETTINGS);
        let settings = self.staged.get_mut(start..start + values.len())?;
        for ((index, setting), &value) in (start..).zip(settings).zip(values) {
            let is_valid = match index {
                0..MODES => (1..=[247, 8, 3][index]).contains(&value),
                MODES..SOURCES => (1..=6).contains(&value),
                SOURCES..RULES => value <= 16,
                _ => u8::try_from(value).is_ok_and(|rule| b"FIHLT".contains(&rule)),
            };
            if !is_valid {
                return Some(ILLEGAL_VALUE);
            }
            *setting = value;
        }
        Some(Reply::Written)
    }

    /// The pins that a request means, if it stays inside the block at `first`.
    fn block(&mut self, request: &ModbusRequest, first: u16) -> Option<&mut [Pin]> {
        let start = usize::from(request.address.checked_sub(first)?);
        self.pins.get_mut(start..start + request.count)
    }
}
