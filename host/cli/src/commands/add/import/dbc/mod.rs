//! Reads a DBC file into the `frames` of the `can` provider.

mod database;
mod statements;

use std::collections::HashMap;

use anyhow::Result;
use can_dbc::{ByteOrder, Message, MessageId, MultiplexIndicator, Signal, ValueType};
use database::{Database, Frame};
use dinrail_host::site::suggest;
use serde_json::{Value as Json, json};

use super::outputs::{Output, Safe};
use super::{LINE, Object, Report, SafeValues, names, number};

/// J1939's address for no node, which a DBC file gives where any may send.
const NULL_ADDRESS: u32 = 254;
/// The provider's own `timeout`, in milliseconds.
const USUAL_TIMEOUT: u64 = 1000;
/// A signal is at fault once so many of its cycles have passed.
const MISSED_CYCLES: u64 = 3;

#[derive(clap::Args)]
#[group(id = "dbc-options", requires = "dbc", conflicts_with = "points", multiple = true)]
pub struct Options {
    /// Take only this frame of the DBC file, and those that --output names
    #[arg(long, value_name = "NAME")]
    frame: Vec<String>,
    /// How frames with 29-bit ids are told apart [default: pgn if the file says J1939]
    #[arg(long = "match", value_name = "BY")]
    matching: Option<Matching>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Matching {
    /// By the whole id
    Id,
    /// By J1939 parameter group and addresses, at any priority
    Pgn,
}

/// Channels' names, by their lines.
type Names = HashMap<usize, String>;

pub fn read(
    text: &str,
    options: &Options,
    outputs: &[Output],
    report: &mut Report,
) -> Result<(Object, SafeValues)> {
    let database = Database::parse(text, report)?;
    let all = || database.frames.iter().map(|frame| frame.name.as_str());
    if let Some(name) = options.frame.iter().find(|name| !all().any(|it| it == *name)) {
        return Err(report.refusal(0, format!("it has no frame {name:?}"), &suggest(name, all())));
    }
    let flag = |name: &str| outputs.iter().rfind(|output| output.name == name);
    let is_wanted = |frame: &&Frame| {
        options.frame.is_empty()
            || options.frame.contains(&frame.name)
            || flag(&frame.name).is_some()
    };
    let names = channel_names(&database);
    let (mut frames, mut safe) = (Vec::new(), SafeValues::default());
    for frame in database.frames.iter().filter(is_wanted) {
        let Some(message) = &frame.message else {
            let form = "BO_ 256 Name: 8 Sender, with an id of up to 29 bits";
            report.unusable(frame.line, format!("a frame is written as {form}"));
            continue;
        };
        let signals = signals(&database, frame, message, &names, report);
        let sent = flag(&frame.name);
        if signals.is_empty() && sent.is_none() {
            report.note(frame.line, format!("{} has no signal, and is left out", frame.name));
            continue;
        }
        let mut keys = identity(&database, message, options, sent.is_some());
        if keys.contains_key("pgn") && !frames.iter().any(|it: &Json| !it["pgn"].is_null()) {
            report.note(
                frame.line,
                "J1939 frames are matched by PGN; for whole ids, pass --match id",
            );
        }
        if database.is_fd(message) || *message.size() > 8 && !database.is_j1939(message) {
            keys.insert("fd".into(), true.into());
        }
        let cycle = database.cycle(message);
        if let Some(sent) = sent {
            keys.insert("output".into(), true.into());
            keys.insert("length".into(), (*message.size()).into());
            keys.extend(cycle.map(|cycle| ("cycle".into(), format!("{cycle}ms").into())));
            // J1939 sends ones for what is not available.
            keys.extend(database.is_j1939(message).then(|| ("fill".into(), 0xff.into())));
            for signal in &signals {
                let name = signal["name"].as_str().unwrap_or_default();
                if !signals.iter().any(|other| other["multiplexer"] == name) {
                    let value = flag(name).and_then(|it| it.safe).or(sent.safe);
                    safe.0.insert(name.into(), safe_value(frame, signal, value, report)?);
                }
            }
        } else if let Some(timeout) = cycle.and_then(|cycle| timeout(cycle, &signals)) {
            keys.insert("timeout".into(), format!("{timeout}ms").into());
        }
        keys.insert("signals".into(), signals.into());
        keys.insert(LINE.into(), frame.line.into());
        frames.push(Json::from(keys));
    }
    let is_used = |it: &&Output| safe.0.contains_key(&it.name) || all().any(|name| name == it.name);
    if let Some(Output { name, .. }) = outputs.iter().find(|output| !is_used(output)) {
        let cause = format!("{name:?} is neither a frame nor a signal of one that --output names");
        return Err(report.refusal(0, cause, &suggest(name, all())));
    }
    Ok((Object::from_iter([("frames".into(), frames.into())]), safe))
}

/// Over the whole file, so that a name does not depend on `--frame`.
fn channel_names(database: &Database) -> Names {
    let (mut lines, mut wanted) = (Vec::new(), Vec::new());
    for frame in &database.frames {
        for (line, signal) in &frame.signals {
            let Some((message, signal)) = frame.message.as_ref().zip(signal.as_ref()) else {
                continue;
            };
            let long = database.details(message, signal).and_then(|it| it.long_name.as_ref());
            lines.push(*line);
            let name = names::from_text(long.unwrap_or(signal.name()));
            wanted.push((name, names::from_text(&frame.name)));
        }
    }
    lines.into_iter().zip(names::distinct(&wanted)).collect()
}

fn identity(database: &Database, message: &Message, options: &Options, is_sent: bool) -> Object {
    let by_pgn = options.matching.map_or(database.is_j1939(message), |by| by == Matching::Pgn);
    let mut keys = Vec::new();
    match *message.id() {
        MessageId::Extended(id) if by_pgn && !is_sent => {
            let (group, source) = (id >> 8 & 0x3ffff, id & 0xff);
            let destination = (group >> 8 & 0xff < 240).then_some(group & 0xff);
            keys.push(("pgn", json!(group - destination.unwrap_or(0))));
            let addresses = [("source", Some(source)), ("destination", destination)];
            keys.extend(addresses.into_iter().filter_map(|(key, address)| {
                Some((key, json!(address.filter(|it| *it < NULL_ADDRESS)?)))
            }));
        }
        MessageId::Extended(id) => {
            keys.push(("id", json!(format!("{id:#x}"))));
            keys.extend((id <= 0x7ff).then_some(("extended", json!(true))));
        }
        MessageId::Standard(id) => keys.push(("id", json!(format!("{id:#x}")))),
    }
    keys.into_iter().map(|(key, value)| (key.into(), value)).collect()
}

/// In milliseconds, if the usual one is too short. Multiplexed signals take turns.
fn timeout(cycle: u64, signals: &[Json]) -> Option<u64> {
    let turn = |signal: &Json| format!("{} {}", signal["multiplexer"], signal["when"]);
    let multiplexed = signals.iter().filter(|signal| !signal["when"].is_null());
    let turns = multiplexed.map(turn).collect::<std::collections::HashSet<_>>().len().max(1);
    Some(cycle.saturating_mul(MISSED_CYCLES * turns as u64)).filter(|it| *it > USUAL_TIMEOUT)
}

fn signals(
    database: &Database,
    frame: &Frame,
    message: &Message,
    names: &Names,
    report: &mut Report,
) -> Vec<Json> {
    let mut signals = Vec::new();
    for (line, signal) in &frame.signals {
        let Some(signal) = signal else {
            let form = r#"SG_ Name : 0|16@1+ (0.1,0) [0|100] "unit" Receiver"#;
            report.unusable(*line, format!("a signal is written as {form}"));
            continue;
        };
        let (details, name) = (database.details(message, signal), &names[line]);
        if name != signal.name() {
            report.note(*line, format!("{} is named {name}", signal.name()));
        }
        let mut keys = json!({ "name": name, "start": signal.start_bit, "length": signal.size });
        if *signal.byte_order() == ByteOrder::BigEndian {
            keys["order"] = "big".into();
        }
        if details.is_some_and(|it| it.is_float) {
            keys["type"] = "float".into();
        } else if *signal.value_type() == ValueType::Signed {
            keys["type"] = "signed".into();
        }
        for (key, value, usual) in [("scale", signal.factor, 1.0), ("offset", signal.offset, 0.0)] {
            if value != usual {
                keys[key] = number(value);
            }
        }
        if !signal.unit().trim().is_empty() {
            keys["unit"] = statements::unescaped(signal.unit().trim()).into();
        }
        // [0|0] stands for no range.
        if signal.min != signal.max && !is_digital(&keys) {
            (keys["min"], keys["max"]) = (number(signal.min), number(signal.max));
        }
        match multiplexing(database, frame, message, signal) {
            Ok(None) => {}
            Ok(Some((multiplexer, when))) => {
                (keys["multiplexer"], keys["when"]) = (names[&multiplexer].as_str().into(), when);
            }
            Err(cause) => {
                report.unusable(*line, format!("{name}: {cause}"));
                continue;
            }
        }
        if let Some(details) = details.filter(|it| !it.comment.is_empty()) {
            keys["label"] = details.comment.as_str().into();
        }
        keys[LINE] = (*line).into();
        signals.push(keys);
    }
    signals
}

/// The line of its multiplexer, and the values of that for which the signal is in the frame.
fn multiplexing(
    database: &Database,
    frame: &Frame,
    message: &Message,
    signal: &Signal,
) -> Result<Option<(usize, Json)>, &'static str> {
    use MultiplexIndicator::{MultiplexedSignal, Multiplexor, MultiplexorAndMultiplexedSignal};
    let only = |test: &dyn Fn(&Signal) -> bool| {
        let mut found = frame.signals.iter().filter(|(_, it)| it.as_ref().is_some_and(test));
        let first = found.next().filter(|_| found.next().is_none());
        first.map(|(line, _)| *line).ok_or("it is not clear which signal is its multiplexer")
    };
    let stated = database.details(message, signal).map_or(&[][..], |it| &it.multiplexing);
    if let Some(first) = stated.first() {
        let name = first.multiplexor_signal_name();
        if stated.iter().any(|it| it.multiplexor_signal_name() != name) {
            return Err("it has more than one multiplexer");
        }
        let ranges = stated.iter().flat_map(|it| it.mappings());
        let when = ranges.map(|range| match (range.min_value(), range.max_value()) {
            (first, last) if first == last => json!(first),
            (first, last) => json!(format!("{first}-{last}")),
        });
        return Ok(Some((only(&|it| it.name() == name)?, when.collect())));
    }
    match *signal.multiplexer_indicator() {
        MultiplexedSignal(value) | MultiplexorAndMultiplexedSignal(value) => {
            Ok(Some((only(&|it| *it.multiplexer_indicator() == Multiplexor)?, value.into())))
        }
        _ => Ok(None),
    }
}

fn is_digital(signal: &Json) -> bool {
    signal["length"] == 1
        && ["type", "scale", "offset", "unit"].iter().all(|it| signal[it].is_null())
}

/// A frame is sent whole and in stop too, so none of its signals can hold.
fn safe_value(frame: &Frame, signal: &Json, safe: Option<Safe>, report: &Report) -> Result<Json> {
    let (line, name) = (frame.line, signal["name"].as_str().unwrap_or_default());
    let fix = format!("pass --output {name}=VALUE, or --output {}=0 for all the rest", frame.name);
    match safe {
        None | Some(Safe::Hold) => Err(report.refusal(
            line,
            format!("{name} is sent in stop too, so it needs a value"),
            &fix,
        )),
        Some(safe) => (safe.for_channel(is_digital(signal)))
            .map_err(|cause| report.refusal(line, format!("{name}: {cause}"), &fix)),
    }
}
