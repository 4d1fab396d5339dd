//! The server's tables, over the live channels.
//!
//! An error's kind is the exception to answer with: `NotFound` for an address, `Invalid` for a
//! value, and any other for the device.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dinrail_control::{Control, Error, Result};
use dinrail_host::channel::{Channel, Request, Requested, Value, Writer};
use dinrail_host::grant::modbus::Table;
use dinrail_host::{Host, Mode, Quality};
use parking_lot::Mutex;

use super::encoding::Encoding;
use super::journal::Journal;
use super::map::{Address, Entry, Map, Source};
use crate::debts::OverdueDebts;

/// One connection.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Client {
    pub(super) number: u64,
    pub(super) address: IpAddr,
}

pub(super) struct Image {
    pub(super) journal: Journal,
    control: Weak<Control>,
    map: Map,
    silence: Duration,
    /// By channel.
    points: Mutex<HashMap<String, Point>>,
    debts: Mutex<OverdueDebts>,
}

#[derive(Default)]
struct Point {
    /// `None` until its provider has declared it.
    channel: Option<Channel>,
    /// Each way in which its value is served.
    encodings: Vec<Encoding>,
    has_quality_bit: bool,
    /// It is mapped where an output can be written.
    is_wanted: bool,
    writer: Option<Writer>,
    holder: Option<Holder>,
}

/// Who made an output's last request. Whether that still stands is the host's to say.
struct Holder {
    client: Client,
    /// When it last asked for another value.
    changed: Instant,
}

impl Image {
    pub(super) fn new(
        control: &Arc<Control>,
        map: Map,
        silence: Duration,
        journal: Journal,
    ) -> Self {
        let mut points = HashMap::<String, Point>::new();
        for (address, entry) in &map.entries {
            match &entry.source {
                Source::Value(channel) => {
                    let point = points.entry(channel.clone()).or_default();
                    point.is_wanted |= address.is_writable();
                    point.encodings.push(entry.encoding);
                }
                Source::Quality(channel) => {
                    points.entry(channel.clone()).or_default().has_quality_bit = true;
                }
                Source::Debts => {}
            }
        }
        let (debts, control) = (OverdueDebts::new(control).into(), Arc::downgrade(control));
        let image = Self { journal, control, map, silence, points: points.into(), debts };
        image.tend();
        image
    }

    /// Finds the channels that have appeared or changed, and records the leases that have run out.
    pub(super) fn tend(&self) {
        let Ok(control) = self.control() else { return };
        self.debts.lock().update(&control);
        for (name, point) in self.points.lock().iter_mut() {
            point.connect(name, control.host());
            let requested = point.requested();
            let ended = point.holder.take_if(|_| !matches!(requested, Requested::Standing(_)));
            if let Some(holder) = ended.filter(|_| requested == Requested::RanOut) {
                let what = format!("fell silent for {:?}, so {name} went safe", self.silence);
                self.journal.record(holder.client.address, &what, what.clone(), None);
            }
        }
    }

    /// Makes its outputs safe, and lets go of them.
    pub(super) fn release(&self) {
        self.points.lock().values_mut().for_each(|point| *point = Point::default());
    }

    pub(super) fn read(&self, table: Table, first: u16, count: u16) -> Result<Vec<u16>> {
        let running = self.control()?.host().mode() == Mode::Run;
        let (points, mut words) = (self.points.lock(), Vec::new());
        let entries = self.entries(table, first, count.into())?;
        for (_, entry) in &entries {
            match &entry.source {
                Source::Value(name) => match points[name].value(running) {
                    (_, Err(why)) if !points[name].has_quality_bit => {
                        return Err(Error::Unavailable(format!("{name} is {why}")));
                    }
                    (value, _) => words.extend(entry.encoding.encode(value).0),
                },
                Source::Quality(name) => words.push(points[name].value(running).1.is_ok().into()),
                Source::Debts => words.push((!self.debts.lock().list().is_empty()).into()),
            }
        }
        let before = entries.first().map_or(0, |(start, _)| usize::from(first) - start.1);
        Ok(words.into_iter().skip(before).take(count.into()).collect())
    }

    /// Writes all of them, or none.
    pub(super) fn write(
        &self,
        client: Client,
        table: Table,
        first: u16,
        words: &[u16],
    ) -> Result<()> {
        let (control, mut points) = (self.control()?, self.points.lock());
        let mut writes = Vec::new();
        for (start, entry) in self.entries(table, first, words.len())? {
            let offset = start.1.checked_sub(first.into());
            let words =
                offset.and_then(|offset| words.get(offset..offset + entry.encoding.width()));
            let words = words.ok_or_else(|| {
                Error::NotFound(format!("{start} has several registers; write them all at once"))
            })?;
            let Source::Value(name) = &entry.source else { return Err(read_only(start)) };
            let writer = points[name].writer(start, name)?;
            let generation = writer.channel().generation();
            let value = accept(control.host(), name, entry.encoding.decode(words))?;
            writes.push((name, Request::new(value, generation).lasting(Some(self.silence))));
        }
        for (name, request) in writes {
            let (Some(point), value) = (points.get_mut(name), request.value) else { continue };
            let repeated = point
                .standing()
                .filter(|(holder, held)| (*held, holder.client.address) == (value, client.address));
            let changed = repeated.map(|(holder, _)| holder.changed).unwrap_or_else(|| {
                let what = format!("write {name} = {value}");
                let subject = if let Value::Analog(_) = value { name } else { &what };
                self.journal.record(client.address, subject, what.clone(), None);
                Instant::now()
            });
            point.holder = Some(Holder { client, changed });
            // If an interruption came just now, this is void like any write before it.
            let _ = point.writer.as_ref().map(|writer| writer.request(request));
        }
        Ok(())
    }

    /// Renews what `client` wrote. What has gone safe stays so until it is written again.
    pub(super) fn hear_from(&self, client: Client) {
        let points = self.points.lock();
        let own =
            points.values().filter(|it| it.holder.as_ref().is_some_and(|it| it.client == client));
        own.flat_map(|point| &point.writer).for_each(|writer| _ = writer.renew(self.silence));
    }

    /// The entries that cover a range, each with its first address.
    fn entries(&self, table: Table, first: u16, count: usize) -> Result<Vec<(Address, &Entry)>> {
        let (mut entries, mut next) = (Vec::new(), Address(table, first.into()));
        while next.1 < usize::from(first) + count {
            let (start, entry) = self
                .map
                .at(next)
                .ok_or_else(|| Error::NotFound(format!("{next} is not in modbus-server.map")))?;
            next.1 = start.1 + entry.encoding.width();
            entries.push((start, entry));
        }
        Ok(entries)
    }

    fn control(&self) -> Result<Arc<Control>> {
        self.control.upgrade().ok_or_else(|| Error::Unavailable("the host is shutting down".into()))
    }
}

fn read_only(at: Address) -> Error {
    Error::NotFound(format!("{at} can only be read"))
}

/// `number` as a value that the output will take now, as it is.
fn accept(host: &Host, name: &str, number: f64) -> Result<Value> {
    let output = host
        .channel_status(name)
        .map_err(|error| Error::Unavailable(error.to_string()))?
        .description;
    let range = output.min.unwrap_or(f64::MIN)..=output.max.unwrap_or(f64::MAX);
    let value = match number {
        0.0 | 1.0 if output.kind.is_digital() => Value::Digital(number == 1.0),
        _ if !output.kind.is_digital() && range.contains(&number) => Value::Analog(number),
        _ => return Err(Error::Invalid(format!("{number} is outside the range of {name}"))),
    };
    host.check_writable(name).map_err(|error| Error::Unavailable(error.to_string()))?;
    Ok(value)
}

impl Point {
    fn connect(&mut self, name: &str, host: &Host) {
        // One that its provider has replaced with another of its name goes stale.
        if self.channel.as_ref().is_none_or(|channel| channel.sample().quality == Quality::Stale)
            && let Ok(found) = host.channel(name)
            && self.channel.as_ref().is_none_or(|channel| channel.kind() != found.kind())
        {
            (self.channel, self.writer, self.holder) = (Some(found), None, None);
        }
        if self.is_wanted
            && self.writer.is_none()
            && self.channel.as_ref().is_some_and(|it| it.kind().is_output())
        {
            self.writer = host.writer(name, "the Modbus server").ok();
        }
    }

    /// Its last value, and why that cannot be trusted if it cannot. A force is meant to be believed.
    fn value(&self, running: bool) -> (f64, Result<(), String>) {
        let Some(channel) = &self.channel else { return (0.0, Err("not there yet".into())) };
        // A client that reads back what it has just written need not wait for the scan.
        let pending =
            self.standing().filter(|(holder, _)| !channel.is_written_since(holder.changed));
        let sample = channel.sample();
        let pending = pending.filter(|_| sample.quality == Quality::Good && running);
        let value = match pending.map(|(_, value)| value).or(sample.value) {
            Some(Value::Digital(on)) => on.into(),
            Some(Value::Analog(number)) => number,
            None => 0.0,
        };
        let trusted = match sample.quality {
            Quality::Good | Quality::Forced
                if self.encodings.iter().all(|it| it.encode(value).1) =>
            {
                Ok(())
            }
            Quality::Good | Quality::Forced => Err(format!("{value}, which its type cannot hold")),
            quality => Err(quality.to_string()),
        };
        (value, trusted)
    }

    fn writer(&self, at: Address, name: &str) -> Result<&Writer> {
        if self.channel.as_ref().is_some_and(|channel| !channel.kind().is_output()) {
            return Err(read_only(at));
        }
        self.writer.as_ref().ok_or_else(|| Error::Unavailable(format!("{name} is not there yet")))
    }

    fn requested(&self) -> Requested {
        self.writer.as_ref().map_or(Requested::Nothing, |writer| writer.channel().requested())
    }

    fn standing(&self) -> Option<(&Holder, Value)> {
        let Requested::Standing(value) = self.requested() else { return None };
        Some((self.holder.as_ref()?, value))
    }
}
