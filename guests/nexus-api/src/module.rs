//! One module behind a service. Nothing is sent to it before the index has shown it.

use dinrail_sdk::http::{Request, Response};
use dinrail_sdk::{Error, Problems, Result, Value};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::{GRANT, MACHINE_ID, Post};

/// A service refuses a URL whose major or minor version is not its own.
const VERSION: Version = Version { major: 1, minor: 0 };
const LAST_SLOT: u8 = 9;

/// Which module a provider is for.
pub struct Address {
    /// `io`, `bmc` or `power`.
    pub service: &'static str,
    /// `None` for the service's only module.
    pub slot: Option<u8>,
    /// What the host must call itself.
    pub machine_id: Option<String>,
}

impl Address {
    /// Checks the config keys `slot` and `machine-id`.
    pub fn validate(&self, problems: &mut Problems) {
        if self.slot.is_some_and(|slot| slot > LAST_SLOT) {
            problems.add("/slot", format!("give a slot from 0 to {LAST_SLOT}"));
        }
        if self.machine_id.as_ref().is_some_and(|id| id.trim().is_empty()) {
            problems.add("/machine-id", "give the id that `dinrail discover --nexus` shows");
        }
    }

    pub(crate) fn index(&self) -> String {
        format!("/api/{}/{}.{}/", self.service, VERSION.major, VERSION.minor)
    }
}

#[derive(PartialEq, Deserialize)]
struct Version {
    major: u32,
    minor: u32,
}

#[derive(Deserialize)]
struct Versions {
    api: Version,
}

#[derive(Deserialize)]
struct Index {
    driver_session: String,
    version: Versions,
    devices: Vec<Device>,
}

#[derive(PartialEq, Deserialize)]
struct Device {
    slot_number: u8,
    device_session: String,
}

/// The link to a module.
pub struct Module {
    address: Address,
    /// The service's session, and the module as the index last gave it.
    found: Option<(String, Device)>,
}

impl Module {
    /// Sends nothing yet.
    pub fn new(address: Address) -> Self {
        Self { address, found: None }
    }

    /// Reads the index. True if the module or its service has started anew since the last look.
    pub fn has_restarted(&mut self) -> Result<bool> {
        let index: Index = Reply::to(Request::get(self.address.index()))?.json()?;
        if index.version.api != VERSION {
            let Version { major, minor } = index.version.api;
            return Err(Error::device(format!("the service has API {major}.{minor}, not 1.0")));
        }
        let found = Some((index.driver_session, self.choose(index.devices)?));
        if found == self.found {
            return Ok(false);
        }
        // Another host has other sessions, so this need not be asked more often.
        self.check_machine()?;
        let restarted = std::mem::replace(&mut self.found, found).is_some();
        if restarted {
            dinrail_sdk::event("restarted", dinrail_sdk::json!({}));
        }
        Ok(restarted)
    }

    fn choose(&self, mut devices: Vec<Device>) -> Result<Device> {
        let Address { service, slot, .. } = self.address;
        let slots: Vec<_> = devices.iter().map(|device| device.slot_number).collect();
        devices.retain(|device| slot.is_none_or(|slot| slot == device.slot_number));
        let problem = match (devices.pop(), slot) {
            (Some(only), _) if devices.is_empty() => return Ok(only),
            _ if slots.is_empty() => format!("the host has no {service} module"),
            (_, Some(slot)) => format!("slot {slot} has no {service} module; use one of {slots:?}"),
            (_, None) => {
                format!("there are several {service} modules; set `slot` to one of {slots:?}")
            }
        };
        Err(Error::Unavailable(problem))
    }

    fn check_machine(&self) -> Result<()> {
        let Some(wanted) = &self.address.machine_id else { return Ok(()) };
        let body = Reply::to(Request::get(MACHINE_ID))?.success()?.body;
        let id = String::from_utf8_lossy(body.trim_ascii());
        if id.eq_ignore_ascii_case(wanted.trim()) {
            return Ok(());
        }
        Err(Error::unavailable(format!(
            "the host's machine id is {id:.64}, not {wanted}; its name may have moved to another host"
        )))
    }

    fn path(&mut self, route: &str) -> Result<String> {
        loop {
            if let Some((_, device)) = &self.found {
                return Ok(format!("{}{}/{route}", self.address.index(), device.slot_number));
            }
            self.has_restarted()?;
        }
    }

    /// Reads a route, past the web server's cache.
    pub fn get<T: DeserializeOwned>(&mut self, route: &str) -> Result<T> {
        Reply::to(Request::get(self.path(route)?).header("cache-control", "no-cache"))?.json()
    }

    /// Sends a `POST`, and leaves its status to the caller.
    pub fn ask(&mut self, route: &str, body: &Value) -> Result<Reply> {
        Reply::to(Request::new("POST", self.path(route)?).json(body))
    }

    /// Sends a `POST` that must succeed.
    pub fn post(&mut self, (route, body): Post) -> Result<Value> {
        self.ask(route, &body)?.confirmed()
    }
}

/// An answer of any status.
pub struct Reply {
    request: String,
    response: Response,
}

impl Reply {
    fn to(request: Request) -> Result<Self> {
        let response = request.send(GRANT)?;
        Ok(Self { request: format!("{} {}", request.method, request.path_and_query), response })
    }

    /// Why the module would not do it, if the request reached a module that works.
    pub fn refusal(&self) -> Option<String> {
        matches!(self.response.status, 400 | 422).then(|| self.message())
    }

    /// The body of a success.
    pub fn json<T: DeserializeOwned>(self) -> Result<T> {
        let request = self.request.clone();
        self.success()?.json().map_err(|error| Error::device(format!("{request}: {error}")))
    }

    /// The body, which must itself say that all went well.
    pub fn confirmed(self) -> Result<Value> {
        let request = self.request.clone();
        match self.json::<Value>()? {
            body if body["status"] == "success" => Ok(body),
            body => Err(Error::device(format!("{request}: unexpected reply: {body}"))),
        }
    }

    /// The web server's errors are not JSON, and the services' own are not always valid JSON.
    fn message(&self) -> String {
        let body: Value = self.response.json().unwrap_or_default();
        body["message"].as_str().unwrap_or("no reason given").into()
    }

    fn success(self) -> Result<Response> {
        let status = self.response.status;
        if (200..300).contains(&status) {
            return Ok(self.response);
        }
        let reason = match (status, self.message()) {
            (401 | 403, _) => "set the grant's auth to the user \"token\" and a valid token".into(),
            (502..=504, _) => "the service is not running".into(),
            (_, message) if message == "Version not compatible" => {
                "the service does not have API 1.0".into()
            }
            (_, message) => message,
        };
        let text = format!("{} got the status {status}: {reason}", self.request);
        Err(if status >= 500 { Error::Unavailable(text) } else { Error::Device(text) })
    }
}
