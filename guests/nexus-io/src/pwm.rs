//! From hertz and duty to the numbers of the module's 16-bit timer.

use std::ops::RangeInclusive;

const CLOCK: f64 = 48e6;
/// The service refuses a prescaler of 0, and one of 65535 overflows in its own check.
const DIVISORS: RangeInclusive<u32> = 2..=65535;
const LONGEST_PERIOD: f64 = 65535.0;
/// From the slowest that the timer can do to the fastest that the hardware survives.
pub const HERTZ: RangeInclusive<f64> = 0.012..=1e6;

/// What an output pin is to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    Low,
    High,
    Pulses { timer: Timer, time_on: u16 },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timer {
    /// One less than the clock's divisor.
    pub prescaler: u16,
    pub period: u16,
}

impl Timer {
    /// The nearest to `hertz` among those that keep at least half of the finest steps of duty.
    pub fn new(hertz: f64) -> Self {
        let ticks = CLOCK / hertz;
        let least = ((ticks / LONGEST_PERIOD).ceil() as u32).max(*DIVISORS.start());
        let period = |divisor: u32| (ticks / f64::from(divisor)).round();
        let error = |divisor: &u32| (period(*divisor) * f64::from(*divisor) - ticks).abs();
        let divisors = least..=(2 * least).min(*DIVISORS.end());
        let divisor = divisors.min_by(|a, b| error(a).total_cmp(&error(b))).unwrap_or(least);
        Self { prescaler: (divisor - 1) as u16, period: period(divisor) as u16 }
    }

    /// The timer can do neither end of the range, so those are plain levels.
    pub fn level(self, percent: f64) -> Level {
        let time_on = (f64::from(self.period) * percent / 100.0).round_ties_even() as u16;
        match time_on {
            0 => Level::Low,
            _ if time_on >= self.period => Level::High,
            _ => Level::Pulses { timer: self, time_on: time_on.min(self.period - 2) },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vendors_example() {
        let timer = Timer { prescaler: 2, period: 625 };
        assert_eq!(Timer::new(25_600.0).level(50.0), Level::Pulses { timer, time_on: 312 });
        assert_eq!(timer.level(99.9), Level::Pulses { timer, time_on: 623 });
        assert_eq!([0.0, -1.0, f64::NAN].map(|duty| timer.level(duty)), [Level::Low; 3]);
        assert_eq!([100.0, 1e9].map(|duty| timer.level(duty)), [Level::High; 2]);
    }

    #[test]
    fn every_frequency_gets_numbers_that_the_service_accepts() {
        let sweep = std::iter::successors(Some(*HERTZ.start()), |hertz| Some(hertz * 1.03));
        for hertz in sweep.take_while(|hertz| HERTZ.contains(hertz)).chain([*HERTZ.end()]) {
            let Timer { prescaler, period } = Timer::new(hertz);
            let made = 48e6 / ((f64::from(prescaler) + 1.0) * f64::from(period));
            assert!((1..=65534).contains(&prescaler) && period >= 3 && made <= 1e6, "{hertz}");
            assert!((made / hertz - 1.0).abs() < 0.021, "{hertz} became {made}");
        }
    }
}
