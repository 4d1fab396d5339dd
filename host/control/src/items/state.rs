//! What an item is at, and what an action has come to.

use std::collections::BTreeMap;

use dinrail_host::channel::{Kind, Value};
use dinrail_host::{Event, Quality};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::ItemId;

/// An item's value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum ItemValue {
    /// A measurement or a set point. A digital sensor has 0 or 1.
    Number(f64),
    /// Text that a client stored.
    Text(String),
}

impl ItemValue {
    /// It as a number, which text may hold too.
    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(text) => text.trim().parse().ok(),
        }
        .filter(|number| number.is_finite())
    }
}

impl std::fmt::Display for ItemValue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => write!(f, "{text:?}"),
        }
    }
}

/// An item's present state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ItemState {
    /// Which item.
    pub id: ItemId,
    /// -1 failed or expired. A sensor has 0 for disabled and 1 for working; a unit 0 for off, 1 for
    /// on, and more for further positions.
    pub status: i32,
    /// Its value, if it has one.
    pub value: Option<ItemValue>,
    /// The quality of what it rests on.
    pub quality: Quality,
    /// Whether it is in maintenance, and so not being updated.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub maintenance: bool,
    /// When it came to this state, in seconds since 1970.
    pub time: f64,
    /// What only a unit has.
    #[serde(flatten)]
    pub unit: Option<UnitState>,
}

/// The part of a state that only a unit has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UnitState {
    /// Where the running action takes it; otherwise its status.
    pub target_status: i32,
    /// Likewise for its value.
    pub target_value: Option<ItemValue>,
    /// Whether it takes actions.
    pub actions_enabled: bool,
}

impl ItemState {
    /// The state of the item that a channel is by itself.
    pub(crate) fn of_channel(
        name: &str,
        kind: Kind,
        value: Option<Value>,
        quality: Quality,
    ) -> Self {
        let number = value.map(|value| match value {
            Value::Digital(on) => f64::from(on),
            Value::Analog(number) => number,
        });
        let status = match (quality.is_usable(), kind.is_output()) {
            (false, _) => -1,
            (true, false) => 1,
            (true, true) => i32::from(number != Some(0.0)),
        };
        let value = number.filter(|_| kind != Kind::DigitalOutput).map(ItemValue::Number);
        let unit = kind.is_output().then(|| UnitState {
            target_status: status,
            target_value: value.clone(),
            actions_enabled: true,
        });
        Self {
            id: ItemId::of_channel(name, kind),
            status,
            value,
            quality,
            maintenance: false,
            time: crate::unix_time(),
            unit,
        }
    }

    pub(crate) fn of_event(event: &Event) -> Option<Self> {
        match event {
            Event::Channel { name, kind, value, quality, .. } => {
                Some(Self::of_channel(name, *kind, *value, *quality))
            }
            _ => None,
        }
    }
}

/// Where an action takes its unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Target {
    /// This status.
    Status(i32),
    /// The status with this label, in any case; or `toggle`.
    Label(String),
}

/// What a client asks of a unit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ActionRequest {
    /// Where to.
    pub status: Target,
    /// The value that goes with it.
    #[serde(default)]
    pub value: Option<ItemValue>,
    /// In a queue, lower numbers go first. The default is 100.
    #[serde(default)]
    pub priority: Option<u32>,
    /// The action's id, if the client wants to choose it.
    #[serde(default)]
    pub id: Option<Uuid>,
}

impl ActionRequest {
    /// A request with nothing but its target.
    pub fn new(status: Target) -> Self {
        Self { status, value: None, priority: None, id: None }
    }
}

/// The stations of an action, in the order that it can reach them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ActionStatus {
    /// It was accepted.
    Created,
    /// It is on its way to its unit.
    Pending,
    /// It waits for its unit's running action.
    Queued,
    /// It is being carried out.
    Running,
    /// Final: its unit takes no actions now.
    Refused,
    /// Final: it was removed before it ran.
    Canceled,
    /// Final: its unit was there already.
    Ignored,
    /// Final: it was carried out.
    Completed,
    /// Final: it could not be.
    Failed,
    /// Final: it was stopped on the way.
    Terminated,
}

impl ActionStatus {
    /// Whether nothing follows it.
    pub fn is_final(self) -> bool {
        self > Self::Running
    }
}

/// One action, as far as it has come.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Action {
    /// Its id.
    pub id: Uuid,
    /// Its unit.
    pub item: ItemId,
    /// How far it has come.
    pub status: ActionStatus,
    /// The status that it takes its unit to.
    pub target_status: i32,
    /// The value that goes with that.
    pub target_value: Option<ItemValue>,
    /// In a queue, lower numbers go first.
    pub priority: u32,
    /// When it reached each status, in seconds since 1970.
    pub times: BTreeMap<ActionStatus, f64>,
    /// Once it has run: 0 for completed, above for failed, below for terminated.
    pub exit_code: Option<i32>,
    /// Why it did not complete.
    pub reason: Option<String>,
}
