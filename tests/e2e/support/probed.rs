//! A bundled provider on the model of its device, with the grants that it asks for, scan by scan.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_host::channel::Value as Sample;
use dinrail_host::plugin::Catalog;
use dinrail_host::probe::{self, Probe, Reading, Session};
use dinrail_host::{Event, Hardware, Plan, Site};
use dinrail_sim::models::Device;
use dinrail_sim::{Simulation, Value};
use serde_json::{Value as Json, json};

use super::board::with_roomy_budgets;
use super::{Rig, wait_until};

pub struct Probed {
    pub simulation: Simulation,
    pub plan: Plan,
    pub session: Session,
    pub reading: Reading,
    probe: Probe,
    outputs: BTreeMap<String, f64>,
}

/// The plan for the plugin `id` under `config`. `addresses` is laid over each of its requests.
pub fn planned(id: &str, config: &Json, addresses: &Json) -> Plan {
    let site = Site::parse(&format!("[provider.it]\nplugin = '{id}'"), "site.toml").unwrap();
    let plugin = Catalog::for_site(&site).unwrap().get(id).unwrap().clone();
    let requests = plugin.requests(&plugin.complete_config(config).unwrap()).unwrap();
    let grants = requests.into_iter().map(|mut request| {
        request.grant.extend(addresses.as_object().cloned().unwrap_or_default());
        (request.name, request.grant.into())
    });
    probe::plan(&plugin, config, &grants.collect()).unwrap()
}

/// What `dinrail check` says against `config`, which is the body of a `config` table.
pub fn refusal(id: &str, config: &str) -> String {
    let rig = Rig::new();
    rig.site(&format!("[provider.it]\nplugin = '{id}'\n[provider.it.config]\n{config}"));
    rig.dinrail(&["check", "site.toml"]).exits(2).stderr
}

/// Checks the example for the plugin `id`, and gives the results of `plugin test` on it that are no pass.
pub fn example_findings(id: &str) -> Vec<Json> {
    let (rig, site) =
        (Rig::new(), format!("{}/../../examples/{id}.toml", env!("CARGO_MANIFEST_DIR")));
    assert_eq!(rig.dinrail(&["check", &site]).exits(0).stderr, "");
    rig.write("site.toml", with_roomy_budgets(&std::fs::read_to_string(site).unwrap()));
    let report = rig.dinrail(&["plugin", "test", id, "--site", "site.toml", "--json"]);
    let report = report.exits(0).json();
    let checks = report["checks"].as_array().unwrap().iter();
    // On a busy machine even the quickest scan can outlast the period, which is a warning.
    checks.filter(|it| it["result"] != "pass" && it["check"] != "budget").cloned().collect()
}

impl Probed {
    pub fn new(plan: Plan) -> Self {
        Self::through(plan, Simulation::hardware)
    }

    /// The model is reached through the hardware that `hardware` gives.
    pub fn through(plan: Plan, hardware: impl FnOnce(&Simulation) -> Hardware) -> Self {
        let simulation = Simulation::new();
        simulation.prepare(&plan);
        let mut provider = plan.providers()[0].clone();
        provider.settings.limits.budget = Duration::from_secs(1);
        provider.settings.limits.timeout = Duration::from_secs(30);
        let probe = Probe::new(&provider, &hardware(&simulation));
        let session = probe.start().unwrap();
        Self {
            simulation,
            plan,
            session,
            reading: Reading::default(),
            probe,
            outputs: BTreeMap::new(),
        }
    }

    /// Replaces the instance, as the host does after a failure.
    pub fn restart(&mut self) {
        self.session = self.probe.start().unwrap();
        self.session.safe_state().unwrap();
    }

    pub fn device(&self, grant: &str) -> Device {
        Device::of(self.simulation.bench(), &self.plan.providers()[0], grant).unwrap()
    }

    #[track_caller]
    pub fn scan(&mut self) {
        self.reading = self.session.read_inputs().unwrap();
        self.session
            .write_outputs(|it| self.outputs.get(&it.name).copied().unwrap_or(0.0))
            .unwrap();
    }

    #[track_caller]
    pub fn scan_until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        wait_until(what, || {
            self.scan();
            condition(self)
        });
    }

    /// Scans until the input `name` is good and has `value`.
    #[track_caller]
    pub fn expect(&mut self, name: &str, value: impl Into<f64>) {
        let value = value.into();
        self.scan_until(&format!("{name} to be {value}"), |it| it.input(name) == Some(value));
    }

    /// An input at the last scan, with 1 for on. `None` if it was at fault.
    pub fn input(&self, name: &str) -> Option<f64> {
        assert!(self.session.layout().get(name).is_some(), "there is no channel {name}");
        match self.reading.values.get(name)? {
            Sample::Digital(on) => Some(f64::from(*on)),
            Sample::Analog(number) => Some(*number),
        }
    }

    /// Gives an output its value, and scans once.
    #[track_caller]
    pub fn write(&mut self, name: &str, value: impl Into<f64>) {
        assert!(self.session.layout().get(name).is_some(), "there is no channel {name}");
        self.outputs.insert(name.into(), value.into());
        self.scan();
    }

    #[track_caller]
    pub fn set(&self, terminal: &str, value: impl Into<Json>) {
        self.simulation.set(&self.point_name(terminal), &value.into()).unwrap();
    }

    /// A terminal of the model.
    pub fn terminal(&self, terminal: &str) -> Value {
        let name = self.point_name(terminal);
        self.simulation.points().into_iter().find(|point| point.name == name).expect(terminal).value
    }

    fn point_name(&self, terminal: &str) -> String {
        format!("{}.{terminal}", self.plan.providers()[0].settings.name)
    }

    /// The events since the last call, as `[name, data]`. There must have been no denial.
    pub fn reports(&self) -> Vec<Json> {
        let report = |event| match event {
            Event::Report { name, data, .. } => Some(json!([name, data])),
            Event::Denied { reason, .. } => panic!("{reason}"),
            _ => None,
        };
        self.probe.take_events().into_iter().filter_map(report).collect()
    }
}
