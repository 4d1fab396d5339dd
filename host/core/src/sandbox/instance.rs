//! One instance of a plugin, and the one path by which its code is called.

use std::sync::Arc;
use std::time::{Duration, Instant};

use wasmtime::component::ResourceTable;
use wasmtime::{Store, UpdateDeadline};
use wasmtime_wasi::WasiCtx;

use super::limiter::Limiter;
use super::meter::{Exceeded, Meter};
use super::{Export, Fault, Prepared, Progress, Reporter, Ticker, wasi};
use crate::bindings::{IoProvider, imports, provider};
use crate::grant::{Access, Call, Context, DeviceError, Gate, Position};
use crate::site::{Limits, Place};
use crate::{limits, time};

/// What an instance is given. All but the gate outlive it.
pub(crate) struct Surroundings {
    pub(crate) provider: String,
    pub(crate) place: Option<Place>,
    pub(crate) grants: Arc<[Access]>,
    pub(crate) limits: Limits,
    pub(crate) gate: Gate,
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) progress: Arc<Progress>,
}

/// The host's state for one instance.
pub(crate) struct Guest {
    pub(super) devices: Context,
    pub(super) wasi: WasiCtx,
    pub(super) meter: Meter,
    pub(super) reporter: Arc<Reporter>,
    /// What the guest logged about a panic in this call.
    pub(super) panic: Option<String>,
    limiter: Limiter,
}

pub(crate) struct Instance {
    store: Store<Guest>,
    bindings: IoProvider,
    limits: Limits,
    ticker: &'static Ticker,
}

impl Instance {
    pub(crate) fn new(plugin: &Prepared, surroundings: Surroundings) -> Result<Self, Fault> {
        let (ticker, limits) = (plugin.ticker, surroundings.limits);
        let mut store = Store::new(plugin.linked.engine(), Guest::new(surroundings));
        store.limiter(|guest| &mut guest.limiter);
        store.set_hostcall_fuel(limits::HOSTCALL_BYTES);
        store.set_max_component_handles(limits::HANDLES);
        store.epoch_deadline_callback(|mut store| {
            let guest = store.data_mut();
            guest.meter.check(guest.devices.call.unbilled.take())?;
            if guest.devices.call.gate.position() == Position::Revoked {
                return Err(Exceeded("given up by the host".into()).into());
            }
            ticker.ask();
            Ok(UpdateDeadline::Continue(1))
        });
        let bindings = metered(&mut store, ticker, Export::Instantiation, &limits, |store| {
            plugin.linked.instantiate(store)
        })?;
        Ok(Self { store, bindings, limits, ticker })
    }

    /// An instance for the functions that describe a plugin. What it logs goes nowhere.
    pub(crate) fn without_grants(plugin: &Prepared, limits: Limits) -> Result<Self, Fault> {
        let surroundings = Surroundings {
            provider: String::new(),
            place: None,
            grants: Arc::new([]),
            limits,
            gate: Gate::new(Position::Closed),
            reporter: Reporter::new("", |_| {}),
            progress: Arc::default(),
        };
        Self::new(plugin, surroundings)
    }

    /// The thread's CPU time. The next calls are metered from this reading, which saves them one.
    pub(crate) fn read_cpu_clock(&mut self) -> u64 {
        self.store.data_mut().meter.read_cpu()
    }

    /// The wall time of the last call, in nanoseconds.
    pub(crate) fn last_call_took(&self) -> u64 {
        time::nanos(self.store.data().meter.took)
    }

    pub(super) fn call<T>(
        &mut self,
        export: Export,
        call: impl FnOnce(&provider::Guest, &mut Store<Guest>) -> wasmtime::Result<T>,
    ) -> Result<T, Fault> {
        let exports = self.bindings.dinrail_io_provider();
        metered(&mut self.store, self.ticker, export, &self.limits, |store| call(exports, store))
    }
}

fn metered<T>(
    store: &mut Store<Guest>,
    ticker: &Ticker,
    export: Export,
    limits: &Limits,
    call: impl FnOnce(&mut Store<Guest>) -> wasmtime::Result<T>,
) -> Result<T, Fault> {
    let guest = store.data_mut();
    guest.devices.call.deadline = guest.meter.start(export, limits);
    guest.devices.call.unbilled.set(0);
    guest.panic = None;
    store.set_epoch_deadline(1);
    ticker.ask();
    let outcome = call(store);
    let guest = store.data_mut();
    guest.meter.stop();
    outcome.map_err(|error| Fault::from_trap(export, &error, guest.panic.take()))
}

impl Guest {
    fn new(
        Surroundings { provider, place, grants, limits, gate, reporter, progress }: Surroundings,
    ) -> Self {
        let mut table = ResourceTable::new();
        // One short, so that an `open` is refused with an error before wasmtime's own limit traps.
        table.set_max_capacity(limits::HANDLES - 1);
        let denials = reporter.clone();
        let call = Call {
            gate,
            deadline: Instant::now(),
            on_denial: Box::new(move |reason| denials.denial(reason)),
            unbilled: 0.into(),
        };
        Self {
            devices: Context { call, table, provider, place, grants },
            wasi: wasi::context(&reporter),
            meter: Meter::new(progress),
            reporter,
            panic: None,
            limiter: Limiter::new(limits.memory),
        }
    }
}

impl imports::clock::Host for Guest {
    fn now(&mut self) -> u64 {
        time::now()
    }

    fn sleep(&mut self, nanoseconds: u64) -> Result<(), DeviceError> {
        let wanted = Duration::from_nanos(nanoseconds);
        if wanted > self.devices.call.deadline.saturating_duration_since(Instant::now()) {
            return Err(DeviceError::Timeout);
        }
        std::thread::sleep(wanted);
        Ok(())
    }
}
