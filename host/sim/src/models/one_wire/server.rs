//! An OWFS server with the configured attributes. Like the real one, it pads numbers, sends a sign
//! of life before a slow reply, and hangs up after one reply unless it is asked not to.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::Value as Json;

use super::choose;
use crate::models::Model;
use crate::socket::{Connection, Peer};
use crate::{Point, Value};

const FAULTS: [&str; 4] = ["none", "silent", "cut-off", "malformed"];
const TYPES: [(&str, &str); 7] = [
    ("05", "DS2405"),
    ("10", "DS18S20"),
    ("22", "DS1822"),
    ("26", "DS2438"),
    ("28", "DS18B20"),
    ("29", "DS2408"),
    ("3A", "DS2413"),
];
const PERSISTENT: i32 = 4;

pub(super) struct Server {
    /// The point that makes it misbehave.
    fault_point: String,
    state: Arc<Mutex<State>>,
}

struct State {
    /// By path, without a slash in front.
    attributes: Vec<(String, Point)>,
    fault: &'static str,
}

impl Server {
    pub(super) fn new(peer: &Peer, provider: &str, entries: &[Json]) -> Self {
        let attribute = |entry: &Json| {
            let name = format!("{provider}.{}", entry["name"].as_str()?);
            let value =
                if entry["type"] == "digital" { Value::from(false) } else { Value::from(0.0) };
            let point = if entry["output"] == true { Point::output } else { Point::input };
            Some((entry["path"].as_str()?.trim_matches('/').to_owned(), point(name, value)))
        };
        let attributes = entries.iter().filter_map(attribute).collect();
        let state = Arc::new(Mutex::new(State { attributes, fault: FAULTS[0] }));
        let shared = state.clone();
        peer.on_connect(move |connection| {
            let state = shared.clone();
            move |message: &[u8]| {
                if state.lock().serve(message, &connection).is_none() {
                    connection.close();
                }
            }
        });
        Self { fault_point: format!("{provider}.link.fault"), state }
    }
}

impl State {
    /// `None` ends the connection.
    fn serve(&mut self, message: &[u8], connection: &Connection) -> Option<()> {
        let (header, payload) = message.split_first_chunk::<24>()?;
        let word = |index: usize| i32::from_be_bytes(header.as_chunks().0[index]);
        let (path, data) = str::from_utf8(payload).ok()?.split_once('\0')?;
        let (path, flags) = (path.trim_matches('/'), word(3));
        let frame = |length: i32, status: i32, text: &str| -> Vec<u8> {
            let header = [0, length, status, flags, text.trim_end_matches('\0').len() as i32, 0];
            header.into_iter().flat_map(i32::to_be_bytes).chain(text.bytes()).collect()
        };
        let answer = match word(2) {
            _ if self.fault == "silent" => return Some(()),
            2 => self.read(path),
            3 => self.write(path, data),
            9 => Some(self.list(path)),
            _ => None,
        };
        let reply =
            answer.map_or_else(|| frame(0, -1, ""), |text| frame(text.len() as i32, 0, &text));
        if path.ends_with("temperature") {
            connection.send(frame(-1, 0, ""));
        }
        match self.fault {
            "cut-off" => connection.send(&reply[..reply.len() - 1]),
            "malformed" => connection.send("HTTP/1.0 400 Bad Request\r\n\r\n"),
            _ => connection.send(reply),
        }
        (self.fault == "none" && flags & PERSISTENT != 0).then_some(())
    }

    fn read(&self, path: &str) -> Option<String> {
        if let Some(device) = path.strip_suffix("/type") {
            let model = TYPES.iter().find(|(family, _)| device.starts_with(family));
            return Some(model.map_or("unknown", |(_, model)| model).into());
        }
        Some(match self.attributes.iter().find(|(it, _)| it == path)?.1.value {
            Value::Digital(on) => u8::from(on).to_string(),
            ref number => format!("{:>12}", number.number()),
        })
    }

    fn write(&mut self, path: &str, text: &str) -> Option<String> {
        let number: f64 = text.parse().ok()?;
        let (_, point) = self.attributes.iter_mut().find(|(it, _)| it == path)?;
        let is_digital = matches!(point.value, Value::Digital(_));
        point.value = if is_digital { (number != 0.0).into() } else { number.into() };
        Some(String::new())
    }

    fn list(&self, directory: &str) -> String {
        let mut entries = BTreeSet::new();
        for (device, attribute) in
            self.attributes.iter().filter_map(|(path, _)| path.split_once('/'))
        {
            if directory.is_empty() {
                entries.insert(format!("/{device}/"));
            } else if directory == device {
                entries.extend([attribute, "type"].map(|name| format!("/{device}/{name}")));
            }
        }
        Vec::from_iter(entries).join(",") + "\0"
    }
}

impl Model for Server {
    fn points(&self) -> Vec<Point> {
        let state = self.state.lock();
        let fault =
            Point::input(&self.fault_point, state.fault.to_owned()).label(FAULTS.join(", "));
        state.attributes.iter().map(|(_, point)| point.clone()).chain([fault]).collect()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let mut state = self.state.lock();
        match state.attributes.iter_mut().find(|(_, point)| point.name == name) {
            Some((_, point)) => point.value = value.clone(),
            None => state.fault = choose(&FAULTS, value)?,
        }
        Ok(())
    }
}
