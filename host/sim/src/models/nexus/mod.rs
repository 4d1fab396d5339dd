//! A NOREYA NEXUS: a web server in front of three REST services, each with its modules.
//!
//! Providers whose grants lead to one origin share one host.

mod bmc;
mod call;
mod io;
mod power;

use std::collections::BTreeMap;
use std::sync::Arc;

use dinrail_host::PlannedProvider;
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use super::{Device, Model, terminal};
use crate::http::{Request, Response, Server, response};
use crate::{Bench, Point, Value};
use call::{Answer, Call, NOT_FOUND, Refusal, done};

const MACHINE_ID: &str = "5f1c0de5a17e4b0c9d2e6f7a8b9c0d1e";

/// What a slot holds.
trait Module: Send {
    fn serve(&mut self, call: &Call) -> Answer;
    /// What `POST /reset` does.
    fn reset(&mut self);
    /// Loses all that a power cycle loses. What is wired to it stays.
    fn reboot(&mut self) {
        self.reset();
    }
    /// Whether it has just reset the whole host.
    fn resets_host(&self) -> bool {
        false
    }
    /// The mode of a pin, if it has pins.
    fn pin_mode(&self, _pin: usize) -> Option<&'static str> {
        None
    }
    /// Its terminals, without a provider's name.
    fn points(&self) -> Vec<Point>;
    fn set(&mut self, terminal: &str, value: &Value) -> Result<(), String>;
}

type Place = (String, u8);

/// One host. Clones share it.
#[derive(Clone, Default)]
pub struct Nexus(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    boots: u32,
    /// By service and slot, each with the number of times that it was plugged in again.
    modules: BTreeMap<Place, (Box<dyn Module>, u32)>,
}

impl Nexus {
    /// The host that answers at `server`.
    pub fn at(server: &Server) -> Self {
        server.model(|| {
            let nexus = Self::default();
            let host = nexus.clone();
            server.on_request(move |request| Ok(host.serve(request)));
            nexus
        })
    }

    /// Puts a module of the service `io`, `bmc` or `power` in a slot that has none.
    pub fn insert(&self, service: &str, slot: u8) {
        let module: Box<dyn Module> = match service {
            "bmc" => Box::new(bmc::Bmc::new()),
            "power" => Box::new(power::Power::new()),
            _ => Box::<io::Io>::default(),
        };
        self.0.lock().modules.entry((service.into(), slot)).or_insert((module, 0));
    }

    /// What a pin of an IO module is: `analog`, `digital`, `frequency`, `low`, `high` or `pwm`.
    pub fn pin_mode(&self, slot: u8, pin: usize) -> Option<&'static str> {
        self.0.lock().modules.get(&("io".into(), slot))?.0.pin_mode(pin)
    }

    /// Restarts the services and every module.
    pub fn reboot(&self) {
        self.0.lock().reboot();
    }

    /// Answers one request.
    pub fn serve(&self, request: &Request) -> Response {
        if request.path_and_query == "/nexus-machine-id" {
            return response(200, format!("{MACHINE_ID}\n"));
        }
        let mut state = self.0.lock();
        state.follow_resets();
        let answer = state.route(request);
        state.follow_resets();
        match answer {
            Ok(body) => response(200, format!("{body:#}")),
            // The services do not escape the message.
            Err(Refusal(code, message)) => response(
                code,
                format!(r#"{{"status": "error", "code": {code}, "message": "{message}"}}"#),
            ),
        }
    }
}

impl State {
    fn reboot(&mut self) {
        self.boots += 1;
        self.modules.values_mut().for_each(|(module, _)| module.reboot());
    }

    fn follow_resets(&mut self) {
        if self.modules.values().any(|(module, _)| module.resets_host()) {
            self.reboot();
        }
    }

    fn route(&mut self, request: &Request) -> Answer {
        let parts: Vec<_> = request.path_and_query.splitn(6, '/').collect();
        let ["", "api", service @ ("io" | "bmc" | "power"), version, ref rest @ ..] = parts[..]
        else {
            return Err(NOT_FOUND);
        };
        if version != "1.0" {
            return Err(Refusal::new(400, "Version not compatible"));
        }
        let (slot, route) = match *rest {
            [] | [""] if request.method == "GET" => return Ok(self.index(service)),
            [slot, route] => (slot.parse().map_err(|_| NOT_FOUND)?, route),
            _ => return Err(NOT_FOUND),
        };
        let found = self.modules.get_mut(&(service.into(), slot));
        let (module, _) = found.ok_or(Refusal::new(404, "Slot not found"))?;
        let call = Call { request, route };
        match call.target() {
            ("GET", "descriptor") => Ok(json!({
                "slot_number": slot,
                "vendor_product_id": format!("modules.noreya.tech/{service}"),
                "vendor_name": "NOREYA",
            })),
            ("POST", "reset") => {
                call.word("reset", "yes")?;
                module.reset();
                done()
            }
            _ => module.serve(&call),
        }
    }

    fn index(&self, service: &str) -> Json {
        let version = json!({ "major": 1, "minor": 0, "patch": 0 });
        let modules = self.modules.iter().filter(|((own, _), _)| own == service);
        let devices = modules.map(|((_, slot), (_, plugs))| {
            let session = format!("{:032X}{plugs:032X}", self.boots);
            json!({ "slot_number": slot, "sdbp_version": version, "device_session": session })
        });
        json!({
            "driver_session": format!("{:064X}", self.boots),
            "version": { "api": version, "service": version, "module_driver": version, "kernel_driver": version },
            "devices": Vec::from_iter(devices),
        })
    }
}

/// One provider's module.
struct Slot {
    nexus: Nexus,
    provider: String,
    place: Place,
}

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let Device::Http(server) = Device::of(bench, provider, "link")? else { return None };
    let service = provider.settings.plugin.strip_prefix("nexus-")?;
    let slot = provider.config().and_then(|config| config["slot"].as_u64()).unwrap_or(3) as u8;
    let nexus = Nexus::at(&server);
    nexus.insert(service, slot);
    let (provider, place) = (provider.settings.name.clone(), (service.into(), slot));
    Some(Box::new(Slot { nexus, provider, place }))
}

impl Model for Slot {
    fn points(&self) -> Vec<Point> {
        let mut state = self.nexus.0.lock();
        state.follow_resets();
        let mut points = state.modules[&self.place].0.points();
        points.extend([
            Point::input("reboot", false).label("Restarts the whole host"),
            Point::input("replug", false).label("Restarts this module"),
            Point::output("boots", f64::from(state.boots)),
        ]);
        for point in &mut points {
            point.name = format!("{}.{}", self.provider, point.name);
        }
        points
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let mut state = self.nexus.0.lock();
        let (module, plugs) = state.modules.get_mut(&self.place).ok_or("the slot is empty")?;
        match terminal(name) {
            "reboot" | "replug" if !value.is_on() => {}
            "reboot" => state.reboot(),
            "replug" => {
                module.reboot();
                *plugs += 1;
            }
            terminal => module.set(terminal, value)?,
        }
        Ok(())
    }
}
