//! The way from another host's item to a link that has it as its source.

use std::sync::Arc;
use std::time::Instant;

use super::NO_VALUE;
use super::cell::Expiring;
use crate::time;

/// A link's source that is fed from outside the scan. Clones share the value.
///
/// Each value comes with its end, which the scan keeps. So the link's output goes safe in time even
/// if the thread that feeds it never runs again.
#[derive(Clone)]
pub struct Feed {
    source: Arc<str>,
    digital: bool,
    value: Arc<Expiring>,
}

impl Feed {
    pub(crate) fn new(source: &str, digital: bool) -> Self {
        Self { source: source.into(), digital, value: Expiring::none().into() }
    }

    /// The `from` of its link: a mirrored item's id.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// Whether its link drives a digital output, for which all but 0 is on.
    pub fn is_digital(&self) -> bool {
        self.digital
    }

    /// Gives it a value that counts until `end`. With `None` its link's output is safe.
    pub fn set(&self, value: Option<f64>, end: Instant) {
        let until = time::now() + time::nanos(end.saturating_duration_since(Instant::now()));
        self.value.set(value.unwrap_or(NO_VALUE), until);
    }

    pub(crate) fn usable(&self, now: u64) -> Option<f64> {
        self.value.get(now).map(|(value, _)| value)
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.value, &other.value)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_value_ends_with_nobody_touching_it() {
        let (feed, hour) = (Feed::new("sensor:far/a/b", false), Duration::from_secs(3600));
        assert_eq!(feed.usable(time::now()), None);
        feed.set(Some(2.5), Instant::now() + hour);
        assert_eq!(feed.usable(time::now()), Some(2.5));
        assert_eq!(feed.usable(time::now() + time::nanos(hour)), None);
    }
}
