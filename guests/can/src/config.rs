//! The configuration: frames, the signals in them, and the grant that they need.

use std::collections::{BTreeMap, BTreeSet};

use dinrail_sdk::config::{Integer, Interval};
use dinrail_sdk::{Channel, NewChannel, Problems, Value, json};
use dinrail_validity::{Code, Validity};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::codec::{Codec, Order, Type};
use crate::multiplex::When;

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
    /// The frame's id. With bit 31 set, as in a DBC file, it has 29 bits.
    pub id: Option<Integer<u32>>,
    /// Whether the id has 29 bits. By default, whether it is over 0x7ff.
    pub extended: Option<bool>,
    /// The bits of `id` that a received frame must match. By default, all.
    pub mask: Option<Integer<u32>>,
    /// A J1939 parameter group to receive, in place of `id`.
    pub pgn: Option<Integer<u32>>,
    /// The J1939 address that the group must come from. By default, any.
    pub source: Option<Integer<u8>>,
    /// The J1939 address that the group must be sent to. By default, any.
    pub destination: Option<Integer<u8>>,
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
    /// The lowest and highest value of an input that count as a reading.
    pub valid: Option<[f64; 2]>,
    /// The raw numbers of an input that stand for no reading.
    pub no_value: Option<Vec<Code>>,
    /// The signal of this frame that says whether this one is in it.
    pub multiplexer: Option<String>,
    /// The multiplexer's raw values with which it is: 1, "3-5", or a list of those.
    pub when: Option<When>,
}

impl Config {
    pub fn validate(&self, problems: &mut Problems) {
        let mut ids = BTreeSet::new();
        for (index, message) in self.frames.iter().enumerate() {
            let path = format!("/frames/{index}");
            if !ids.insert(message.ids()) {
                let text = "an earlier frame has this id: put all its signals there";
                let key = if message.pgn.is_some() { "pgn" } else { "id" };
                problems.add(format!("{path}/{key}"), text);
            }
            message.validate(&path, problems);
        }
    }

    pub fn grant(&self) -> Value {
        let mut grant = json!({ "can": null });
        let frames = |output| self.frames.iter().filter(move |it| it.output == output);
        let ids = |output| frames(output).map(Message::granted_ids).collect();
        let lists: [(_, Vec<Value>); 4] = [
            ("receive", ids(false)),
            ("send", ids(true)),
            ("multiplexer", frames(true).filter_map(Message::granted_multiplexer).collect()),
            ("safe", frames(true).flat_map(Message::safe_frames).collect()),
        ];
        for (key, list) in lists.into_iter().filter(|(_, list)| !list.is_empty()) {
            grant[key] = list.into();
        }
        grant
    }
}

impl Message {
    /// The data to send for this value of the multiplexer, before any channel is in it.
    pub fn blank(&self, value: u64) -> Vec<u8> {
        let needed = self.signals.iter().map(|signal| signal.codec().bytes()).max().unwrap_or(0);
        let shortest = LENGTHS.into_iter().find(|length| *length >= needed).unwrap_or(needed);
        let length = self.length.map_or(shortest, usize::from);
        let mut data = vec![self.fill.unwrap_or_default().0; length];
        if let Some(multiplexer) = self.sent_multiplexer() {
            multiplexer.codec().insert(value, &mut data);
        }
        data
    }

    /// The signals of a sent frame that are channels.
    pub fn outputs(&self) -> impl Iterator<Item = &Signal> {
        let multiplexer = self.sent_multiplexer().map(|it| &it.name);
        self.signals.iter().filter(move |signal| Some(&signal.name) != multiplexer)
    }

    /// Each has its signals at 0, the default safe value of a channel.
    fn safe_frames(&self) -> impl Iterator<Item = Value> {
        self.sent_values().into_iter().map(|value| {
            let mut data = self.blank(value);
            for signal in self.outputs().filter(|signal| signal.is_sent_with(value)) {
                // Where 0 does not fit, the provider too sends the nearest value.
                let _ = signal.codec().encode(0.0, &mut data);
            }
            let mut entry = json!({ "id": self.granted_ids(), "data": data });
            if self.fd {
                entry["fd"] = true.into();
            }
            entry
        })
    }

    fn granted_multiplexer(&self) -> Option<Value> {
        let codec = self.sent_multiplexer()?.codec();
        let mut mask = vec![0; codec.bytes()];
        codec.insert(u64::MAX, &mut mask);
        Some(json!({ "id": self.granted_ids(), "mask": mask }))
    }

    fn validate(&self, path: &str, problems: &mut Problems) {
        self.validate_ids(path, problems);
        self.validate_multiplexing(path, problems);
        let mut add = |key: &str, text: &str| problems.add(format!("{path}/{key}"), text);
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
        let values = if self.output { self.sent_values() } else { BTreeSet::new() };
        for (index, signal) in self.signals.iter().enumerate() {
            let path = format!("{path}/signals/{index}");
            signal.validate(&path, room, self.output, problems);
            let values = values.iter().filter(|value| signal.is_sent_with(**value));
            let mut sent =
                values.flat_map(|value| signal.codec().bits().map(move |it| (value, it)));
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

    pub fn validity(&self) -> Validity {
        let Self { valid, min, max, .. } = *self;
        Validity { valid, no_value: self.no_value.clone(), min, max }
    }

    pub fn add_analog<C: Channel<Value = f64>>(&self, channel: NewChannel<C>) -> C {
        let unit = self.unit.as_deref().unwrap_or_default();
        channel.label(&self.label).unit(unit).range(self.min, self.max).add()
    }

    /// `room` is the most bytes that its frame has.
    fn validate(&self, path: &str, room: usize, output: bool, problems: &mut Problems) {
        problems.check_name(format!("{path}/name"), &self.name);
        problems.check_range(path, self.min, self.max);
        if self.is_digital() {
            let keys = [("min", self.min.is_some()), ("max", self.max.is_some())];
            problems.check_unused(path, &keys, "an analog signal");
        }
        if output || self.is_digital() {
            let keys = [("valid", self.valid.is_some()), ("no-value", self.no_value.is_some())];
            problems.check_unused(path, &keys, "an analog input");
        } else {
            let width = (self.kind != Type::Float).then_some(self.length.into());
            self.validity().validate(path, width, problems);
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
