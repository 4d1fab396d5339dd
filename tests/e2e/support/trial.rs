//! A site in which one guest, `suspect`, runs beside a healthy neighbour.
//!
//! The suspect has the files `trigger` and `relay`. A third provider, `switch`, keeps that relay
//! linked to an input that is always on, so only the safe state can turn it off.

use std::fs;
use std::thread::JoinHandle;

use dinrail_host::plugin::Catalog;
use dinrail_host::{Hardware, Host, Plan, ProviderStatus, Site, State};
use dinrail_sim::Bench;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Finished, Rig, Running, guest, wait_for, wait_until};

/// Limits that no busy machine makes an honest call reach.
pub const ROOMY: &str = "budget = \"1s\"\ntimeout = \"60s\"\n";

/// The suspect's usual grant.
const FILES: &str =
    r#"{ sysfs = "files", read = ["trigger"], write = ["relay"], safe = { relay = "0" } }"#;

impl Rig {
    /// Puts the guest in the plugins folder.
    pub fn install_guest(&self, name: &str) -> &Self {
        fs::copy(guest(name), self.path(format!("plugins/{name}.wasm"))).unwrap();
        self
    }

    /// Installs `plugin`, makes its files in `files/NAME`, and gives its table for the site file.
    pub fn guest_table(&self, name: &str, plugin: &str, settings: &str) -> String {
        fs::create_dir_all(self.path("files").join(name)).unwrap();
        self.install_guest(plugin);
        self.set(&format!("{name}/trigger"), "0").set(&format!("{name}/relay"), "0");
        let files = FILES.replace("\"files\"", &format!("\"files/{name}\""));
        format!("[provider.{name}]\nplugin = \"{plugin}\"\ngrant.files = {files}\n{settings}\n")
    }

    /// The site of a trial. `settings` go in the suspect's table, and may give it another `grant.files`.
    pub fn trial(plugin: &str, settings: &str) -> Self {
        let rig = Self::new();
        let files = match settings.contains("grant.files") {
            true => String::new(),
            false => format!("grant.files = {FILES}"),
        };
        let neighbour = rig.guest_table("neighbour", "healthy", ROOMY);
        let switch = rig.guest_table("switch", "healthy", ROOMY);
        rig.install_guest(plugin).set("trigger", "0").set("relay", "0").set("switch/trigger", "1");
        rig.site(&format!(
            r#"link = [
              {{ from = "neighbour.trigger", to = "neighbour.relay" }},
              {{ from = "switch.trigger", to = "suspect.relay" }},
            ]
            {neighbour}{switch}
            [provider.suspect]
            plugin = "{plugin}"
            {files}
            {settings}"#
        ));
        rig
    }

    /// Replaces text in the site file.
    #[track_caller]
    pub fn edit_site(&self, from: &str, to: &str) -> &Self {
        let text = fs::read_to_string(self.path("site.toml")).unwrap();
        assert!(text.contains(from), "{from:?} is not in:\n{text}");
        self.write("site.toml", text.replace(from, to))
    }

    /// The neighbour's input still reaches its output.
    #[track_caller]
    pub fn assert_neighbour_runs(&self) {
        for level in ["1", "0"] {
            self.set("neighbour/trigger", level).wait_for_file("neighbour/relay", level);
        }
    }
}

/// What a guest's `attempt` event says it tried, and how that ended.
pub fn attempt(event: &Value) -> (String, String) {
    ["what", "outcome"].map(|key| event["data"][key].as_str().unwrap().to_owned()).into()
}

/// A trial in the real binary.
pub struct Trial {
    pub host: Running,
    pub rig: Rig,
}

impl Trial {
    pub fn start(rig: Rig) -> Self {
        Self { host: rig.run(), rig }
    }

    /// Returns once the suspect has its relay on.
    #[track_caller]
    pub fn energised(plugin: &str, settings: &str) -> Self {
        let mut trial = Self::start(Rig::trial(plugin, settings));
        trial.host.wait_for_state("suspect", "running");
        trial.rig.wait_for_file("relay", "1");
        trial
    }

    /// Sets the trigger, and gives the report of the fault.
    #[track_caller]
    pub fn provoke(&mut self) -> Value {
        self.rig.set("trigger", "1");
        self.host.wait_for_state("suspect", "faulted")
    }

    /// Sets the trigger, and gives the suspect's attempts with their outcomes.
    #[track_caller]
    pub fn attempts(&mut self) -> Vec<(String, String)> {
        self.rig.set("trigger", "1");
        self.host.wait_for_event(json!({ "event": "report", "name": "done" }));
        let attempts = self.host.events().iter().filter(|event| event["name"] == "attempt");
        attempts.map(attempt).collect()
    }

    /// Checks that the neighbour runs and never noticed, and that the host shuts down in order.
    #[track_caller]
    pub fn end(self) -> Finished {
        self.rig.assert_neighbour_runs();
        let finished = self.host.terminate().exits(0);
        assert_eq!(finished.events("lost"), [] as [Value; 0]);
        let events = finished.events("provider");
        let states = events.iter().filter(|event| event["name"] == "neighbour");
        let states: Vec<_> = states.map(|event| &event["state"]).collect();
        assert_eq!(states, ["starting", "running", "stopped"]);
        assert_eq!(self.rig.get("relay"), "0");
        finished
    }
}

/// A trial in this process, for simulated devices and for what only the library can ask.
pub struct Embedded {
    pub host: Host,
    pub bench: Bench,
    pub rig: Rig,
    events: Mutex<(dinrail_host::event::Subscription, Vec<Value>)>,
    scan: Option<JoinHandle<()>>,
}

impl Embedded {
    /// GPIO, I2C and SPI are on the bench, and files are real. Returns once the relay is on.
    pub fn energised(plugin: &str, settings: &str) -> Self {
        let bench = Bench::default();
        let mut hardware = bench.hardware();
        hardware.sysfs = Hardware::linux().sysfs;
        let trial = Self::start(Rig::trial(plugin, settings), bench, hardware);
        trial.rig.wait_for_file("relay", "1");
        trial
    }

    pub fn start(rig: Rig, bench: Bench, hardware: Hardware) -> Self {
        let site = Site::load(rig.path("site.toml")).unwrap();
        let catalog = Catalog::for_site(&site).unwrap();
        let builder = Host::builder(Plan::new(site, &catalog).unwrap()).hardware(hardware);
        let events = Mutex::new((builder.subscribe_without_channels(), Vec::new()));
        let (host, mut scan) = builder.start().unwrap();
        let scan = Some(std::thread::spawn(move || while scan.wait().is_some() {}));
        Self { host, bench, rig, events, scan }
    }

    /// The events so far that have every field of `pattern`.
    pub fn events(&self, pattern: &Value) -> Vec<Value> {
        let (subscription, seen) = &mut *self.events.lock();
        let fresh = std::iter::from_fn(|| subscription.next_within(Default::default()));
        seen.extend(fresh.map(|event| serde_json::to_value(event).unwrap()));
        let fields = pattern.as_object().unwrap();
        let fits = |event: &&Value| fields.iter().all(|(key, value)| event[key] == *value);
        seen.iter().filter(fits).cloned().collect()
    }

    #[track_caller]
    pub fn wait_for_event(&self, pattern: Value) -> Value {
        wait_for(&pattern.to_string(), || self.events(&pattern).into_iter().next())
    }

    pub fn status(&self, provider: &str) -> ProviderStatus {
        self.host.providers().into_iter().find(|status| status.name == provider).unwrap()
    }

    #[track_caller]
    pub fn wait_for_state(&self, state: State) {
        wait_until(&format!("the suspect to be {state}"), || self.status("suspect").state == state);
    }

    /// Returns after this many more scans.
    #[track_caller]
    pub fn pass_scans(&self, count: u64) {
        let goal = self.host.stats().scans + count;
        wait_until("the scan to go on", || self.host.stats().scans >= goal);
    }

    #[track_caller]
    pub fn assert_neighbour_runs(&self) {
        self.rig.assert_neighbour_runs();
        assert_eq!(self.status("neighbour").faults, 0);
    }
}

impl Drop for Embedded {
    fn drop(&mut self) {
        let _ = self.host.shutdown();
        let _ = self.scan.take().map(JoinHandle::join);
    }
}
