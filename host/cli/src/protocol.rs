//! What the guardian and its scan process say to each other. Both are the same binary.
//!
//! The child's standard input is a socket, the *door*. For each [`Request`] the child passes a new
//! socket through it, so one that gets stuck holds up no other. The guardian sends [`Command`]s
//! the other way. When either process ends, the other sees the door close.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use dinrail_exchange::Binding;
use dinrail_host::grant::{DeviceError, Grant, Node, Scope};
use dinrail_host::plugin::{Catalog, Shelf};
use dinrail_host::site::SiteError;
use dinrail_host::{Debt, Mode, Site};
use dinrail_server::Files;
use serde::{Deserialize, Serialize};

use crate::loading::Checked;

#[derive(Serialize, Deserialize)]
pub enum Request {
    /// Answered with the state folder, the pulse, the state lock, the control socket, whether
    /// there is a site lock (and if so its listener and folder), the names that have resolved, whether
    /// a program drives the scans (and if so its lifeline, table and bindings), and a [`Briefing`].
    Hello,
    /// Each `()` that follows is answered with another.
    Echo,
    /// A host that the site file names. Answered with [`Addresses`].
    LookUp(String),
    /// Answered with `Result<(), OpenError>`, and after `Ok` the descriptor.
    Open(Node),
    /// The site file as it now is, or with this text. Answered with a `Result`, and after `Ok` a
    /// [`Briefing`]. The child then sends whether it has committed that, and `()` once what it gave
    /// up is safe or a debt. It gets the `Result` of saving. Meanwhile both sites' grants can be opened.
    Reload(Option<String>),
    /// Answered with a `Result` of a [`Shelf`], and the code of each plugin on it.
    AllPlugins,
    /// The component follows, to the end of the stream. Answered with a `Result` of its id.
    Install { signature: Option<String>, id: Option<String> },
    /// With a time, NEXUS hosts too. Answered with a `Result` of a list.
    Discover(Option<Duration>),
    /// The plugin with this id. Answered with a `Result`.
    Remove(String),
    /// The program has bound this channel at this place. Answered with whether that is noted.
    Remember(usize, Binding),
    /// Answered with `()`.
    Tell(Notice),
}

pub type Addresses = Result<Vec<IpAddr>, OpenError>;

/// What a host says to whoever connects to its site's lock: the text of the site that it runs, or
/// why it will not obey. `dinrail safe` sends how long the devices may take, and gets [`Stopped`].
pub type Greeting = Result<String, String>;

#[derive(Serialize, Deserialize)]
pub struct Stopped {
    /// Why the stop is not saved.
    pub problem: Option<String>,
    /// The tables of the grants whose safe values are written.
    pub written: Vec<String>,
    /// What it still owes under grants that the site no longer has.
    pub debts: Vec<Debt>,
}

#[derive(Serialize, Deserialize)]
pub enum Notice {
    /// It cannot run the site, and has driven no output.
    Refused(dinrail_control::Error),
    /// The site is sound. From now on the child may drive outputs.
    Checked,
    /// The thread with this id is about to scan.
    Scanning(i32),
    Mode(Mode),
    /// What it would owe if it ended now.
    Debts(Vec<Debt>),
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
    pub files: Files,
    /// The mode that the last scan process was in.
    pub mode: Option<Mode>,
    /// What the last scan process, or the last run, still owed.
    pub debts: Vec<Debt>,
    pub world: World,
}

/// Where a site's grants lead.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum World {
    Real,
    Simulated,
    /// Simulated, but for Modbus: that leads to the demo's own server.
    Demo,
}

impl World {
    pub fn is_real_for(self, grant: &Grant) -> bool {
        self == Self::Real || self == Self::Demo && matches!(grant.scope, Scope::Modbus(_))
    }
}

impl Briefing {
    pub fn check(mut self, catalog: &Catalog) -> Result<Checked, SiteError> {
        Checked::new(Site::parse(&self.text, &self.path)?, catalog, &mut self.files)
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
