//! What the library asks of the host outside its scans.

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Kind, Status};

/// Each is answered with an [`Outcome`], and may be sent again if that was lost.
#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Gives a [`Standing`].
    Standing,
    /// Gives every declared channel as a [`Listed`].
    List,
    /// Gives the channel's place in the table, and claims it if it is an output.
    Bind(Binding),
}

/// All that a program can ask. Each is answered like a [`Request`].
#[derive(Serialize, Deserialize)]
pub enum Query {
    /// Gives the number of debts.
    Debts,
    /// It is sent as the request alone.
    #[serde(untagged)]
    Request(Request),
}

/// A channel as the program asked for it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Binding {
    /// `<provider>.<name>`.
    pub name: String,
    /// What the program takes it for.
    pub kind: Kind,
}

/// How a site that scans is doing.
#[derive(Serialize, Deserialize)]
pub struct Standing {
    /// What its site file suggests.
    pub terms: Terms,
    /// Some provider has neither answered its first read nor failed.
    pub starting: bool,
}

/// How long each side waits for the other.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Terms {
    /// The program waits this long for its inputs.
    pub read_deadline: Duration,
    /// The program's outputs last this long from the read that they were worked out from.
    pub scan_timeout: Duration,
}

/// A declared channel.
#[derive(Serialize, Deserialize)]
pub struct Listed {
    /// Its name and kind.
    pub binding: Binding,
    /// Its name for people.
    pub label: String,
    /// Empty for a digital channel or a plain number.
    pub unit: String,
    /// The low end of its range.
    pub min: Option<f64>,
    /// The high end.
    pub max: Option<f64>,
    /// Who writes it, unless that is left to clients.
    pub writer: Option<String>,
}

/// A value, or why there is none.
pub type Outcome<T = ()> = Result<T, Failure>;

/// Why a call did not succeed.
#[derive(Debug, Serialize, Deserialize)]
pub struct Failure {
    /// For the program.
    pub status: Status,
    /// For people. It is borrowed in a scan, which must not allocate.
    pub message: Cow<'static, str>,
}

impl Status {
    /// A failure with this status.
    pub fn because(self, message: impl Into<Cow<'static, str>>) -> Failure {
        Failure { status: self, message: message.into() }
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Status::Failed.because(format!("cannot talk to the host: {error}"))
    }
}
