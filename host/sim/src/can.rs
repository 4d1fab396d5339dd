//! Simulated CAN buses, on which every frame is acknowledged at once.

use std::collections::VecDeque;
use std::mem;
use std::sync::{Arc, Weak};
use std::time::Instant;

pub use dinrail_host::grant::can::Frame;
use dinrail_host::grant::can::{self, Ids, Masked};
use dinrail_host::grant::{DeviceError, Result};
use dinrail_host::limits;
use parking_lot::Mutex;

use crate::bench::remember;
use crate::health::Use;
use crate::hook::Hook;
use crate::{Bench, Health};

/// An interface, and the rest of its bus. Clones share it.
#[derive(Clone, Default)]
pub struct Bus {
    state: Arc<Mutex<State>>,
    health: Health,
    on_frame: Hook<OnFrame>,
}

type OnFrame = dyn FnMut(&Frame) + Send;

#[derive(Default)]
struct State {
    inboxes: Vec<Weak<Mutex<Inbox>>>,
    history: VecDeque<Frame>,
    newest: Option<Frame>,
    repeated: Vec<Frame>,
    is_bus_off: bool,
}

#[derive(Default)]
struct Inbox {
    ids: Vec<Ids>,
    masked: Vec<Masked>,
    /// Its port has yet to tell of a bus-off.
    was_bus_off: bool,
    frames: Vec<Frame>,
    lost: u32,
}

impl Inbox {
    fn offer(&mut self, frame: &Frame) {
        let is_masked = self.masked.iter().any(|ids| ids.contains(frame));
        if !is_masked && !self.ids.iter().any(|ids| ids.contains(frame)) {
            return;
        }
        if self.frames.len() < limits::CAN_FRAMES {
            self.frames.push(frame.clone());
        } else {
            self.lost = self.lost.saturating_add(1);
        }
    }
}

/// A data frame, which is extended or FD if its id or its length needs that.
pub fn frame(id: u32, data: impl Into<Vec<u8>>) -> Frame {
    let data = data.into();
    Frame { id, extended: id > 0x7ff, remote: false, fd: data.len() > 8, data }
}

fn same_id(one: &Frame, other: &Frame) -> bool {
    (one.id, one.extended) == (other.id, other.extended)
}

impl Bus {
    /// Sends a frame from another node.
    pub fn send(&self, frame: &Frame) {
        self.carry(frame, None);
    }

    /// Has another node send `frame` cyclically, in place of any with its id. It is there each
    /// time a provider looks.
    pub fn repeat(&self, frame: Frame) {
        self.repeat_pages(&frame, [frame.data.clone()]);
    }

    /// Like [`Self::repeat`], for a multiplexed frame: it is sent with each of these data in turn.
    pub fn repeat_pages(&self, frame: &Frame, pages: impl IntoIterator<Item = Vec<u8>>) {
        let mut state = self.state.lock();
        state.repeated.retain(|old| !same_id(old, frame));
        state.repeated.extend(pages.into_iter().map(|data| Frame { data, ..*frame }));
    }

    /// Ends the repeating of frames with the id of `frame`.
    pub fn silence(&self, frame: &Frame) {
        self.repeat_pages(frame, []);
    }

    /// Calls `hear` for each frame that the host sends.
    pub fn on_frame(&self, hear: impl FnMut(&Frame) + Send + 'static) {
        self.on_frame.set(Box::new(hear));
    }

    /// What the host has sent since the last call, oldest first.
    pub fn take_frames(&self) -> Vec<Frame> {
        self.state.lock().history.drain(..).collect()
    }

    /// Makes it fail.
    pub fn health(&self) -> &Health {
        &self.health
    }

    /// Puts the interface in bus-off, or brings it back.
    pub fn set_bus_off(&self, is_bus_off: bool) {
        let mut state = self.state.lock();
        state.is_bus_off = is_bus_off;
        let inboxes = state.inboxes.iter().filter_map(Weak::upgrade);
        inboxes.for_each(|inbox| inbox.lock().was_bus_off |= is_bus_off);
    }

    pub(crate) fn is_bus_off(&self) -> bool {
        self.state.lock().is_bus_off
    }

    fn check(&self) -> Result<()> {
        match self.is_bus_off() {
            true => Err(DeviceError::Device("the simulated interface is bus-off".into())),
            false => Ok(()),
        }
    }

    pub(crate) fn newest(&self) -> Option<Frame> {
        self.state.lock().newest.clone()
    }

    fn carry(&self, frame: &Frame, sender: Option<&Arc<Mutex<Inbox>>>) {
        let state = self.state.lock();
        let inboxes = state.inboxes.iter().filter_map(Weak::upgrade).filter(|_| !state.is_bus_off);
        let others = inboxes.filter(|inbox| !sender.is_some_and(|own| Arc::ptr_eq(own, inbox)));
        others.for_each(|inbox| inbox.lock().offer(frame));
    }
}

impl can::Backend for Bench {
    fn open(&self, interface: &str, ids: &[Ids]) -> Result<Box<dyn can::Port>> {
        self.open_masked(interface, ids, &[])
    }

    fn open_masked(
        &self,
        interface: &str,
        ids: &[Ids],
        masked: &[Masked],
    ) -> Result<Box<dyn can::Port>> {
        let bus = self.can(interface);
        bus.health.present().and_then(|()| bus.check())?;
        let inbox = Inbox { ids: ids.into(), masked: masked.into(), ..Inbox::default() };
        let inbox = Arc::new(Mutex::new(inbox));
        {
            let mut state = bus.state.lock();
            state.inboxes.retain(|inbox| inbox.strong_count() > 0);
            state.inboxes.push(Arc::downgrade(&inbox));
        }
        Ok(Box::new(Port { bus, inbox }))
    }
}

struct Port {
    bus: Bus,
    inbox: Arc<Mutex<Inbox>>,
}

impl Port {
    /// Fails in bus-off, and once for one that is over.
    fn check_for_provider(&self) -> Result<()> {
        let mut inbox = self.inbox.lock();
        let was_bus_off = mem::take(&mut inbox.was_bus_off);
        if was_bus_off {
            inbox.frames.clear();
        }
        drop(inbox);
        self.bus.check()?;
        match was_bus_off {
            true => Err(DeviceError::Device("the simulated interface was bus-off".into())),
            false => Ok(()),
        }
    }

    fn transmit(&self, frame: &Frame) -> Result<()> {
        self.bus.health.enter(Use::Write).and_then(|()| self.bus.check())?;
        {
            let mut state = self.bus.state.lock();
            remember(&mut state.history, frame.clone());
            state.newest = Some(frame.clone());
        }
        self.bus.carry(frame, Some(&self.inbox));
        self.bus.on_frame.call(|hear| hear(frame));
        Ok(())
    }
}

impl can::Port for Port {
    fn send(&mut self, frame: &Frame, _: Instant) -> Result<()> {
        self.check_for_provider().and_then(|()| self.transmit(frame))
    }

    fn deliver(&mut self, frames: &[Frame], _: Instant) -> Result<()> {
        frames.iter().try_for_each(|frame| self.transmit(frame))
    }

    fn discard(&mut self) -> Result<()> {
        self.inbox.lock().was_bus_off = false;
        self.take().map(drop)
    }

    fn take(&mut self) -> Result<(Vec<Frame>, u32)> {
        self.bus.health.enter(Use::Read).and_then(|()| self.check_for_provider())?;
        let state = self.bus.state.lock();
        let mut inbox = self.inbox.lock();
        state.repeated.iter().for_each(|frame| inbox.offer(frame));
        Ok((mem::take(&mut inbox.frames), mem::take(&mut inbox.lost)))
    }
}
