//! A Modbus bus with no wire: requests go straight to the bench's units, one at a time.

use std::sync::Arc;
use std::time::Instant;

use dinrail_host::grant::modbus::{self, Exchange, Reply, Target};
use dinrail_host::grant::{DeviceError, Result};
use parking_lot::{Mutex, MutexGuard};

use crate::Bench;

/// Locked by whoever has the turn.
pub(crate) type Bus = Mutex<()>;

struct Tap {
    bench: Bench,
    bus: Arc<Bus>,
}

struct Turn<'a> {
    bench: &'a Bench,
    _alone: MutexGuard<'a, ()>,
}

impl modbus::Backend for Bench {
    fn bus(&self, target: &Target) -> Arc<dyn modbus::Bus> {
        let bus = self.buses.lock().entry(target.to_string()).or_default().clone();
        Arc::new(Tap { bench: self.clone(), bus })
    }
}

impl modbus::Bus for Tap {
    fn turn(&self, deadline: Instant) -> Result<Box<dyn modbus::Turn + '_>> {
        let alone = self.bus.try_lock_until(deadline).ok_or(DeviceError::Timeout)?;
        Ok(Box::new(Turn { bench: &self.bench, _alone: alone }))
    }
}

impl modbus::Turn for Turn<'_> {
    fn exchange(&mut self, exchange: &Exchange) -> Result<Reply> {
        self.bench.modbus(exchange.target, exchange.unit).answer(exchange.unit, &exchange.request)
    }
}
