//! What the guardian and its scan process say to each other. Both are the same binary.
//!
//! The child's standard input is a socket, the *door*. For each [`Request`] the child passes a new
//! socket through it, so one that gets stuck holds up no other. The guardian sends [`Command`]s
//! the other way. When either process ends, the other sees the door close.

use std::path::PathBuf;

use dinrail_host::Mode;
use dinrail_host::grant::{DeviceError, Node};
use dinrail_host::plugin::Shelf;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Answered with the pulse, the state lock, the control socket, and then a [`Briefing`].
    Hello,
    /// Answered with `Result<(), OpenError>`, and after `Ok` the descriptor.
    Open(Node),
    /// Answered with `Result<(), Refusal>`, and after `Ok` a [`Briefing`]. The child then sends
    /// whether it applied that, and waits for `()`. Meanwhile both sites' grants can be opened.
    Reload,
    /// Answered with `()`.
    Tell(Notice),
}

#[derive(Serialize, Deserialize)]
pub enum Notice {
    /// It cannot run the site, and has opened nothing.
    Refused(Refusal),
    /// The site is sound. From now on the child may drive outputs.
    Checked,
    /// The thread with this id is about to scan.
    Scanning(i32),
    Mode(Mode),
    /// It has shut down, with this error if any.
    Finished(Option<String>),
}

#[derive(Serialize, Deserialize)]
pub enum Command {
    Finish,
    Reload,
}

/// A site and its plugins. The compiled code of each follows it as a descriptor.
#[derive(Serialize, Deserialize)]
pub struct Briefing<S = Shelf> {
    pub path: PathBuf,
    pub text: String,
    pub shelf: S,
    /// The mode that the last scan process was in.
    pub mode: Option<Mode>,
}

/// An error that crosses from one process to another, and keeps its exit status.
#[derive(Debug, Serialize, Deserialize)]
pub struct Refusal {
    pub message: String,
    pub wrong_call: bool,
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self { message: format!("{error:#}"), wrong_call: crate::exit::is_wrong_call(&error) }
    }
}

impl Refusal {
    pub fn into_error(self) -> anyhow::Error {
        if self.wrong_call {
            crate::exit::wrong_call(self.message)
        } else {
            anyhow::Error::msg(self.message)
        }
    }
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "DeviceError")]
enum DeviceErrorShape {
    Denied(String),
    Timeout,
    Unavailable(String),
    Device(String),
    Invalid(String),
}

#[derive(Serialize, Deserialize)]
pub struct OpenError(#[serde(with = "DeviceErrorShape")] pub DeviceError);
