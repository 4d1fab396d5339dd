//! Where an `http` grant leads, and how the two sides know each other.

use std::fmt;
use std::path::PathBuf;

use super::auth::Auth;
use crate::grant::socket::{Endpoint, Remote};
use crate::site::Problem;
use crate::site::reader::{Field, Section};

/// A server. `Display` gives its origin, such as `https://plc.example:8443`, without a default port.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    pub(super) tls: bool,
    pub(super) remote: Remote,
    pub(super) ca: Option<PathBuf>,
    pub(super) auth: Option<Auth>,
}

impl Server {
    pub(super) fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        let text = target.text()?;
        if text.contains('@') {
            let fix = "remove the user and password, and name them with auth";
            return Err(target.problem("an origin has no credentials", fix));
        }
        let (tls, authority) = match text.split_once("://") {
            Some(("http", rest)) => (false, rest),
            Some(("https", rest)) => (true, rest),
            _ => return Err(target.expected("an origin", "\"http://192.0.2.10\"")),
        };
        let authority = authority.strip_suffix('/').unwrap_or(authority);
        if authority.contains(['/', '?', '#']) {
            let fix = "end it after the host and port, and put the path in allow";
            return Err(target.problem("an origin has no path", fix));
        }
        if let Some(ca) = table.get("ca").filter(|_| !tls) {
            return Err(ca.problem("plain http has no certificate", "use https://, or remove ca"));
        }
        let remote = Remote::parse(authority, Some(default_port(tls)));
        Ok(Self {
            tls,
            remote: remote.map_err(|mistake| mistake.at(target))?,
            ca: table.optional("ca", Field::path)?,
            auth: table.optional("auth", Auth::parse)?,
        })
    }

    pub(in crate::grant) fn endpoint(&self) -> Endpoint {
        Endpoint::Tcp(self.remote.clone())
    }

    /// Whether both are one device. Its two default ports are taken to lead to the same outputs.
    pub(super) fn same_place(&self, other: &Self) -> bool {
        let plain = |server: &Self| {
            let port = if server.has_default_port() { 80 } else { server.remote.port };
            Endpoint::Tcp(Remote { port, ..server.remote.clone() })
        };
        plain(self).same_place(&plain(other))
    }

    fn has_default_port(&self) -> bool {
        self.remote.port == default_port(self.tls)
    }
}

fn default_port(tls: bool) -> u16 {
    if tls { 443 } else { 80 }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let authority = self.remote.to_string();
        let host = authority.rsplit_once(':').filter(|_| self.has_default_port());
        let scheme = if self.tls { "https" } else { "http" };
        write!(f, "{scheme}://{}", host.map_or(authority.as_str(), |(host, _)| host))
    }
}
