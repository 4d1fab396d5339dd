//! Any device behind an OWFS server. A refusal faults one channel; a broken link, the provider.

pub mod client;

use std::time::Duration;

use client::{Answer, Client};
use dinrail_sdk::{AnalogOutput, DigitalOutput, Layout, Outputs, Request, Result, clock, json};

use crate::config::{Kind, Point};

/// The pause before a write that was refused is tried again.
const RETRY: Duration = Duration::from_secs(1);

pub fn request(points: &[Point]) -> Request {
    let writes = points.iter().filter(|it| it.output).map(|it| client::write(&it.path, "0"));
    let safe: Vec<_> = writes.map(|message| json!({ "send": message })).collect();
    let mut grant = json!({ "socket": null, "safe": "hold" });
    if !safe.is_empty() {
        let read = points.iter().filter(|point| !point.output || point.kind == Kind::Digital);
        grant["always-allow"] = read.map(|it| json!({ "send": client::read(&it.path) })).collect();
        grant["safe"] = safe.into();
    }
    Request::new(client::GRANT, "Reaches the OWFS server, usually at port 4304", grant)
}

/// Whether `path` is a thermometer's reading.
pub fn is_temperature(path: &str) -> bool {
    let attribute = path.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    matches!(
        attribute.trim_end_matches(char::is_numeric),
        "temperature" | "fasttemp" | "latesttemp"
    )
}

pub fn number(path: &str, text: &str) -> Answer<f64> {
    match text.parse::<f64>().ok().filter(|number| number.is_finite()) {
        None => Err(unexpected(text)),
        // Without the scratchpad, a true 85 °C cannot be told from this.
        Some(85.0) if is_temperature(path) => Err("85 °C is its power-on value".into()),
        Some(127.93..127.94) if is_temperature(path) => Err("it is short of power".into()),
        Some(number) => Ok(number),
    }
}

pub fn state(text: &str) -> Answer<bool> {
    match text {
        "0" | "1" => Ok(text == "1"),
        _ => Err(unexpected(text)),
    }
}

fn unexpected(text: &str) -> String {
    format!("it reads {:?}", format!("{text:.40}"))
}

pub struct Output {
    path: String,
    channel: Channel,
    written: Option<String>,
    /// What the server last refused, and when to try that again.
    refused: Option<(String, Duration)>,
}

#[derive(Clone, Copy)]
enum Channel {
    Switch(DigitalOutput),
    Level(AnalogOutput),
}

impl Output {
    pub fn new(Point { name, path, label, kind, unit, .. }: Point, layout: &mut Layout) -> Self {
        let channel = match kind {
            Kind::Digital => Channel::Switch(layout.digital_output(name).label(label).add()),
            Kind::Analog => {
                let channel = layout.analog_output(name).label(label);
                Channel::Level(channel.unit(unit.unwrap_or_default()).add())
            }
        };
        Self { path, channel, written: None, refused: None }
    }

    pub fn forget(&mut self) {
        (self.written, self.refused) = (None, None);
    }

    /// Only a switch is read back. A number may come back rounded, and may be kept in EEPROM.
    pub fn is_switch(&self) -> bool {
        matches!(self.channel, Channel::Switch(_))
    }

    /// Has the next write happen if the device lost its value, as it does with its power.
    pub fn read_back(&mut self, client: Client) -> Result<()> {
        if self.written.is_some() && client.ask(&client::read(&self.path))?.ok() != self.written {
            self.written = None;
        }
        Ok(())
    }

    pub fn drive(&mut self, client: Client, outputs: &mut Outputs) -> Result<()> {
        let text = match self.channel {
            Channel::Switch(channel) => u8::from(outputs.get(channel)).to_string(),
            // Adding zero turns -0 into 0.
            Channel::Level(channel) => (outputs.get(channel) + 0.0).to_string(),
        };
        let is_paused =
            self.refused.as_ref().is_some_and(|(it, until)| *it == text && clock::now() < *until);
        if is_paused || self.written.as_ref() == Some(&text) {
            return Ok(());
        }
        self.forget();
        let answer = client.ask(&client::write(&self.path, &text))?.map(drop);
        match answer {
            Ok(()) => self.written = Some(text),
            Err(_) => self.refused = Some((text, clock::now() + RETRY)),
        }
        match self.channel {
            Channel::Switch(channel) => outputs.update(channel, answer),
            Channel::Level(channel) => outputs.update(channel, answer),
        }
        Ok(())
    }
}
