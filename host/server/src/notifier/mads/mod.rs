//! `mads = "tcp://…"`: a `gpio` provider on a MADS network, in the place of the agents `rpio_in`
//! and `rpio_out`.

mod bridge;
mod lines;
mod outputs;
mod payload;
mod zmtp;

use std::collections::BTreeSet;
use std::time::Duration;

use dinrail_host::Plan;
use dinrail_host::site::reader::{Field, Section};
use dinrail_host::site::{Place, Problem, suggest};
use lines::Lines;

use super::endpoint::Endpoint;
use super::{Common, Context, Kind, Subject, Target, same};

const HOUR: Duration = Duration::from_secs(3600);

pub(super) const KIND: Kind = Kind {
    keys: &[
        "backend",
        "provider",
        "topic",
        "chip-path",
        "agent-id",
        "compress",
        "event-mode",
        "period",
        "outputs",
        "outputs-topic",
        "lease",
    ],
    subjects: &[Subject::State],
    parse: |table, common, files| Ok(Box::new(Mads::parse(table, common, files)?)),
};

struct Mads {
    settings: Settings,
    /// Of `provider` and of `outputs`.
    places: [Place; 2],
}

#[derive(Clone, PartialEq)]
struct Settings {
    /// Where agents publish.
    frontend: Endpoint,
    /// Where they subscribe.
    backend: Endpoint,
    provider: String,
    topic: String,
    chip_path: String,
    agent_id: Option<String>,
    compress: bool,
    mode: EventMode,
    period: Duration,
    /// The offsets of the lines that messages may set.
    outputs: BTreeSet<u32>,
    outputs_topic: String,
    lease: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq)]
enum EventMode {
    /// Every line, each period.
    None,
    Rising,
    Falling,
    Both,
}

const MODES: &[(&str, EventMode)] = &[
    ("none", EventMode::None),
    ("rising", EventMode::Rising),
    ("falling", EventMode::Falling),
    ("both", EventMode::Both),
];

impl Mads {
    fn parse(table: &Section, common: &Common, files: &mut crate::Files) -> Result<Self, Problem> {
        let frontend =
            Endpoint::parse(&table.require("mads", "\"tcp://HOST\"")?, &[("tcp", 9090)], files)?;
        let backend =
            table.optional("backend", |field| Endpoint::parse(field, &[("tcp", 9091)], files))?;
        let next_port = || Endpoint { port: frontend.port.saturating_add(1), ..frontend.clone() };
        let provider = table.require("provider", "\"NAME\", naming a gpio provider")?;
        let topic = table.optional("topic", topic)?.unwrap_or("gpio");
        let in_space = |topic: &str| match &common.space {
            Some(space) => format!("{space}/{topic}"),
            None => topic.into(),
        };
        let mode = table.optional("event-mode", |field| field.choice(MODES))?;
        let mode = mode.unwrap_or(EventMode::None);
        if let Some(field) = table.get("period").filter(|_| mode != EventMode::None) {
            return Err(field.problem("edges are sent as they come", "remove this or event-mode"));
        }
        if common.subscriptions.repeat().is_some() {
            let field = table.field.towards("/subscribe/state/repeat");
            return Err(field.problem("mads has its own interval", "remove this, and set period"));
        }
        let span =
            |key| table.optional(key, |field| field.duration(Duration::from_millis(10)..=HOUR));
        let settings = Settings {
            backend: backend.unwrap_or_else(next_port),
            frontend,
            provider: provider.text()?.into(),
            topic: in_space(topic),
            chip_path: table.optional("chip-path", chip_path)?.unwrap_or("/dev/gpiochip0").into(),
            agent_id: table.optional("agent-id", Field::text)?.map(String::from),
            compress: table.optional("compress", Field::boolean)?.unwrap_or(true),
            mode,
            period: span("period")?.unwrap_or(Duration::from_millis(500)),
            outputs: BTreeSet::from_iter(
                table.each("outputs", |field| field.integer(0..=u32::MAX))?,
            ),
            outputs_topic: in_space(table.optional("outputs-topic", self::topic)?.unwrap_or(topic)),
            lease: span("lease")?,
        };
        Ok(Self { settings, places: [provider.place(), table.field.towards("/outputs").place()] })
    }
}

fn topic<'a>(field: &Field<'a>) -> Result<&'a str, Problem> {
    match field.text()? {
        "control" => Err(field.problem("MADS keeps this topic for its agents", "use another")),
        topic if (1..=128).contains(&topic.len()) => Ok(topic),
        _ => Err(field.expected("a topic of up to 128 bytes", "\"gpio\"")),
    }
}

/// It is a key of each message, so it must not be taken for one of the others.
fn chip_path<'a>(field: &Field<'a>) -> Result<&'a str, Problem> {
    let path = Some(field.text()?).filter(|path| path.starts_with('/'));
    path.ok_or_else(|| field.expected("an absolute path", "\"/dev/gpiochip0\""))
}

impl Target for Mads {
    fn describe(&self) -> String {
        self.settings.frontend.to_string()
    }

    fn commands(&self) -> Vec<String> {
        let Settings { outputs, provider, .. } = &self.settings;
        let offsets = outputs.iter().map(u32::to_string).reduce(|list, it| format!("{list} {it}"));
        Vec::from_iter(
            offsets.map(|offsets| format!("levels for the lines {offsets} of {provider}")),
        )
    }

    fn is_same(&self, other: &dyn Target) -> bool {
        same(self, other)
    }

    fn check(&self, plan: &Plan, control: &dinrail_control::Settings) -> Result<(), Problem> {
        let (Settings { provider, outputs, .. }, [named, listed]) = (&self.settings, &self.places);
        let fitting = plan.providers().iter().filter(|it| it.settings.plugin == "gpio");
        let Some(planned) = fitting.clone().find(|it| it.settings.name == *provider) else {
            let fix = suggest(provider, fitting.map(|it| it.settings.name.as_str()));
            return Err(named.problem(format!("there is no gpio provider named {provider:?}"), fix));
        };
        let (lines, writers) = (Lines::of(planned), control.writers(plan));
        for offset in outputs {
            let line = lines.at(*offset).filter(|line| line.is_output).ok_or_else(|| {
                let cause = format!("line {offset} is not a digital output of {provider}");
                listed.problem(cause, "remove it, or give it output = true and no pwm there")
            })?;
            if let Some(writer) = writers.get(&line.channel) {
                let cause = format!("{} already has a writer, {writer}", line.channel);
                return Err(
                    listed.problem(cause, "remove one of the two: an output has one writer")
                );
            }
        }
        Ok(())
    }

    fn outputs(&self, plan: &Plan) -> Vec<(String, &Place)> {
        let (Settings { provider, outputs, .. }, [_, listed]) = (&self.settings, &self.places);
        let planned = plan.providers().iter().find(|it| it.settings.name == *provider);
        let lines = planned.map(Lines::of).unwrap_or_default();
        let opted_in = outputs.iter().filter_map(|offset| lines.at(*offset));
        opted_in.map(|line| (line.channel.clone(), listed)).collect()
    }

    fn start(&self, context: &Context) -> Result<Box<dyn Send>, String> {
        let bridge = bridge::Bridge::new(&self.settings, context)?;
        Ok(Box::new((bridge.outputs(), context.spawn("mads", move |_| bridge.run())?)))
    }

    fn test(&self, context: &Context) -> Result<(), String> {
        bridge::connect(&self.settings, context.timeout).map(drop)
    }
}

/// A line that has only moved in the file is no change.
impl PartialEq for Mads {
    fn eq(&self, other: &Self) -> bool {
        self.settings == other.settings
    }
}
