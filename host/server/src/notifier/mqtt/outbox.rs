//! What waits for the broker. Adding never waits: past the bound, the oldest go.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;
use rumqttc::QoS;
use tokio::sync::Notify;

use crate::notifier::health::Health;

/// Some 25,000 states.
const EVENT_BYTES: usize = 8 << 20;
/// The largest set of items that a mirror takes comes all at once, and must fit.
const URGENT_BYTES: usize = 33 << 20;

pub(super) struct Parcel {
    pub(super) topic: String,
    pub(super) payload: Vec<u8>,
    pub(super) qos: QoS,
    pub(super) retain: bool,
    pub(super) purpose: Purpose,
}

#[derive(Clone, PartialEq)]
pub(super) enum Purpose {
    State,
    /// An event of any other subject.
    Event,
    /// It clears this retained topic.
    Clearing(String),
    /// Discovery, announcements and what mirrors exchange, none of which counts as an event.
    Upkeep,
}

pub(super) struct Outbox {
    lanes: Mutex<Lanes>,
    health: Arc<Health>,
    /// There may be something new to send.
    pub(super) stirred: Notify,
}

#[derive(Default)]
struct Lanes {
    /// The fleet's messages, which pass the events and never outlast a connection.
    urgent: Lane,
    events: Lane,
    /// Meanwhile no state waits: it would pass for news when it came.
    broker_is_down: bool,
    lost_states: bool,
}

#[derive(Default)]
struct Lane {
    parcels: VecDeque<Parcel>,
    bytes: usize,
}

impl Parcel {
    /// Sent once and not retained.
    pub(super) fn fleeting(topic: String, payload: Vec<u8>) -> Self {
        Self { topic, payload, qos: QoS::AtMostOnce, retain: false, purpose: Purpose::Upkeep }
    }

    pub(super) fn retained(topic: String, payload: Vec<u8>, purpose: Purpose) -> Self {
        Self { topic, payload, qos: QoS::AtLeastOnce, retain: true, purpose }
    }

    fn weight(&self) -> usize {
        size_of::<Self>() + self.topic.capacity() + self.payload.capacity()
    }
}

impl Purpose {
    pub(super) fn is_event(&self) -> bool {
        matches!(self, Self::State | Self::Event)
    }
}

impl Lane {
    /// Returns how many it dropped to make room.
    fn push(&mut self, parcel: Parcel, bound: usize) -> u64 {
        self.bytes += parcel.weight();
        self.parcels.push_back(parcel);
        let mut dropped = 0;
        while self.bytes > bound && self.pop().is_some() {
            dropped += 1;
        }
        dropped
    }

    fn pop(&mut self) -> Option<Parcel> {
        self.parcels.pop_front().inspect(|parcel| self.bytes -= parcel.weight())
    }
}

impl Outbox {
    pub(super) fn new(health: Arc<Health>) -> Self {
        Self { lanes: Mutex::default(), health, stirred: Notify::new() }
    }

    pub(super) fn add(&self, events: impl IntoIterator<Item = Parcel>) {
        let (mut lanes, mut dropped) = (self.lanes.lock(), 0);
        for parcel in events {
            let is_pointless = lanes.broker_is_down && parcel.purpose == Purpose::State;
            dropped += if is_pointless { 1 } else { lanes.events.push(parcel, EVENT_BYTES) };
        }
        lanes.lost_states |= dropped > 0;
        self.health.set_queued(lanes.events.parcels.len() as u64);
        drop(lanes);
        self.health.count_dropped(dropped);
        self.stirred.notify_one();
    }

    /// Its receiver notices the loss of one by its number.
    pub(super) fn add_urgent(&self, mut parcel: Parcel) {
        parcel.payload.shrink_to_fit();
        self.lanes.lock().urgent.push(parcel, URGENT_BYTES);
        self.stirred.notify_one();
    }

    pub(super) fn take(&self) -> Option<Parcel> {
        let mut lanes = self.lanes.lock();
        let parcel = lanes.urgent.pop().or_else(|| lanes.events.pop());
        self.health.set_queued(lanes.events.parcels.len() as u64);
        parcel
    }

    /// Whether the broker may lack a state, since this was last asked.
    pub(super) fn has_lost_states(&self) -> bool {
        std::mem::take(&mut self.lanes.lock().lost_states)
    }

    pub(super) fn broker_is_up(&self) {
        let mut lanes = self.lanes.lock();
        (lanes.urgent, lanes.broker_is_down) = (Lane::default(), false);
    }

    pub(super) fn broker_is_down(&self) {
        let mut lanes = self.lanes.lock();
        let Lane { parcels, bytes } = &mut lanes.events;
        let before = parcels.len();
        parcels.retain(|parcel| parcel.purpose != Purpose::State);
        *bytes = parcels.iter().map(Parcel::weight).sum();
        self.health.set_queued(parcels.len() as u64);
        self.health.count_dropped((before - parcels.len()) as u64);
        (lanes.broker_is_down, lanes.lost_states) = (true, true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_lane_drops_its_oldest_and_counts_them() {
        let mut lane = Lane::default();
        let parcel = |number: u64| Parcel::fleeting(number.to_string(), vec![0; EVENT_BYTES / 10]);
        assert_eq!((0..25).map(|number| lane.push(parcel(number), EVENT_BYTES)).sum::<u64>(), 16);
        let kept: Vec<String> = std::iter::from_fn(|| lane.pop()).map(|it| it.topic).collect();
        assert_eq!(kept, (16..25).map(|number| number.to_string()).collect::<Vec<_>>());
        assert_eq!(lane.bytes, 0);
    }
}
