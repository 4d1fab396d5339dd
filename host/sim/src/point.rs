//! The things in a simulation that a person can set or watch.

use std::fmt;

use serde::Serialize;
use serde_json::Value as Json;

/// One terminal, line, register or file of a simulated device.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Point {
    /// `<provider>.<terminal>`, or `<provider>.<grant>.<what>`.
    pub name: String,
    /// What people see. It may be empty.
    pub label: String,
    /// The type of its value.
    pub kind: Kind,
    /// Whether it can be set.
    pub direction: Direction,
    /// Its value now.
    pub value: Value,
    /// The unit of an analog value. It may be empty.
    pub unit: String,
}

/// The type of a point's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// On or off.
    Digital,
    /// A number.
    Analog,
    /// Any text.
    Text,
}

/// Which way a point's value goes, as its provider sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// From the plant, which is whoever sets it.
    Input,
    /// To the plant. It can only be watched.
    Output,
}

/// A point's value. In JSON it is a plain boolean, number or string.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Value {
    /// On or off.
    Digital(bool),
    /// A number.
    Analog(f64),
    /// Any text.
    Text(String),
}

impl Point {
    /// A point that can be set.
    pub fn input(name: impl Into<String>, value: impl Into<Value>) -> Self {
        let (name, value, direction) = (name.into(), value.into(), Direction::Input);
        Self {
            name,
            label: String::new(),
            kind: value.kind(),
            direction,
            value,
            unit: String::new(),
        }
    }

    /// A point that can only be watched.
    pub fn output(name: impl Into<String>, value: impl Into<Value>) -> Self {
        Self { direction: Direction::Output, ..Self::input(name, value) }
    }

    /// The same point with a label.
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: label.into(), ..self }
    }

    /// The same point with a unit.
    pub fn unit(self, unit: impl Into<String>) -> Self {
        Self { unit: unit.into(), ..self }
    }
}

impl Kind {
    /// `json` as a value of this kind. A shell has only text, so text is read where it can be.
    pub(crate) fn read(self, json: &Json) -> Option<Value> {
        let text = match json {
            Json::String(text) => text.clone(),
            Json::Bool(_) | Json::Number(_) => json.to_string(),
            _ => return None,
        };
        match (self, text.trim()) {
            (Self::Digital, "true" | "on" | "1" | "1.0") => Some(true.into()),
            (Self::Digital, "false" | "off" | "0" | "0.0") => Some(false.into()),
            (Self::Digital, _) => None,
            (Self::Analog, text) => {
                text.parse().ok().filter(|n: &f64| n.is_finite()).map(Value::Analog)
            }
            (Self::Text, _) => Some(Value::Text(match json {
                // A file holds a switch as 1 or 0, and the kernel never writes "20.0" for 20.
                Json::Bool(on) => u8::from(*on).to_string(),
                Json::Number(_) => text.strip_suffix(".0").unwrap_or(&text).into(),
                _ => text,
            })),
        }
    }

    pub(crate) fn wanted(self) -> &'static str {
        match self {
            Self::Digital => "true or false",
            Self::Analog => "a number",
            Self::Text => "text",
        }
    }
}

impl Value {
    /// Its type.
    pub fn kind(&self) -> Kind {
        match self {
            Self::Digital(_) => Kind::Digital,
            Self::Analog(_) => Kind::Analog,
            Self::Text(_) => Kind::Text,
        }
    }

    /// Whether it is on, or a number other than zero.
    pub fn is_on(&self) -> bool {
        self.number() != 0.0
    }

    /// It as a number: 1 for on, and 0 for off or for text that holds none.
    pub fn number(&self) -> f64 {
        match self {
            Self::Digital(on) => f64::from(*on),
            Self::Analog(number) => *number,
            Self::Text(text) => text.trim().parse().unwrap_or(0.0),
        }
    }

    /// It as a whole number of the type `T`, or what to give instead.
    pub fn whole<T: TryFrom<i64>>(&self) -> Result<T, String> {
        let whole = Some(self.number()).filter(|number| number.fract() == 0.0);
        let fitting = whole.and_then(|number| T::try_from(number as i64).ok());
        fitting.ok_or_else(|| {
            format!("give a whole number that fits in {}", std::any::type_name::<T>())
        })
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Digital(on) => on.fmt(f),
            Self::Analog(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

impl From<bool> for Value {
    fn from(on: bool) -> Self {
        Self::Digital(on)
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Analog(number)
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}
