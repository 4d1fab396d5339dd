//! One item's state: read from its channels or stored by clients, and published when it changes.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dinrail_host::{Host, Quality};

use super::ledger::Ledger;
use super::sensor::{Filter, Reading, least_real};
use super::spec::Spec;
use super::travel::WhenUnsure;
use super::unit::Actor;
use super::wiring::{Wiring, unanimous};
use super::{ItemId, ItemKind, ItemState, ItemValue, UnitState};
use crate::{Error, Notice, Result};

pub(super) const FAILED: i32 = -1;
/// How soon it tries again for an output that a reload has yet to take from its last writer.
const RETRY: Duration = Duration::from_millis(20);

/// What every operation on an item needs.
pub(super) struct Context<'a> {
    pub(super) host: &'a Host,
    pub(super) ledger: &'a mut Ledger,
    pub(super) now: Instant,
}

pub(super) struct Item {
    pub(super) spec: Arc<Spec>,
    pub(super) wiring: Wiring,
    pub(super) actor: Actor,
    pub(super) status: i32,
    pub(super) value: Option<ItemValue>,
    pub(super) quality: Quality,
    /// Where a motor was last known to be, and whether it has certainly not moved since.
    pub(super) position: (usize, bool),
    /// When it next needs to be refreshed, even if no channel changes.
    pub(super) due: Option<Instant>,
    published: Option<ItemState>,
    filter: Filter,
    /// When its value was last confirmed, unless channels do so all the time.
    confirmed: Option<Instant>,
    maintenance_until: Option<Instant>,
}

impl Item {
    pub(super) fn new(spec: Arc<Spec>, host: &Host) -> Self {
        Self {
            wiring: Wiring::new(&spec, host),
            actor: Actor::new(spec.acting.enabled),
            status: 0,
            value: None,
            quality: Quality::Stale,
            position: (0, false),
            due: None,
            published: None,
            filter: Filter::default(),
            confirmed: None,
            maintenance_until: None,
            spec,
        }
    }

    pub(super) fn id(&self) -> &ItemId {
        &self.spec.definition.id
    }

    /// Its state as subscribers were last told it.
    pub(super) fn state(&self) -> Option<&ItemState> {
        self.published.as_ref()
    }

    /// Brings it up to date. `change` is a reading of its only input, which may since have passed.
    pub(super) fn refresh(&mut self, context: &mut Context, change: Option<Reading>) {
        if self.wiring.contested {
            self.wiring.connect(context.host);
        }
        let acting = self.act(context);
        let reading = self.show(context, change);
        let retry = self.wiring.contested.then(|| context.now + RETRY);
        self.due = [acting, reading, retry].into_iter().flatten().min();
    }

    /// Works out its state, publishes that, and says when it may change by itself.
    pub(super) fn show(&mut self, context: &Context, change: Option<Reading>) -> Option<Instant> {
        let now = context.now;
        if self.maintenance_until.take_if(|until| now >= *until).is_some() {
            self.confirmed = self.confirmed.map(|_| now);
        }
        let due = self.maintenance_until.or_else(|| {
            let filtering = self.read(now, change);
            filtering.into_iter().chain(self.expire(now)).min()
        });
        self.publish(context);
        due
    }

    fn read(&mut self, now: Instant, change: Option<Reading>) -> Option<Instant> {
        let spec = self.spec.clone();
        let circuit = &spec.circuit;
        let (reading, due) = match (self.id().kind(), &circuit.motor) {
            _ if circuit.is_empty() => return None,
            (ItemKind::Sensor, _) => {
                let inputs = change.map_or_else(|| self.wiring.inputs(), |change| vec![change]);
                let measured = spec.conditioning.measure(&inputs, circuit.scaling, spec.valid);
                let (shown, due) = self.filter.pass(&spec.conditioning, measured, now);
                (shown.map(|(value, quality)| (1, Some(value), quality)), due)
            }
            (ItemKind::Unit, Some(motor)) => {
                let outputs: Result<Vec<_>, _> = self.wiring.outputs().into_iter().collect();
                let position = |outputs: Vec<(f64, Quality)>| match self.position {
                    (at, true) => Ok((at as i32, None, least_real(outputs.iter().map(|it| it.1)))),
                    (at, false) if motor.when_unsure == WhenUnsure::Assume => {
                        Ok((at as i32, None, Quality::Stale))
                    }
                    _ => Err(Quality::Stale),
                };
                (outputs.and_then(position), None)
            }
            (ItemKind::Unit, None) => {
                let sources = if circuit.inputs.is_empty() {
                    self.wiring.outputs()
                } else {
                    self.wiring.inputs()
                };
                let reading = unanimous(sources);
                if self.actor.is_busy() && !spec.acting.update_if_action && self.status != FAILED {
                    return None;
                }
                let state = |(raw, quality)| match self.wiring.range {
                    Some(range) => (
                        i32::from(raw != 0.0 && raw != range.off()),
                        Some(circuit.scaling.apply(raw)),
                        quality,
                    ),
                    None => (i32::from(raw != 0.0), None, quality),
                };
                (reading.map(state), None)
            }
        };
        match reading {
            Ok((status, value, quality)) => {
                (self.status, self.quality, self.confirmed) = (status, quality, None);
                self.value = value.map(ItemValue::Number).or(self.value.take());
            }
            Err(quality) => {
                if std::mem::replace(&mut self.status, FAILED) != FAILED {
                    self.confirmed = Some(now);
                }
                self.quality = quality;
            }
        }
        due
    }

    fn expire(&mut self, now: Instant) -> Option<Instant> {
        let at = self.confirmed? + self.spec.expires?;
        if now < at {
            return Some(at);
        }
        (self.status, self.value, self.confirmed) = (FAILED, None, None);
        if self.quality.is_usable() {
            self.quality = Quality::Stale;
        }
        None
    }

    fn publish(&mut self, context: &Context) {
        let maintenance = self.maintenance_until.is_some();
        let unit = (self.id().kind() == ItemKind::Unit).then(|| {
            let target = self.actor.running();
            UnitState {
                target_status: target.map_or(self.status, |order| order.status),
                target_value: target.map_or(&self.value, |order| &order.value).clone(),
                actions_enabled: self.actor.enabled,
            }
        });
        let mut state = ItemState {
            id: self.id().clone(),
            status: self.status,
            value: self.value.clone(),
            quality: if maintenance && self.quality.is_usable() {
                Quality::Stale
            } else {
                self.quality
            },
            maintenance,
            time: self.state().map_or(0.0, |state| state.time),
            unit,
        };
        if self.state() != Some(&state) {
            state.time = crate::unix_time();
            // A channel's own unit is published with the channel.
            if self.spec.definition.named {
                context.ledger.notices.publish([Notice::Item(state.clone())]);
            }
            self.published = Some(state);
        }
    }

    /// Takes a state as certain, as of `now`.
    pub(super) fn store(&mut self, status: i32, value: Option<ItemValue>, now: Instant) {
        let disabled = status == 0 && self.id().kind() == ItemKind::Sensor;
        self.quality = match status {
            FAILED => Quality::Fault,
            _ if disabled => Quality::Stale,
            _ => Quality::Good,
        };
        self.position = usize::try_from(status).map_or((0, false), |position| (position, true));
        (self.status, self.confirmed) = (status, (!disabled).then_some(now));
        self.value = value.or(self.value.take());
    }

    /// A client's word on its state.
    pub(super) fn update(
        &mut self,
        status: Option<i32>,
        value: Option<ItemValue>,
        now: Instant,
    ) -> Result<()> {
        let (id, circuit) = (self.id().clone(), &self.spec.circuit);
        let conflict = |why: &str| Err(Error::Conflict(format!("{id} {why}")));
        let is_sensor = id.kind() == ItemKind::Sensor;
        let status = match (status, &value) {
            _ if self.maintenance_until.is_some() => {
                return conflict("is in maintenance; end that first");
            }
            (None, None) => return Ok(()),
            _ if circuit.motor.is_some() && self.actor.is_busy() => {
                return conflict("is moving; wait for that, or terminate it");
            }
            _ if circuit.motor.is_none() && !circuit.is_empty() => {
                return conflict("has its state from its channels; force those instead");
            }
            (Some(status), _) => status,
            (None, _) if is_sensor && self.status == 0 => {
                return conflict("is disabled; send status 1 with the value");
            }
            (None, Some(ItemValue::Text(text))) if text.is_empty() => self.status,
            (None, _) if is_sensor => 1,
            (None, _) => self.status,
        };
        let highest = if is_sensor {
            1
        } else {
            circuit.motor.as_ref().map_or(i32::MAX, |motor| motor.end() as i32)
        };
        if !(FAILED..=highest).contains(&status) {
            return Err(Error::Invalid(format!(
                "{id} has the statuses -1 to {highest}, not {status}"
            )));
        }
        let empty = value == Some(ItemValue::Text(String::new()));
        if value.as_ref().is_some_and(|value| !empty && !self.spec.valid.admits(value)) {
            self.store(FAILED, None, now);
            return Err(Error::Invalid(format!(
                "that value is not valid for {id}, which now shows as failed"
            )));
        }
        self.store(status, value, now);
        self.value.take_if(|_| empty);
        Ok(())
    }

    pub(super) fn set_maintenance(&mut self, on: bool, now: Instant) -> Result<()> {
        match (on, self.spec.maintenance) {
            (true, Some(duration)) => self.maintenance_until = Some(now + duration),
            (true, None) => {
                let id = self.id();
                return Err(Error::Conflict(format!(
                    "{id} has no maintenance-duration; give it one in the site file"
                )));
            }
            (false, _) => self.maintenance_until = self.maintenance_until.map(|_| now),
        }
        Ok(())
    }
}
