//! From channels' readings to a sensor's value: scale, validate, combine, debounce, dead band.
//!
//! A failure always shows at once. Only changes between good values are ever held back.

use std::time::{Duration, Instant};

use dinrail_host::Quality;

use super::spec::{Scaling, Valid};

/// A usable value with its quality, or the quality that makes it unusable.
pub(super) type Reading = Result<(f64, Quality), Quality>;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Conditioning {
    pub(super) combine: Combine,
    pub(super) skip_errors: bool,
    pub(super) max_difference: Option<f64>,
    pub(super) debounce_on: Duration,
    pub(super) debounce_off: Duration,
    pub(super) dead_band: f64,
    pub(super) interval: Duration,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Combine {
    #[default]
    Average,
    Min,
    Max,
    First,
}

/// The most remarkable of some usable qualities: what rests on a force in part counts as forced.
pub(super) fn least_real(qualities: impl IntoIterator<Item = Quality>) -> Quality {
    let rank = |quality: &Quality| {
        [Quality::Simulated, Quality::Forced].iter().position(|it| it == quality)
    };
    qualities.into_iter().max_by_key(rank).unwrap_or(Quality::Good)
}

impl Conditioning {
    pub(super) fn measure(&self, readings: &[Reading], scaling: Scaling, valid: Valid) -> Reading {
        let (mut values, mut qualities, mut failure) = (Vec::new(), Vec::new(), None);
        for reading in readings {
            match reading.map(|(raw, quality)| (scaling.apply(raw), quality)) {
                Ok((value, quality)) if valid.contains(value) => {
                    values.push(value);
                    qualities.push(quality);
                }
                Ok(_) => failure = Some(Quality::Fault),
                Err(quality) => failure = failure.or(Some(quality)),
            }
        }
        if let Some(quality) = failure.filter(|_| !self.skip_errors || values.is_empty()) {
            return Err(quality);
        }
        if self.max_difference.is_some_and(|limit| !drop_outliers(&mut values, limit)) {
            return Err(Quality::Fault);
        }
        let (count, values) = (values.len() as f64, values.into_iter());
        let value = match self.combine {
            Combine::Average => Some(values.sum::<f64>() / count),
            Combine::Min => values.reduce(f64::min),
            Combine::Max => values.reduce(f64::max),
            Combine::First => values.reduce(|first, _| first),
        };
        let value = value.filter(|value| value.is_finite()).ok_or(Quality::Fault)?;
        Ok((value, least_real(qualities)))
    }
}

/// Returns false if it comes down to two that disagree, since either may be the wrong one.
fn drop_outliers(values: &mut Vec<f64>, limit: f64) -> bool {
    while values.len() > 1 {
        let (sum, others) = (values.iter().sum::<f64>(), (values.len() - 1) as f64);
        if values.iter().all(|value| (value - (sum - value) / others).abs() <= limit) {
            break;
        }
        let distance = |at: &usize| values.iter().map(|it| (it - values[*at]).abs()).sum::<f64>();
        match (0..values.len()).max_by(|a, b| distance(a).total_cmp(&distance(b))) {
            Some(furthest) if values.len() > 2 => values.remove(furthest),
            _ => return false,
        };
    }
    true
}

/// Decides when a new value shows.
#[derive(Debug, Default)]
pub(super) struct Filter {
    /// The value that shows, and since when.
    shown: Option<(f64, Instant)>,
    /// Since when the input has differed from it.
    differs_since: Option<Instant>,
    failed: bool,
}

impl Filter {
    /// What to show now, and when to look again even if the input does not change.
    pub(super) fn pass(
        &mut self,
        settings: &Conditioning,
        input: Reading,
        now: Instant,
    ) -> (Reading, Option<Instant>) {
        let recovering = std::mem::replace(&mut self.failed, input.is_err());
        let differed_since = self.differs_since.take();
        let Ok((value, quality)) = input else { return (input, None) };
        let (shown, since) = *self.shown.get_or_insert((value, now));
        let debounce = if value == 0.0 { settings.debounce_off } else { settings.debounce_on };
        // What it showed before a failure is too old to be kept for a dead band or an interval.
        let (dead_band, next_update) =
            if recovering { (0.0, now) } else { (settings.dead_band, since + settings.interval) };
        if value == shown || (value - shown).abs() < dead_band {
            return (Ok((shown, quality)), None);
        }
        let differs_since = differed_since.unwrap_or(now);
        let due = next_update.max(differs_since + debounce);
        if now < due {
            self.differs_since = Some(differs_since);
            return (Ok((shown, quality)), Some(due));
        }
        self.shown = Some((value, now));
        (input, None)
    }
}

#[cfg(test)]
mod tests {
    use Quality::{Fault, Forced, Good, Stale};

    use super::*;

    fn measure(settings: &Conditioning, values: &[f64]) -> Result<f64, Quality> {
        let reading = |&value: &f64| if value.is_nan() { Err(Stale) } else { Ok((value, Good)) };
        let readings: Vec<Reading> = values.iter().map(reading).collect();
        let valid = Valid { below: Some(1000.0), ..Valid::default() };
        settings.measure(&readings, Scaling::default(), valid).map(|(value, _)| value)
    }

    /// Each input is a time in milliseconds and a value. NaN stands for a failure, both ways.
    fn shown(settings: &Conditioning, inputs: &[(u64, f64)]) -> String {
        let (start, mut filter) = (Instant::now(), Filter::default());
        let pass = |&(ms, value): &(u64, f64)| {
            let input = if value.is_nan() { Err(Fault) } else { Ok((value, Good)) };
            let (output, due) = filter.pass(settings, input, start + Duration::from_millis(ms));
            let due = due.map(|due| format!("@{}", (due - start).as_millis())).unwrap_or_default();
            format!("{}{due}", output.map_or(f64::NAN, |(value, _)| value))
        };
        inputs.iter().map(pass).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn each_way_to_combine() {
        let ways = [Combine::Average, Combine::Min, Combine::Max, Combine::First];
        let combined =
            |combine| measure(&Conditioning { combine, ..<_>::default() }, &[2.0, 1.0, 6.0]);
        assert_eq!(ways.map(combined), [Ok(3.0), Ok(1.0), Ok(6.0), Ok(2.0)]);
    }

    #[test]
    fn one_bad_reading_fails_the_sensor_unless_errors_are_skipped() {
        let (strict, lenient) =
            (Conditioning::default(), Conditioning { skip_errors: true, ..<_>::default() });
        assert_eq!(measure(&strict, &[1.0, f64::NAN]), Err(Stale));
        assert_eq!(measure(&strict, &[1.0, 1000.0]), Err(Fault));
        assert_eq!(measure(&lenient, &[1.0, f64::NAN, 1000.0, 3.0]), Ok(2.0));
        assert_eq!(measure(&lenient, &[f64::NAN]), Err(Stale));
    }

    #[test]
    fn outliers_are_dropped_until_the_rest_agree() {
        let settings = Conditioning { max_difference: Some(2.0), ..<_>::default() };
        assert_eq!(measure(&settings, &[20.0, 85.0, 21.0, -40.0, 22.0]), Ok(21.0));
        assert_eq!(measure(&settings, &[20.0, 22.0]), Ok(21.0));
        assert_eq!(measure(&settings, &[20.0, 50.0, 90.0]), Err(Fault));
    }

    #[test]
    fn a_scaled_value_is_tidy_and_a_force_shows_through() {
        let scaling = Scaling { scale: 0.1, offset: 0.0 };
        let readings = [Ok((3.0, Forced)), Ok((3.0, Good))];
        assert_eq!(
            Conditioning::default().measure(&readings, scaling, <_>::default()),
            Ok((0.3, Forced))
        );
    }

    #[test]
    fn on_and_off_have_their_own_debounce_which_a_bounce_starts_anew() {
        let [debounce_on, debounce_off] = [50, 200].map(Duration::from_millis);
        let settings = Conditioning { debounce_on, debounce_off, ..<_>::default() };
        let inputs = [
            (0, 0.0),
            (10, 1.0),
            (40, 0.0),
            (45, 1.0),
            (94, 1.0),
            (95, 1.0),
            (100, 0.0),
            (300, 0.0),
        ];
        assert_eq!(shown(&settings, &inputs), "0 0@60 0 0@95 0@95 1 1@300 0");
    }

    #[test]
    fn a_dead_band_hides_noise_but_not_drift_or_failure() {
        let settings = Conditioning { dead_band: 1.0, ..<_>::default() };
        let inputs = [(0, 5.0), (1, 5.5), (2, 5.9), (3, 6.0), (4, f64::NAN), (5, 6.1)];
        assert_eq!(shown(&settings, &inputs), "5 5 5 6 NaN 6.1");
    }

    #[test]
    fn an_interval_holds_a_change_back_and_then_shows_the_newest() {
        let settings = Conditioning { interval: Duration::from_secs(1), ..<_>::default() };
        assert_eq!(shown(&settings, &[(0, 1.0), (10, 2.0), (1000, 3.0)]), "1 1@1000 3");
    }
}
