//! Times and intervals as a query writes them.

use std::str::FromStr;
use std::time::Duration;

use dinrail_control::Error;
use jiff::tz::Offset;
use serde::{Deserialize, Serialize};

/// A point in time: `1767225600.5`, `2026-01-01T00:00:00Z`, or a time ago, such as `1H` or `90s`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Moment {
    /// In seconds since 1970.
    At(f64),
    /// Before the query is answered, by the host's clock.
    Ago(Duration),
}

/// Even intervals: `5T`, or `5T:2` to round the values down to two decimals.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fill {
    /// Each begins at a multiple of this since 1970.
    pub interval: Duration,
    /// Values are rounded down to so many.
    pub decimals: Option<u8>,
}

impl Moment {
    pub(super) fn seconds(self, now: f64) -> f64 {
        match self {
            Self::At(time) => time,
            Self::Ago(age) => now - age.as_secs_f64(),
        }
    }
}

impl FromStr for Moment {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let seconds = text.parse().ok().filter(|seconds: &f64| seconds.is_finite());
        let moment = seconds.or_else(|| date(text)).map(Self::At);
        moment.or_else(|| duration(text).map(Self::Ago)).ok_or_else(|| {
            Error::Invalid(format!(
                "{text:?} is not a time; write seconds since 1970, 2026-01-31T12:00:00Z, or a time ago such as 30S, 5T, 1H, 2D or 1W"
            ))
        })
    }
}

impl FromStr for Fill {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let fill = || {
            let (interval, decimals) = match text.split_once(':') {
                Some((interval, decimals)) => (interval, Some(decimals.parse().ok()?)),
                None => (text, None),
            };
            Some(Self { interval: duration(interval)?, decimals })
        };
        fill().ok_or_else(|| {
            Error::Invalid(format!(
                "{text:?} is not an interval; write 30S, 5T, 1H, 2D or 1W, or 5T:2 for two decimals"
            ))
        })
    }
}

/// With no offset it is in UTC, whatever the host's time zone.
fn date(text: &str) -> Option<f64> {
    let in_utc = || Offset::UTC.to_timestamp(text.parse().ok()?).ok();
    let time: jiff::Timestamp = text.parse().ok().or_else(in_utc)?;
    Some(time.as_duration().as_secs_f64())
}

/// In EVA's units, where `T` is minutes, or as in a site file.
fn duration(text: &str) -> Option<Duration> {
    const UNITS: [(char, u64); 5] =
        [('S', 1), ('T', 60), ('H', 3600), ('D', 86_400), ('W', 604_800)];
    let in_unit =
        |(unit, seconds)| text.strip_suffix(unit)?.parse::<u64>().ok()?.checked_mul(seconds);
    let seconds = UNITS.into_iter().find_map(in_unit);
    seconds.map(Duration::from_secs).or_else(|| dinrail_host::parse_duration(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_to_write_a_time_is_understood() {
        let now = 1_767_225_600.0;
        for (text, ago) in [
            ("1767225599.5", 0.5),
            ("2026-01-01T00:00:00Z", 0.0),
            ("2026-01-01T00:00:00+01:00", 3600.0),
            ("2025-12-31 23:59:00", 60.0),
            ("2025-12-31", 86_400.0),
            ("30S", 30.0),
            ("5T", 300.0),
            ("1H", 3600.0),
            ("2D", 172_800.0),
            ("1W", 604_800.0),
            ("1h 30min", 5400.0),
        ] {
            assert_eq!(now - text.parse::<Moment>().unwrap().seconds(now), ago, "{text}");
        }
        for text in ["", "NaN", "inf", "T", "-1H", "99999999999999999W", "2026-13-01", "noon"] {
            assert!(text.parse::<Moment>().is_err(), "{text}");
        }
    }
}
