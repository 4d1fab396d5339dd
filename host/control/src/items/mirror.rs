//! Other hosts' items, shown among this one's. A front end brings their states, and carries
//! actions to them.
//!
//! The item `sensor:tank/level` of the mirror `north` is `sensor:north/tank/level` here. Its state
//! counts only for as long as the front end has vouched for it, even if that never calls again.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use dinrail_host::channel::Feed;
use dinrail_host::{Mode, Quality, printable};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::item::FAILED;
use super::ledger::{Ending, Ledger, Order};
use super::target::{priority_of, status_of};
use super::{Action, ActionRequest, Definition, ItemId, ItemKind, ItemState, ItemValue, Target};
use crate::{Caller, Control, Error, Notice, Result, unix_time};

/// Carries actions to a mirrored host. Neither call waits, and each error is for people.
pub trait Courier: Send + Sync {
    /// Sends an action for `item`, as its own host calls it. [`Mirror::report`] or
    /// [`Mirror::give_up`] must follow, unless this fails.
    fn act(&self, item: ItemId, request: ActionRequest) -> Result<(), String>;

    /// Asks for the end of an action that it has sent.
    fn terminate(&self, action: Uuid) -> Result<(), String>;
}

/// What another host is told of an item, apart from its state.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Caption {
    description: String,
    location: String,
    unit: String,
    status_labels: BTreeMap<i32, String>,
}

impl From<&Definition> for Caption {
    fn from(definition: &Definition) -> Self {
        Self {
            description: printable(&definition.description),
            location: printable(&definition.location),
            unit: printable(&definition.unit),
            status_labels: definition.status_labels.clone(),
        }
    }
}

/// By name.
#[derive(Default)]
pub(crate) struct Mirrors(Mutex<BTreeMap<String, Mirrored>>);

struct Mirrored {
    courier: Arc<dyn Courier>,
    items: BTreeMap<ItemId, (ItemState, Caption)>,
    good_until: Instant,
}

/// Fills one of the site's mirrors. It takes items by the ids that their own host gives them.
/// Dropping it removes them.
pub struct Mirror {
    control: Arc<Control>,
    name: String,
    /// By their items' ids here.
    feeds: HashMap<ItemId, Vec<Feed>>,
}

impl Mirror {
    /// One with no items yet.
    pub fn new(control: &Arc<Control>, name: &str, courier: Arc<dyn Courier>) -> Self {
        let mirrored = Mirrored { courier, items: BTreeMap::new(), good_until: Instant::now() };
        control.mirrors.0.lock().insert(name.into(), mirrored);
        Self { control: control.clone(), name: name.into(), feeds: HashMap::new() }
    }

    /// How many items it has.
    pub fn count(&self) -> usize {
        self.with(|mirrored, _| mirrored.items.len())
    }

    /// Its host has these items and no others, and they count until `end`.
    pub fn replace(&mut self, items: Vec<(ItemState, Caption)>, end: Instant) {
        self.with(|mirrored, notices| {
            let mut before = std::mem::take(&mut mirrored.items);
            mirrored.good_until = end;
            for (state, caption) in items {
                let Some(mut state) = self.adopt(state) else { continue };
                match before.remove(&state.id) {
                    Some((known, _)) if is_same(&known, &state) => state = known,
                    _ => notices.push(Notice::Item(state.clone())),
                }
                mirrored.items.insert(state.id.clone(), (state, caption));
            }
            notices.extend(before.into_keys().map(|id| Notice::ItemRemoved { id }));
        });
        self.vouch_until(end);
    }

    /// Some of those have changed.
    pub fn update(&self, states: Vec<ItemState>) {
        self.with(|mirrored, notices| {
            for state in states.into_iter().filter_map(|state| self.adopt(state)) {
                let known = mirrored.items.get_mut(&state.id);
                if let Some((known, _)) = known.filter(|(known, _)| !is_same(known, &state)) {
                    let feeds = self.feeds.get(&state.id).into_iter().flatten();
                    feeds.for_each(|feed| feed.set(signal(&state, feed), mirrored.good_until));
                    known.clone_from(&state);
                    notices.push(Notice::Item(state));
                }
            }
        });
    }

    /// The states count until `end`. This also takes up the links that a reload has added.
    pub fn vouch_until(&mut self, end: Instant) {
        self.feeds.clear();
        for feed in self.control.host.feeds() {
            if let Ok(id) = feed.source().parse::<ItemId>()
                && id.first_level() == self.name
            {
                self.feeds.entry(id).or_default().push(feed);
            }
        }
        self.with(|mirrored, _| {
            mirrored.good_until = end;
            for (id, feeds) in &self.feeds {
                let state = mirrored.items.get(id).map(|(state, _)| state);
                feeds.iter().for_each(|feed| feed.set(state.and_then(|it| signal(it, feed)), end));
            }
        });
    }

    /// Its links' sources that its host does not offer.
    pub fn missing_sources(&self) -> Vec<ItemId> {
        self.with(|mirrored, _| {
            self.feeds.keys().filter(|id| !mirrored.items.contains_key(id)).cloned().collect()
        })
    }

    /// Nothing is known of its host any more.
    pub fn go_stale(&mut self) {
        self.vouch_until(Instant::now());
        self.with(|mirrored, notices| {
            for (known, _) in mirrored.items.values_mut() {
                let state = ItemState { time: unix_time(), ..stale(known) };
                if !is_same(known, &state) {
                    known.clone_from(&state);
                    notices.push(Notice::Item(state));
                }
            }
        });
    }

    /// How far its host has come with an action that the courier took.
    pub fn report(&self, action: &Action) {
        self.control.in_ledger(|ledger| ledger.follow(action, Instant::now()));
    }

    /// Its host did not take such an action.
    pub fn refuse(&self, action: Uuid, why: &str) {
        self.end(action, Ending::Refused(printable(why)));
    }

    /// What became of such an action will never be known.
    pub fn give_up(&self, action: Uuid, why: &str) {
        self.end(action, Ending::Failed(format!("{why}; the action may or may not have run")));
    }

    fn end(&self, action: Uuid, ending: Ending) {
        self.control.in_ledger(|ledger| ledger.end(action, ending, Instant::now()));
    }

    /// The two hosts' clocks may differ, so a state gets the time of its arrival.
    fn adopt(&self, state: ItemState) -> Option<ItemState> {
        let id = format!("{}:{}/{}", state.id.kind(), self.name, state.id.path()).parse().ok()?;
        Some(ItemState { id, time: unix_time(), ..state })
    }

    fn with<T: Default>(&self, change: impl FnOnce(&mut Mirrored, &mut Vec<Notice>) -> T) -> T {
        let (mut mirrors, mut notices) = (self.control.mirrors.0.lock(), Vec::new());
        let outcome = mirrors.get_mut(&self.name).map(|mirrored| change(mirrored, &mut notices));
        self.control.notices.publish(notices);
        outcome.unwrap_or_default()
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.replace(Vec::new(), Instant::now());
        self.control.mirrors.0.lock().remove(&self.name);
    }
}

impl Mirrored {
    fn as_it_stands(&self, state: &ItemState) -> ItemState {
        if Instant::now() < self.good_until { state.clone() } else { stale(state) }
    }
}

impl Mirrors {
    pub(super) fn states(&self, caller: &Caller) -> Vec<ItemState> {
        self.each(caller, |mirrored, (state, _)| mirrored.as_it_stands(state))
    }

    pub(super) fn definitions(&self, caller: &Caller) -> Vec<Definition> {
        self.each(caller, |_, item| definition(item))
    }

    pub(super) fn state(&self, caller: &Caller, id: &ItemId) -> Option<ItemState> {
        self.one(caller, id, |mirrored, (state, _)| mirrored.as_it_stands(state))
    }

    pub(super) fn definition(&self, caller: &Caller, id: &ItemId) -> Option<Definition> {
        self.one(caller, id, |_, item| definition(item))
    }

    pub(super) fn courier(&self, id: &ItemId) -> Option<Arc<dyn Courier>> {
        self.0.lock().get(id.first_level()).map(|mirrored| mirrored.courier.clone())
    }

    fn each<T>(
        &self,
        caller: &Caller,
        look: impl Fn(&Mirrored, &(ItemState, Caption)) -> T,
    ) -> Vec<T> {
        let mut found = Vec::new();
        for mirrored in self.0.lock().values() {
            let visible = mirrored.items.iter().filter(|(id, _)| caller.may_read(id));
            found.extend(visible.map(|(_, item)| look(mirrored, item)));
        }
        found
    }

    fn one<T>(
        &self,
        caller: &Caller,
        id: &ItemId,
        look: impl FnOnce(&Mirrored, &(ItemState, Caption)) -> T,
    ) -> Option<T> {
        let mirrors = self.0.lock();
        let mirrored = mirrors.get(id.first_level()).filter(|_| caller.may_read(id))?;
        Some(look(mirrored, mirrored.items.get(id)?))
    }
}

impl Control {
    /// Whether this id belongs to one of the running mirrors.
    pub fn is_mirrored_item(&self, id: &ItemId) -> bool {
        self.mirrors.0.lock().contains_key(id.first_level())
    }

    /// A label or a toggle is settled here, so the action means what its caller saw.
    pub(super) fn send_action(
        &self,
        caller: &Caller,
        id: &ItemId,
        request: ActionRequest,
        courier: &dyn Courier,
    ) -> Result<Action> {
        let (state, definition) = (self.item(caller, id)?, self.item_definition(caller, id)?);
        let heading_for = state.unit.map_or(state.status, |unit| unit.target_status);
        let order = Order {
            id: request.id.unwrap_or_else(Uuid::new_v4),
            status: status_of(&request.status, &definition, heading_for)?,
            value: request.value.clone(),
            priority: priority_of(&request),
        };
        let path = id.path().split_once('/').map_or("", |(_, path)| path);
        let (item, status) = (format!("unit:{path}").parse()?, Target::Status(order.status));
        self.in_ledger(|ledger| ledger.open(id, &order))?;
        let sent = match self.host.mode() {
            Mode::Stop => Err("the site is in stop; start it first".into()),
            _ => courier.act(item, ActionRequest { status, id: Some(order.id), ..request }),
        };
        self.in_ledger(|ledger| {
            if let Err(why) = sent {
                ledger.end(order.id, Ending::Refused(why), Instant::now());
            }
            let lost = || Error::NotFound(format!("the action {} has been forgotten", order.id));
            ledger.get(order.id).cloned().ok_or_else(lost)
        })
    }

    fn in_ledger<T>(&self, change: impl FnOnce(&mut Ledger) -> T) -> T {
        self.items.shared.change(|engine| change(&mut engine.ledger))
    }
}

fn is_same(known: &ItemState, new: &ItemState) -> bool {
    *known == ItemState { time: known.time, ..new.clone() }
}

fn stale(state: &ItemState) -> ItemState {
    let mut state = ItemState { status: FAILED, quality: Quality::Stale, ..state.clone() };
    state.unit.iter_mut().for_each(|unit| unit.target_status = FAILED);
    state
}

/// What a link takes from a state: a unit is on by its status, and all else goes by the value.
fn signal(state: &ItemState, feed: &Feed) -> Option<f64> {
    match state.id.kind() {
        _ if state.status < 0 || !state.quality.is_usable() => None,
        ItemKind::Unit if feed.is_digital() => Some(state.status.into()),
        _ => state.value.as_ref().and_then(ItemValue::number),
    }
}

fn definition((state, caption): &(ItemState, Caption)) -> Definition {
    let Caption { description, location, unit, status_labels } = caption.clone();
    Definition {
        id: state.id.clone(),
        named: false,
        description,
        location,
        unit,
        logic: None,
        driver: None,
        channels: Vec::new(),
        status_labels,
        options: Default::default(),
    }
}
