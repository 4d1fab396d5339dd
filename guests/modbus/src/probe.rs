//! Asks a unit something when no input does, so that its outputs do not look good after its death.

use dinrail_sdk::{Error, Value, log};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::address::{Address, Span};
use crate::config::Config;
use crate::link::{Link, Miss};

#[derive(Clone, Copy, Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Setting {
    At(Address),
    Default(bool),
}

/// By hand, since an untagged enum would hide what is wrong with an address.
impl<'de> Deserialize<'de> for Setting {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Bool(on) => Ok(Self::Default(on)),
            other => Address::deserialize(other).map(Self::At).map_err(de::Error::custom),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Probe {
    Off,
    /// An output, which not every unit lets one read.
    Untried(Span),
    /// Silence here means that the unit is gone.
    Trusted(Span),
    /// The unit ignores reads of its outputs, so only writing shows that it is there.
    Ignored,
}

impl Probe {
    pub fn new(config: &Config) -> Self {
        let first_output = config.outputs().map(|(span, _)| span).min();
        match config.probe {
            Some(Setting::At(address)) => Self::Trusted(Span::single(address)),
            Some(Setting::Default(false)) => Self::Off,
            _ => first_output.map_or(Self::Off, Self::Untried),
        }
    }

    pub fn span(self) -> Option<Span> {
        if let Self::Untried(span) | Self::Trusted(span) = self { Some(span) } else { None }
    }

    /// An exception is as good an answer as a value.
    pub fn ask(&mut self, link: &mut Link) -> Result<(), Miss> {
        let Some(span) = self.span() else { return Ok(()) };
        match (link.read(span), *self) {
            (Ok(Err(refusal)), Self::Trusted(_)) if refusal.denied => {
                return Err(Miss::Down(Error::Invalid(refusal.reason)));
            }
            // The point's own write reports that the grant lacks it.
            (Ok(Err(refusal)), _) if refusal.denied => *self = Self::Ignored,
            (Ok(_), _) => *self = Self::Trusted(span),
            (Err(Miss::Silence(error) | Miss::Down(error)), Self::Untried(_)) => {
                log::warn!(
                    "{error}; so only writes show that the unit is there: set `probe` to an \
                     address that it answers"
                );
                *self = Self::Ignored;
            }
            (Err(miss), _) => return Err(miss),
        }
        Ok(())
    }
}
