//! Every topic that a notifier writes or reads. No name that goes into one can hold a wildcard.

use dinrail_control::items::ItemId;
use rumqttc::{QoS, SubscribeFilter};

use super::settings::Settings;
use crate::identity::is_host_name;
use crate::notifier::Common;

/// The most levels in the group and name of an item that takes commands. A filter cannot ask for a
/// last level at any depth, so there is one for each.
pub(super) const DEEPEST: usize = 8;

pub(super) struct Topics {
    host: String,
    /// The space and a slash, or nothing.
    space: String,
    /// What stands before an item's kind.
    items: String,
}

/// What an incoming topic is for.
pub(super) enum Subscribed<'a> {
    /// This host's announcement.
    Presence(&'a str),
    /// From this host's mirror.
    Request(&'a str),
    /// From this host, for a mirror of it.
    Reply(&'a str),
    Command(ItemId, Verb),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verb {
    Control,
    Status,
    Value,
}

impl Topics {
    pub(super) fn new(common: &Common, settings: &Settings) -> Self {
        let space = common.space.as_ref().map(|space| format!("{space}/")).unwrap_or_default();
        let items = match settings.host_in_topics {
            true => format!("{space}host/{}/", common.host),
            false => space.clone(),
        };
        Self { host: common.host.clone(), space, items }
    }

    pub(super) fn state(&self, item: &ItemId) -> String {
        format!("{}{}/{}", self.items, item.kind(), item.path())
    }

    pub(super) fn action(&self, unit: &ItemId) -> String {
        self.state(unit) + "/action"
    }

    pub(super) fn control(&self, unit: &ItemId) -> String {
        self.state(unit) + "/control"
    }

    pub(super) fn log(&self) -> String {
        format!("{}log", self.space)
    }

    pub(super) fn test(&self) -> String {
        format!("{}test", self.space)
    }

    pub(super) fn discovery(&self) -> String {
        format!("{}controller/discovery", self.space)
    }

    pub(super) fn server_events(&self) -> String {
        self.of_host(&self.host, "events")
    }

    pub(super) fn provider_events(&self, provider: &str) -> String {
        self.of_host(&self.host, &format!("provider/{provider}"))
    }

    pub(super) fn debts(&self) -> String {
        self.of_host(&self.host, "debts")
    }

    pub(super) fn presence(&self) -> String {
        self.of_host(&self.host, "presence")
    }

    /// The sender has a level of its own, so that a broker's access list can vouch for it.
    pub(super) fn request(&self, to: &str) -> String {
        format!("{}fleet/{to}/{}/request", self.space, self.host)
    }

    pub(super) fn reply(&self, to: &str) -> String {
        format!("{}fleet/{to}/{}/reply", self.space, self.host)
    }

    fn of_host(&self, host: &str, rest: &str) -> String {
        format!("{}controller/uc/{host}/{rest}", self.space)
    }

    pub(super) fn filters(&self, settings: &Settings) -> Vec<SubscribeFilter> {
        let fleet =
            [self.of_host("+", "presence"), format!("{}fleet/{}/+/+", self.space, self.host)];
        let mut filters = Vec::from(fleet.map(|path| SubscribeFilter::new(path, QoS::AtMostOnce)));
        let commands = [
            (&settings.control, "unit", "control"),
            (&settings.update, "unit", "status"),
            (&settings.update, "unit", "value"),
            (&settings.update, "sensor", "status"),
            (&settings.update, "sensor", "value"),
        ];
        for (_, kind, verb) in commands.into_iter().filter(|(items, ..)| !items.is_empty()) {
            let path = |levels| format!("{}{kind}/{}{verb}", self.items, "+/".repeat(levels));
            filters
                .extend((2..=DEEPEST).map(|it| SubscribeFilter::new(path(it), QoS::AtLeastOnce)));
        }
        filters
    }

    pub(super) fn read<'a>(&self, topic: &'a str) -> Option<Subscribed<'a>> {
        let levels: Vec<&str> = topic.strip_prefix(&self.space)?.splitn(5, '/').collect();
        match levels[..] {
            ["controller", "uc", host, "presence"] if is_host_name(host) => {
                Some(Subscribed::Presence(host))
            }
            ["fleet", to, from, what] if to == self.host && is_host_name(from) => match what {
                "request" => Some(Subscribed::Request(from)),
                "reply" => Some(Subscribed::Reply(from)),
                _ => None,
            },
            _ => {
                let (item, verb) = topic.strip_prefix(&self.items)?.rsplit_once('/')?;
                let verb = match verb {
                    "control" => Verb::Control,
                    "status" => Verb::Status,
                    "value" => Verb::Value,
                    _ => return None,
                };
                Some(Subscribed::Command(item.replacen('/', ":", 1).parse().ok()?, verb))
            }
        }
    }
}
