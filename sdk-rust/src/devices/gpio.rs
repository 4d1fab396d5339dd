//! GPIO lines. Levels and edges are logical: the host applies `active_low`.

use std::time::Duration;

use embedded_hal::digital;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Error, Result, host};

/// The resistor on an input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Bias {
    /// Whatever the line has already.
    #[default]
    AsIs,
    /// None.
    Disabled,
    /// To the supply.
    PullUp,
    /// To ground.
    PullDown,
}

/// How an output drives its line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Drive {
    /// Both high and low.
    #[default]
    PushPull,
    /// Only low.
    OpenDrain,
    /// Only high.
    OpenSource,
}

/// Which edges of an input matter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Edges {
    /// Neither.
    #[default]
    None,
    /// From off to on.
    Rising,
    /// From on to off.
    Falling,
    /// Either.
    Both,
}

impl Edges {
    /// Whether a rising, or else a falling, edge is one of these.
    pub fn includes(self, rising: bool) -> bool {
        self == Self::Both || self == if rising { Self::Rising } else { Self::Falling }
    }
}

/// A line to read. Name what differs from the default: `Input { bias, ..Input::new(17) }`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Input {
    /// The line's number on its chip.
    pub offset: u32,
    /// Whether a low line is on.
    pub active_low: bool,
    /// Its resistor.
    pub bias: Bias,
    /// How many microseconds a level must last to count.
    pub debounce_us: u32,
    /// The edges that [`Lines::take_edges`] reports.
    pub edges: Edges,
}

impl Input {
    /// An active-high input with no debounce and no edges.
    pub fn new(offset: u32) -> Self {
        Self { offset, ..Self::default() }
    }
}

/// A line to drive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Output {
    /// The line's number on its chip.
    pub offset: u32,
    /// Whether on drives the line low.
    pub active_low: bool,
    /// How it drives.
    pub drive: Drive,
}

impl Output {
    /// An active-high, push-pull output.
    pub fn new(offset: u32) -> Self {
        Self { offset, ..Self::default() }
    }
}

/// A change on an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    /// The line's number on its chip.
    pub offset: u32,
    /// Whether it went from off to on.
    pub rising: bool,
    /// The kernel's timestamp, in nanoseconds.
    pub at_ns: u64,
}

impl Edge {
    /// When it happened, on the clock of [`clock::now`](crate::clock::now).
    pub fn at(&self) -> Duration {
        Duration::from_nanos(self.at_ns)
    }
}

/// Up to 64 inputs and 64 outputs. Bit n stands for the nth line in the list given to `open`.
///
/// The host owns the lines: they keep their level when this is dropped.
#[derive(Debug)]
pub struct Lines(host::gpio::Lines);

impl Lines {
    /// Opens lines of a `gpio` grant.
    pub fn open(grant: &str, inputs: &[Input], outputs: &[Output]) -> Result<Self> {
        host::gpio::Lines::open(grant, inputs, outputs).map(Self)
    }

    /// The levels of the inputs.
    #[inline]
    pub fn read(&self) -> Result<u64> {
        self.0.read()
    }

    /// Sets the outputs in `mask`, and ends any PWM on them.
    #[inline]
    pub fn write(&self, levels: u64, mask: u64) -> Result<()> {
        self.0.write(levels, mask)
    }

    /// Starts software PWM, timed by the host, on the output at `offset`. `duty` runs from 0 to 1.
    pub fn pwm(&self, offset: u32, hertz: f64, duty: f64) -> Result<()> {
        self.0.pwm(offset, hertz, duty)
    }

    /// The edges since the last call, oldest first, and how many were lost to overflow.
    pub fn take_edges(&self) -> Result<(Vec<Edge>, u32)> {
        self.0.take_edges()
    }
}

/// One input, for embedded-hal drivers. High means on.
#[derive(Debug)]
pub struct InputPin(Lines);

impl InputPin {
    /// Opens one line of a `gpio` grant.
    pub fn open(grant: &str, input: Input) -> Result<Self> {
        Lines::open(grant, &[input], &[]).map(Self)
    }
}

/// One output, for embedded-hal drivers. High means on.
#[derive(Debug)]
pub struct OutputPin(Lines);

impl OutputPin {
    /// Opens one line of a `gpio` grant, and leaves its level alone.
    pub fn open(grant: &str, output: Output) -> Result<Self> {
        Lines::open(grant, &[], &[output]).map(Self)
    }
}

impl digital::Error for Error {
    fn kind(&self) -> digital::ErrorKind {
        digital::ErrorKind::Other
    }
}

impl digital::ErrorType for InputPin {
    type Error = Error;
}

impl digital::InputPin for InputPin {
    fn is_high(&mut self) -> Result<bool> {
        Ok(self.0.read()? & 1 == 1)
    }

    fn is_low(&mut self) -> Result<bool> {
        Ok(!self.is_high()?)
    }
}

impl digital::ErrorType for OutputPin {
    type Error = Error;
}

impl digital::OutputPin for OutputPin {
    fn set_low(&mut self) -> Result<()> {
        self.0.write(0, 1)
    }

    fn set_high(&mut self) -> Result<()> {
        self.0.write(1, 1)
    }
}
