//! A logic's options, such as `steps=3|4,bose=1`, as the site file's keys.

use serde_json::Value as Json;

use super::forms::Form;
use super::{Table, loose};
use crate::items::{DORMANT, Logic};
use crate::{Error, Result};

const COMBINING: &[(&str, &str)] =
    &[("avg", "average"), ("min", "min"), ("max", "max"), ("first", "first")];
const WIRINGS: &[(&str, &str)] = &[("default", "power-direction"), ("rdc", "up-down")];

/// EVA's name, the site file's, the form and the meaning of each option but the ports.
const OPTIONS: &[(&str, &str, Form, &str)] = &[
    ("io_label", LABEL, Form::Text, "What items call their port"),
    ("steps", "steps", Form::SecondsEach, "Seconds from each position to the next"),
    ("warmup", "warmup", Form::Seconds, "Seconds added to a move that starts between the ends"),
    ("tuning", "tuning", Form::Seconds, "Seconds added to a move to either end"),
    ("ts", "via-start", Form::Whole, "A move down to here or higher goes to 0 first"),
    ("te", "via-end", Form::Whole, "A move up to here or higher goes to the end first"),
    ("logic", "wiring", Form::Choice(WIRINGS), "With rdc, port runs it up and dport down"),
    (
        "bose",
        "when-unsure",
        Form::Either(["assume", "refuse"]),
        "Do not move from an unknown position",
    ),
    ("gpf", "combine", Form::Choice(COMBINING), "How the readings are combined"),
    ("max_diff", "max-difference", Form::Number, "Drop a reading this far from the others"),
    ("skip_err", "skip-errors", Form::Flag, "Leave failed ports out, rather than fail"),
];
pub(super) const LABEL: &str = "io-label";
/// The keys that ports become.
pub(super) const WIRES: [&str; 4] = ["channel", "direction", "feedback", "invert"];

/// The name, type and meaning of each option that a driver with this logic takes.
pub fn logic_keys(logic: Logic) -> Vec<(&'static str, String, &'static str)> {
    let keys = logic.keys();
    let fits = |key| keys.contains(if key == LABEL { &"channel" } else { &key });
    let options = OPTIONS.iter().filter(|(_, key, ..)| fits(*key));
    options.map(|(name, _, form, help)| (*name, form.describe(), *help)).collect()
}

/// A configuration without ports as the site file's keys, which it may also hold as they are.
/// `null` stands for one to remove.
pub fn options(configuration: &Table) -> Result<Table> {
    let option = |(name, value): (&String, &Json)| {
        let known = OPTIONS.iter().find(|(known, ..)| known == name);
        match known {
            _ if name.starts_with('_') => Err(Error::Unsupported(format!(
                "{name}: a provider takes no options from an item; give them to set_phi_prop"
            ))),
            _ if loose::is_nothing(value) => {
                Ok((known.map_or(name.as_str(), |(_, key, ..)| key).into(), Json::Null))
            }
            Some((_, key, form, _)) => Ok(((*key).into(), form.read(name, value)?)),
            None => Ok((name.clone(), value.clone())),
        }
    };
    configuration.iter().map(option).collect()
}

/// The opposite, of an item's or a driver's table.
pub fn configuration(table: &Table) -> Table {
    let of_logics: Vec<_> = Logic::ALL.iter().flat_map(|(_, logic)| logic.keys()).collect();
    let is_own =
        |key: &str| of_logics.contains(&key) && !WIRES.contains(&key) && !DORMANT.contains(&key);
    let entry = |(key, value): (&String, &Json)| {
        in_evas_words(key, value).or_else(|| is_own(key).then(|| (key.clone(), value.clone())))
    };
    table.iter().filter_map(entry).collect()
}

/// An option's name and value, if EVA has a way to say them.
pub(super) fn in_evas_words(key: &str, value: &Json) -> Option<(String, Json)> {
    let (name, _, form, _) = OPTIONS.iter().find(|(_, known, ..)| *known == key)?;
    Some(((*name).into(), form.show(value)?))
}
