//! The keys that an MQTT notifier adds to its table.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use dinrail_control::Pattern;
use dinrail_control::items::ItemId;
use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};
use rumqttc::QoS;

use super::broker::Broker;
use crate::notifier::Subject;
use crate::notifier::subscriptions::patterns;
use crate::{Files, identity};

pub(super) const KEYS: &[&str] = &[
    "user",
    "password",
    "ca",
    "tls-certificate",
    "tls-key",
    "client-id",
    "keep-alive",
    "qos",
    "retain",
    "host-in-topics",
    "announce",
    "control",
    "update",
    "home-assistant",
];

pub(super) const LONGEST_ANNOUNCE: Duration = Duration::from_secs(3600);

#[derive(Clone, PartialEq)]
pub(super) struct Settings {
    pub(super) broker: Broker,
    /// The subjects that are not here have 1.
    qos: BTreeMap<Subject, QoS>,
    pub(super) retain: bool,
    pub(super) host_in_topics: bool,
    pub(super) announce: Duration,
    pub(super) control: OptedIn,
    pub(super) update: OptedIn,
    /// The prefix of its discovery topics.
    pub(super) home_assistant: Option<String>,
}

/// The items that take one kind of command.
#[derive(Clone, Default, PartialEq)]
pub(super) struct OptedIn(Vec<Pattern>);

impl Settings {
    pub(super) fn parse(table: &Section, files: &mut Files) -> Result<Self, Problem> {
        let opted_in = |key| table.optional(key, patterns).map(Option::unwrap_or_default);
        let intervals = Duration::from_millis(100)..=LONGEST_ANNOUNCE;
        let settings = Self {
            broker: Broker::parse(table, files)?,
            qos: table.optional("qos", qos_by_subject)?.unwrap_or_default(),
            retain: table.optional("retain", Field::boolean)?.unwrap_or(true),
            host_in_topics: table.optional("host-in-topics", Field::boolean)?.unwrap_or(false),
            announce: table
                .optional("announce", |field| field.duration(intervals))?
                .unwrap_or(Duration::from_secs(5)),
            control: OptedIn(opted_in("control")?),
            update: OptedIn(opted_in("update")?),
            home_assistant: table.optional("home-assistant", discovery_prefix)?.flatten(),
        };
        match table.get("retain") {
            Some(field) if !settings.retain && settings.home_assistant.is_some() => Err(field
                .problem(
                    "Home Assistant needs retained states when it starts",
                    "remove this line",
                )),
            _ => Ok(settings),
        }
    }

    pub(super) fn qos(&self, subject: Subject) -> QoS {
        self.qos.get(&subject).copied().unwrap_or(QoS::AtLeastOnce)
    }

    /// How many messages may be unacknowledged. Mosquitto discards what goes beyond 20 at QoS 2.
    pub(super) fn window(&self) -> u16 {
        if self.qos.values().any(|qos| *qos == QoS::ExactlyOnce) { 20 } else { 512 }
    }
}

fn qos_by_subject(field: &Field) -> Result<BTreeMap<Subject, QoS>, Problem> {
    const LEVELS: [QoS; 3] = [QoS::AtMostOnce, QoS::AtLeastOnce, QoS::ExactlyOnce];
    let table = field.section().ok();
    if let Some(table) = &table {
        table.only(&Subject::ALL.iter().map(|subject| subject.name()).collect::<Vec<_>>())?;
    }
    let level = |subject: &Subject| {
        let field = table.as_ref().map_or(Some(field.clone()), |it| it.get(subject.name()))?;
        Some(field.integer(0..=2_usize).map(|level| (*subject, LEVELS[level])))
    };
    Subject::ALL.iter().filter_map(level).collect()
}

fn discovery_prefix(field: &Field) -> Result<Option<String>, Problem> {
    match (field.boolean(), field.text()) {
        (Ok(wanted), _) => Ok(wanted.then(|| "homeassistant".into())),
        (_, Ok(prefix)) if prefix.len() <= 64 && prefix.split('/').all(identity::is_host_name) => {
            Ok(Some(prefix.into()))
        }
        _ => Err(field.expected("true, or a discovery prefix", "\"homeassistant\"")),
    }
}

impl OptedIn {
    pub(super) fn has(&self, item: &ItemId) -> bool {
        self.0.iter().any(|pattern| pattern.matches(item))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for OptedIn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Pattern::to_string).collect::<Vec<_>>().join(" "))
    }
}
