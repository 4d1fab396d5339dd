//! What an `http` grant allows, and what departs from its safe state.

use std::fmt;

use serde::{Serialize, Serializer};
use serde_json::json;

use super::auth::Auth;
use super::route::Route;
use super::safe::{Entry, SAFE_EXAMPLE};
use super::{Server, headers};
use crate::grant::sharing::listed;
use crate::grant::{Effect, Node, Rules, Unguarded};
use crate::site::Problem;
use crate::site::reader::{Field, Section};

/// The table of an `http` grant.
#[derive(Clone, Debug, PartialEq)]
pub struct Scope {
    server: Server,
    allow: Vec<Route>,
    /// What the provider may send beside the harmless ones.
    pub(super) headers: Vec<String>,
    pub(super) safe: Vec<Entry>,
    hold: bool,
    always_allow: Vec<Entry>,
}

impl Scope {
    /// Where the grant leads.
    pub fn server(&self) -> &Server {
        &self.server
    }

    pub(super) fn allows(&self, route: &Route) -> bool {
        self.allow.iter().any(|rule| rule.matches(route))
    }

    /// The entry of `always-allow` that a request fits.
    pub(super) fn exemption(&self, route: &Route, body: &[u8]) -> Option<&Entry> {
        let fits = |entry: &&Entry| entry.body.is_none() || entry.has_body(body);
        self.always_allow.iter().filter(|entry| entry.route.matches(route)).find(fits)
    }

    /// What a request would do, and the entry of the site file that says so.
    pub(super) fn effect(&self, route: &Route, body: &[u8]) -> (Effect, Option<&Entry>) {
        if let Some(safe) = self.safe.iter().find(|it| it.route == *route && it.has_body(body)) {
            (Effect::Safe, Some(safe))
        } else if let Some(exemption) = self.exemption(route, body) {
            (Effect::Unguarded, Some(exemption))
        } else if self.safe.is_empty() || self.only_reads(route) {
            (Effect::Unguarded, None)
        } else {
            (Effect::Departs, None)
        }
    }

    /// A `GET` with no query is taken to read, unless the safe requests show otherwise: one is a
    /// `GET` of the same path, or switches the device by its path alone.
    fn only_reads(&self, route: &Route) -> bool {
        route.is_get_or_head()
            && route.query.is_none()
            && self.safe_gets().all(|safe| safe.query.is_some() && !safe.shares_path(route))
    }

    fn safe_gets(&self) -> impl Iterator<Item = &Route> {
        self.safe.iter().map(|safe| &safe.route).filter(|route| route.is_get_or_head())
    }

    /// Whether only the host may set the header `name`.
    pub(super) fn reserves(&self, name: &str) -> bool {
        headers::is_the_hosts(name) || self.server.auth.as_ref().map(Auth::header) == Some(name)
    }
}

impl Rules for Scope {
    fn parse(target: &Field, table: &Section) -> Result<Self, Problem> {
        table.only(&["http", "allow", "auth", "ca", "headers", "safe", "always-allow"])?;
        let hold = table.get("safe").is_some_and(|safe| safe.is_hold());
        let mut scope = Self {
            server: Server::parse(target, table)?,
            allow: table.each("allow", Route::parse)?,
            headers: Vec::new(),
            safe: if hold { Vec::new() } else { table.each("safe", Entry::parse_safe)? },
            hold,
            always_allow: table.each("always-allow", Entry::parse)?,
        };
        scope.headers = table.each("headers", |field| match headers::parse_name(field)? {
            name if scope.reserves(&name) => {
                Err(field.problem(format!("only the host sets {name}"), "remove it"))
            }
            name => Ok(name),
        })?;
        if scope.allow.is_empty() && scope.always_allow.is_empty() {
            let fix = "add allow = [\"GET /api/state\"]";
            return Err(table.field.problem("the grant allows no request", fix));
        }
        Ok(scope)
    }

    fn shared_output(&self, other: &Self) -> Option<String> {
        let writes = |rule: &&Route| {
            !rule.is_get_or_head()
                || self.safe_gets().chain(other.safe_gets()).any(|safe| safe.shares_path(rule))
        };
        let is_shared = |ours: &&Route| {
            other.allow.iter().filter(writes).any(|theirs| {
                let queries = ours.query.as_ref().zip(theirs.query.as_ref());
                ours.shares_path(theirs) && queries.is_none_or(|(one, other)| one == other)
            })
        };
        let shared = self.allow.iter().filter(writes).find(is_shared)?;
        self.server.same_place(&other.server).then(|| format!("{shared} at {}", self.server))
    }

    /// Even a `GET` may switch something, so only the operator can say that nothing needs a guard.
    fn unguarded(&self) -> Option<Unguarded> {
        (self.safe.is_empty() && !self.hold && !self.allow.is_empty())
            .then(|| Unguarded { what: self.server.to_string(), example: SAFE_EXAMPLE.into() })
    }

    fn has_safe_values(&self) -> bool {
        !self.safe.is_empty()
    }

    fn includes(&self, other: &Self) -> bool {
        self.server == other.server
            && self.safe == other.safe
            && other.allow.iter().all(|rule| self.allows(rule))
            && other.headers.iter().all(|name| self.headers.contains(name))
            && other.always_allow.iter().all(|entry| self.always_allow.contains(entry))
    }

    fn covers(&self, node: &Node) -> bool {
        let Server { ca, auth, .. } = &self.server;
        let files = [ca.as_ref(), auth.as_ref().and_then(Auth::file)];
        matches!(node, Node::Http(node) if files.contains(&Some(&node.path)))
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "http {}", self.server)?;
        let parts = [
            ("allow", listed(&self.allow)),
            ("auth from", listed(self.server.auth.iter().map(Auth::whence))),
            ("ca", listed(self.server.ca.iter().map(|path| path.display()))),
            ("headers", listed(&self.headers)),
            ("safe", if self.hold { "hold".into() } else { listed(&self.safe) }),
            ("always-allow", listed(&self.always_allow)),
        ];
        let mut given = parts.iter().filter(|(_, text)| !text.is_empty());
        given.try_for_each(|(key, text)| write!(f, "; {key} {text}"))
    }
}

impl Serialize for Scope {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let auth = serde_json::to_value(&self.server.auth).map_err(serde::ser::Error::custom)?;
        let keys = [
            ("http", self.server.to_string().into()),
            ("allow", self.allow.iter().map(Route::to_string).collect()),
            ("auth", auth),
            ("ca", json!(self.server.ca.as_ref().map(|path| path.to_string_lossy()))),
            ("headers", json!(self.headers)),
            ("safe", if self.hold { "hold".into() } else { json!(self.safe) }),
            ("always-allow", json!(self.always_allow)),
        ];
        serializer.collect_map(keys.into_iter().filter(|(_, it)| !it.is_null() && *it != json!([])))
    }
}
