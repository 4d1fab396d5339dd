//! What dinrail's processes and its C library pass to each other. It is private to one version of
//! dinrail, and no interface for other programs.
//!
//! `libdinrail` starts the host with a socket as its standard input, the *lifeline*:
//!
//! 1. The guardian sends its [`VERSION`], and the library sends the descriptor of a [`Table`].
//! 2. For each [`Request`] the library passes a new socket, which the scan process answers. So the
//!    lifeline holds no half of a message when one scan process follows another.
//! 3. Scans go through the table alone.
//! 4. The library shuts its side down. The guardian ends the site, and sends an [`Outcome`].

mod codes;
mod messages;
mod table;
mod wire;

pub use codes::{Kind, Quality, Status};
pub use messages::{Binding, Failure, Listed, Outcome, Query, Request, Standing, Terms};
pub use table::{Answer, CAPACITY, Command, Moment, Post, Question, Reading, Table};
pub use wire::Wire;

/// The library works only with a host of the very same version.
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The hidden subcommand that runs a site for the library.
pub const SUBCOMMAND: &str = "__serve";
