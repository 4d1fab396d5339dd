//! What a hostcall works with: the provider's grants, its open handles and the call in progress.

use std::cell::Cell;
use std::fmt::Display;
use std::sync::Arc;
use std::time::Instant;

use wasmtime::component::{Resource, ResourceTable};

use super::{Access, Admission, DeviceError, Effect, Gate, Kind, Origin, Result};
use crate::site::Place;
use crate::{limits, time};

/// The provider call that a hostcall is part of.
pub(crate) struct Call {
    pub(crate) gate: Gate,
    /// No hostcall waits beyond this.
    pub(crate) deadline: Instant,
    /// Tells the operator of a refusal, whether or not the provider does.
    pub(crate) on_denial: Box<dyn Fn(&str) + Send>,
    /// Nanoseconds of [unbilled](Self::unbilled) CPU time that the meter has yet to learn of.
    pub(crate) unbilled: Cell<u64>,
}

impl Call {
    /// Runs `work` outside the provider's `budget`, because its cost is the device's choice, as that
    /// of a TLS handshake is. The `timeout` still bounds it.
    pub(crate) fn unbilled<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = time::thread_cpu();
        let outcome = work();
        self.unbilled.set(self.unbilled.get() + time::thread_cpu().saturating_sub(before));
        outcome
    }

    /// Refuses `what` (such as "write to h120"), which adding `entry` to the grant's `key` would allow.
    pub(crate) fn deny(
        &self,
        origin: &Origin,
        what: impl Display,
        key: &str,
        entry: impl Display,
    ) -> DeviceError {
        let place = &origin.place;
        self.refuse(format!(
            "{what} is outside the grant; to allow it, add {entry} to {origin}.{key} at {place}"
        ))
    }

    /// Refuses something for a reason that [`Self::deny`] has no words for.
    pub(crate) fn refuse(&self, reason: String) -> DeviceError {
        (self.on_denial)(&reason);
        DeviceError::Denied(reason)
    }

    /// Asks the gate about a write. The caller must hold the device's lock until it has written.
    pub(crate) fn admit(
        &self,
        origin: &Origin,
        what: impl Display,
        effect: Effect,
    ) -> Result<Admission> {
        self.gate.admit(effect).ok_or_else(|| {
            let place = &origin.place;
            self.refuse(format!(
                "{what} departs from the safe state outside run; if that value is safe, put it in {origin}.safe at {place}"
            ))
        })
    }

    /// Takes a device's lock, waiting no longer than the call may.
    pub(crate) fn lock<'a, T>(
        &self,
        device: &'a parking_lot::Mutex<T>,
    ) -> Result<parking_lot::MutexGuard<'a, T>> {
        device.try_lock_until(self.deadline).ok_or(DeviceError::Timeout)
    }
}

/// The state behind the device interfaces of one instance.
pub(crate) struct Context {
    pub(crate) call: Call,
    pub(crate) table: ResourceTable,
    pub(crate) provider: String,
    /// The provider's table in the site file; `None` while a plugin only describes itself.
    pub(crate) place: Option<Place>,
    pub(crate) grants: Arc<[Access]>,
}

impl Context {
    /// The grant that the provider calls `name`, if it is of kind `K`.
    pub(crate) fn grant<K: Kind>(&self, name: &str) -> Result<Arc<K>> {
        let named = self.grants.iter().find(|access| access.origin().name == name);
        named.and_then(K::pick).ok_or_else(|| self.no_grant(name, K::KEY))
    }

    pub(crate) fn no_grant(&self, name: &str, kind: &str) -> DeviceError {
        let name: String = name.chars().take(limits::NAME_BYTES).collect();
        self.call.refuse(match &self.place {
            _ if !crate::text::is_name(&name) => format!("there is no {kind} grant named {name:?}, and none can have that name"),
            Some(place) => format!(
                "there is no {kind} grant named {name:?}; to allow it, add [provider.{}.grant.{name}] with {kind} = \"…\" after {place}",
                self.provider
            ),
            None => "no grant can be opened before initialize".into(),
        })
    }

    /// Hands `handle` to the guest.
    pub(crate) fn keep<T: Send + 'static>(&mut self, handle: T) -> Result<Resource<T>> {
        let full =
            |_| DeviceError::Invalid(format!("over the limit of {} open handles", limits::HANDLES));
        self.table.push(handle).map_err(full)
    }

    /// What a guest's handle stands for, and the call to use it in.
    pub(crate) fn handle<T: 'static>(&mut self, resource: &Resource<T>) -> Result<(&mut T, &Call)> {
        let handle = self
            .table
            .get_mut(resource)
            .map_err(|error| DeviceError::Invalid(error.to_string()))?;
        Ok((handle, &self.call))
    }

    pub(crate) fn close<T: 'static>(&mut self, resource: Resource<T>) -> wasmtime::Result<()> {
        self.table.delete(resource)?;
        Ok(())
    }
}

#[cfg(test)]
impl Call {
    pub(crate) fn for_test(position: super::Position) -> Self {
        Self {
            gate: Gate::new(position),
            deadline: Instant::now() + std::time::Duration::from_secs(10),
            on_denial: Box::new(|_| {}),
            unbilled: Cell::default(),
        }
    }
}
