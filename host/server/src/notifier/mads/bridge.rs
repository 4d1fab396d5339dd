//! Keeps the two connections to the broker, publishes levels, and takes `pins`.
//!
//! Levels are never queued: one that came late would pass for the present one.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use jiff::ZonedDateTime;
use parking_lot::Mutex;

use super::lines::{Line, Lines};
use super::outputs::Outputs;
use super::zmtp::{Role, Socket, explain};
use super::{EventMode, Settings, payload};
use crate::notifier::Context;
use crate::notifier::feed::Feed;
use crate::notifier::message::Message;
use crate::notifier::worker::Backoff;

/// By offset. `None` is a line that cannot be read.
type Levels = BTreeMap<u32, Option<bool>>;

/// How soon a lost connection shows in the notifier's state. Its outputs go safe at once.
const GLANCE: Duration = Duration::from_millis(250);
/// A connection that lasts this long starts the back-off anew.
const STEADY: Duration = Duration::from_secs(5);

pub(super) struct Bridge {
    settings: Arc<Settings>,
    context: Context,
    feed: Feed,
    lines: Lines,
    /// Of the lines that the notifier has subscribed to.
    levels: Levels,
    outputs: Arc<Mutex<Outputs>>,
    is_over: bool,
}

/// The publishing connection, and the subscribing one if there are outputs.
pub(super) fn connect(
    settings: &Settings,
    patience: Duration,
) -> Result<(Socket, Option<Socket>), String> {
    let Settings { frontend, backend, outputs, outputs_topic, .. } = settings;
    let publisher = Socket::connect(frontend, Role::Publisher, patience);
    let publisher = publisher.map_err(|error| explain(frontend, &error))?;
    let subscriber = (!outputs.is_empty()).then(|| -> io::Result<_> {
        let socket = Socket::connect(backend, Role::Subscriber, patience)?;
        socket.subscribe(outputs_topic).map(|()| socket)
    });
    Ok((publisher, subscriber.transpose().map_err(|error| explain(backend, &error))?))
}

impl Bridge {
    pub(super) fn new(settings: &Settings, context: &Context) -> Result<Self, String> {
        let mut bridge = Self {
            settings: settings.clone().into(),
            context: context.clone(),
            feed: Feed::of_every_subject(context)?,
            lines: Lines::default(),
            levels: Levels::new(),
            outputs: Arc::default(),
            is_over: false,
        };
        bridge.edges(Duration::ZERO);
        Ok(bridge)
    }

    /// Dropping the result lets go of the outputs, even if the thread is stuck in a call.
    pub(super) fn outputs(&self) -> Held {
        Held(self.outputs.clone())
    }

    pub(super) fn run(mut self) {
        let mut backoff = Backoff::default();
        while !self.is_over {
            let began = Instant::now();
            let sockets = connect(&self.settings, self.context.timeout);
            self.drop_edges(Duration::ZERO);
            let Err(why) = sockets.and_then(|(to, from)| self.converse(&to, from.as_ref())) else {
                return;
            };
            self.context.health.offline(why);
            if began.elapsed() > STEADY {
                backoff = Backoff::default();
            }
            let again = Instant::now() + backoff.next_wait();
            while !self.is_over && Instant::now() < again {
                self.drop_edges(again.saturating_duration_since(Instant::now()));
            }
        }
    }

    fn converse(&mut self, publisher: &Socket, subscriber: Option<&Socket>) -> Result<(), String> {
        let (settings, context) = (self.settings.clone(), self.context.clone());
        let (outputs, failure) = (self.outputs.clone(), OnceLock::new());
        let listen = |socket: &Socket, at, obeys: bool| loop {
            match socket.receive() {
                // A subscription is to a prefix, and `gpio2` is not `gpio`.
                Ok([topic, payload]) if obeys && topic == settings.outputs_topic.as_bytes() => {
                    if let Some(pins) =
                        payload::decode(&payload).and_then(|mut it| it.remove("pins"))
                    {
                        outputs.lock().set(&pins, &settings, &context);
                    }
                }
                Ok(_) => {}
                Err(error) => {
                    let _ = failure.set(explain(at, &error));
                    return outputs.lock().go_safe();
                }
            }
        };
        let sockets =
            [(Some(publisher), &settings.frontend, false), (subscriber, &settings.backend, true)];
        thread::scope(|scope| {
            for (socket, at, obeys) in sockets {
                let Some(socket) = socket else { continue };
                let listener = thread::Builder::new().name("mads-in".into());
                if let Err(error) = listener.spawn_scoped(scope, move || listen(socket, at, obeys))
                {
                    let _ = failure.set(format!("cannot start a thread: {error}"));
                }
            }
            context.health.online();
            let outcome = self.publish_until(&failure, publisher);
            sockets.iter().filter_map(|(socket, ..)| *socket).for_each(Socket::close);
            outcome
        })
    }

    fn publish_until(&mut self, failure: &OnceLock<String>, socket: &Socket) -> Result<(), String> {
        let (settings, context, mut due) =
            (self.settings.clone(), self.context.clone(), Instant::now());
        let publish = |levels: &Levels| {
            let payload = payload::encode(levels, &settings, &context.host, &ZonedDateTime::now());
            let sent = socket.publish(&settings.topic, &payload);
            sent.map(|()| context.health.count_sent(1))
                .map_err(|it| explain(&settings.frontend, &it))
        };
        while !self.is_over {
            if let Some(why) = failure.get() {
                return Err(why.clone());
            }
            if settings.mode != EventMode::None {
                self.edges(GLANCE).iter().try_for_each(publish)?;
                continue;
            }
            self.edges(due.saturating_duration_since(Instant::now()));
            let now = Instant::now();
            if now >= due && !self.levels.is_empty() {
                publish(&self.levels)?;
            }
            while due <= now {
                due += settings.period;
            }
        }
        Ok(())
    }

    fn drop_edges(&mut self, patience: Duration) {
        let edges = self.edges(patience);
        self.context.health.count_dropped(edges.len() as u64);
    }

    /// Takes in the events that come within `patience`, and gives the messages that they call for.
    fn edges(&mut self, patience: Duration) -> Vec<Levels> {
        let Some(events) = self.feed.next(patience) else {
            self.is_over = true;
            return Vec::new();
        };
        if events.iter().any(|it| matches!(it, Message::Server { .. } | Message::Provider { .. })) {
            self.look_up_lines();
        }
        let mut messages: Vec<Levels> = Vec::new();
        for event in events {
            let Message::State(state) = event else { continue };
            let Some(line) = self.lines.of_item(&state.id) else { continue };
            let level = line.level(&state);
            let before = self.levels.insert(line.offset, level).flatten();
            let is_news = match (self.settings.mode, before, level) {
                (EventMode::None, ..) | (_, None, _) => false,
                (_, _, None) => true,
                (EventMode::Rising, Some(before), Some(now)) => !before && now,
                (EventMode::Falling, Some(before), Some(now)) => before && !now,
                (EventMode::Both, before, now) => before != now,
            };
            match messages.last_mut().filter(|it| !it.contains_key(&line.offset)) {
                _ if !is_news => {}
                Some(message) => drop(message.insert(line.offset, level)),
                None => messages.push([(line.offset, level)].into()),
            }
        }
        messages
    }

    fn look_up_lines(&mut self) {
        let (context, settings) = (&self.context, &self.settings);
        let plans = context.control.host().plans();
        let provider = plans.iter().find(|plan| plan.settings.name == settings.provider);
        let lines = provider.map(Lines::of).unwrap_or_default();
        if lines != self.lines {
            let states = context.states();
            let wanted = lines.0.iter().filter(|it| context.subscriptions.wants_state_of(&it.item));
            let level = |line: &Line| line.level(states.iter().find(|it| it.id == line.item)?);
            self.levels = wanted.map(|line| (line.offset, level(line))).collect();
            self.lines = lines;
        }
        let mut outputs = self.outputs.lock();
        if !context.is_stopped() {
            outputs.claim(settings, &self.lines, context);
        }
    }
}

/// The outputs of a running notifier.
pub(super) struct Held(Arc<Mutex<Outputs>>);

impl Drop for Held {
    fn drop(&mut self) {
        *self.0.lock() = Outputs::default();
    }
}
