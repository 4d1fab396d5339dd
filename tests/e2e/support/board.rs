//! One bundled provider named `io`, on its simulated device, with exactly the grants it requests.

use std::any::Any;
use std::collections::HashMap;
use std::time::Duration;

use dinrail_host::channel::Signal;
use dinrail_host::event::Subscription;
use dinrail_host::plugin::Catalog;
use dinrail_host::{Event, Host, Plan, Quality, Scan, Site};
use dinrail_sim::Simulation;
use serde_json::{Value, json};

use super::{Rig, assert_contains, wait_for, wait_until};

pub struct Board {
    pub host: Host,
    pub simulation: Simulation,
    scan: Scan,
    events: Subscription,
    /// The handles of written outputs, which go safe when those are dropped.
    held: HashMap<String, Box<dyn Any>>,
}

fn plan(text: &str) -> Plan {
    let site = Site::parse(text, "site.toml").unwrap();
    let catalog = Catalog::for_site(&site).unwrap();
    Plan::new(site, &catalog).unwrap()
}

fn inline(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(inline)).join(", ")),
        Value::Object(table) => {
            let pairs = table.iter().map(|(key, value)| format!("{key:?} = {}", inline(value)));
            format!("{{ {} }}", Vec::from_iter(pairs).join(", "))
        }
        plain => plain.to_string(),
    }
}

/// The table of the provider `io`. Where a request leaves an address open, it is `address`.
pub fn granted(plugin: &str, config: &Value, address: &str) -> String {
    let limits = "budget = \"1s\"\ntimeout = \"60s\"";
    let mut text =
        format!("[provider.io]\nplugin = {plugin:?}\n{limits}\nconfig = {}\n", inline(config));
    for mut request in plan(&text).providers()[0].requests.clone() {
        request.grant.values_mut().filter(|it| it.is_null()).for_each(|it| *it = address.into());
        text += &format!("grant.{} = {}\n", request.name, inline(&request.grant.into()));
    }
    text
}

/// `dinrail check` must accept the provider's example without a warning.
#[track_caller]
pub fn check_example(text: &str) {
    let checked =
        Rig::new().write("site.toml", text).dinrail(&["check", "site.toml", "--json"]).exits(0);
    assert_eq!((&checked.json()["warnings"], checked.stderr.as_str()), (&json!([]), ""));
}

/// `dinrail plugin test` must pass, by default and with each of the example's `providers`.
#[track_caller]
pub fn conforms(plugin: &str, example: &str, providers: &[&str]) {
    let rig = Rig::new();
    let site = format!("{example}\n[provider.default]\nplugin = '{plugin}'\n");
    rig.write("site.toml", with_roomy_budgets(&site));
    for name in ["default"].iter().chain(providers) {
        rig.dinrail(&["plugin", "test", plugin, "--site", "site.toml", "--provider", name])
            .exits(0);
    }
}

/// An unoptimised host on a busy machine needs many times the CPU that a released one does.
pub fn with_roomy_budgets(site: &str) -> String {
    let mut site: toml_edit::DocumentMut = site.parse().unwrap();
    for (_, provider) in site["provider"].as_table_like_mut().unwrap().iter_mut() {
        provider["budget"] = toml_edit::value("400ms");
    }
    site.to_string()
}

impl Board {
    pub fn start(plugin: &str, config: Value, address: &str) -> Self {
        Self::start_after(plugin, config, address, |_| {})
    }

    /// `prepare` sees the device before the provider does.
    pub fn start_after(
        plugin: &str,
        config: Value,
        address: &str,
        prepare: impl FnOnce(&Simulation),
    ) -> Self {
        let (plan, simulation) = (plan(&granted(plugin, &config, address)), Simulation::new());
        assert_eq!(plan.warnings(), []);
        simulation.prepare(&plan);
        prepare(&simulation);
        let builder = Host::builder(plan).hardware(simulation.hardware());
        let events = builder.subscribe_without_channels();
        let (host, scan) = builder.start().unwrap();
        let mut board = Self { host, simulation, scan, events, held: HashMap::new() };
        board.enters("running");
        board
    }

    /// Sets a point of the device.
    #[track_caller]
    pub fn set(&self, point: &str, value: impl Into<Value>) {
        self.simulation.set(&format!("io.{point}"), &value.into()).unwrap();
    }

    #[track_caller]
    pub fn point(&self, name: &str) -> Value {
        let mut points = self.simulation.points().into_iter();
        json!(points.find(|it| it.name == format!("io.{name}")).expect(name).value)
    }

    /// Writes an output channel: a `bool` or an `f64`.
    #[track_caller]
    pub fn write<T: Signal + 'static>(&mut self, channel: &str, value: T) {
        let claim = || Box::new(self.host.output::<T>(&format!("io.{channel}")).unwrap()) as _;
        let output = self.held.entry(channel.into()).or_insert_with(claim);
        self.scan.wait().unwrap().write(output.downcast_ref().unwrap(), value);
    }

    #[track_caller]
    pub fn command(&self, name: &str, arguments: Value) -> Result<Value, String> {
        self.host.command("io", name, arguments).map_err(|error| error.to_string())
    }

    /// Scans until `condition` holds.
    #[track_caller]
    pub fn until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        wait_until(what, || self.scan.wait().is_some() && condition(self));
    }

    /// Waits until a point of the device has this value.
    #[track_caller]
    pub fn shows(&mut self, point: &str, value: impl Into<Value>) {
        let value = value.into();
        self.until(&format!("the point {point} to be {value}"), |it| it.point(point) == value);
    }

    /// Waits until a channel has this value, and is good.
    #[track_caller]
    pub fn reads(&mut self, channel: &str, value: impl Into<Value>) {
        let wanted = (value.into(), Quality::Good);
        self.until(&format!("{channel} to be {}", wanted.0), |it| it.sample(channel) == wanted);
    }

    /// Waits until a channel is at fault, and the log gives this reason.
    #[track_caller]
    pub fn faults(&mut self, channel: &str, reason: &str) {
        let start = format!("{channel} is at fault: ");
        self.event(&format!("{start}{reason}"), |event| match event {
            Event::Log { message, .. } => {
                (message.starts_with(&start) && message.contains(reason)).then_some(())
            }
            _ => None,
        });
        self.until(&format!("{channel} to be at fault"), |it| {
            it.sample(channel).1 == Quality::Fault
        });
    }

    /// The next event that the provider reports, which must have this name.
    #[track_caller]
    pub fn report(&mut self, expected: &str) -> Value {
        let (name, data) = self.event(expected, |event| match event {
            Event::Report { name, data, .. } => Some((name, data)),
            _ => None,
        });
        assert_eq!(name, expected, "{data}");
        data
    }

    /// Waits for the provider to enter a state, and gives the reason.
    #[track_caller]
    pub fn enters(&mut self, wanted: &str) -> String {
        self.event(wanted, |event| match event {
            Event::Provider { state, reason, .. } if json!(state) == wanted => {
                Some(reason.unwrap_or_default())
            }
            _ => None,
        })
    }

    /// Waits for the provider to go offline for this reason.
    #[track_caller]
    pub fn goes_offline(&mut self, reason: &str) {
        assert_contains(&self.enters("offline"), &[reason]);
    }

    fn sample(&self, channel: &str) -> (Value, Quality) {
        let mut channels = self.host.channels().into_iter();
        let found = channels.find(|it| it.name == format!("io.{channel}"));
        found
            .map_or((Value::Null, Quality::Stale), |it| (json!(it.sample.value), it.sample.quality))
    }

    #[track_caller]
    fn event<T>(&mut self, what: &str, mut pick: impl FnMut(Event) -> Option<T>) -> T {
        wait_for(what, || {
            self.scan.wait();
            let events = std::iter::from_fn(|| self.events.next_within(Duration::ZERO));
            events.inspect(|event| println!("{}", json!(event))).find_map(&mut pick)
        })
    }
}
