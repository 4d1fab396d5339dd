//! The messages that one notifier subscribed to, in order.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use dinrail_control::items::ItemId;
use dinrail_control::{Notice, Subscriber, unix_time};

use super::message::Message;
use super::{Context, Subject};

/// Notices that may wait: a few seconds of a very busy site.
const INBOX: usize = 1 << 16;
/// How soon an idle feed notices that its notifier has stopped.
const GLANCE: Duration = Duration::from_millis(250);

/// It begins with every present state. After a loss it gives them again, so that its target ends
/// up right even then.
pub(crate) struct Feed {
    context: Context,
    subscriber: Subscriber,
    /// The items whose states it has given, to tell which a reload removes.
    known: HashSet<ItemId>,
    of_every_subject: bool,
    begun: bool,
    ended: bool,
    repeat_at: Option<Instant>,
}

impl Feed {
    pub(crate) fn new(context: &Context) -> Result<Self, String> {
        let subscriber = context.control.subscribe(INBOX).map_err(|error| error.to_string())?;
        let (context, known) = (context.clone(), HashSet::new());
        let [of_every_subject, begun, ended] = [false; 3];
        Ok(Self { context, subscriber, known, of_every_subject, begun, ended, repeat_at: None })
    }

    /// For a target that needs to know of more than it passes on: only states are picked for it.
    pub(crate) fn of_every_subject(context: &Context) -> Result<Self, String> {
        Ok(Self { of_every_subject: true, ..Self::new(context)? })
    }

    fn gives(&self, message: &Message) -> bool {
        (self.of_every_subject && message.subject() != Subject::State)
            || self.context.subscriptions.wants(message)
    }

    /// What comes first within `patience`, which may be nothing. Once the notifier is stopped it
    /// gives what is left, and then `None`.
    pub(crate) fn next(&mut self, patience: Duration) -> Option<Vec<Message>> {
        if self.ended {
            return None;
        }
        self.ended = self.context.is_stopped();
        let first = !std::mem::replace(&mut self.begun, true);
        let until_repeat = self.repeat_at.map(|at| at.saturating_duration_since(Instant::now()));
        let patience = match first || self.ended {
            true => Duration::ZERO,
            false => patience.min(until_repeat.unwrap_or(GLANCE)).min(GLANCE),
        };

        let mut messages = Vec::from_iter(first.then(|| Message::server("restart")));
        let (mut all_states, mut reloaded) = (first, false);
        for notice in self.subscriber.receive(patience) {
            match &*notice {
                Notice::Dropped { count } => {
                    self.context.health.count_dropped(*count);
                    all_states = true;
                }
                Notice::Reload {} => reloaded = true,
                _ => {}
            }
            messages.extend(Message::all_of(&notice).into_iter().flatten());
        }
        messages.retain(|message| self.gives(message));
        self.drop_ghosts(&mut messages);
        self.keep_track_of(&messages);

        all_states |= self.repeat_at.is_some_and(|at| Instant::now() >= at);
        if all_states || reloaded {
            messages.extend(self.take_stock(all_states));
        }
        let leaving = self.ended.then(|| Message::server("leaving"));
        messages.extend(leaving.filter(|leaving| self.gives(leaving)));
        Some(messages)
    }

    /// A channel's last changes can come after the reload that removed it, and must not bring it back.
    fn drop_ghosts(&self, messages: &mut Vec<Message>) {
        let mut present: Option<HashSet<ItemId>> = None;
        let look = || self.context.states().into_iter().map(|state| state.id).collect();
        messages.retain(|message| match message {
            Message::State(state) if !self.known.contains(&state.id) => {
                present.get_or_insert_with(look).contains(&state.id)
            }
            _ => true,
        });
    }

    fn keep_track_of(&mut self, messages: &[Message]) {
        for message in messages {
            match message {
                Message::State(state) if !self.known.contains(&state.id) => {
                    self.known.insert(state.id.clone());
                }
                Message::Removed(item) => drop(self.known.remove(item)),
                _ => {}
            }
        }
    }

    /// The items that have gone, and the states of `all` items or only of the new ones, as of now.
    fn take_stock(&mut self, all: bool) -> Vec<Message> {
        let (mut states, now) = (self.context.states(), unix_time());
        let present = states.iter().map(|state| state.id.clone()).collect();
        let before = std::mem::replace(&mut self.known, present);
        states.retain(|state| all || !before.contains(&state.id));
        states.iter_mut().for_each(|state| state.time = now);
        if all {
            let repeat = self.context.subscriptions.repeat();
            self.repeat_at = repeat.map(|interval| Instant::now() + interval);
        }
        let gone = before.difference(&self.known).cloned().map(Message::Removed);
        gone.chain(states.into_iter().map(Message::State)).collect()
    }
}
