//! `[notifier.NAME.subscribe]`: which events a notifier gets.

use std::fmt;
use std::time::Duration;

use dinrail_control::Pattern;
use dinrail_control::items::{ActionStatus, ItemId};
use dinrail_host::event::Level;
use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};

use super::message::Message;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    State,
    Action,
    Log,
    Server,
    Provider,
}

impl Subject {
    pub(crate) const ALL: &[Self] =
        &[Self::State, Self::Action, Self::Log, Self::Server, Self::Provider];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::State => "state",
            Self::Action => "action",
            Self::Log => "log",
            Self::Server => "server",
            Self::Provider => "provider",
        }
    }

    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::State => &["items", "repeat"],
            Self::Action => &["items", "statuses"],
            Self::Log => &["level"],
            Self::Server | Self::Provider => &[],
        }
    }
}

const LEVELS: &[(&str, Level)] = &[
    ("debug", Level::Debug),
    ("info", Level::Info),
    ("warn", Level::Warn),
    ("error", Level::Error),
];

const STATUSES: &[(&str, ActionStatus)] = &[
    ("created", ActionStatus::Created),
    ("pending", ActionStatus::Pending),
    ("queued", ActionStatus::Queued),
    ("running", ActionStatus::Running),
    ("refused", ActionStatus::Refused),
    ("canceled", ActionStatus::Canceled),
    ("ignored", ActionStatus::Ignored),
    ("completed", ActionStatus::Completed),
    ("failed", ActionStatus::Failed),
    ("terminated", ActionStatus::Terminated),
];

/// At most one for each subject.
#[derive(Clone, PartialEq)]
pub(crate) struct Subscriptions(Vec<Subscription>);

#[derive(Clone, PartialEq)]
struct Subscription {
    subject: Subject,
    /// `None` for all, here and below.
    items: Option<Vec<Pattern>>,
    statuses: Option<Vec<ActionStatus>>,
    level: Level,
    repeat: Option<Duration>,
}

impl Subscriptions {
    /// With no `subscribe` in `notifier`, it gets every item's state.
    pub(super) fn parse(notifier: &Section, kind: &str, can: &[Subject]) -> Result<Self, Problem> {
        let Some(table) = notifier.optional("subscribe", Field::section)? else {
            return Ok(Self(vec![Subscription::whole(Subject::State)]));
        };
        table.only(&Subject::ALL.iter().map(|subject| subject.name()).collect::<Vec<_>>())?;
        let mut subscriptions = Vec::new();
        for &subject in Subject::ALL {
            let Some(field) = table.get(subject.name()) else { continue };
            let Some(subscription) = Subscription::parse(subject, &field)? else { continue };
            if !can.contains(&subject) {
                let can: Vec<&str> = can.iter().map(|subject| subject.name()).collect();
                let cause = format!("{kind} takes only {}", can.join(", "));
                return Err(field.problem(cause, "remove this subscription"));
            }
            subscriptions.push(subscription);
        }
        Ok(Self(subscriptions))
    }

    fn to(&self, subject: Subject) -> Option<&Subscription> {
        self.0.iter().find(|subscription| subscription.subject == subject)
    }

    /// How often every state is sent again.
    pub(crate) fn repeat(&self) -> Option<Duration> {
        self.to(Subject::State)?.repeat
    }

    pub(crate) fn wants_state_of(&self, item: &ItemId) -> bool {
        self.to(Subject::State).is_some_and(|subscription| subscription.picks(item))
    }

    pub(crate) fn wants(&self, message: &Message) -> bool {
        self.to(message.subject()).is_some_and(|subscription| match message {
            Message::State(state) => subscription.picks(&state.id),
            Message::Removed(item) => subscription.picks(item),
            Message::Action(action) => {
                let statuses = subscription.statuses.as_ref();
                subscription.picks(&action.item)
                    && statuses.is_none_or(|statuses| statuses.contains(&action.status))
            }
            Message::Log(line) => line.level >= subscription.level,
            Message::Server { .. } | Message::Provider { .. } => true,
        })
    }
}

impl Subscription {
    fn whole(subject: Subject) -> Self {
        Self { subject, items: None, statuses: None, level: Level::Info, repeat: None }
    }

    fn parse(subject: Subject, field: &Field) -> Result<Option<Self>, Problem> {
        if let Ok(wanted) = field.boolean() {
            return Ok(wanted.then(|| Self::whole(subject)));
        }
        let table = field.section().map_err(|_| field.expected("true or a table", "true"))?;
        table.only(subject.keys())?;
        let statuses =
            |field: &Field| field.list().iter().map(|one| one.choice(STATUSES)).collect();
        let intervals = Duration::from_millis(100)..=Duration::from_secs(24 * 3600);
        Ok(Some(Self {
            subject,
            items: table.optional("items", patterns)?,
            statuses: table.optional("statuses", statuses)?,
            level: table.optional("level", |field| field.choice(LEVELS))?.unwrap_or(Level::Info),
            repeat: table.optional("repeat", |field| field.duration(intervals))?,
        }))
    }

    fn picks(&self, item: &ItemId) -> bool {
        self.items.as_ref().is_none_or(|items| items.iter().any(|pattern| pattern.matches(item)))
    }
}

/// A list of item patterns.
pub(crate) fn patterns(field: &Field) -> Result<Vec<Pattern>, Problem> {
    let pattern = |field: &Field| {
        field.text()?.parse().map_err(|_| {
            let fix = "write a group such as plant, plant/#, plant/+/pumps or #, or an item such as unit:plant/p1";
            field.problem("this is not a pattern", fix)
        })
    };
    field.list().iter().map(pattern).collect()
}

impl fmt::Display for Subscriptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let describe = |subscription: &Subscription| match &subscription.items {
            Some(items) => {
                let items: Vec<String> = items.iter().map(Pattern::to_string).collect();
                format!("{} of {}", subscription.subject.name(), items.join(" "))
            }
            None => subscription.subject.name().into(),
        };
        match self.0.iter().map(describe).collect::<Vec<_>>() {
            subjects if subjects.is_empty() => f.write_str("gets nothing"),
            subjects => write!(f, "gets {}", subjects.join(", ")),
        }
    }
}
