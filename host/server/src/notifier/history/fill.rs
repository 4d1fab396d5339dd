//! Turns states into even intervals: the mean where there are states, and the last one through gaps.

use std::time::Duration;

use dinrail_control::items::ItemValue;
use dinrail_control::{Error, Result};

use super::store::{Row, seconds};
use super::{DAY, Fill, Point};

const MOST_DECIMALS: u8 = 15;

/// Intervals are numbered from 1970.
#[derive(Clone, Copy)]
pub(super) struct Intervals {
    length: i64,
    first: i64,
    count: usize,
    decimals: Option<u8>,
}

/// One item's states, as far as they have been added.
pub(super) struct Tally {
    intervals: Intervals,
    bins: Vec<Bin>,
}

#[derive(Clone, Default)]
struct Bin {
    last: Option<Row>,
    sum: f64,
    numbers: u32,
}

impl Intervals {
    /// The newest `limit` of those that hold the times from `start` to `end`.
    pub(super) fn new(fill: Fill, start: i64, end: i64, limit: usize) -> Result<Self> {
        let Fill { interval, decimals } = fill;
        if !(Duration::from_millis(1)..=3660 * DAY).contains(&interval) {
            return Err(Error::Invalid("fill intervals of a millisecond to ten years".into()));
        }
        if decimals > Some(MOST_DECIMALS) {
            return Err(Error::Invalid(format!("ask for at most {MOST_DECIMALS} decimals")));
        }
        let length = interval.as_micros() as i64;
        let all = if start > end { 0 } else { end / length - start / length + 1 };
        let count = usize::try_from(all).unwrap_or(usize::MAX).min(limit);
        Ok(Self { length, first: end / length + 1 - count as i64, count, decimals })
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn beginning(&self) -> i64 {
        self.first * self.length
    }

    pub(super) fn tally(self) -> Tally {
        Tally { intervals: self, bins: vec![Bin::default(); self.count] }
    }
}

impl Tally {
    /// States come newest first.
    pub(super) fn add(&mut self, row: Row) {
        let index = usize::try_from(row.time / self.intervals.length - self.intervals.first);
        let Some(bin) = index.ok().and_then(|index| self.bins.get_mut(index)) else { return };
        // A failed item keeps its last value, which must not count as a reading.
        if let Some(number) = number(&row).filter(|_| row.status != -1) {
            bin.sum += number;
            bin.numbers += 1;
        }
        bin.last.get_or_insert(row);
    }

    /// `carried` is the state that the item was in before the first interval.
    pub(super) fn points(self, mut carried: Option<Row>) -> impl Iterator<Item = Point> {
        let Intervals { length, first, decimals, .. } = self.intervals;
        self.bins.into_iter().zip(first..).map(move |(bin, interval)| {
            carried = bin.last.or(carried.take());
            let mean = Some(bin.sum / f64::from(bin.numbers)).filter(|mean| mean.is_finite());
            let number = mean.or_else(|| number(carried.as_ref()?));
            let number = number.map(|number| decimals.map_or(number, |it| round_down(number, it)));
            let last = carried.clone().map(Point::from).unwrap_or_default();
            let value = number.map(ItemValue::Number).or(last.value);
            Point { time: seconds(interval * length), value, ..last }
        })
    }
}

fn number(row: &Row) -> Option<f64> {
    row.value.or_else(|| ItemValue::Text(row.text.clone()?).number())
}

fn round_down(number: f64, decimals: u8) -> f64 {
    let scale = 10_f64.powi(decimals.into());
    // 1.15 times 100 is a little less than 115, and yet 1.15 has only two decimals.
    let nearest = (number * scale).round();
    let rounded = if nearest / scale > number { nearest - 1.0 } else { nearest } / scale;
    if rounded.is_finite() { rounded } else { number }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_goes_down_but_leaves_what_is_round_already() {
        for (number, decimals, rounded) in [
            (1.15, 2, 1.15),
            (1.159, 2, 1.15),
            (-1.151, 2, -1.16),
            (2.9, 0, 2.0),
            (1e308, 3, 1e308),
        ] {
            assert_eq!(round_down(number, decimals), rounded);
        }
    }
}
