//! The `[mirror.NAME]` tables.

use std::sync::Arc;
use std::time::Duration;

use dinrail_control::items::ItemId;
use dinrail_control::{Control, Pattern};
use dinrail_host::Plan;
use dinrail_host::site::reader::{Field, Section};
use dinrail_host::site::{Problem, suggest};

use crate::front_ends::{FrontEnd, Services, same};
use crate::notifier::subscriptions::patterns;
use crate::{Files, identity};

pub(super) const LONGEST_STALE_AFTER: Duration = Duration::from_secs(600);
pub(super) const PATTERNS: usize = 256;

#[derive(Clone, PartialEq)]
pub(super) struct Settings {
    pub(super) name: String,
    pub(super) notifier: String,
    pub(super) host: String,
    /// As that host names them.
    pub(super) items: Vec<Pattern>,
    pub(super) stale_after: Duration,
}

pub(crate) fn parse(root: &Section, _: &mut Files) -> Result<Vec<Arc<dyn FrontEnd>>, Problem> {
    let is_mqtt = |field: &Field| field.section().is_ok_and(|table| table.get("mqtt").is_some());
    let notifiers = root.named("notifier")?.into_iter().filter(|(_, field)| is_mqtt(field));
    let notifiers: Vec<&str> = notifiers.map(|(name, _)| name).collect();
    let own_name = identity::host_name(root)?;
    let mirror = |(name, field): (&str, Field)| {
        let settings = Settings::parse(name, &field.section()?, &notifiers)?;
        if settings.host == own_name {
            let fix =
                "name the other host, and give each its own name = \"…\" at the top of its file";
            return Err(field.problem(format!("{own_name} is this host"), fix));
        }
        Ok(Arc::new(settings) as _)
    };
    root.named("mirror")?.into_iter().map(mirror).collect()
}

impl Settings {
    fn parse(name: &str, table: &Section, notifiers: &[&str]) -> Result<Self, Problem> {
        table.only(&["notifier", "host", "items", "stale-after"])?;
        let field = table.require("notifier", "\"NAME\", naming an mqtt notifier")?;
        let notifier = field.text()?;
        if !notifiers.contains(&notifier) {
            let fix = match notifiers {
                [] => format!("add [notifier.{notifier}] with mqtt = \"mqtt://HOST:1883\""),
                _ => suggest(notifier, notifiers.iter().copied()),
            };
            return Err(field.problem(format!("there is no mqtt notifier named {notifier:?}"), fix));
        }
        let host = table.optional("host", |field| match field.text()? {
            host if identity::is_host_name(host) => Ok(host),
            _ => Err(field.expected("a host's name", "\"plc1\"")),
        })?;
        let items = table.optional("items", |field| match patterns(field)? {
            items if items.len() <= PATTERNS => Ok(items),
            _ => {
                Err(field.problem(format!("it has over {PATTERNS} patterns"), "name their groups"))
            }
        })?;
        let spans = Duration::from_secs(1)..=LONGEST_STALE_AFTER;
        Ok(Self {
            name: name.into(),
            notifier: notifier.into(),
            host: host.unwrap_or(name).into(),
            items: items.unwrap_or_else(|| Vec::from_iter("#".parse())),
            stale_after: table
                .optional("stale-after", |field| field.duration(spans))?
                .unwrap_or(Duration::from_secs(5)),
        })
    }

    /// What its host calls a link's source, if that is one of this mirror's.
    fn original(&self, source: &str) -> Option<ItemId> {
        let (kind, path) = source.split_once(':')?;
        format!("{kind}:{}", path.strip_prefix(&self.name)?.strip_prefix('/')?).parse().ok()
    }
}

impl FrontEnd for Settings {
    fn name(&self) -> String {
        format!("mirror.{}", self.name)
    }

    fn describe(&self) -> String {
        let Self { host, notifier, .. } = self;
        let items = self.items.iter().map(Pattern::to_string).collect::<Vec<_>>().join(" ");
        let stale_after = humantime::format_duration(self.stale_after);
        format!("mirrors {items} of {host} over notifier.{notifier}; stale after {stale_after}")
    }

    fn is_same(&self, other: &dyn FrontEnd) -> bool {
        same(self, other)
    }

    fn check(&self, plan: &Plan, _: &dinrail_control::Settings) -> Result<(), Problem> {
        for link in &plan.site().links {
            if let Some(item) = self.original(&link.from)
                && !self.items.iter().any(|pattern| pattern.matches(&item))
            {
                let cause = format!("{} is not among the mirrored items", link.from);
                let fix = format!("add \"{item}\" to items under [mirror.{}]", self.name);
                return Err(link.place.problem(cause, fix));
            }
        }
        Ok(())
    }

    fn reaches_other_systems(&self) -> bool {
        true
    }

    fn start(&self, control: &Arc<Control>, services: &Services) -> Result<Box<dyn Send>, String> {
        Ok(Box::new(services.fleet.add_mirror(self, control)))
    }
}
