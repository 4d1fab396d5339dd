//! The configuration: frames, the signals in them, and the grant that they need.

use std::collections::{BTreeMap, BTreeSet};

use dinrail_sdk::config::{Integer, Interval};
use dinrail_sdk::{Channel, NewChannel, Problems, Value, json};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::codec::{Codec, Order, Type};

const LAST_STANDARD: u32 = 0x7ff;
const LAST_EXTENDED: u32 = 0x1fff_ffff;
/// The lengths that a frame can have. Those over 8 need FD.
const LENGTHS: [usize; 16] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64];

/// Frames on one CAN bus.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// The frames to receive and to send.
    pub frames: Vec<Message>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Message {
    /// The frame's id.
    pub id: Integer<u32>,
    /// Whether the id has 29 bits. By default, whether it is over 0x7ff.
    pub extended: Option<bool>,
    /// Whether it is CAN FD, with up to 64 bytes.
    #[serde(default)]
    pub fd: bool,
    /// Whether it is sent, and its signals are outputs.
    #[serde(default)]
    pub output: bool,
    /// How long a received frame's signals stay good: 1s by default. "0s" means for ever.
    pub timeout: Option<Interval>,
    /// How often it is sent: 100ms by default. "0s" means only when it changes.
    pub cycle: Option<Interval>,
    /// Whether a change is sent at once, and not only with the next cycle: true by default.
    pub on_change: Option<bool>,
    /// How many bytes are sent. By default, the fewest that hold the signals.
    #[schemars(range(max = 64))]
    pub length: Option<u8>,
    /// The byte that is sent where no signal is: 0 by default.
    pub fill: Option<Integer<u8>>,
    /// The values in it.
    #[serde(default)]
    pub signals: Vec<Signal>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Signal {
    /// The channel's name.
    pub name: String,
    /// What people see.
    #[serde(default)]
    pub label: String,
    /// The start bit, as a DBC file gives it.
    #[schemars(range(max = 511))]
    pub start: u16,
    /// How many bits it has. A single bit with no scale, offset or unit is a digital channel.
    #[schemars(range(min = 1, max = 64))]
    pub length: u8,
    /// The order of its bytes.
    #[serde(default)]
    pub order: Order,
    /// How its bits hold the number.
    #[serde(default, rename = "type")]
    pub kind: Type,
    /// The value is the raw number times `scale`, plus `offset`.
    pub scale: Option<f64>,
    /// Added after scaling.
    pub offset: Option<f64>,
    /// The unit of the value.
    pub unit: Option<String>,
    /// The low end of the value's range.
    pub min: Option<f64>,
    /// The high end of the value's range.
    pub max: Option<f64>,
}

impl Config {
    pub fn validate(&self, problems: &mut Problems) {
        let mut ids = BTreeSet::new();
        for (index, message) in self.frames.iter().enumerate() {
            let path = format!("/frames/{index}");
            if !ids.insert(message.key()) {
                let text = "an earlier frame has this id: put all its signals there";
                problems.add(format!("{path}/id"), text);
            }
            message.validate(&path, problems);
        }
    }

    /// A safe frame has each signal at 0, the default safe value of a channel.
    pub fn grant(&self) -> Value {
        let mut grant = json!({ "can": null });
        let frames = |output| self.frames.iter().filter(move |it| it.output == output);
        let safe = |message: &Message| {
            let mut data = message.blank();
            for signal in &message.signals {
                // Where 0 does not fit, the provider too sends the nearest value.
                let _ = signal.codec().encode(0.0, &mut data);
            }
            let mut entry = json!({ "id": message.spelt_id(), "data": data });
            if message.fd {
                entry["fd"] = true.into();
            }
            entry
        };
        let ids = |output| frames(output).map(|it| it.spelt_id().into()).collect();
        let lists: [(_, Vec<Value>); 3] = [
            ("receive", ids(false)),
            ("send", ids(true)),
            ("safe", frames(true).map(safe).collect()),
        ];
        for (key, list) in lists.into_iter().filter(|(_, list)| !list.is_empty()) {
            grant[key] = list.into();
        }
        grant
    }
}

impl Message {
    /// The id, and whether it has 29 bits.
    pub fn key(&self) -> (u32, bool) {
        (self.id.0, self.extended.unwrap_or(self.id.0 > LAST_STANDARD))
    }

    /// The id as a grant has it.
    pub fn spelt_id(&self) -> String {
        match self.key() {
            (id @ ..=LAST_STANDARD, true) => format!("ext:{id:#x}"),
            (id, _) => format!("{id:#x}"),
        }
    }

    /// The data to send, before any signal is in it.
    pub fn blank(&self) -> Vec<u8> {
        let needed = self.signals.iter().map(|signal| signal.codec().bytes()).max().unwrap_or(0);
        let shortest = LENGTHS.into_iter().find(|length| *length >= needed).unwrap_or(needed);
        vec![self.fill.unwrap_or_default().0; self.length.map_or(shortest, usize::from)]
    }

    fn validate(&self, path: &str, problems: &mut Problems) {
        let mut add = |key: &str, text: &str| problems.add(format!("{path}/{key}"), text);
        match self.key() {
            (id, _) if id > LAST_EXTENDED => add("id", "an id is at most 0x1fffffff"),
            (id, false) if id > LAST_STANDARD => {
                add("extended", "an id over 0x7ff has 29 bits: remove `extended`");
            }
            _ => {}
        }
        let most = if self.fd { 64 } else { 8 };
        let room = self.length.map_or(most, usize::from);
        if room > most || !LENGTHS.contains(&room) {
            add("length", "a frame has 0 to 8 bytes, or with `fd` 12, 16, 20, 24, 32, 48 or 64");
        }
        if self.on_change == Some(false) && self.cycle.is_some_and(|cycle| cycle.0.is_zero()) {
            add("cycle", "the frame would never be sent: give a `cycle`, or remove `on-change`");
        }
        if self.output {
            let keys = [("timeout", self.timeout.is_some())];
            problems.check_unused(path, &keys, "a frame that is received");
        } else {
            let keys = [
                ("cycle", self.cycle.is_some()),
                ("on-change", self.on_change.is_some()),
                ("length", self.length.is_some()),
                ("fill", self.fill.is_some()),
            ];
            problems.check_unused(path, &keys, "a frame with `output = true`");
        }
        let mut writers = BTreeMap::new();
        for (index, signal) in self.signals.iter().enumerate() {
            let path = format!("{path}/signals/{index}");
            signal.validate(&path, room, problems);
            let mut sent = signal.codec().bits().filter(|_| self.output);
            if let Some(other) = sent.find_map(|bit| writers.insert(bit, &signal.name)) {
                let text = format!("`{other}` already sends some of these bits");
                problems.add(format!("{path}/start"), text);
            }
        }
    }
}

impl Signal {
    pub fn codec(&self) -> Codec {
        Codec {
            start: self.start.into(),
            length: self.length.into(),
            order: self.order,
            kind: self.kind,
            scale: self.scale.unwrap_or(1.0),
            offset: self.offset.unwrap_or(0.0),
        }
    }

    pub fn is_digital(&self) -> bool {
        let is_plain = self.scale.or(self.offset).is_none() && self.unit.is_none();
        self.length == 1 && self.kind == Type::Unsigned && is_plain
    }

    pub fn add_analog<C: Channel<Value = f64>>(&self, channel: NewChannel<C>) -> C {
        let unit = self.unit.as_deref().unwrap_or_default();
        channel.label(&self.label).unit(unit).range(self.min, self.max).add()
    }

    /// `room` is the most bytes that its frame has.
    fn validate(&self, path: &str, room: usize, problems: &mut Problems) {
        problems.check_name(format!("{path}/name"), &self.name);
        problems.check_range(path, self.min, self.max);
        if self.is_digital() {
            let keys = [("min", self.min.is_some()), ("max", self.max.is_some())];
            problems.check_unused(path, &keys, "an analog signal");
        }
        let mut add = |key: &str, text: &str| problems.add(format!("{path}/{key}"), text);
        let bytes = self.codec().bytes();
        if !(1..=64).contains(&self.length) {
            add("length", "a signal has 1 to 64 bits");
        } else if self.kind == Type::Float && !matches!(self.length, 32 | 64) {
            add("length", "a float has 32 or 64 bits");
        } else if bytes > room {
            let fix = "check `start` and `order`, and the frame's `length` and `fd`";
            add("start", &format!("the signal needs {bytes} bytes of a frame of {room}: {fix}"));
        }
        if self.scale == Some(0.0) {
            add("scale", "`scale` cannot be 0");
        }
    }
}
