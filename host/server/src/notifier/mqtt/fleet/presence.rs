//! Announces this host, and keeps the list of all that announce themselves.
//!
//! A retained announcement may have outlived its host, so only one that is heard live counts.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use dinrail_control::items::Uuid;
use dinrail_control::limits::ANNOUNCEMENT_BYTES;
use dinrail_control::unix_time;
use dinrail_host::{State, printable};

use super::wire::{self, FORMAT, Liveness, Presence, Summary};
use crate::notifier::mqtt::hub::Hub;
use crate::notifier::mqtt::outbox::{Parcel, Purpose};
use crate::notifier::mqtt::settings::LONGEST_ANNOUNCE;
use crate::{FleetHost, HostState};

const HOSTS: usize = 4096;
const GROUPS: usize = 64;
/// Announcements that a host may miss.
const PATIENCE: u32 = 3;
const DOUBT: Duration = Duration::from_secs(1);
pub(super) const NO_BROKER: &str = "the broker cannot be reached";

#[derive(Default)]
pub(in crate::notifier::mqtt) struct Roster {
    is_connected: bool,
    hosts: BTreeMap<String, Member>,
    /// Another that announces this host's name, and until when it counts as there.
    namesake: Option<(Uuid, Instant)>,
    /// The broker had retained such an announcement, and its sender has until then to speak up.
    in_doubt_until: Option<Instant>,
    groups: Vec<String>,
}

struct Member {
    presence: Result<Presence, String>,
    /// Unless it has not been heard live on this connection.
    live_until: Option<Instant>,
    seen: Option<f64>,
    /// The log has said that its items may share their topics with this host's.
    was_warned_of: bool,
}

impl Member {
    fn live_session(&self) -> Option<Uuid> {
        let is_live = self.live_until.is_some_and(|until| Instant::now() < until);
        self.presence.as_ref().ok().filter(|_| is_live).map(|presence| presence.session)
    }
}

impl Roster {
    /// Then no mirror could tell which of the two it had.
    pub(super) fn has_namesake(&self) -> bool {
        self.namesake.is_some_and(|(_, until)| Instant::now() < until)
    }

    pub(super) fn is_in_doubt(&self) -> bool {
        self.in_doubt_until.is_some_and(|until| Instant::now() < until)
    }

    pub(super) fn list(&self, hub: &Hub) -> Vec<FleetHost> {
        let describe = |(name, member): (&String, &Member)| {
            let presence = member.presence.as_ref();
            let (state, reason) = match presence {
                _ if !self.is_connected => (HostState::Stale, Some(NO_BROKER.into())),
                _ if *name == hub.context.host && self.has_namesake() => {
                    (HostState::Stale, Some(two_are_named(name)))
                }
                Err(why) => (HostState::Stale, Some(why.clone())),
                Ok(Presence { state: Liveness::Offline, reason, .. }) => {
                    (HostState::Offline, reason.as_deref().map(printable))
                }
                Ok(_) if member.live_session().is_some() => (HostState::Online, None),
                Ok(_) => (HostState::Stale, Some("it has not been heard from lately".into())),
            };
            let site = presence.ok().and_then(|it| it.site.as_ref());
            let site = site.filter(|_| state == HostState::Online);
            FleetHost {
                version: presence.ok().map(|it| printable(&it.version)),
                mode: site.map(|site| site.mode),
                items: site.map(|site| site.items),
                providers: site.map(|site| site.providers),
                providers_running: site.map(|site| site.providers_running),
                seen: member.seen,
                local: *name == hub.context.host,
                ..FleetHost::new(name, &hub.context.name, state, reason)
            }
        };
        self.hosts.iter().map(describe).collect()
    }
}

pub(super) fn two_are_named(host: &str) -> String {
    format!(
        "two hosts or notifiers in this space are named {host}; give each its own name or space"
    )
}

impl Hub {
    pub(in crate::notifier::mqtt) fn join_the_fleet(&self) {
        self.roster.lock().is_connected = true;
        self.context.services.fleet.each_mirror(self, |mirror| mirror.open(self));
    }

    pub(in crate::notifier::mqtt) fn lose_the_fleet(&self) {
        self.source.lock().close_streams(self);
        let mut roster = self.roster.lock();
        roster.is_connected = false;
        roster.hosts.values_mut().for_each(|member| member.live_until = None);
        drop(roster);
        self.context.services.fleet.each_mirror(self, |mirror| mirror.lose(NO_BROKER));
    }

    pub(in crate::notifier::mqtt) fn announce(&self) {
        let (host, shelf) = (self.context.control.host(), self.shelf.lock());
        let shared = shelf.items.keys().filter(|_| !self.settings.host_in_topics);
        let groups: BTreeSet<&str> = shared.map(|item| item.first_level()).collect();
        let groups: Vec<String> = groups.into_iter().take(GROUPS).map(String::from).collect();
        let (items, providers) = (shelf.items.len(), host.providers());
        drop(shelf);
        self.roster.lock().groups.clone_from(&groups);
        let site = Summary {
            mode: host.mode(),
            items,
            providers: providers.len(),
            providers_running: providers.iter().filter(|it| it.state == State::Running).count(),
            groups,
        };
        self.outbox.add_urgent(self.presence(Liveness::Online, None, Some(site)));
        let name = format!("uc/{}", self.context.host);
        self.outbox.add_urgent(Parcel::fleeting(self.topics.discovery(), name.into()));
    }

    pub(in crate::notifier::mqtt) fn farewell(&self, why: &str) -> Parcel {
        self.presence(Liveness::Offline, Some(why.into()), None)
    }

    fn presence(&self, state: Liveness, reason: Option<String>, site: Option<Summary>) -> Parcel {
        let presence = Presence {
            format: FORMAT,
            state,
            session: self.session,
            reason,
            interval_ms: self.settings.announce.as_millis() as u64,
            version: env!("CARGO_PKG_VERSION").into(),
            site,
        };
        Parcel::retained(self.topics.presence(), wire::encode(&presence), Purpose::Upkeep)
    }

    /// An empty payload takes the host off the list.
    pub(in crate::notifier::mqtt) fn hear_of(&self, host: &str, payload: &[u8], retained: bool) {
        let mut roster = self.roster.lock();
        if payload.is_empty() {
            roster.hosts.remove(host);
            return;
        }
        let known = roster.hosts.get(host);
        if payload.len() > ANNOUNCEMENT_BYTES || (known.is_none() && roster.hosts.len() >= HOSTS) {
            return;
        }
        let (before, seen) = (known.and_then(Member::live_session), known.and_then(|it| it.seen));
        let was_warned_of = known.is_some_and(|it| it.was_warned_of);
        let presence = wire::decode::<Presence>(payload);
        let mut member =
            Member { presence: presence.clone(), live_until: None, seen, was_warned_of };
        let is_another = |it: &Presence| it.state == Liveness::Online && it.session != self.session;
        if retained && host == self.context.host && presence.as_ref().is_ok_and(is_another) {
            roster.in_doubt_until = Some(Instant::now() + DOUBT);
        }
        let Some(presence) = presence.ok().filter(|_| !retained) else {
            roster.hosts.insert(host.into(), member);
            return;
        };

        let is_online = presence.state == Liveness::Online;
        let is_news = before != Some(presence.session);
        if is_online {
            let interval = Duration::from_millis(presence.interval_ms).min(LONGEST_ANNOUNCE);
            member.live_until = Some(Instant::now() + PATIENCE * interval + Duration::from_secs(1));
            member.seen = Some(unix_time());
        }
        if host == self.context.host {
            self.hear_own_name(&mut roster, &presence, member.live_until);
        } else if !was_warned_of {
            member.was_warned_of = self.warn_of_shared_topics(&roster, host, &presence);
        }
        // The will of an earlier run may come after the host is back.
        if is_online || !is_news || before.is_none() {
            roster.hosts.insert(host.into(), member);
        }
        drop(roster);
        if is_news || !is_online {
            self.context.services.fleet.each_mirror(self, |it| it.hear_of(self, host, &presence));
        }
    }

    fn hear_own_name(&self, roster: &mut Roster, presence: &Presence, live_until: Option<Instant>) {
        match live_until {
            Some(_) if presence.session == self.session => return,
            Some(until) => {
                let was_known = roster.has_namesake();
                roster.namesake = Some((presence.session, until));
                if was_known {
                    return;
                }
                let (name, host) = (&self.context.name, &self.context.host);
                tracing::warn!("notifier {name} serves no mirror: {}", two_are_named(host));
            }
            None => drop(roster.namesake.take_if(|(session, _)| *session == presence.session)),
        }
        // A namesake learns of this host, and the broker does not keep another's will as its word.
        self.has_news.store(true, Ordering::Relaxed);
    }

    /// Says whether there was reason to.
    fn warn_of_shared_topics(&self, roster: &Roster, host: &str, presence: &Presence) -> bool {
        let mut theirs = presence.site.iter().flat_map(|site| &site.groups);
        let Some(group) = theirs.find(|group| roster.groups.contains(group)) else { return false };
        tracing::warn!(
            "{host} too has items below {group}, and two of one id would share their topics; set host-in-topics = true under [notifier.{}]",
            self.context.name
        );
        true
    }
}
