//! What the grants' unit tests share.

use std::time::{Duration, Instant};

use proptest::test_runner::{Config, RngSeed};

use crate::grant::{DeviceError, Origin, Rules};
use crate::site::reader::Reader;
use crate::site::{Place, Problem};

/// Reads a grant's table, whose first key names its kind.
pub(crate) fn scope<S: Rules>(text: &str) -> Result<S, Problem> {
    let reader = Reader::parse(text, "/site/site.toml".as_ref())?;
    let table = reader.root();
    S::parse(&table.entries()[0].1, &table)
}

pub(crate) fn origin(provider: &str) -> Origin {
    let place = Place { file: std::path::Path::new("site.toml").into(), line: 3 };
    Origin { provider: provider.into(), name: "io".into(), place }
}

/// The reason for a denial.
#[track_caller]
pub(crate) fn denial<T>(outcome: Result<T, DeviceError>) -> String {
    match outcome.err() {
        Some(DeviceError::Denied(why)) => why,
        other => panic!("expected a denial, found {other:?}"),
    }
}

pub(crate) fn is_invalid<T>(outcome: Result<T, DeviceError>) -> bool {
    matches!(outcome, Err(DeviceError::Invalid(_)))
}

/// Each table is refused with a message that has these words.
#[track_caller]
pub(crate) fn assert_refused<S: Rules>(cases: &[(&str, &str)]) {
    for (table, words) in cases {
        let message = scope::<S>(table).err().map(|problem| problem.to_string());
        assert!(message.as_ref().is_some_and(|it| it.contains(words)), "{table}: {message:?}");
    }
}

/// Reads a scope again from what it serializes to.
pub(crate) fn reread<S: Rules>(scope: &S) -> S {
    let table = serde_json::to_value(scope).unwrap();
    // JSON is an inline TOML value but for its colons.
    let line = |(key, value)| format!("{key} = {value}\n").replace("\":", "\" = ");
    self::scope(&table.as_object().unwrap().iter().map(line).collect::<String>()).unwrap()
}

pub(crate) fn soon() -> Instant {
    Instant::now() + Duration::from_secs(10)
}

#[track_caller]
pub(crate) fn wait_until(condition: impl Fn() -> bool) {
    let deadline = soon();
    while !condition() {
        assert!(Instant::now() < deadline, "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

pub(crate) fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1131), failure_persistence: None, ..Config::default() }
}
