//! Reads every front end's settings, and keeps running those that the site asks for.

use std::any::Any;
use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use dinrail_control::{Caller, Control};
use dinrail_host::site::reader::Section;
use dinrail_host::site::{Place, Problem, SiteError};
use dinrail_host::{Plan, Site};
use parking_lot::Mutex;

use crate::notifier::{Backoff, Registry};
use crate::{Files, FleetHost, NotifierStatus, identity};

/// Trying costs little, and an operator who has freed a port expects it to be used.
const LONGEST_RETRY: Duration = Duration::from_secs(2);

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

/// The front ends that the site asks for. One that cannot start is retried until it does.
#[derive(Default)]
pub struct FrontEnds {
    roster: Arc<Roster>,
    services: Services,
}

#[derive(Default)]
struct Roster {
    /// Locked for as long as any is being started or stopped.
    running: Mutex<Vec<Running>>,
    /// Those that could not start, each with a sentence that says why.
    down: Mutex<Vec<(Arc<dyn FrontEnd>, String)>>,
    /// The thread that retries them ends when this is replaced.
    retries: Mutex<Arc<()>>,
}

impl Roster {
    /// Starts each of `wanted`, and warns of those that fail for the first time.
    fn start(
        &self,
        running: &mut Vec<Running>,
        wanted: Vec<Arc<dyn FrontEnd>>,
        control: &Arc<Control>,
        services: &Services,
    ) {
        let mut down = Vec::new();
        for settings in wanted {
            let name = settings.name();
            let was_down = self.down.lock().iter().any(|(old, _)| settings.is_same(&**old));
            match settings.start(control, services) {
                Ok(guard) => {
                    if was_down {
                        tracing::info!("[{name}] has started");
                    }
                    running.push(Running { settings, _guard: guard });
                }
                Err(why) => {
                    let failure = format!("[{name}] cannot start: {why}");
                    if !was_down {
                        control.host().warn(format!("{failure}. It is retried."));
                    }
                    down.push((settings, failure));
                }
            }
        }
        *self.down.lock() = down;
    }

    /// Returns whether any is still down.
    fn retry(&self, control: &Arc<Control>, services: &Services) -> bool {
        let mut running = self.running.lock();
        let wanted: Vec<_> = self.down.lock().iter().map(|(it, _)| it.clone()).collect();
        self.start(&mut running, wanted, control, services);
        !self.down.lock().is_empty()
    }
}

impl FrontEnds {
    /// Stops those that are gone or have changed, and starts the rest. It says which could not start.
    pub fn apply(&self, control: &Arc<Control>, settings: &Settings) -> Vec<String> {
        let mut running = self.roster.running.lock();
        let is_gone = |old: &mut Running| !settings.0.iter().any(|new| new.is_same(&*old.settings));
        stop_together(running.extract_if(.., is_gone));
        let (simulated, mut wanted) = (control.scan().simulated, Vec::new());
        for new in &settings.0 {
            if simulated && new.reaches_other_systems() {
                tracing::warn!("[{}] does not run while the site is simulated", new.name());
            } else if !running.iter().any(|old| new.is_same(&*old.settings)) {
                wanted.push(new.clone());
            }
        }
        self.roster.start(&mut running, wanted, control, &self.services);
        let failures = self.failures();
        if !failures.is_empty() {
            self.keep_retrying(Arc::downgrade(control));
        }
        failures
    }

    fn keep_retrying(&self, control: Weak<Control>) {
        let (roster, services) = (Arc::downgrade(&self.roster), self.services.clone());
        let current = Arc::new(());
        let turn = Arc::downgrade(&current);
        *self.roster.retries.lock() = current;
        let _ = std::thread::Builder::new().name("front-ends".into()).spawn(move || {
            let mut backoff = Backoff::default();
            loop {
                std::thread::sleep(backoff.next_wait().min(LONGEST_RETRY));
                let site = turn.upgrade().and(roster.upgrade()).zip(control.upgrade());
                if !site.is_some_and(|(roster, control)| roster.retry(&control, &services)) {
                    return;
                }
            }
        });
    }

    /// For each one that has yet to start, a sentence that names it and says why.
    pub fn failures(&self) -> Vec<String> {
        self.roster.down.lock().iter().map(|(_, failure)| failure.clone()).collect()
    }

    /// Stops them all.
    pub fn stop(&self) {
        let mut running = self.roster.running.lock();
        self.roster.down.lock().clear();
        stop_together(running.drain(..));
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
