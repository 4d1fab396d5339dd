//! Which spidev node a grant has, how fast, and the frames that make it safe.

use std::fmt;
use std::path::PathBuf;

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::grant::sharing::{bytes, listed, same_path};
use crate::grant::{Effect, Node, Rules, Unguarded};
use crate::limits;
use crate::site::Problem;
use crate::site::reader::{Field, Section};

/// A clock that nearly every chip and its wiring can follow.
pub(super) const MODEST_HERTZ: u32 = 1_000_000;

/// The table of an `spi` grant.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    pub(super) path: PathBuf,
    pub(super) max_hertz: u32,
    /// `None` leaves the choice to the provider.
    pub(super) mode: Option<u8>,
    /// Frames, in order.
    pub(super) safe: Vec<Vec<u8>>,
    hold: bool,
    /// The starts of frames that change no output.
    always_allow: Vec<Vec<u8>>,
}

impl Scope {
    /// What clocking out `frame` would do.
    pub(super) fn effect(&self, frame: &[u8]) -> Effect {
        let is_harmless = || self.always_allow.iter().any(|start| frame.starts_with(start));
        if self.safe.iter().any(|safe| safe == frame) {
            Effect::Safe
        } else if self.safe.is_empty() || frame.is_empty() || is_harmless() {
            Effect::Unguarded
        } else {
            Effect::Departs
        }
    }
}

fn frame(field: &Field) -> Result<Vec<u8>, Problem> {
    let no_table = |_| field.expected("a list of frames", "[{ write = [0, 0] }]");
    let entry = field.section().map_err(no_table)?;
    entry.only(&["write"])?;
    bytes(&entry.require("write", "[0, 0]")?, limits::TRANSFER_BYTES)
}

impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        table.only(&["spi", "max-hertz", "mode", "safe", "always-allow"])?;
        let hold = table.get("safe").is_some_and(|safe| safe.is_hold());
        let max_hertz = table.optional("max-hertz", |field| field.integer(1..=u32::MAX))?;
        Ok(Self {
            path: target.path().map_err(|_| target.expected("a path", "\"/dev/spidev0.0\""))?,
            max_hertz: max_hertz.unwrap_or(MODEST_HERTZ),
            mode: table.optional("mode", |field| field.integer(0..=3))?,
            safe: if hold { Vec::new() } else { table.each("safe", frame)? },
            hold,
            always_allow: table.each("always-allow", frame)?,
        })
    }

    fn shared_output(&self, other: &Self) -> Option<String> {
        same_path(&self.path, &other.path).then(|| self.path.display().to_string())
    }

    fn unguarded(&self) -> Option<Unguarded> {
        (self.safe.is_empty() && !self.hold).then(|| Unguarded {
            what: self.path.display().to_string(),
            example: "[{ write = [0, 0] }]".into(),
        })
    }

    fn has_safe_values(&self) -> bool {
        !self.safe.is_empty()
    }

    fn includes(&self, other: &Self) -> bool {
        self.path == other.path
            && self.max_hertz >= other.max_hertz
            && (self.mode.is_none() || self.mode == other.mode)
    }

    fn covers(&self, node: &Node) -> bool {
        matches!(node, Node::Spi(node) if node.path == self.path)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "spi {}; up to {} Hz", self.path.display(), self.max_hertz)?;
        if let Some(mode) = self.mode {
            write!(f, "; mode {mode}")?;
        }
        for (key, frames) in [("safe", &self.safe), ("always-allow", &self.always_allow)] {
            if !frames.is_empty() {
                write!(f, "; {key} {}", listed(frames.iter().map(hex::encode)))?;
            }
        }
        f.write_str(if self.hold { "; hold" } else { "" })
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let frames = |frames: &[Vec<u8>]| -> Value {
            frames.iter().map(|frame| json!({ "write": frame })).collect()
        };
        let mut table = json!({
            "spi": self.path.to_string_lossy(),
            "max-hertz": self.max_hertz,
            "safe": if self.hold { "hold".into() } else { frames(&self.safe) },
            "always-allow": frames(&self.always_allow),
        });
        if let Some(mode) = self.mode {
            table["mode"] = mode.into();
        }
        table.serialize(serializer)
    }
}
