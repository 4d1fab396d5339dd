//! `[notifier.NAME]`: passes a site's events on to another system.
//!
//! Each notifier has its own threads and its own bounded inbox, so one that is slow or down delays
//! neither the scan nor another notifier. A kind of target is a module that implements [`Target`].
#![cfg_attr(
    not(all(feature = "history", feature = "mads", feature = "mqtt", feature = "webhook")),
    allow(dead_code, unused_imports, reason = "no one target uses all that they share")
)]

#[cfg(any(feature = "influxdb", feature = "mqtt", feature = "postgres", feature = "webhook"))]
mod authorities;
mod context;
#[cfg(any(feature = "mads", feature = "mqtt"))]
mod endpoint;
mod feed;
mod health;
#[cfg(feature = "history")]
pub mod history;
#[cfg(any(feature = "influxdb", feature = "webhook"))]
mod http;
#[cfg(feature = "influxdb")]
mod influxdb;
#[cfg(feature = "mads")]
mod mads;
mod message;
#[cfg(feature = "mqtt")]
pub(crate) mod mqtt;
#[cfg(feature = "prometheus")]
mod prometheus;
#[cfg(feature = "queue")]
mod queue;
mod registry;
mod server_name;
#[cfg(feature = "queue")]
mod sqlite;
mod subscriptions;
#[cfg(feature = "webhook")]
mod webhook;
mod worker;

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use context::Context;
use dinrail_control::Control;
use dinrail_host::Plan;
use dinrail_host::site::reader::{Field, Section};
use dinrail_host::site::{Place, Problem};
pub use health::{NotifierState, NotifierStatus};
pub(crate) use registry::Registry;
use subscriptions::{Subject, Subscriptions};
pub(crate) use worker::Backoff;

use crate::front_ends::{FrontEnd, Services};
use crate::{Files, identity};

/// Where a notifier's events go, with the settings that only its kind has.
pub(crate) trait Target: Any + Send + Sync {
    /// Its address, for people. No secret may be in it.
    fn describe(&self) -> String;

    /// What it lets the other system do to this site, for people.
    fn commands(&self) -> Vec<String> {
        Vec::new()
    }

    /// Whether one that runs with `other` can carry on. See [`same`].
    fn is_same(&self, other: &dyn Target) -> bool;

    /// See [`FrontEnd::check`].
    fn check(&self, _plan: &Plan, _control: &dinrail_control::Settings) -> Result<(), Problem> {
        Ok(())
    }

    /// See [`FrontEnd::outputs`].
    fn outputs(&self, _plan: &Plan) -> Vec<(String, &Place)> {
        Vec::new()
    }

    /// It runs until the result is dropped. A target that is down is no reason to fail.
    fn start(&self, context: &Context) -> Result<Box<dyn Send>, String>;

    /// Tries the target now, within the notifier's timeout, and without disturbing what runs.
    fn test(&self, context: &Context) -> Result<(), String>;
}

/// For [`Target::is_same`].
pub(crate) fn same<T: Target + PartialEq>(own: &T, other: &dyn Target) -> bool {
    (other as &dyn Any).downcast_ref() == Some(own)
}

/// A kind of target.
pub(crate) struct Kind {
    /// The keys that it adds to the table.
    pub(crate) keys: &'static [&'static str],
    /// What it can pass on.
    pub(crate) subjects: &'static [Subject],
    pub(crate) parse: Parse,
}

/// Reads a notifier's table.
type Parse = fn(&Section, &Common, &mut Files) -> Result<Box<dyn Target>, Problem>;

/// The key that picks each kind, which is also its cargo feature, and the kind if this build has it.
const KINDS: &[(&str, Option<Kind>)] = &[
    #[cfg(feature = "history")]
    ("history", Some(history::KIND)),
    #[cfg(not(feature = "history"))]
    ("history", None),
    #[cfg(feature = "influxdb")]
    ("influxdb", Some(influxdb::KIND)),
    #[cfg(not(feature = "influxdb"))]
    ("influxdb", None),
    #[cfg(feature = "mads")]
    ("mads", Some(mads::KIND)),
    #[cfg(not(feature = "mads"))]
    ("mads", None),
    #[cfg(feature = "mqtt")]
    ("mqtt", Some(mqtt::KIND)),
    #[cfg(not(feature = "mqtt"))]
    ("mqtt", None),
    #[cfg(feature = "prometheus")]
    ("prometheus", Some(prometheus::KIND)),
    #[cfg(not(feature = "prometheus"))]
    ("prometheus", None),
    #[cfg(feature = "webhook")]
    ("webhook", Some(webhook::KIND)),
    #[cfg(not(feature = "webhook"))]
    ("webhook", None),
];

const KEYS: &[&str] = &["space", "timeout", "subscribe"];

/// What every notifier has.
#[derive(Clone, PartialEq)]
pub(crate) struct Common {
    pub(crate) name: String,
    /// What other systems call this host.
    pub(crate) host: String,
    /// Keeps apart installations that share a target.
    pub(crate) space: Option<String>,
    /// For one exchange with the target.
    pub(crate) timeout: Duration,
    pub(crate) subscriptions: Subscriptions,
}

struct Notifier {
    kind: &'static str,
    common: Arc<Common>,
    target: Arc<dyn Target>,
}

pub(crate) fn parse(root: &Section, files: &mut Files) -> Result<Vec<Arc<dyn FrontEnd>>, Problem> {
    let host = identity::host_name(root)?;
    let tables = root.named("notifier")?.into_iter();
    tables
        .map(|(name, field)| Ok(Arc::new(Notifier::parse(name, &host, &field, files)?) as _))
        .collect()
}

impl Notifier {
    fn parse(name: &str, host: &str, field: &Field, files: &mut Files) -> Result<Self, Problem> {
        let table = field.section()?;
        let (key, kind) = kind_of(&table)?;
        table.only(&[&[key], KEYS, kind.keys].concat())?;
        let timeouts = Duration::from_millis(100)..=Duration::from_secs(60);
        let common = Common {
            name: name.into(),
            host: host.into(),
            space: table.optional("space", space)?,
            timeout: table
                .optional("timeout", |field| field.duration(timeouts))?
                .unwrap_or(Duration::from_secs(5)),
            subscriptions: Subscriptions::parse(&table, key, kind.subjects)?,
        };
        let target = (kind.parse)(&table, &common, files)?.into();
        Ok(Self { kind: key, common: common.into(), target })
    }
}

fn kind_of(table: &Section) -> Result<(&'static str, &'static Kind), Problem> {
    let mut named = KINDS.iter().filter_map(|(key, kind)| Some((*key, kind, table.get(key)?)));
    match (named.next(), named.next()) {
        (Some((key, Some(kind), _)), None) => Ok((key, kind)),
        (Some((key, None, field)), None) => Err(field.problem(
            "this dinrail was built without it",
            format!("remove the table, or use a build with the {key} feature"),
        )),
        (Some((first, ..)), Some((.., field))) => Err(field.problem(
            format!("this notifier's target is already {first}"),
            "give each target a notifier of its own",
        )),
        (None, _) => {
            let keys: Vec<&str> = KINDS.iter().map(|(key, _)| *key).collect();
            Err(table.field.problem("it has no target", format!("add one of {}", keys.join(", "))))
        }
    }
}

fn space(field: &Field) -> Result<String, Problem> {
    let space = field.text()?;
    let sound = space.len() <= 64 && space.split('/').all(identity::is_host_name);
    sound.then(|| space.into()).ok_or_else(|| {
        field.problem(
            "this is not a valid space",
            "use up to 64 letters, digits, -, _ and ., in levels such as \"city1/plant1\"",
        )
    })
}

impl FrontEnd for Notifier {
    fn name(&self) -> String {
        format!("notifier.{}", self.common.name)
    }

    fn describe(&self) -> String {
        let space = self.common.space.as_ref().map(|space| format!(" in {space}"));
        let (target, space) = (self.target.describe(), space.unwrap_or_default());
        let takes: String =
            self.target.commands().iter().map(|it| format!("; takes {it}")).collect();
        format!("{} {target}{space}; {}{takes}", self.kind, self.common.subscriptions)
    }

    fn is_same(&self, other: &dyn FrontEnd) -> bool {
        let other = (other as &dyn Any).downcast_ref::<Self>();
        other
            .is_some_and(|other| self.common == other.common && self.target.is_same(&*other.target))
    }

    fn check(&self, plan: &Plan, control: &dinrail_control::Settings) -> Result<(), Problem> {
        self.target.check(plan, control)
    }

    fn outputs(&self, plan: &Plan) -> Vec<(String, &Place)> {
        self.target.outputs(plan)
    }

    fn reaches_other_systems(&self) -> bool {
        true
    }

    fn start(&self, control: &Arc<Control>, services: &Services) -> Result<Box<dyn Send>, String> {
        let context = Context::new(self.common.clone(), control.clone(), services.clone());
        let running = self.target.start(&context)?;
        let listed = services.notifiers.enter(self.kind, self.target.clone(), context);
        // Dropping the entry tells every thread to stop, before the first of them is waited for.
        Ok(Box::new((listed, running)))
    }
}
