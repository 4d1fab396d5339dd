//! Buses on real links. All grants that lead to one place share one link, and take turns on it.

use std::sync::{Arc, Weak};
use std::time::Instant;

use parking_lot::{FairMutex, FairMutexGuard, Mutex};

use super::backoff::Backoff;
use super::line::{Line, Miss};
use super::{Backend, Bus, Exchange, Reply, Target, Turn, codec};
use crate::grant::socket::{self, Endpoint};
use crate::grant::{DeviceError, Opener, Result};

pub(crate) struct Linux {
    links: Arc<socket::Linux>,
    buses: Mutex<Vec<(Place, Weak<Shared>)>>,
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
        Self { links: Arc::new(socket::Linux::new(opener)), buses: Mutex::default() }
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
        let mut buses = self.buses.lock();
        buses.retain(|(_, bus)| bus.strong_count() > 0);
        let find = |wanted| buses.iter().find(|(place, _)| place == wanted)?.1.upgrade();
        let bus = places.iter().find_map(find).unwrap_or_else(|| {
            let state = State { line: Line::new(self.links.clone()), backoff: Backoff::default() };
            Arc::new(Shared(FairMutex::new(state)))
        });
        for place in places {
            if buses.iter().all(|(known, _)| *known != place) {
                buses.push((place, Arc::downgrade(&bus)));
            }
        }
        bus
    }
}

/// A fair mutex hands itself to whoever has waited longest.
struct Shared(FairMutex<State>);

struct State {
    line: Line,
    backoff: Backoff,
}

impl Bus for Shared {
    fn turn(&self, deadline: Instant) -> Result<Box<dyn Turn + '_>> {
        Ok(Box::new(self.0.try_lock_until(deadline).ok_or(DeviceError::Timeout)?))
    }
}

impl Turn for FairMutexGuard<'_, State> {
    fn exchange(&mut self, exchange: &Exchange) -> Result<Reply> {
        let Exchange { target, unit, request, urgent, .. } = *exchange;
        let State { line, backoff } = &mut **self;
        let began = Instant::now();
        if let Some(outcome) = backoff.resting(unit, began).filter(|_| !urgent) {
            return outcome;
        }
        let carry = |bytes: &[u8]| line.carry(exchange, bytes);
        let missed = match codec::call(target.framing, unit, request, carry) {
            Err(Miss::Link(error)) => return Err(error),
            Err(Miss::Silence(error)) => Err(error),
            Ok(Ok(reply)) if reply.is_from_gateway() => Ok(reply),
            Ok(reply) => {
                backoff.answered(unit);
                return reply
                    .map_err(|flaw| DeviceError::Device(format!("{target}, unit {unit}: {flaw}")));
            }
        };
        backoff.missed(unit, missed.clone(), began.elapsed(), Instant::now());
        missed
    }

    fn connect(&mut self, exchange: &Exchange) -> Result<()> {
        let opened = self.line.prepare(exchange);
        opened.map(drop).map_err(|(Miss::Link(error) | Miss::Silence(error))| error)
    }

    fn leaves_alone(&self, unit: u8) -> bool {
        self.backoff.resting(unit, Instant::now()).is_some()
    }
}
