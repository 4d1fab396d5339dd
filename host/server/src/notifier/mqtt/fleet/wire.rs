//! What hosts say to each other, as JSON. A later version may add keys; anything more is a new format.

use dinrail_control::Pattern;
use dinrail_control::items::{Action, ActionRequest, Caption, ItemId, ItemState, Uuid};
use dinrail_control::limits::from_json;
use dinrail_host::Mode;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(super) const FORMAT: u32 = 1;

/// A host's retained announcement, and its last will.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Presence {
    pub(super) format: u32,
    pub(super) state: Liveness,
    pub(super) session: Uuid,
    /// Why it is offline.
    pub(super) reason: Option<String>,
    /// The next one comes within this time.
    pub(super) interval_ms: u64,
    pub(super) version: String,
    /// Only while it is online.
    pub(super) site: Option<Summary>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Liveness {
    Online,
    Offline,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Summary {
    pub(super) mode: Mode,
    pub(super) items: usize,
    pub(super) providers: usize,
    pub(super) providers_running: usize,
    /// The first levels of its items, unless their topics hold its name.
    pub(super) groups: Vec<String>,
}

/// One message of a stream. Each direction counts from 0.
#[derive(Serialize, Deserialize)]
pub(super) struct Envelope<T> {
    pub(super) format: u32,
    /// The mirror's name, on the host that has it.
    pub(super) mirror: String,
    pub(super) stream: Uuid,
    /// The sender's.
    pub(super) session: Uuid,
    pub(super) number: u64,
    pub(super) body: T,
}

/// From a mirror to its host.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Request {
    /// The stream ends when no request has come for the lease.
    Open {
        items: Vec<Pattern>,
        lease_ms: u64,
    },
    Poll,
    Act {
        item: ItemId,
        request: ActionRequest,
    },
    Terminate(Uuid),
}

/// From a host to a mirror.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Reply {
    /// A part of the whole set, which takes the place of the earlier one with its `last` part.
    Items {
        items: Vec<(ItemState, Caption)>,
        last: bool,
    },
    Changes(Vec<ItemState>),
    /// To the poll with this number.
    Answer(u64),
    Action(Action),
    /// It did not come to be an action.
    Refused {
        action: Uuid,
        reason: String,
    },
    /// The stream has ended, and why.
    Closed(String),
}

pub(super) fn encode(message: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(message).unwrap_or_default()
}

/// The error says what is wrong with the sender.
pub(super) fn decode<T: DeserializeOwned>(payload: &[u8]) -> Result<T, String> {
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let garbled = |_| "its messages cannot be read".to_owned();
    match serde_json::from_slice::<Versioned>(payload).map_err(garbled)?.format {
        ..=FORMAT => from_json(payload).map_err(garbled),
        newer => Err(format!(
            "it speaks format {newer}, and this dinrail up to {FORMAT}; upgrade dinrail"
        )),
    }
}
