//! The board's three requests, and the state that two of them answer with.

use dinrail_sdk::http::{Request, Response};
use dinrail_sdk::{Error, Result, Value, serde_json};

use crate::config::{Mode, Subscribe};

pub const GRANT: &str = "link";
pub const STATE: &str = "/api/state";
pub const SET: &str = "/api/set";
pub const SUBSCRIBE: &str = "/api/subscribe";

/// All that the board reports. It leaves out AO1.
#[derive(Clone, Copy, Default)]
pub struct State {
    pub relays: [bool; 6],
    /// For the first four inputs, these and the next two are three readings of one pin.
    pub levels: [bool; 6],
    pub volts: [f64; 4],
    pub milliamps: [f64; 4],
}

/// A reply has no length, so only JSON that does not end shows that it was cut off.
pub fn state(target: &str) -> Result<State> {
    let json: Value = serde_json::from_slice(&get(target)?.body).map_err(|error| {
        let flaw = if error.is_eof() { "was cut off" } else { "is not JSON" };
        Error::Device(format!("the board's reply {flaw}: {error}"))
    })?;
    let lacks = |key: String| Error::Device(format!("the board's reply has no valid {key}"));
    let number = |path: String| json.pointer(&path).and_then(Value::as_f64).ok_or(path);
    let bit = |path: String| match number(path.clone()) {
        Ok(0.0) => Ok(false),
        Ok(1.0) => Ok(true),
        _ => Err(lacks(path)),
    };
    let mut state = State::default();
    for (index, n) in (1..=6).enumerate() {
        state.relays[index] = bit(format!("/DO{n}"))?;
        state.levels[index] = bit(format!("/I{n}/D"))?;
    }
    for (index, n) in (1..=4).enumerate() {
        state.volts[index] = number(format!("/I{n}/V")).map_err(lacks)?;
        state.milliamps[index] = number(format!("/I{n}/I")).map_err(lacks)?;
    }
    Ok(state)
}

pub fn get(target: &str) -> Result<Response> {
    Request::get(target).send(GRANT)?.success()
}

/// Levels are always `0` or `1`: the board takes `false` for a flip, and `true` for off.
pub fn set_target(relays: impl Iterator<Item = (usize, bool)>, volts: Option<f64>) -> String {
    let relays = relays.map(|(number, on)| format!("DO{number}={}", u8::from(on)));
    let pairs: Vec<_> = relays.chain(volts.map(|it| format!("AO1={}", decimal(it)))).collect();
    format!("{SET}?{}", pairs.join("&"))
}

/// `host` and `cmd` are always sent: without them the board uses whatever is in its memory.
pub fn subscribe_target(subscribe: &Subscribe, modes: [Mode; 4]) -> String {
    let Subscribe { host, port, stable, threshold, .. } = subscribe;
    let (mv, st) = (decimal(*threshold), stable.0.as_millis());
    let [a, b, c, d] = modes.map(|mode| match mode {
        Mode::Digital => 'd',
        Mode::Volts => 'v',
        Mode::Milliamps => 'i',
    });
    format!(
        "{SUBSCRIBE}?mv={mv}&st={st}&host={host}&port={port}&cmd=/&mode1={a}&mode2={b}&mode3={c}&mode4={d}"
    )
}

pub fn unsubscribe_target(subscribe: &Subscribe) -> String {
    format!("{SUBSCRIBE}?host={}&port=0&cmd=/", subscribe.host)
}

/// A number from 0 to 30 in plain decimal, within the seven characters that the board reads.
fn decimal(number: f64) -> String {
    format!("{:.4}", number.abs()).trim_end_matches('0').trim_end_matches('.').into()
}
