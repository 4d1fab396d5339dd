//! An item's settings, as the engine uses them.

use std::time::Duration;

use dinrail_host::site::Place;

use super::sensor::Conditioning;
use super::travel::Motor;
use super::{Definition, ItemValue};

#[derive(Clone, Debug)]
pub(super) struct Spec {
    pub(super) definition: Definition,
    pub(super) circuit: Circuit,
    pub(super) valid: Valid,
    pub(super) expires: Option<Duration>,
    pub(super) maintenance: Option<Duration>,
    pub(super) conditioning: Conditioning,
    pub(super) acting: Acting,
    /// Where its table starts, and where each of `definition.channels` is named.
    pub(super) places: Vec<Place>,
}

/// What ties an item to its channels. An item whose circuit is the same runs on through a reload.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Circuit {
    pub(super) outputs: Vec<Terminal>,
    /// A sensor's channels, or a unit's feedback.
    pub(super) inputs: Vec<Terminal>,
    pub(super) scaling: Scaling,
    pub(super) motor: Option<Motor>,
}

impl Circuit {
    pub(super) fn terminals(&self) -> impl Iterator<Item = &Terminal> {
        self.outputs.iter().chain(&self.inputs)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.terminals().next().is_none()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Terminal {
    /// A provider's name stands for its only channel in that direction.
    pub(super) channel: String,
    pub(super) inverted: bool,
}

/// An item's value is its channel's × `scale` + `offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Scaling {
    pub(super) scale: f64,
    pub(super) offset: f64,
}

impl Default for Scaling {
    fn default() -> Self {
        Self { scale: 1.0, offset: 0.0 }
    }
}

impl Scaling {
    pub(super) fn apply(self, raw: f64) -> f64 {
        self.tidy(raw * self.scale + self.offset)
    }

    pub(super) fn undo(self, value: f64) -> f64 {
        self.tidy((value - self.offset) / self.scale)
    }

    /// So that 3 × 0.1 is 0.3, and the end of a range stays inside it.
    fn tidy(self, value: f64) -> f64 {
        if self == Self::default() {
            value
        } else {
            format!("{value:.12e}").parse().unwrap_or(value)
        }
    }
}

/// The values that an item may have.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Valid {
    pub(super) min: Option<f64>,
    pub(super) max: Option<f64>,
    pub(super) above: Option<f64>,
    pub(super) below: Option<f64>,
}

impl Valid {
    pub(super) fn contains(&self, value: f64) -> bool {
        value.is_finite()
            && self.min.is_none_or(|min| value >= min)
            && self.max.is_none_or(|max| value <= max)
            && self.above.is_none_or(|above| value > above)
            && self.below.is_none_or(|below| value < below)
    }

    pub(super) fn admits(&self, value: &ItemValue) -> bool {
        *self == Self::default() || value.number().is_some_and(|number| self.contains(number))
    }
}

/// How a unit takes actions.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Acting {
    pub(super) enabled: bool,
    pub(super) when_busy: WhenBusy,
    pub(super) allow_termination: bool,
    /// `None` allows what the action's timed steps take, and a little more.
    pub(super) timeout: Option<Duration>,
    pub(super) always_execute: bool,
    pub(super) auto_off: Option<Duration>,
    pub(super) update_if_action: bool,
    pub(super) update_after_action: bool,
}

impl Default for Acting {
    fn default() -> Self {
        Self {
            enabled: true,
            when_busy: WhenBusy::Queue,
            allow_termination: true,
            timeout: None,
            always_execute: false,
            auto_off: None,
            update_if_action: false,
            update_after_action: true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum WhenBusy {
    Refuse,
    Queue,
    Replace,
}
