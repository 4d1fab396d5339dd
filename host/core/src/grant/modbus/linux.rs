//! Buses on real links. All grants that lead to one place share one link, and take turns on it.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::clock::Clock;
use super::line::Line;
use super::queue::Queue;
use super::turn::{LineTurn, Unsent};
use super::{Backend, Bus, Counters, Exchange, Target, Turn};
use crate::grant::socket::{self, Endpoint};
use crate::grant::{DeviceError, Opener, Result};

/// What is known of a bus's units outlasts its link by this long. A guardian lets go of the link
/// after each attempt at the safe values, and must still know which units are dead.
const REMEMBERED: Duration = Duration::from_secs(60);

/// How long a provider's request to a silent unit waits for the share of such units.
const LONGEST_QUEUING: Duration = Duration::from_secs(1);

pub(crate) struct Linux {
    links: Arc<dyn socket::Backend>,
    clock: Clock,
    buses: Mutex<Vec<Known>>,
}

struct Known {
    places: Vec<Place>,
    bus: Weak<Shared>,
    queue: Arc<Queue>,
    last_held: Instant,
}

/// What makes two targets one bus.
#[derive(PartialEq)]
enum Place {
    /// Whatever its settings: two readers of one port would take each other's bytes.
    Port(socket::SerialDevice),
    Network(Target),
}

impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self::on(Arc::new(socket::Linux::new(opener)), Clock::Real)
    }

    pub(super) fn on(links: Arc<dyn socket::Backend>, clock: Clock) -> Self {
        Self { links, clock, buses: Mutex::default() }
    }
}

impl Backend for Linux {
    fn bus(&self, target: &Target) -> Arc<dyn Bus> {
        let mut target = target.clone();
        if let Endpoint::Tcp(remote) | Endpoint::Udp(remote) = &mut target.endpoint
            && let Some(address) = remote.address()
        {
            remote.host = address.to_string();
        }
        // A port is known by its own name too, which stays the same when it is plugged in.
        let places = match &target.endpoint {
            Endpoint::Serial(serial) => {
                vec![Place::Port(serial.device.clone()), Place::Port(serial.port())]
            }
            _ => vec![Place::Network(target)],
        };
        let (mut buses, now) = (self.buses.lock(), self.clock.now());
        buses.retain(|known| known.bus.strong_count() > 0 || now < known.last_held + REMEMBERED);
        let find = |place| buses.iter().position(|known| known.places.contains(place));
        let index = places.iter().find_map(find).unwrap_or_else(|| {
            let queue = Arc::new(Queue::new(self.clock.clone()));
            buses.push(Known { places: Vec::new(), bus: Weak::new(), queue, last_held: now });
            buses.len() - 1
        });
        if buses[index].bus.strong_count() == 0 {
            // Its names may lead elsewhere by now.
            buses[index].places.clear();
        }
        for place in places {
            if buses.iter().all(|known| !known.places.contains(&place)) {
                buses[index].places.push(place);
            }
        }
        let known = &mut buses[index];
        let bus = known.bus.upgrade().unwrap_or_else(|| {
            let line = Line::new(self.links.clone(), self.clock.clone()).into();
            Arc::new(Shared { queue: known.queue.clone(), line })
        });
        (known.bus, known.last_held) = (Arc::downgrade(&bus), now);
        bus
    }
}

struct Shared {
    queue: Arc<Queue>,
    /// Locked by whoever has the turn.
    line: Mutex<Line>,
}

impl Bus for Shared {
    fn turn(&self, deadline: Instant) -> Result<Box<dyn Turn + '_>> {
        let asked = self.queue.clock.now();
        let held = self.queue.wait(None, deadline).ok_or(DeviceError::Timeout)?;
        Ok(Box::new(LineTurn::new(self.line.lock(), held, &self.queue, asked)))
    }

    fn turn_for(&self, exchange: &Exchange) -> Result<Box<dyn Turn + '_>> {
        let asked = self.queue.clock.now();
        if let Some(unsent) = Unsent::while_resting(&self.queue, exchange) {
            return Ok(Box::new(unsent));
        }
        // A provider's `safe-state` has seconds, and must not spend them before it is shown offline.
        let is_providers = !exchange.urgent && !exchange.by_hand;
        let silence =
            self.queue.lock().backoff.silence_among_others(exchange.unit).filter(|_| is_providers);
        let given_up = silence.map(|outcome| (asked + LONGEST_QUEUING, outcome));
        let given_up = given_up.filter(|(time, _)| *time < exchange.deadline);
        let until = given_up.as_ref().map_or(exchange.deadline, |(time, _)| *time);
        Ok(match (self.queue.wait(Some(exchange), until), given_up) {
            (Some(held), _) => Box::new(LineTurn::new(self.line.lock(), held, &self.queue, asked)),
            (None, Some((_, outcome))) => Box::new(Unsent(outcome)),
            (None, None) => Box::new(Unsent::for_lack_of_time(&self.queue, exchange)?),
        })
    }

    fn counters(&self, unit: u8) -> Option<Counters> {
        Some(self.queue.lock().backoff.unit(unit).meter.read())
    }
}
