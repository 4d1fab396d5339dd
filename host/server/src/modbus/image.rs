//! The server's tables, over the live channels.
//!
//! An error's kind is the exception to answer with: `NotFound` for an address, `Invalid` for a
//! value, and any other for the device.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dinrail_control::{Control, Error, Result};
use dinrail_host::channel::{Channel, Value, Writer};
use dinrail_host::grant::modbus::Table;
use dinrail_host::{Host, Mode, Quality};
use parking_lot::Mutex;

use super::encoding::Encoding;
use super::journal::Journal;
use super::map::{Address, Entry, Map};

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
    lease: Option<Lease>,
}

struct Lease {
    client: Client,
    value: Value,
    era: u32,
    changed: Instant,
    until: Instant,
}

impl Image {
    pub(super) fn new(
        control: Weak<Control>,
        map: Map,
        silence: Duration,
        journal: Journal,
    ) -> Self {
        let mut points = HashMap::<String, Point>::new();
        for (address, entry) in &map.entries {
            let point = points.entry(entry.channel.clone()).or_default();
            point.has_quality_bit |= entry.is_quality;
            point.is_wanted |= !entry.is_quality && address.is_writable();
            point.encodings.extend((!entry.is_quality).then_some(entry.encoding));
        }
        let image = Self { journal, control, map, silence, points: points.into() };
        image.tend();
        image
    }

    /// Finds the channels that have appeared or changed, and records the leases that have run out.
    pub(super) fn tend(&self) {
        let Ok(control) = self.control() else { return };
        for (name, point) in self.points.lock().iter_mut() {
            point.connect(name, control.host());
            let era = point.channel.as_ref().map(Channel::era);
            point.lease.take_if(|lease| Some(lease.era) != era);
            if let Some(lease) = point.lease.take_if(|lease| Instant::now() >= lease.until) {
                let what = format!("fell silent for {:?}, so {name} went safe", self.silence);
                self.journal.record(lease.client.address, &what, what.clone(), None);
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
            let point = &points[&entry.channel];
            let (value, trusted) = point.value(running);
            match trusted {
                _ if entry.is_quality => words.push(trusted.is_ok().into()),
                Err(why) if !point.has_quality_bit => {
                    return Err(Error::Unavailable(format!("{} is {why}", entry.channel)));
                }
                _ => words.extend(entry.encoding.encode(value).0),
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
            let writer = points[&entry.channel].writer(start, entry)?;
            let era = writer.channel().era();
            writes.push((
                &entry.channel,
                accept(control.host(), &entry.channel, entry.encoding.decode(words))?,
                era,
            ));
        }
        let now = Instant::now();
        for (name, value, era) in writes {
            let Some(point) = points.get_mut(name) else { continue };
            let standing = point
                .standing(now)
                .filter(|lease| (lease.value, lease.client.address) == (value, client.address));
            let changed = standing.map(|lease| lease.changed).unwrap_or_else(|| {
                let what = format!("write {name} = {value}");
                let subject = if let Value::Analog(_) = value { name } else { &what };
                self.journal.record(client.address, subject, what.clone(), None);
                now
            });
            point.lease = Some(Lease { client, value, era, changed, until: now });
            point.extend(now, self.silence);
        }
        Ok(())
    }

    /// Renews what `client` wrote. What has gone safe stays so until it is written again.
    pub(super) fn hear_from(&self, client: Client) {
        for point in self.points.lock().values_mut().filter(|point| point.lease.is_some()) {
            let now = Instant::now();
            if point.standing(now).is_some_and(|lease| lease.client == client) {
                point.extend(now, self.silence);
            }
        }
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
            (self.channel, self.writer, self.lease) = (Some(found), None, None);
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
            self.standing(Instant::now()).filter(|lease| !channel.is_written_since(lease.changed));
        let sample = channel.sample();
        let pending = pending.filter(|_| sample.quality == Quality::Good && running);
        let value = match pending.map(|lease| lease.value).or(sample.value) {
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

    fn writer(&self, at: Address, entry: &Entry) -> Result<&Writer> {
        let is_input = self.channel.as_ref().is_some_and(|channel| !channel.kind().is_output());
        if entry.is_quality || is_input {
            return Err(Error::NotFound(format!("{at} can only be read")));
        }
        self.writer
            .as_ref()
            .ok_or_else(|| Error::Unavailable(format!("{} is not there yet", entry.channel)))
    }

    /// Its lease, unless time, a stop or a failure has ended it.
    fn standing(&self, now: Instant) -> Option<&Lease> {
        let era = self.channel.as_ref()?.era();
        self.lease.as_ref().filter(|lease| now < lease.until && lease.era == era)
    }

    fn extend(&mut self, now: Instant, silence: Duration) {
        if let (Some(writer), Some(lease)) = (&self.writer, &mut self.lease) {
            lease.until = now + silence;
            // If the era ended a moment ago, this write would count in the new one.
            if writer.write(lease.value, Some(silence)).is_err()
                || writer.channel().era() != lease.era
            {
                writer.write_safe();
            }
        }
    }
}
