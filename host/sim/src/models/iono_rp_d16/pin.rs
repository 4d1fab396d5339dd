//! One pin of the module, from its terminal to its counter. There is no timer: whoever looks next
//! brings it up to date.

use std::time::{Duration, Instant};

pub(super) const WIRE_BREAK: usize = 0;
pub(super) const OPEN_LOAD: usize = 1;
pub(super) const OVER_VOLTAGE: usize = 2;
pub(super) const OVER_VOLTAGE_LOCK: usize = 3;
pub(super) const THERMAL: usize = 4;
pub(super) const THERMAL_LOCK: usize = 5;
pub(super) const ALARM_1: usize = 6;
pub(super) const ALARM_2: usize = 7;

const PUSH_PULL: u16 = 6;
/// The cause of each lock, and how long the lock outlasts it.
const LOCKS: [(usize, Duration); 2] =
    [(OVER_VOLTAGE, Duration::from_secs(10)), (THERMAL, Duration::from_secs(30))];

/// What the plant does to a pin. It outlasts a restart.
#[derive(Clone, Copy, Default)]
pub(super) struct Plant {
    pub(super) high: bool,
    /// By fault block.
    pub(super) causes: [bool; 8],
}

#[derive(Clone, Default)]
pub(super) struct Pin {
    /// The one in force.
    pub(super) mode: u16,
    pub(super) plant: Plant,
    pub(super) commanded: bool,
    pulse_ends: Option<Instant>,
    pub(super) hertz: u16,
    /// Its frequency, its duty and when it began.
    pwm: Option<(u16, u16, Instant)>,
    pub(super) counted: Debounce,
    pub(super) count: u16,
    /// The faults that were seen and not yet read, by block.
    seen: [bool; 8],
    locks_end: [Option<Instant>; 2],
}

/// Reports each level that has lasted. The first counts as a change.
#[derive(Clone, Default)]
pub(super) struct Debounce {
    time: Duration,
    settled: Option<bool>,
    latest: Option<(bool, Instant)>,
}

impl Debounce {
    pub(super) fn new(time: Duration) -> Self {
        Self { time, ..Self::default() }
    }

    /// Takes the level now, and gives the one before if that has just proved to be a change.
    pub(super) fn feed(&mut self, level: bool, now: Instant) -> Option<bool> {
        let (latest, since) = *self.latest.get_or_insert((level, now));
        let has_lasted = !self.time.is_zero() && now.saturating_duration_since(since) >= self.time;
        if level != latest {
            self.latest = Some((level, now));
        }
        (has_lasted && self.settled.replace(latest) != Some(latest)).then_some(latest)
    }
}

impl Pin {
    pub(super) fn new(mode: u16, plant: Plant) -> Self {
        Self { mode, plant, ..Self::default() }
    }

    pub(super) fn is_output(&self) -> bool {
        self.mode > 2
    }

    /// The share of the time that the terminal is high.
    pub(super) fn duty(&self) -> f64 {
        match (self.locks_end.map(|end| end.is_some()), self.pwm) {
            ([_, true], _) if self.is_output() => 0.0,
            ([true, _], _) => 1.0,
            _ if !self.is_output() => self.plant.high.into(),
            (_, Some((_, duty, _))) => f64::from(duty) / f64::from(u16::MAX),
            _ => self.commanded.into(),
        }
    }

    pub(super) fn level(&self, now: Instant) -> bool {
        let phase = |(hertz, _, began): (u16, u16, Instant)| {
            ((now - began).as_secs_f64() * f64::from(hertz)).fract()
        };
        self.pwm.map_or(0.0, phase) < self.duty()
    }

    /// `chip_drives` is whether any pin of its group of eight is an output.
    pub(super) fn advance(&mut self, now: Instant, chip_drives: bool) {
        if self.pulse_ends.take_if(|end| *end <= now).is_some() {
            self.commanded = false;
        }
        for (end, (cause, time)) in self.locks_end.iter_mut().zip(LOCKS) {
            let applies = cause == THERMAL || chip_drives && self.mode != PUSH_PULL;
            if self.plant.causes[cause] && applies {
                *end = Some(now + time);
            }
            end.take_if(|end| *end <= now);
        }
        self.seen[WIRE_BREAK] |= self.plant.causes[WIRE_BREAK] && self.mode == 2;
        if self.counted.feed(self.level(now), now) == Some(true) {
            self.count = self.count.wrapping_add(1);
        }
    }

    /// The module's slow round of the other faults.
    pub(super) fn sample(&mut self) {
        self.seen[OPEN_LOAD] |= self.plant.causes[OPEN_LOAD] && self.mode == 4;
        for block in [OVER_VOLTAGE, THERMAL, ALARM_1, ALARM_2] {
            self.seen[block] |= self.plant.causes[block];
        }
    }

    pub(super) fn read_fault(&mut self, block: usize) -> bool {
        match block {
            OVER_VOLTAGE_LOCK => self.locks_end[0].is_some(),
            THERMAL_LOCK => self.locks_end[1].is_some(),
            _ => std::mem::take(&mut self.seen[block]),
        }
    }

    /// Whether it was obeyed. A locked pin obeys later. Neither a pulse nor a PWM ends.
    pub(super) fn write(&mut self, on: bool) -> bool {
        self.commanded = on && self.is_output();
        self.is_output() && self.locks_end == [None; 2]
    }

    pub(super) fn pulse(&mut self, tenths: u16, now: Instant) -> bool {
        let was_running = self.pulse_ends.take().is_some();
        if tenths == 0 {
            return !was_running || self.write(false);
        }
        self.pulse_ends = Some(now + Duration::from_millis(100) * tenths.into());
        self.write(true)
    }

    /// The frequency is picked up only now.
    pub(super) fn set_duty(&mut self, duty: u16, now: Instant) -> bool {
        if self.mode == PUSH_PULL {
            (self.pwm, self.commanded) = ((duty != 0).then_some((self.hertz, duty, now)), false);
        }
        self.mode == PUSH_PULL
    }
}
