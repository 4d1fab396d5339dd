//! The world that a provider under test sees. Each thread has its own, so tests run side by side.

use std::any::Any;
use std::cell::{RefCell, RefMut};
use std::collections::HashMap;
use std::fmt;
use std::marker::PhantomData;
use std::rc::Rc;
use std::time::Duration;

use super::Rig;
use crate::{Error, Provider, Result, Value};

#[derive(Default)]
struct World {
    grants: HashMap<String, Box<dyn Any>>,
    now: Duration,
    logs: Vec<(log::Level, String)>,
    events: Vec<(String, Value)>,
}

thread_local! {
    static WORLD: RefCell<World> = RefCell::default();
}

/// Scripted devices, the clock, and what the provider reported. It stays on the thread that made it.
///
/// Each method named after a kind of grant returns the device behind a grant, making it if need be.
#[derive(Debug)]
pub struct Bench(PhantomData<Rc<()>>);

impl Default for Bench {
    fn default() -> Self {
        Self::new()
    }
}

impl Bench {
    /// An empty bench at time zero. It replaces any earlier one on this thread.
    pub fn new() -> Self {
        crate::report::install_hooks();
        WORLD.take();
        Self(PhantomData)
    }

    /// Starts a provider as the host does: `initialize`, then `safe_state` with every output off or 0.
    pub fn start<P: Provider>(&self, config: Value) -> Result<Rig<P>> {
        let mut rig = self.initialize(config)?;
        rig.safe_state()?;
        Ok(rig)
    }

    /// Runs only `initialize`.
    pub fn initialize<P: Provider>(&self, config: Value) -> Result<Rig<P>> {
        Rig::initialize(&config)
    }

    /// Moves the clock on.
    pub fn advance(&self, by: Duration) {
        clock::advance(by);
    }

    /// The log lines since the last call.
    pub fn take_logs(&self) -> Vec<(log::Level, String)> {
        WORLD.with_borrow_mut(|world| std::mem::take(&mut world.logs))
    }

    /// The events since the last call, as names and data.
    pub fn take_events(&self) -> Vec<(String, Value)> {
        WORLD.with_borrow_mut(|world| std::mem::take(&mut world.events))
    }

    pub(super) fn grant<T: Default + 'static>(&self, name: &str) -> Scripted<T> {
        Scripted::behind(name).unwrap_or_else(|_| {
            let device = Scripted(Rc::default());
            WORLD.with_borrow_mut(|world| {
                world.grants.insert(name.into(), Box::new(device.clone()))
            });
            device
        })
    }
}

/// A test's handle to a scripted device.
pub struct Scripted<T>(Rc<(RefCell<T>, RefCell<Option<Error>>)>);

impl<T: 'static> Scripted<T> {
    /// Makes every access fail, until [`recover`](Self::recover).
    pub fn fail(&self, error: Error) {
        self.0.1.replace(Some(error));
    }

    /// Ends a failure.
    pub fn recover(&self) {
        self.0.1.take();
    }

    pub(super) fn behind(grant: &str) -> Result<Self> {
        let device = WORLD.with_borrow(|world| world.grants.get(grant)?.downcast_ref().cloned());
        device
            .ok_or_else(|| Error::Denied(format!("the bench has no grant `{grant}` of this kind")))
    }

    /// The device as the test sees it.
    pub(super) fn state(&self) -> RefMut<'_, T> {
        self.0.0.borrow_mut()
    }

    /// The device as the provider sees it.
    pub(super) fn access(&self) -> Result<RefMut<'_, T>> {
        self.0.1.borrow().clone().map_or_else(|| Ok(self.state()), Err)
    }
}

impl<T> Clone for Scripted<T> {
    fn clone(&self) -> Self {
        Self(Rc::clone(&self.0))
    }
}

impl<T> fmt::Debug for Scripted<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(std::any::type_name::<Self>())
    }
}

pub mod clock {
    use super::{Duration, Result, WORLD};

    pub fn now() -> u64 {
        WORLD.with_borrow(|world| world.now.as_nanos().try_into().unwrap_or(u64::MAX))
    }

    pub fn sleep(nanoseconds: u64) -> Result<()> {
        advance(Duration::from_nanos(nanoseconds));
        Ok(())
    }

    pub fn advance(by: Duration) {
        WORLD.with_borrow_mut(|world| world.now += by);
    }
}

pub mod report {
    use super::WORLD;
    pub use crate::bindings::dinrail::io::report::Level;

    pub fn log(level: Level, message: &str) {
        let level = match level {
            Level::Debug => log::Level::Debug,
            Level::Info => log::Level::Info,
            Level::Warn => log::Level::Warn,
            Level::Error => log::Level::Error,
        };
        WORLD.with_borrow_mut(|world| world.logs.push((level, message.into())));
    }

    pub fn event(name: &str, data: &str) {
        let data = serde_json::from_str(data).expect("the SDK wrote this JSON");
        WORLD.with_borrow_mut(|world| world.events.push((name.into(), data)));
    }
}
