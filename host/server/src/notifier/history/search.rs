//! Answers one query from a database, within bounds on its size and its time.

use std::time::{Duration, Instant};

use dinrail_control::items::{ItemId, ItemValue};
use dinrail_control::{Error, Result};
use dinrail_host::printable;

use super::fill::Intervals;
use super::store::{Database, END_OF_TIME, Row, Store};
use super::{DAY, Moment, Point, Query};
use crate::notifier::Context;
use crate::notifier::queue::microseconds;

/// In one answer, over all its items.
const MOST_POINTS: usize = 100_000;
/// Text counts as one point more for each so many bytes.
const POINT_BYTES: usize = 64;
const LONGEST: Duration = Duration::from_secs(30);
const PAGE: usize = 5000;

pub(super) struct Search {
    store: Box<dyn Store>,
    start: Option<i64>,
    end: i64,
    limit: usize,
    intervals: Option<Intervals>,
    /// How many more points the answer may have.
    room: usize,
    began: Instant,
}

impl Search {
    pub(super) fn new(
        query: &Query,
        now: f64,
        database: &Database,
        context: &Context,
    ) -> Result<Self> {
        let time = |moment: Moment| microseconds(moment.seconds(now)).clamp(0, END_OF_TIME);
        let (mut start, mut end) = (query.start.map(time), query.end.map_or(END_OF_TIME, time));
        if start.is_some_and(|start| start > end) {
            return Err(Error::Invalid("the start is after the end; swap them".into()));
        }
        let limit = match query.limit {
            Some(0) => return Err(Error::Invalid("the limit must be at least 1".into())),
            limit => limit.unwrap_or(usize::MAX),
        };
        let mut intervals = None;
        if let Some(fill) = query.fill {
            // Nothing is carried into the future.
            end = end.min(microseconds(now));
            let from = start.unwrap_or(0.max(end - microseconds(DAY.as_secs_f64())));
            let grid = intervals.insert(Intervals::new(fill, from, end, limit)?);
            if grid.count().saturating_mul(query.items.len()) > MOST_POINTS {
                return Err(too_large("fill longer intervals"));
            }
            // The first interval is whole, and a state at its very beginning belongs to it.
            start = Some(grid.beginning() - 1);
        }
        let (store, began) = (database.store(context), Instant::now());
        Ok(Self { store, start, end, limit, intervals, room: MOST_POINTS, began })
    }

    /// Oldest first.
    pub(super) fn points(&mut self, item: &ItemId) -> Result<Vec<Point>> {
        let item = item.to_string();
        let earlier = self.start.map(|start| self.fetch(&item, -1, start, 1)).transpose()?;
        let earlier = earlier.and_then(|mut rows| rows.pop());
        let mut points = Vec::new();
        if let Some(intervals) = self.intervals {
            let mut tally = intervals.tally();
            self.go_back(&item, usize::MAX, |_, row| {
                tally.add(row);
                Ok(())
            })?;
            for point in tally.points(earlier) {
                points.push(self.admit(point)?);
            }
            return Ok(points);
        }
        self.go_back(&item, self.limit, |search, row| {
            points.push(search.admit(row.into())?);
            Ok(())
        })?;
        if let Some((row, time)) = earlier.zip(self.start).filter(|_| points.len() < self.limit) {
            points.push(self.admit(Row { time, ..row }.into())?);
        }
        points.reverse();
        Ok(points)
    }

    /// Whether the database has any state of `item`.
    pub(super) fn knows(&mut self, item: &ItemId) -> Result<bool> {
        Ok(!self.fetch(&item.to_string(), -1, END_OF_TIME, 1)?.is_empty())
    }

    /// Gives `take` up to `most` states from the end back to the start. It reads them a page at a
    /// time, so that it holds neither much memory nor a snapshot that the writer must keep.
    fn go_back(
        &mut self,
        item: &str,
        mut most: usize,
        mut take: impl FnMut(&mut Self, Row) -> Result<()>,
    ) -> Result<()> {
        let mut until = self.end;
        while most > 0 {
            let page = self.fetch(item, self.start.unwrap_or(-1), until, most.min(PAGE))?;
            most = if page.len() < PAGE { 0 } else { most.saturating_sub(PAGE) };
            for row in page {
                until = row.time - 1;
                take(self, row)?;
            }
        }
        Ok(())
    }

    fn fetch(&mut self, item: &str, after: i64, until: i64, most: usize) -> Result<Vec<Row>> {
        if self.began.elapsed() > LONGEST {
            let why = "the history took too long to go through; ask for less time or fewer items";
            return Err(Error::Unavailable(why.into()));
        }
        self.store.newest(item, after, until, most as u32).map_err(|why| {
            Error::Unavailable(printable(&format!("the history cannot be read: {why}")))
        })
    }

    fn admit(&mut self, point: Point) -> Result<Point> {
        let text = match &point.value {
            Some(ItemValue::Text(text)) => text.len(),
            _ => 0,
        };
        let room = self.room.checked_sub(1 + text / POINT_BYTES);
        self.room = room.ok_or_else(|| too_large("fill intervals"))?;
        Ok(point)
    }
}

fn too_large(or_else: &str) -> Error {
    Error::Invalid(format!(
        "the answer would have over {MOST_POINTS} points; ask for less time, set a limit, or {or_else}"
    ))
}
