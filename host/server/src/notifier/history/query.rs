//! Questions to the history, and their answers. Every front end asks through [`History::query`].

use std::collections::BTreeMap;
use std::sync::Arc;

use dinrail_control::items::{ItemId, ItemValue};
use dinrail_control::{Caller, Control, Error, Result, unix_time};
use dinrail_host::site::suggest;
use dinrail_host::{Quality, printable};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::search::Search;
use super::store::Database;
use super::time::{Fill, Moment};
use crate::notifier::Context;

const MOST_ITEMS: usize = 100;

/// Which past states are wanted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Query {
    /// The notifier that has them. By default the first, by name, that records all of `items`.
    pub notifier: Option<String>,
    /// Whose states.
    pub items: Vec<ItemId>,
    /// Only those after this. The last earlier state comes first, with this as its time. With
    /// `fill`, the default is a day before `end`.
    pub start: Option<Moment>,
    /// Only those up to and including this. With `fill`, it is no later than now.
    pub end: Option<Moment>,
    /// Only the newest so many points of each item.
    pub limit: Option<usize>,
    /// One point for each interval, at the same times for every item.
    pub fill: Option<Fill>,
}

/// One item's past.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "rest", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Series {
    /// Which item.
    #[cfg_attr(feature = "rest", schema(value_type = String))]
    pub item: ItemId,
    /// Oldest first.
    pub points: Vec<Point>,
}

/// A state, or a filled interval. One before the item's first state has nothing but its time.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "rest", derive(utoipa::ToSchema), schema(as = HistoryPoint))]
#[non_exhaustive]
pub struct Point {
    /// When the state or the interval began, in seconds since 1970.
    pub time: f64,
    /// The item's status; of an interval, its last.
    pub status: Option<i32>,
    /// A number or text, as it was recorded; of an interval, the mean of its numbers.
    #[cfg_attr(feature = "rest", schema(value_type = Value))]
    pub value: Option<ItemValue>,
    /// The quality of what the item rested on; of an interval, its last.
    #[cfg_attr(feature = "rest", schema(value_type = Option<String>))]
    pub quality: Option<Quality>,
}

/// The running history notifiers. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct History(Arc<Mutex<BTreeMap<String, Source>>>);

type Source = (Database, Context);

/// Dropping it takes a notifier off the list.
pub(super) struct Offered(Context);

impl History {
    pub(super) fn offer(&self, database: Database, context: &Context) -> Offered {
        self.0.lock().insert(context.name.clone(), (database, context.clone()));
        Offered(context.clone())
    }

    /// A series for each item, in the order asked. It waits for a disk or a server.
    pub(crate) fn query(
        &self,
        control: &Control,
        caller: &Caller,
        query: &Query,
    ) -> Result<Vec<Series>> {
        if !(1..=MOST_ITEMS).contains(&query.items.len()) {
            return Err(Error::Invalid(format!("name 1 to {MOST_ITEMS} items")));
        }
        for item in query.items.iter().filter(|item| !caller.may_read(item)) {
            // To this caller there is no such item, and that is how it is refused.
            control.item(caller, item)?;
        }
        let (database, context) = self.source(query)?;
        let mut search = Search::new(query, unix_time(), &database, &context)?;
        let series = |item: &ItemId| {
            let points = search.points(item)?;
            // An item that is gone may still have a past. With neither, the name is wrong.
            if points.iter().all(|point| point.status.is_none()) && !search.knows(item)? {
                control.item(caller, item)?;
            }
            Ok(Series { item: item.clone(), points })
        };
        query.items.iter().map(series).collect()
    }

    fn source(&self, query: &Query) -> Result<Source> {
        let sources = self.0.lock();
        let records_all = |(_, context): &&Source| {
            query.items.iter().all(|item| context.subscriptions.wants_state_of(item))
        };
        let source = match &query.notifier {
            Some(name) => sources.get(name),
            None => sources.values().find(records_all).or(sources.values().next()),
        };
        source.cloned().ok_or_else(|| {
            Error::NotFound(match &query.notifier {
                Some(name) if !sources.is_empty() => {
                    let fix = suggest(name, sources.keys().map(String::as_str));
                    printable(&format!("no history notifier named {name:?} is running; {fix}"))
                }
                _ => "no history is being kept; add a [notifier.NAME] with history = true".into(),
            })
        })
    }
}

impl Drop for Offered {
    fn drop(&mut self) {
        self.0.services.history.0.lock().remove(&self.0.name);
    }
}
