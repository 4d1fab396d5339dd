//! The program's own copy of its channels: one scan's snapshot, and what it has set since.
//!
//! Only [`Image::add`] allocates.

use std::time::Duration;

use dinrail_exchange::{Answer, CAPACITY, Kind, Moment, Outcome, Quality, Reading, Status, Table};

use crate::boundary::required;
use crate::types::{Channel, Sample, ScanInfo};

const UNBOUND: &str = "channel is no handle that dinrail_bind gave for this site";
const UNREAD: &str = "a scan starts with dinrail_read_inputs";

#[derive(Default)]
pub(crate) struct Image {
    /// By place in the table, which is one less than the handle.
    slots: Vec<Slot>,
    answer: Answer,
    answered_at: Moment,
    /// When the last read returned, answered or not.
    read_at: Option<Moment>,
}

#[derive(Clone, Default)]
struct Slot {
    /// `None` if the program gave up waiting for this binding.
    kind: Option<Kind>,
    reading: Reading,
    /// Set, and not yet written. It is not finite for the safe value.
    pending: Option<f64>,
}

impl Image {
    pub(crate) fn add(&mut self, place: usize, kind: Kind) -> Outcome<Channel> {
        if place >= CAPACITY {
            return Err(Status::Failed.because("the host gave a place outside the table"));
        }
        self.slots.resize(self.slots.len().max(place + 1), Slot::default());
        self.slots[place].kind = Some(kind);
        Ok(place as Channel + 1)
    }

    /// Starts a scan. With no answer, the values stay and turn stale.
    pub(crate) fn take(&mut self, table: &Table, answer: Option<Answer>) {
        let now = Moment::now();
        self.read_at = Some(now);
        for slot in &mut self.slots {
            (slot.pending, slot.reading.quality) = (None, Quality::Stale);
        }
        if let Some(answer) = answer {
            (self.answer, self.answered_at) = (answer, now);
            self.slots.iter_mut().zip(table.readings()).for_each(|(slot, it)| slot.reading = it);
        }
    }

    pub(crate) fn info(&self) -> ScanInfo {
        ScanInfo { running: self.answer.running.into(), lapses: self.answer.lapses }
    }

    pub(crate) fn get(&mut self, channel: Channel) -> Outcome<Sample> {
        let Reading { value, quality, age } = self.slot(channel)?.reading;
        let unanswered = self.read_at.unwrap_or_default() - self.answered_at;
        let age_us = age.and_then(|age| (age + unanswered).as_micros().try_into().ok());
        Ok(Sample { value, age_us: age_us.unwrap_or(u64::MAX), quality, reserved: 0 })
    }

    pub(crate) fn set(&mut self, channel: Channel, value: f64) -> Outcome {
        let (read_at, running) = (self.read_at, self.answer.running);
        let slot = self.slot(channel)?;
        if !slot.is_output() {
            return Err(Status::Invalid.because("channel is an input; only an output can be set"));
        }
        required(read_at, UNREAD)?;
        // What was worked out in stop must not go out if the site starts meanwhile.
        slot.pending = Some(if running { value } else { f64::NAN });
        Ok(())
    }

    /// Posts what was set, and gives the time since the read that it was worked out from.
    pub(crate) fn post(&mut self, table: &Table) -> Outcome<Duration> {
        let read_at = required(self.read_at, UNREAD)?;
        let slots = self.slots.iter_mut().enumerate();
        table.post(read_at, slots.filter_map(|(place, it)| Some((place, it.pending.take()?))));
        Ok(Moment::now() - read_at)
    }

    pub(crate) fn post_safe_values(&mut self, table: &Table) {
        for slot in self.slots.iter_mut().filter(|slot| slot.is_output()) {
            slot.pending = Some(f64::NAN);
        }
        // Before the first read, they are safe as it is.
        let _ = self.post(table);
    }

    fn slot(&mut self, channel: Channel) -> Outcome<&mut Slot> {
        let slot = (channel as usize).checked_sub(1).and_then(|place| self.slots.get_mut(place));
        required(slot.filter(|slot| slot.kind.is_some()), UNBOUND)
    }
}

impl Slot {
    fn is_output(&self) -> bool {
        self.kind.is_some_and(Kind::is_output)
    }
}
