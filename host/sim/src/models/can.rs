//! The other nodes of a `can` provider's bus, as its configuration describes them.
//!
//! They send each frame that it receives without pause, and show the signals of those that it sends.

use std::sync::Arc;

use dinrail_host::PlannedProvider;
use parking_lot::Mutex;
use serde_json::Value as Json;

use super::{Device, Model};
use crate::can::{Bus, Frame};
use crate::{Bench, Point, Value};

struct Nodes {
    bus: Bus,
    messages: Arc<Mutex<Vec<Message>>>,
}

struct Message {
    frame: Frame,
    /// The name of the point that has it sent, and whether it is. `None` if the provider sends it.
    sending: Option<(String, bool)>,
    signals: Vec<Signal>,
}

struct Signal {
    /// All but its value.
    point: Point,
    /// Each bit's byte and mask, the most significant first.
    bits: Vec<(usize, u8)>,
    kind: String,
    scale: f64,
    offset: f64,
}

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let Device::Can(bus) = Device::of(bench, provider, "bus")? else { return None };
    let frames = provider.config()?["frames"].as_array()?.iter();
    let messages: Vec<_> =
        frames.filter_map(|entry| Message::new(&provider.settings.name, entry)).collect();
    messages.iter().for_each(|message| message.offer(&bus));
    let messages = Arc::new(Mutex::new(messages));
    let heard = messages.clone();
    bus.on_frame(move |frame| {
        let is_it =
            |it: &&mut Message| (it.frame.id, it.frame.extended) == (frame.id, frame.extended);
        heard.lock().iter_mut().filter(is_it).for_each(|message| message.frame = frame.clone());
    });
    Some(Box::new(Nodes { bus, messages }))
}

impl Model for Nodes {
    fn points(&self) -> Vec<Point> {
        self.messages.lock().iter().flat_map(Message::points).collect()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        for message in self.messages.lock().iter_mut() {
            if let Some(signal) = message.signals.iter().find(|it| it.point.name == name) {
                signal.write(value.number(), &mut message.frame.data)?;
            } else if let Some((_, on)) = message.sending.as_mut().filter(|(it, _)| it == name) {
                *on = value.is_on();
            }
            message.offer(&self.bus);
        }
        Ok(())
    }
}

impl Message {
    fn new(provider: &str, entry: &Json) -> Option<Self> {
        let id = match &entry["id"] {
            Json::String(text) => crate::simulation::number(text)?,
            number => u32::try_from(number.as_u64()?).ok()?,
        };
        let (output, fd) = (entry["output"] == true, entry["fd"] == true);
        let extended = entry["extended"].as_bool().unwrap_or(id > 0x7ff);
        let signals = entry["signals"].as_array().into_iter().flatten();
        let signals: Vec<_> = signals.filter_map(|it| Signal::new(provider, it, output)).collect();
        let mut data = vec![0; if fd { 64 } else { 8 }];
        // One that cannot be 0 starts at a raw 0.
        signals.iter().for_each(|signal| _ = signal.write(0.0, &mut data));
        let name = format!("{provider}.{id:0digits$x}.sent", digits = if extended { 8 } else { 3 });
        let frame = Frame { id, extended, remote: false, fd, data };
        Some(Self { frame, sending: (!output).then_some((name, true)), signals })
    }

    fn offer(&self, bus: &Bus) {
        match self.sending {
            Some((_, true)) => bus.repeat(self.frame.clone()),
            Some((_, false)) => bus.silence(&self.frame),
            None => {}
        }
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        let signal = |signal: &Signal| {
            let number = signal.read(&self.frame.data);
            let is_digital = matches!(signal.point.value, Value::Digital(_));
            let value = if is_digital { (number != 0.0).into() } else { number.into() };
            Point { value, ..signal.point.clone() }
        };
        let sending = self.sending.iter().map(|(name, on)| Point::input(name, *on));
        self.signals.iter().map(signal).chain(sending.map(|it| it.label("Its node sends it")))
    }
}

impl Signal {
    fn new(provider: &str, entry: &Json, output: bool) -> Option<Self> {
        let (start, length) =
            (entry["start"].as_u64()? as usize, entry["length"].as_u64()? as usize);
        let is_big = entry["order"] == "big";
        let next = |&bit: &usize| match bit % 8 {
            0 if is_big => Some(bit + 15),
            _ => bit.checked_sub(1),
        };
        let top = if is_big { start } else { (start + length).checked_sub(1)? };
        let bits = std::iter::successors(Some(top), next).take(length.clamp(1, 64));

        let text = |key| entry[key].as_str().unwrap_or_default();
        let is_plain = ["scale", "offset", "unit"].iter().all(|key| entry[key].is_null());
        let is_digital = length == 1 && is_plain && text("type") != "signed";
        let value = if is_digital { Value::from(false) } else { Value::from(0.0) };
        let name = format!("{provider}.{}", entry["name"].as_str()?);
        let point = if output { Point::output(name, value) } else { Point::input(name, value) };
        Some(Self {
            point: point.label(text("label")).unit(text("unit")),
            bits: bits.map(|bit| (bit / 8, 1 << (bit % 8))).collect(),
            kind: text("type").into(),
            scale: entry["scale"].as_f64().unwrap_or(1.0),
            offset: entry["offset"].as_f64().unwrap_or(0.0),
        })
    }

    /// The lowest raw whole number, and how many there are.
    fn span(&self) -> (i128, i128) {
        let count = 1 << self.bits.len();
        (if self.kind == "signed" { -count / 2 } else { 0 }, count)
    }

    fn read(&self, data: &[u8]) -> f64 {
        let is_set = |&(byte, mask): &(usize, u8)| data.get(byte).is_some_and(|it| it & mask != 0);
        let raw = self.bits.iter().fold(0, |raw, bit| raw << 1 | u64::from(is_set(bit)));
        let (lowest, count) = self.span();
        let number = match (self.kind.as_str(), self.bits.len()) {
            ("float", 32) => f32::from_bits(raw as u32).into(),
            ("float", _) => f64::from_bits(raw),
            _ => ((i128::from(raw) - lowest) % count + lowest) as f64,
        };
        number * self.scale + self.offset
    }

    fn write(&self, value: f64, data: &mut [u8]) -> Result<(), String> {
        let (number, (lowest, count)) = ((value - self.offset) / self.scale, self.span());
        let raw = match (self.kind.as_str(), self.bits.len(), number.round() as i128) {
            ("float", 32, _) => (number as f32).to_bits().into(),
            ("float", ..) => number.to_bits(),
            (.., whole) if (lowest..lowest + count).contains(&whole) => whole as u64,
            _ => {
                let [one, other] =
                    [lowest, lowest + count - 1].map(|raw| raw as f64 * self.scale + self.offset);
                return Err(format!("give a number between {one} and {other}"));
            }
        };
        for (weight, &(byte, mask)) in self.bits.iter().rev().enumerate() {
            if let Some(byte) = data.get_mut(byte) {
                *byte = if raw >> weight & 1 == 1 { *byte | mask } else { *byte & !mask };
            }
        }
        Ok(())
    }
}
