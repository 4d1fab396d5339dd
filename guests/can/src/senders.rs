//! Tells two nodes that send one J1939 group from one node that has moved to a new address.
//!
//! Taken as they come, the frames of two would give one channel the values of both engines in turn.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_sdk::can::Frame;

pub struct Senders {
    /// How long a node counts as sending after its last frame.
    timeout: Duration,
    heard_at: BTreeMap<u8, Duration>,
    newest: Option<u8>,
    rivals: Option<[u8; 2]>,
}

impl Senders {
    pub fn new(timeout: Duration) -> Self {
        Self { timeout, heard_at: BTreeMap::new(), newest: None, rivals: None }
    }

    /// Two addresses that take turns, from when one comes back until one has fallen silent.
    pub fn rivals(&mut self, frames: &[&Frame], now: Duration) -> Option<[u8; 2]> {
        self.heard_at.retain(|_, at| now - *at <= self.timeout);
        let sends = |source: &u8| self.heard_at.contains_key(source);
        self.rivals = self.rivals.filter(|rivals| rivals.iter().all(sends));
        for source in frames.iter().map(|frame| frame.id as u8) {
            let is_back = self.heard_at.insert(source, now).is_some();
            if let Some(other) = self.newest.replace(source).filter(|it| is_back && *it != source) {
                self.rivals.get_or_insert([source.min(other), source.max(other)]);
            }
        }
        self.rivals
    }
}
