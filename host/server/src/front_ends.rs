//! Reads every front end's settings, and keeps running those that the site asks for.

use std::any::Any;
use std::sync::Arc;

use dinrail_control::Control;
use dinrail_host::site::reader::Section;
use dinrail_host::site::{Problem, SiteError};
use dinrail_host::{Plan, Site};
use parking_lot::Mutex;

use crate::Files;

/// The settings of one front end.
pub(crate) trait FrontEnd: Any + Send + Sync {
    /// Its table, such as `api`.
    fn name(&self) -> String;

    /// What `dinrail check` shows of it. No secret may be in it.
    fn describe(&self) -> String;

    /// Whether one that runs with `other` can carry on. See [`same`].
    fn is_same(&self, other: &dyn FrontEnd) -> bool;

    /// Checks it against the channels that `plan` knows of, and against the items that write outputs.
    fn check(&self, _plan: &Plan, _control: &dinrail_control::Settings) -> Result<(), Problem> {
        Ok(())
    }

    /// It runs until the result is dropped, and must then have let go of its port and its outputs.
    /// That drop may come from one of its own requests, a reload, so it must not wait for those.
    fn start(&self, control: &Arc<Control>) -> Result<Box<dyn Send>, String>;
}

/// For [`FrontEnd::is_same`].
pub(crate) fn same<T: FrontEnd + PartialEq>(own: &T, other: &dyn FrontEnd) -> bool {
    (other as &dyn Any).downcast_ref() == Some(own)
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
];

/// The front ends' tables of a site file.
#[derive(Clone)]
pub struct Settings(Vec<Arc<dyn FrontEnd>>);

impl Settings {
    /// Reads them, with no plugin loaded and no port opened.
    pub fn parse(site: &Site, files: &mut Files) -> Result<Self, SiteError> {
        let reader = site.reader()?;
        let root = reader.root();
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

    /// Checks them against the channels and the items.
    pub fn check(&self, plan: &Plan, control: &dinrail_control::Settings) -> Result<(), SiteError> {
        SiteError::unless_empty(
            self.0.iter().filter_map(|front_end| front_end.check(plan, control).err()).collect(),
        )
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
}

impl FrontEnds {
    /// Stops those that are gone or have changed, and starts the rest. It says which could not start.
    pub fn apply(&self, control: &Arc<Control>, settings: &Settings) -> Vec<String> {
        let mut running = self.running.lock();
        running.retain(|old| settings.0.iter().any(|new| new.is_same(&*old.settings)));
        let mut failures = Vec::new();
        for new in &settings.0 {
            let name = new.name();
            if !running.iter().any(|old| new.is_same(&*old.settings)) {
                match new.start(control) {
                    Ok(guard) => running.push(Running { settings: new.clone(), _guard: guard }),
                    Err(why) => failures.push(format!("[{name}] cannot start: {why}")),
                }
            }
        }
        failures
    }

    /// Stops them all.
    pub fn stop(&self) {
        self.running.lock().clear();
    }
}
