//! Reads every front end's settings, and keeps running those that the site asks for.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use dinrail_control::{Caller, Control};
use dinrail_host::site::reader::Section;
use dinrail_host::site::{Place, Problem, SiteError};
use dinrail_host::{Plan, Site};
use parking_lot::Mutex;

use crate::notifier::Registry;
use crate::{Files, FleetHost, NotifierStatus, identity};

/// The settings of one front end: one listener, or one notifier.
pub(crate) trait FrontEnd: Any + Send + Sync {
    /// Its table, such as `api` or `notifier.plant`.
    fn name(&self) -> String;

    /// What `dinrail check` shows of it. No secret may be in it.
    fn describe(&self) -> String;

    /// Whether one that runs with `other` can carry on. See [`same`].
    fn is_same(&self, other: &dyn FrontEnd) -> bool;

    /// Checks it against the channels that `plan` knows of, and against the items that write outputs.
    fn check(&self, _plan: &Plan, _control: &dinrail_control::Settings) -> Result<(), Problem> {
        Ok(())
    }

    /// The outputs that it is the one writer of, each with where the site file says so.
    fn outputs(&self, _plan: &Plan) -> Vec<(String, &Place)> {
        Vec::new()
    }

    /// Whether it tells other systems of the site, or acts on them. Then it does not run while the
    /// site is simulated: simulated values must not pass for the plant's.
    fn reaches_other_systems(&self) -> bool {
        false
    }

    /// It runs until the result is dropped, and must then have let go of its port and its outputs.
    /// That drop may come from one of its own requests, a reload, so it must not wait for those.
    fn start(&self, control: &Arc<Control>, services: &Services) -> Result<Box<dyn Send>, String>;
}

/// For [`FrontEnd::is_same`].
#[cfg(any(feature = "modbus-server", feature = "mqtt", feature = "rest"))]
pub(crate) fn same<T: FrontEnd + PartialEq>(own: &T, other: &dyn FrontEnd) -> bool {
    (other as &dyn Any).downcast_ref() == Some(own)
}

/// What front ends offer each other. It outlives each of them, and clones share it.
#[derive(Clone, Default)]
pub(crate) struct Services {
    #[cfg(feature = "history")]
    pub(crate) history: crate::history::History,
    #[cfg(feature = "modbus-server")]
    pub(crate) modbus: crate::modbus::Tables,
    pub(crate) notifiers: Registry,
    #[cfg(feature = "mqtt")]
    pub(crate) fleet: crate::notifier::mqtt::fleet::Switchboard,
}

type Parse = fn(&Section, &mut Files) -> Result<Vec<Arc<dyn FrontEnd>>, Problem>;

/// Each table of the site file that starts front ends, the cargo feature that has them, and how to
/// read them from the top of the file if this build does.
const KINDS: &[(&str, &str, Option<Parse>)] = &[
    #[cfg(feature = "rest")]
    ("api", "rest", Some(crate::api::parse)),
    #[cfg(not(feature = "rest"))]
    ("api", "rest", None),
    #[cfg(feature = "modbus-server")]
    ("modbus-server", "modbus-server", Some(crate::modbus::parse)),
    #[cfg(not(feature = "modbus-server"))]
    ("modbus-server", "modbus-server", None),
    #[cfg(feature = "uc-api")]
    ("template-dir", "uc-api", Some(crate::templates::parse)),
    #[cfg(not(feature = "uc-api"))]
    ("template-dir", "uc-api", None),
    ("notifier", "", Some(crate::notifier::parse)),
    #[cfg(feature = "mqtt")]
    ("mirror", "mqtt", Some(crate::notifier::mqtt::fleet::parse)),
    #[cfg(not(feature = "mqtt"))]
    ("mirror", "mqtt", None),
];

/// The front ends' tables of a site file.
#[derive(Clone)]
pub struct Settings(Vec<Arc<dyn FrontEnd>>);

impl Settings {
    /// Reads them, with no plugin loaded and no port opened.
    pub fn parse(site: &Site, files: &mut Files) -> Result<Self, SiteError> {
        let reader = site.reader()?;
        let root = reader.root();
        identity::host_name(&root)?;
        let mut front_ends = Vec::new();
        for (table, feature, parse) in KINDS {
            match (root.get(table), parse) {
                (Some(_), Some(parse)) => front_ends.extend(parse(&root, files)?),
                (Some(field), None) => {
                    let fix =
                        format!("remove the table, or use a build with the {feature} feature");
                    return Err(field.problem("this dinrail was built without it", fix).into());
                }
                (None, _) => {}
            }
        }
        Ok(Self(front_ends))
    }

    /// Checks them against the channels, the items and each other.
    pub fn check(&self, plan: &Plan, control: &dinrail_control::Settings) -> Result<(), SiteError> {
        SiteError::unless_empty(
            self.0.iter().filter_map(|front_end| front_end.check(plan, control).err()).collect(),
        )?;
        SiteError::unless_empty(self.shared_outputs(plan))
    }

    fn shared_outputs(&self, plan: &Plan) -> Vec<Problem> {
        let (mut writers, mut problems) = (HashMap::new(), Vec::new());
        for front_end in &self.0 {
            for (output, place) in front_end.outputs(plan) {
                let own = format!("[{}] at line {}", front_end.name(), place.line);
                if let Some(earlier) = writers.insert(output.clone(), own) {
                    let cause = format!("{output} already has a writer, {earlier}");
                    problems.push(
                        place.problem(cause, "remove one of the two: an output has one writer"),
                    );
                }
            }
        }
        problems
    }

    /// Each one's table, and a line about it.
    pub fn describe(&self) -> Vec<(String, String)> {
        self.0.iter().map(|front_end| (front_end.name(), front_end.describe())).collect()
    }
}

struct Running {
    settings: Arc<dyn FrontEnd>,
    _guard: Box<dyn Send>,
}

/// The front ends that are running.
#[derive(Default)]
pub struct FrontEnds {
    running: Mutex<Vec<Running>>,
    services: Services,
}

impl FrontEnds {
    /// Stops those that are gone or have changed, and starts the rest. It says which could not start.
    pub fn apply(&self, control: &Arc<Control>, settings: &Settings) -> Vec<String> {
        let mut running = self.running.lock();
        let is_gone = |old: &mut Running| !settings.0.iter().any(|new| new.is_same(&*old.settings));
        stop_together(running.extract_if(.., is_gone));
        let mut failures = Vec::new();
        let simulated = control.scan().simulated;
        for new in &settings.0 {
            let name = new.name();
            if simulated && new.reaches_other_systems() {
                tracing::warn!("[{name}] does not run while the site is simulated");
            } else if !running.iter().any(|old| new.is_same(&*old.settings)) {
                match new.start(control, &self.services) {
                    Ok(guard) => running.push(Running { settings: new.clone(), _guard: guard }),
                    Err(why) => failures.push(format!("[{name}] cannot start: {why}")),
                }
            }
        }
        failures
    }

    /// Stops them all.
    pub fn stop(&self) {
        stop_together(self.running.lock().drain(..));
    }

    /// The hosts that announce themselves on this one's brokers, and its mirrors of them.
    pub fn fleet(
        &self,
        control: &Control,
        caller: &Caller,
    ) -> dinrail_control::Result<Vec<FleetHost>> {
        self.services.list_fleet(control, caller)
    }

    /// The notifiers that are running.
    pub fn notifiers(
        &self,
        control: &Control,
        caller: &Caller,
    ) -> dinrail_control::Result<Vec<NotifierStatus>> {
        self.services.notifiers.list(control, caller)
    }

    /// Items' past states.
    #[cfg(feature = "history")]
    pub fn history(
        &self,
        control: &Control,
        caller: &Caller,
        query: &crate::history::Query,
    ) -> dinrail_control::Result<Vec<crate::history::Series>> {
        self.services.history.query(control, caller, query)
    }

    /// Tries one notifier's target now.
    pub fn test_notifier(
        &self,
        control: &Control,
        caller: &Caller,
        name: &str,
    ) -> dinrail_control::Result<()> {
        self.services.notifiers.test(control, caller, name)
    }
}

/// Each may take a moment to say goodbye, and those moments must not add up.
fn stop_together(front_ends: impl Iterator<Item = Running>) {
    std::thread::scope(|scope| {
        for front_end in front_ends {
            // If no thread can be had, this drops it here.
            let _ = std::thread::Builder::new().spawn_scoped(scope, || drop(front_end));
        }
    });
}
