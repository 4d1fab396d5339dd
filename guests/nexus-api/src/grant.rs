//! Builds the request for a module's grant. Each route is listed, because some `GET`s change things.

use dinrail_sdk::{Request, Value, json};

use crate::{Address, GRANT, MACHINE_ID, Post};

/// The routes that a provider needs of one module.
pub struct Grant {
    base: String,
    allow: Vec<String>,
    always: Vec<Value>,
    safe: Vec<Value>,
}

impl Grant {
    /// Begins with what identifies the host and the module.
    pub fn new(address: &Address) -> Self {
        let slot = address.slot.map_or("*".into(), |slot| slot.to_string());
        let mut allow = vec![format!("GET {}", address.index())];
        allow.extend(address.machine_id.iter().map(|_| format!("GET {MACHINE_ID}")));
        let base = format!("{}{slot}", address.index());
        let mut grant = Self { base, allow, always: Vec::new(), safe: Vec::new() };
        grant.always("GET", "descriptor");
        grant
    }

    /// A route for the scan.
    pub fn allow(&mut self, method: &str, route: &str) {
        let rule = self.rule(method, route);
        if !self.allow.contains(&rule) {
            self.allow.push(rule);
        }
    }

    /// A route that works outside run too, with any body.
    pub fn always(&mut self, method: &str, route: &str) {
        self.always.push(self.rule(method, route).into());
    }

    /// One request that works outside run too.
    pub fn always_exactly(&mut self, post: Post) {
        self.always.push(self.entry(post));
    }

    /// A request that makes an output safe.
    pub fn safe(&mut self, post: Post) {
        self.allow("POST", post.0);
        self.safe.push(self.entry(post));
    }

    /// What `Provider::requests` returns.
    pub fn request(self, reason: &str) -> Vec<Request> {
        let safe = if self.safe.is_empty() { json!("hold") } else { self.safe.into() };
        let grant =
            json!({ "http": null, "allow": self.allow, "always-allow": self.always, "safe": safe });
        vec![Request::new(GRANT, reason, grant)]
    }

    fn rule(&self, method: &str, route: &str) -> String {
        format!("{method} {}/{route}", self.base)
    }

    fn entry(&self, (route, body): Post) -> Value {
        json!({ "request": self.rule("POST", route), "body": body })
    }
}
