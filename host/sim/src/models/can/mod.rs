//! The other nodes of a `can` provider's bus, as its configuration describes them.
//!
//! They send each frame that it receives without pause, and show the signals of those that it sends.

mod message;
mod signal;

use std::sync::Arc;

use dinrail_host::PlannedProvider;
use parking_lot::Mutex;
use serde_json::Value as Json;

use super::{Device, Model};
use crate::can::Bus;
use crate::{Bench, Point, Value};
use message::Message;

struct Nodes {
    bus: Bus,
    /// The name of the point that puts the interface in bus-off.
    bus_off: String,
    messages: Arc<Mutex<Vec<Message>>>,
}

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let Device::Can(bus) = Device::of(bench, provider, "bus")? else { return None };
    let (frames, name) = (provider.config()?["frames"].as_array()?, &provider.settings.name);
    let messages: Vec<_> = frames.iter().filter_map(|entry| Message::new(name, entry)).collect();
    messages.iter().for_each(|message| message.offer(&bus));
    let messages = Arc::new(Mutex::new(messages));
    let heard = messages.clone();
    bus.on_frame(move |frame| heard.lock().iter_mut().for_each(|message| message.hear(frame)));
    Some(Box::new(Nodes { bus, bus_off: format!("{name}.bus.bus-off"), messages }))
}

impl Model for Nodes {
    fn points(&self) -> Vec<Point> {
        let bus_off = Point::input(&self.bus_off, self.bus.is_bus_off()).label("Bus-off");
        self.messages.lock().iter().flat_map(Message::points).chain([bus_off]).collect()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        if name == self.bus_off {
            self.bus.set_bus_off(value.is_on());
        }
        for message in self.messages.lock().iter_mut() {
            message.set(name, value)?;
            message.offer(&self.bus);
        }
        Ok(())
    }
}

/// A whole number, with or without quotes.
fn number<T: TryFrom<u64>>(value: &Json) -> Option<T> {
    match value {
        Json::String(text) => crate::simulation::number(text),
        number => number.as_u64()?.try_into().ok(),
    }
}
