//! An Iono board that runs the IonoWeb library.
//!
//! It has the library's quirks in parsing and in answering. Its callbacks come at once, whatever
//! stable time was asked for.

use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use dinrail_host::PlannedProvider;
use parking_lot::Mutex;

use super::{Device, Model, key, terminal};
use crate::http::Response;
use crate::{Bench, Point, Value};

const LONGEST_TARGET: usize = 127;
const SUBSCRIPTION: Duration = Duration::from_secs(60);

/// The board. Clones share it.
#[derive(Clone)]
pub struct Board(Arc<Mutex<State>>);

/// Takes a callback's host, port and whole request.
type Caller = Box<dyn FnMut(&str, u16, &str) + Send>;

struct State {
    /// Full scale in volts and in milliamps.
    scale: [f64; 2],
    /// The highest counts of an input and of AO1.
    steps: [f64; 2],
    /// Each input's pin, from 0 to 1.
    pins: [f64; 6],
    relays: [bool; 6],
    ao1: f64,
    subscription: Option<Subscription>,
    caller: Caller,
}

struct Subscription {
    host: String,
    port: u16,
    command: String,
    threshold: f64,
    /// `DI`, `AV` or `AI`.
    modes: [&'static str; 6],
    since: Instant,
    /// What was last reported of each relay, then of each input.
    reported: [Option<f64>; 12],
}

impl Board {
    /// An `uno`, `mkr` or `rp`, which makes its callbacks through `caller`.
    pub fn new(model: &str, caller: impl FnMut(&str, u16, &str) + Send + 'static) -> Self {
        let (scale, steps) = match model {
            "mkr" => ([30.0, 25.0], [4095.0, 1023.0]),
            "rp" => ([30.0, 25.0], [4095.0, 65535.0]),
            _ => ([10.0, 20.0], [1023.0, 255.0]),
        };
        let (pins, relays, caller) = ([0.0; 6], [false; 6], Box::new(caller));
        let state = State { scale, steps, pins, relays, ao1: 0.0, subscription: None, caller };
        Self(Arc::new(state.into()))
    }

    /// Answers a request for `target`. Its method and body make no difference.
    pub fn serve(&self, target: &str) -> Response {
        let mut state = self.0.lock();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let pairs = query.split('&').filter_map(|pair| pair.split_once('='));
        let pairs: Vec<_> = pairs.map(|(name, value)| (decode(name), decode(value))).collect();
        let (status, content_type, body) = match path {
            _ if target.len() > LONGEST_TARGET => (400, "text/html", "error".into()),
            "/api/set" if state.set(&pairs) => (200, "text/html; charset=utf-8", String::new()),
            "/api/state" => (200, "application/json", state.json()),
            "/api/subscribe" => {
                state.subscription = Subscription::new(&pairs);
                (200, "application/json", state.json())
            }
            _ => (400, "text/html", "error".into()),
        };
        state.call_back();
        let origin = (status == 200).then_some(("access-control-allow-origin", "*"));
        let headers = [Some(("server", "Iono")), origin, Some(("content-type", content_type))];
        let headers = headers.into_iter().flatten().map(|(name, it)| (name.into(), it.into()));
        Response { status, headers: headers.collect(), body: body.into() }
    }

    /// Brings input `number`, from 1 to 6, to a fraction of its full scale.
    pub fn set_pin(&self, number: usize, fraction: f64) {
        let mut state = self.0.lock();
        state.pins[number - 1] = fraction.clamp(0.0, 1.0);
        state.call_back();
    }

    /// The relays, and AO1 in volts.
    pub fn outputs(&self) -> ([bool; 6], f64) {
        let state = self.0.lock();
        (state.relays, state.ao1)
    }

    /// Drops the outputs and the subscription, and tells nobody.
    pub fn reboot(&self) {
        let mut state = self.0.lock();
        (state.relays, state.ao1, state.subscription) = ([false; 6], 0.0, None);
    }
}

impl State {
    /// False at a relay that does not exist. The pairs before it stay applied.
    fn set(&mut self, pairs: &[(String, String)]) -> bool {
        for (name, value) in pairs {
            match name.as_bytes() {
                [b'D', b'O', number @ b'1'..=b'6'] => {
                    let relay = &mut self.relays[usize::from(number - b'1')];
                    *relay = value.starts_with('1') || (value.starts_with('f') && !*relay);
                }
                [b'D', b'O', _] => return false,
                b"AO1" => {
                    let volts = number(&String::from_iter(value.chars().take(7))).clamp(0.0, 10.0);
                    self.ao1 = (volts * self.steps[1] / 10.0).floor() * 10.0 / self.steps[1];
                }
                _ => {}
            }
        }
        true
    }

    fn reading(&self, index: usize, mode: &str) -> f64 {
        let fraction = (self.pins[index] * self.steps[0]).round() / self.steps[0];
        match mode {
            "AV" => fraction * self.scale[0],
            "AI" => fraction * self.scale[1],
            _ => (fraction >= 0.5).into(),
        }
    }

    fn json(&self) -> String {
        let relay = |index: usize| format!(r#""DO{}":{}"#, index + 1, u8::from(self.relays[index]));
        let input = |index: usize| {
            let [level, volts, milliamps] = ["DI", "AV", "AI"].map(|it| self.reading(index, it));
            let mut text = format!(r#""I{}":{{"D":{level}"#, index + 1);
            if index < 4 {
                let _ = write!(text, r#","V":{volts:.2},"I":{milliamps:.2}"#);
            }
            text + "}"
        };
        format!("{{{}}}", Vec::from_iter((0..6).map(relay).chain((0..6).map(input))).join(","))
    }

    fn call_back(&mut self) {
        let current = self.subscription.take().filter(|it| it.since.elapsed() < SUBSCRIPTION);
        let Some(mut subscription) = current else { return };
        let Subscription { host, port, command, threshold, modes, reported, .. } =
            &mut subscription;
        for (slot, reported) in reported.iter_mut().enumerate() {
            let (index, mode) = (slot % 6, if slot < 6 { "DO" } else { modes[slot % 6] });
            let value =
                if slot < 6 { self.relays[index].into() } else { self.reading(index, mode) };
            let is_digital = mode.starts_with('D');
            let is_exempt = is_digital || self.pins[index].fract() == 0.0;
            let is_news =
                |old: f64| old != value && (is_exempt || (value - old).abs() >= *threshold);
            if reported.is_none_or(is_news) {
                *reported = Some(value);
                let (number, decimals) = (index + 1, if is_digital { 0 } else { 2 });
                let line = format!("GET {command}?{mode}{number}={value:.decimals$} HTTP/1.1");
                (self.caller)(host, *port, &format!("{line}\r\nConnection: close\r\n\r\n"));
            }
        }
        self.subscription = Some(subscription);
    }
}

impl Subscription {
    /// `None` for port 0, and where the real board would call whatever is in its memory.
    fn new(pairs: &[(String, String)]) -> Option<Self> {
        let get = |name: &str| {
            let (_, value) = pairs.iter().rfind(|(key, _)| key == name)?;
            Some(String::from_iter(value.chars().take(31)))
        };
        let mode = |n| match get(&format!("mode{n}")).and_then(|mode| mode.chars().next()) {
            Some('v') if n <= 4 => "AV",
            Some('i') if n <= 4 => "AI",
            _ => "DI",
        };
        Some(Self {
            host: get("host")?,
            port: Some(get("port").map_or(80, |it| number(&it) as u16)).filter(|it| *it != 0)?,
            command: get("cmd")?,
            threshold: get("mv").map_or(0.0, |it| number(&it)),
            modes: [1, 2, 3, 4, 5, 6].map(mode),
            since: Instant::now(),
            reported: [None; 12],
        })
    }
}

/// The number that `text` starts with, or 0.
fn number(text: &str) -> f64 {
    let mut starts = (1..=text.len()).rev().filter_map(|end| text.get(..end)?.parse::<f64>().ok());
    starts.find(|number| number.is_finite()).unwrap_or(0.0)
}

fn decode(text: &str) -> String {
    let text = text.replace('+', " ");
    let mut parts = text.split('%');
    let start = parts.next().unwrap_or_default().to_owned();
    parts.fold(start, |decoded, part| {
        match part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => format!("{decoded}{}{}", char::from(byte), &part[2..]),
            None => format!("{decoded}%{part}"),
        }
    })
}

/// A board's terminals, as its provider's configuration says that they are wired.
struct Terminals {
    provider: String,
    board: Board,
    relays: usize,
    inputs: Vec<Input>,
}

/// An input's name, and for an analog one its unit and full scale.
type Input = (String, Option<(&'static str, f64)>);

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let Device::Http(server) = Device::of(bench, provider, "link")? else { return None };
    let config = provider.config()?;
    let (listener, address) = (Device::of(bench, provider, "callbacks"), first_peer(provider));
    let model = config["board"].as_str().unwrap_or("uno");
    let board = Board::new(model, move |_, _, request| {
        if let Some(Device::Socket(listener)) = &listener {
            let connection = listener.dial(address);
            connection.send(request);
            connection.close();
        }
    });
    let ([volts, milliamps], served) = (board.0.lock().scale, board.clone());
    server.on_request(move |request| Ok(served.serve(&request.path_and_query)));
    let input = |n: usize| match config["inputs"][n - 1].as_str() {
        Some("volts") => (format!("av{n}"), Some(("V", volts))),
        Some("milliamps") => (format!("ai{n}"), Some(("mA", milliamps))),
        _ => (format!("di{n}"), None),
    };
    Some(Box::new(Terminals {
        provider: provider.settings.name.clone(),
        board,
        relays: if model == "uno" { 6 } else { 4 },
        inputs: (1..=6).map(input).collect(),
    }))
}

/// An address from which the `callbacks` grant takes calls.
fn first_peer(provider: &PlannedProvider) -> IpAddr {
    let grant = provider.settings.grants.iter().find(|grant| grant.origin.name == "callbacks");
    let peers: Vec<String> = grant.map(|grant| key(&grant.scope, "peers")).unwrap_or_default();
    let address = peers.first().and_then(|network| network.split('/').next()?.parse().ok());
    address.unwrap_or(Ipv4Addr::LOCALHOST.into())
}

impl Model for Terminals {
    fn points(&self) -> Vec<Point> {
        let state = self.board.0.lock();
        let named = |terminal: &str| format!("{}.{terminal}", self.provider);
        let input = |((name, analog), pin): (&Input, f64)| match analog {
            Some((unit, full)) => Point::input(named(name), pin * full).unit(*unit),
            None => Point::input(named(name), pin >= 0.5),
        };
        let relay = |n: usize| Point::output(named(&format!("do{n}")), state.relays[n - 1]);
        let rest = [
            Point::output(named("ao1"), state.ao1).unit("V"),
            Point::input(named("reboot"), false).label("Restarts the board when it is set"),
        ];
        let inputs = self.inputs.iter().zip(state.pins).map(input);
        inputs.chain((1..=self.relays).map(relay)).chain(rest).collect()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        match self.inputs.iter().position(|(input, _)| input == terminal(name)) {
            Some(index) => {
                let full = self.inputs[index].1.map_or(1.0, |(_, full)| full);
                self.board.set_pin(index + 1, value.number() / full);
            }
            None if value.is_on() => self.board.reboot(),
            None => {}
        }
        Ok(())
    }
}
