//! One configured frame of a simulated node. With multiplexers it has several pages of data.

use std::collections::BTreeSet;

use serde_json::Value as Json;

use super::number;
use super::signal::Signal;
use crate::can::{Bus, Frame};
use crate::{Point, Value};

pub(super) struct Message {
    /// All but its data.
    frame: Frame,
    /// `None` if the provider sends it.
    switch: Option<Switch>,
    /// Enough of them to carry every signal. Of those that the provider sends, the newest is first.
    pages: Vec<Page>,
    signals: Vec<Signal>,
}

struct Page {
    data: Vec<u8>,
    /// For a node's frame that is multiplexed.
    switch: Option<Switch>,
}

/// The name of the point that has something sent, and whether it is.
type Switch = (String, bool);

/// The id, and whether it has 29 bits. A J1939 group comes at priority 6, and unless the
/// configuration says otherwise from address 254 to all.
fn id(entry: &Json) -> Option<(u32, bool)> {
    let Some(pgn) = number::<u32>(&entry["pgn"]) else {
        let id: u32 = number(&entry["id"])?;
        return Some((id & !(1 << 31), entry["extended"].as_bool().unwrap_or(id > 0x7ff)));
    };
    let address = |key: &str, default: u8| u32::from(number(&entry[key]).unwrap_or(default));
    let destination = if pgn >> 8 & 0xff < 240 { address("destination", 255) } else { 0 };
    Some((6 << 26 | (pgn | destination) << 8 | address("source", 254), true))
}

impl Message {
    pub(super) fn new(provider: &str, entry: &Json) -> Option<Self> {
        let ((id, extended), output, fd) =
            (id(entry)?, entry["output"] == true, entry["fd"] == true);
        let signals = entry["signals"].as_array().into_iter().flatten();
        let prefix = format!("{provider}.{id:0digits$x}", digits = if extended { 8 } else { 3 });
        let switch = |page: &str| (!output).then(|| (format!("{prefix}{page}.sent"), true));
        let mut message = Self {
            frame: Frame { id, extended, remote: false, fd, data: Vec::new() },
            switch: switch(""),
            pages: Vec::new(),
            signals: signals.filter_map(|it| Signal::new(provider, it, output)).collect(),
        };
        for selection in message.selections() {
            let (mut data, mut name) = (vec![0; if fd { 64 } else { 8 }], String::new());
            for &(index, value) in &selection {
                message.signals[index].set_raw(value, &mut data);
                name += &format!(".{}-{value}", message.signals[index].name);
            }
            for signal in message.with_points() {
                if message.carries(&data, signal) {
                    // One that cannot have this value starts at a raw 0.
                    _ = signal.write(signal.first_value, &mut data);
                }
            }
            message.pages.push(Page { data, switch: switch(&name).filter(|_| !name.is_empty()) });
        }
        Some(message)
    }

    /// For each page, the multiplexers that it sets, by index, and their raw values.
    fn selections(&self) -> Vec<BTreeSet<(usize, u64)>> {
        let needs = |signal| {
            let links = self.links(signal);
            links.filter_map(|(it, index)| Some((index, *it.when.first()?.start()))).collect()
        };
        let all: BTreeSet<BTreeSet<_>> =
            self.signals.iter().map(needs).chain([BTreeSet::new()]).collect();
        let is_part = |one: &BTreeSet<_>| all.iter().any(|it| it != one && it.is_superset(one));
        all.iter().filter(|selection| !is_part(selection)).cloned().collect()
    }

    /// `signal` and each that it depends on, with the index of its multiplexer.
    fn links<'a>(&'a self, signal: &'a Signal) -> impl Iterator<Item = (&'a Signal, usize)> {
        let link = |signal: &'a Signal| {
            let name = signal.multiplexer.as_ref()?;
            Some((signal, self.signals.iter().position(|it| it.name == *name)?))
        };
        let links = std::iter::successors(link(signal), move |it| link(&self.signals[it.1]));
        links.take(self.signals.len())
    }

    fn carries(&self, data: &[u8], signal: &Signal) -> bool {
        self.links(signal).all(|(signal, multiplexer)| {
            let value = self.signals[multiplexer].raw(data);
            signal.when.iter().any(|range| range.contains(&value))
        })
    }

    /// All but the multiplexers, which go round by themselves.
    fn with_points(&self) -> impl Iterator<Item = &Signal> {
        let multiplexers = BTreeSet::from_iter(self.signals.iter().flat_map(|it| &it.multiplexer));
        self.signals.iter().filter(move |signal| !multiplexers.contains(&signal.name))
    }

    pub(super) fn offer(&self, bus: &Bus) {
        let Some((_, is_on)) = self.switch else { return };
        let is_sent = |page: &&Page| is_on && page.switch.as_ref().is_none_or(|(_, on)| *on);
        let pages = self.pages.iter().filter(is_sent);
        bus.repeat_pages(&self.frame, pages.map(|page| page.data.clone()));
    }

    pub(super) fn hear(&mut self, frame: &Frame) {
        if (frame.id, frame.extended) != (self.frame.id, self.frame.extended) {
            return;
        }
        let carried = |data: &[u8]| {
            Vec::from_iter(self.signals.iter().map(|signal| self.carries(data, signal)))
        };
        let signals = carried(&frame.data);
        if let Some(old) = self.pages.iter().position(|page| carried(&page.data) == signals) {
            self.pages.remove(old);
        }
        self.pages.insert(0, Page { data: frame.data.clone(), switch: None });
    }

    pub(super) fn set(&mut self, name: &str, value: &Value) -> Result<(), String> {
        let of_pages = self.pages.iter_mut().flat_map(|page| &mut page.switch);
        if let Some((_, on)) = of_pages.chain(&mut self.switch).find(|(it, _)| it == name) {
            *on = value.is_on();
        }
        let Some(signal) = self.signals.iter().find(|it| it.has_point(name)) else { return Ok(()) };
        for index in 0..self.pages.len() {
            if self.carries(&self.pages[index].data, signal) {
                signal.write(value.number(), &mut self.pages[index].data)?;
            }
        }
        Ok(())
    }

    pub(super) fn points(&self) -> impl Iterator<Item = Point> {
        let signal = |signal: &Signal| {
            let page = self.pages.iter().find(|page| self.carries(&page.data, signal))?;
            Some(signal.point(&page.data))
        };
        let switches = self.switch.iter().chain(self.pages.iter().flat_map(|page| &page.switch));
        let switch = |(name, on): &Switch| Point::input(name, *on).label("Its node sends it");
        self.with_points().filter_map(signal).chain(switches.map(switch))
    }
}
