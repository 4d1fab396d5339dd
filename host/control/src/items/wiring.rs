//! An item's hold on its channels, some of which exist only once their device has answered.

use std::time::{Duration, Instant};

use dinrail_host::channel::{Channel, Generation, Request, Value, Writer};
use dinrail_host::{Error, Host, Mode, Quality};

use super::ledger::Ending;
use super::run::Plant;
use super::sensor::{Reading, least_real};
use super::spec::{Spec, Terminal};

pub(super) struct Wiring {
    /// The name under which it takes its outputs. A channel's own unit writes as any client does.
    writer: Option<String>,
    outputs: Vec<Wire>,
    inputs: Vec<Wire>,
    last_write: Instant,
    /// An output still has the writer that it had before a reload.
    pub(super) contested: bool,
    /// What all its outputs can take, if they are analog.
    pub(super) range: Option<Range>,
}

#[derive(Clone, Copy)]
pub(super) struct Range {
    pub(super) min: f64,
    pub(super) max: f64,
}

impl Range {
    /// As near to 0 as it goes.
    pub(super) fn off(self) -> f64 {
        0_f64.max(self.min).min(self.max)
    }
}

struct Wire {
    terminal: Terminal,
    /// Or why there is none.
    channel: Result<Channel, String>,
    writer: Option<Writer>,
}

/// Those of a unit's outputs when an action began. Each of its writes is stamped with them.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Generations(Vec<Option<Generation>>);

impl Wiring {
    pub(super) fn new(spec: &Spec, host: &Host) -> Self {
        let wires = |terminals: &[Terminal]| {
            let wire = |terminal: &Terminal| Wire {
                terminal: terminal.clone(),
                channel: Err(String::new()),
                writer: None,
            };
            terminals.iter().map(wire).collect()
        };
        let mut wiring = Self {
            writer: spec.definition.named.then(|| format!("the item {}", spec.definition.id)),
            outputs: wires(&spec.circuit.outputs),
            inputs: wires(&spec.circuit.inputs),
            last_write: Instant::now(),
            contested: false,
            range: None,
        };
        wiring.connect(host);
        wiring
    }

    /// Looks the channels up anew, and takes the outputs that it lacks. Those that it has stay as they are.
    pub(super) fn connect(&mut self, host: &Host) {
        self.contested = false;
        self.inputs.iter_mut().for_each(|wire| wire.look_up(host, false));
        for wire in &mut self.outputs {
            wire.look_up(host, true);
            if let (Ok(channel), None, Some(name)) = (&wire.channel, &wire.writer, &self.writer) {
                match host.writer(channel.name(), name) {
                    Ok(writer) => wire.writer = Some(writer),
                    Err(error) => {
                        self.contested |= matches!(error, Error::Taken { .. });
                        wire.channel = Err(error.to_string());
                    }
                }
            }
        }
        let channels = self.outputs.iter().filter_map(|wire| wire.channel.as_ref().ok());
        let analog = channels.filter(|channel| !channel.kind().is_digital());
        let ranges = analog.filter_map(|channel| {
            let description = host.channel_status(channel.name()).ok()?.description;
            Some(Range {
                min: description.min.unwrap_or(f64::MIN),
                max: description.max.unwrap_or(f64::MAX),
            })
        });
        self.range = ranges.reduce(|a, b| Range { min: a.min.max(b.min), max: a.max.min(b.max) });
    }

    pub(super) fn is_complete(&self) -> bool {
        self.outputs.iter().chain(&self.inputs).all(|wire| wire.channel.is_ok())
    }

    pub(super) fn inputs(&self) -> Vec<Reading> {
        self.inputs.iter().map(Wire::read).collect()
    }

    pub(super) fn outputs(&self) -> Vec<Reading> {
        self.outputs.iter().map(Wire::read).collect()
    }

    pub(super) fn generations(&self) -> Generations {
        let channels = self.outputs.iter().map(|wire| wire.channel.as_ref().ok());
        Generations(channels.map(|channel| channel.map(Channel::generation)).collect())
    }

    /// Why writes that were stamped with `stamps` no longer count, if they do not.
    pub(super) fn interruption(&self, host: &Host, stamps: &Generations) -> Option<Ending> {
        if host.mode() == Mode::Stop {
            return Some(Ending::Terminated("the site was stopped".into()));
        }
        let failure = self.outputs.iter().find_map(|wire| match &wire.channel {
            Ok(channel) => host.check_writable(channel.name()).err().map(|error| error.to_string()),
            Err(why) => Some(why.clone()),
        });
        let voided = || {
            (self.generations() != *stamps)
                .then(|| "the site or its provider was restarted, or an output was moved".into())
        };
        failure.or_else(voided).map(Ending::Failed)
    }

    /// Says which of `writes` a force would override.
    pub(super) fn overridden(
        &self,
        mut writes: impl Iterator<Item = (usize, Value)>,
    ) -> Option<String> {
        writes.find_map(|(output, value)| {
            let channel = self.outputs[output].channel.as_ref().ok()?;
            let force = channel.forced().filter(|force| force.value != value)?;
            Some(format!("{} is forced to {}; unforce it first", channel.name(), force.value))
        })
    }

    pub(super) fn go_safe(&self, host: &Host) {
        for wire in &self.outputs {
            match (&wire.writer, &wire.channel) {
                (Some(writer), _) => writer.write_safe(),
                // Once its own write has gone out, the value may be another client's.
                (None, Ok(channel))
                    if !(channel.is_written_since(self.last_write) && wire.read().is_ok()) =>
                {
                    let _ = host.write(channel.name(), Value::Analog(0.0), Some(Duration::ZERO));
                }
                (None, _) => {}
            }
        }
    }

    /// Has the scan end the writes that stand after `lease` from now.
    pub(super) fn renew(&self, lease: Duration) {
        self.outputs
            .iter()
            .flat_map(|wire| &wire.writer)
            .for_each(|writer| _ = writer.renew(lease));
    }

    pub(super) fn plant<'a>(&'a mut self, host: &'a Host, stamps: &'a Generations) -> impl Plant {
        Live { wiring: self, host, stamps }
    }
}

impl Wire {
    fn look_up(&mut self, host: &Host, output: bool) {
        let name = &self.terminal.channel;
        let found = if name.contains('.') {
            host.channel(name).map_err(|error| error.to_string())
        } else {
            only_channel(host, name, output)
        };
        let is_same = |writer: &Writer| {
            let held = writer.channel();
            found.as_ref().is_ok_and(|new| (new.name(), new.kind()) == (held.name(), held.kind()))
        };
        self.writer = self.writer.take().filter(is_same);
        self.channel = found;
    }

    fn read(&self) -> Reading {
        let sample = self.channel.as_ref().map_err(|_| Quality::Stale)?.sample();
        reading(&self.terminal, sample.value, sample.quality)
    }
}

pub(super) fn reading(terminal: &Terminal, value: Option<Value>, quality: Quality) -> Reading {
    match value {
        _ if !quality.is_usable() => Err(quality),
        None => Err(Quality::Stale),
        Some(Value::Digital(on)) => Ok((f64::from(on != terminal.inverted), quality)),
        Some(Value::Analog(_)) if terminal.inverted => Err(Quality::Fault),
        Some(Value::Analog(number)) => Ok((number, quality)),
    }
}

/// The value that all have. Channels that should agree and do not are a fault.
pub(super) fn unanimous(readings: Vec<Reading>) -> Reading {
    let readings = readings.into_iter().collect::<Result<Vec<_>, _>>()?;
    match readings.first() {
        Some(&(first, _)) if readings.iter().all(|(value, _)| *value == first) => {
            Ok((first, least_real(readings.iter().map(|(_, quality)| *quality))))
        }
        _ => Err(Quality::Fault),
    }
}

fn only_channel(host: &Host, provider: &str, output: bool) -> Result<Channel, String> {
    let (mut channels, prefix) = (host.channels(), format!("{provider}."));
    channels.retain(|it| it.name.starts_with(&prefix) && it.description.kind.is_output() == output);
    match channels.as_slice() {
        [only] => host.channel(&only.name).map_err(|error| error.to_string()),
        others => Err(format!("{provider} has {} such channels, not one", others.len())),
    }
}

struct Live<'a> {
    wiring: &'a mut Wiring,
    host: &'a Host,
    stamps: &'a Generations,
}

impl Plant for Live<'_> {
    fn write(
        &mut self,
        output: usize,
        value: Value,
        lease: Option<Duration>,
    ) -> Result<(), String> {
        let wire = &self.wiring.outputs[output];
        let name = wire.channel.as_ref()?.name();
        let stamp = self.stamps.0[output].ok_or_else(|| format!("{name} was not there"))?;
        // A lease only ever switches on. What follows is off, which need not be the safe value.
        let off = match value {
            Value::Digital(level) => Value::Digital(!level),
            Value::Analog(_) => Value::Analog(self.wiring.range.map_or(0.0, Range::off)),
        };
        let request = Request::new(value, stamp);
        let request = if lease.is_some() { request.lasting(lease).then(off) } else { request };
        let written = match &wire.writer {
            Some(writer) => writer.request(request),
            None => self.host.request(name, request),
        };
        self.wiring.last_write = Instant::now();
        let channels = self.wiring.outputs.iter().filter_map(|wire| wire.channel.as_ref().ok());
        channels.for_each(Channel::ask_for_confirmation);
        written.map_err(|error| error.to_string())
    }

    fn is_written(&self, output: usize, value: Value) -> Result<bool, String> {
        let channel = self.wiring.outputs[output].channel.as_ref()?;
        let taken = channel.is_written_since(self.wiring.last_write);
        let sample = channel.sample();
        match sample.usable().filter(|_| taken) {
            None if taken && sample.quality == Quality::Fault => {
                Err(format!("{} is at fault; the log says why", channel.name()))
            }
            Some(other) if other != value => {
                Err(format!("{} is at {other}, not {value}", channel.name()))
            }
            shown => Ok(shown.is_some()),
        }
    }

    fn feedback(&self) -> Option<bool> {
        unanimous(self.wiring.inputs()).ok().map(|(level, _)| level != 0.0)
    }
}
