//! Writes queued states to the database, and deletes those that are older than it keeps.

use std::time::{Duration, Instant};

use dinrail_control::items::ItemValue;
use dinrail_control::unix_time;
use dinrail_host::{Quality, printable};

use super::store::{Database, END_OF_TIME, PRUNING_STEP, Row, Store};
use crate::notifier::Context;
use crate::notifier::message::Message;
use crate::notifier::queue::{Failure, Receipt, Sink, microseconds};

const PRUNING_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Recorder {
    name: String,
    store: Box<dyn Store>,
    keep: Option<Duration>,
    prune_at: Instant,
    /// Whether the database answered last time. If not, the notifier's state says why.
    is_up: bool,
}

impl Recorder {
    pub(super) fn new(database: &Database, keep: Option<Duration>, context: &Context) -> Self {
        let (name, store) = (context.name.clone(), database.store(context));
        Self { name, store, keep, prune_at: Instant::now(), is_up: false }
    }
}

impl Sink for Recorder {
    const KIND: &str = "history";
    const BATCH: usize = 20_000;
    const GATHERS: bool = true;

    /// `ITEM MICROSECONDS STATUS QUALITY VALUE`, where text has a `"` before it and runs to the end.
    fn encode(message: &Message, _: &Context) -> Option<String> {
        let (item, time, status, quality, value) = match message {
            Message::State(it) => (&it.id, it.time, it.status, it.quality, it.value.as_ref()),
            // Otherwise its last value would be carried on for ever.
            Message::Removed(item) => (item, unix_time(), -1, Quality::Stale, None),
            _ => return None,
        };
        let value = match value {
            Some(ItemValue::Number(number)) => format!("{number:?}"),
            Some(ItemValue::Text(text)) => format!("\"{text}"),
            None => String::new(),
        };
        Some(format!("{item} {} {status} {quality} {value}", microseconds(time)))
    }

    fn deliver(&mut self, events: &[String]) -> Result<Receipt, Failure> {
        let states: Option<Vec<_>> = events.iter().map(|event| decode(event)).collect();
        let states = states.ok_or(Failure::Rejected("it was damaged in the queue".into()))?;
        let outcome = self.store.insert(&states);
        self.is_up = outcome.is_ok();
        outcome.map(|()| Receipt::of(states.len()))
    }

    fn probe(&mut self) -> Result<(), Failure> {
        let outcome = self.store.probe();
        self.is_up = outcome.is_ok();
        outcome
    }

    fn tend(&mut self) -> bool {
        let Some(keep) = self.keep.filter(|_| Instant::now() >= self.prune_at) else {
            return false;
        };
        match self.store.prune(microseconds(unix_time() - keep.as_secs_f64()).max(0)) {
            Ok(deleted) if deleted >= PRUNING_STEP.into() => return true,
            Err(why) if self.is_up => {
                let (name, why) = (&self.name, printable(&why.to_string()));
                tracing::warn!("notifier {name} cannot delete its old states: {why}");
            }
            _ => {}
        }
        self.prune_at = Instant::now() + keep.min(PRUNING_INTERVAL);
        false
    }
}

fn decode(event: &str) -> Option<(&str, Row)> {
    let mut words = event.splitn(5, ' ');
    let item = words.next()?;
    let time = words.next()?.parse().ok().filter(|time| (0..=END_OF_TIME).contains(time))?;
    let (status, quality) = (words.next()?.parse().ok()?, words.next()?.into());
    let value = words.next()?;
    let text = value.strip_prefix('"').map(String::from);
    let value = value.parse().ok().filter(|number: &f64| number.is_finite());
    Some((item, Row { time, status, quality, value, text }))
}
