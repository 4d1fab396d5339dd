//! What a request means for one unit: where it goes, and by which steps.

use std::time::Duration;

use dinrail_host::channel::Value;
use dinrail_host::site::suggest;
use uuid::Uuid;

use super::item::Item;
use super::ledger::{Ending, Order};
use super::run::{Step, Until};
use super::travel::WhenUnsure;
use super::wiring::Range;
use super::{ActionRequest, Definition, ItemValue, Target};
use crate::{Error, Result};

const DEFAULT_PRIORITY: u32 = 100;
/// What an action gets beyond its timed steps, unless its unit has an `action-timeout`.
const GRACE: Duration = Duration::from_secs(5);

impl Item {
    /// Refuses a request that the unit could never carry out.
    pub(super) fn order(&self, request: ActionRequest) -> Result<Order> {
        let (id, spec) = (self.id(), &self.spec);
        let invalid = |why: String| Err(Error::Invalid(format!("{id} {why}")));
        let heading_for = self.actor.last().map_or(self.status, |order| order.status);
        let status = status_of(&request.status, &spec.definition, heading_for)?;
        let priority = priority_of(&request);
        let highest = match &spec.circuit.motor {
            Some(motor) => motor.end() as i32,
            None if spec.circuit.is_empty() => i32::MAX,
            None => 1,
        };
        if !(0..=highest).contains(&status) {
            return invalid(format!("can go to the statuses 0 to {highest}, not {status}"));
        }
        let given = request.value.filter(|value| *value != ItemValue::Text(String::new()));
        if let Some(value) = given.as_ref().filter(|value| !spec.valid.admits(value)) {
            return invalid(format!("does not have {value} among its valid values"));
        }
        let (status, value) = match self.wiring.range {
            Some(range) => self.analog_target(range, status, given.as_ref())?,
            None if given.is_some() && !spec.definition.named => {
                return invalid("is on or off, and takes no value".into());
            }
            None => (status, given.or_else(|| self.value.clone())),
        };
        Ok(Order { id: request.id.unwrap_or_else(Uuid::new_v4), status, value, priority })
    }

    /// An analog unit is off when its outputs are as near to 0 as they go.
    fn analog_target(
        &self,
        range: Range,
        status: i32,
        given: Option<&ItemValue>,
    ) -> Result<(i32, Option<ItemValue>)> {
        let scaling = self.spec.circuit.scaling;
        let invalid = |why: String| Error::Invalid(format!("{} {why}", self.id()));
        let raw = |value: &ItemValue| {
            let raw = value.number().map(|number| scaling.undo(number));
            raw.filter(|raw| (range.min..=range.max).contains(raw)).ok_or_else(|| {
                invalid(format!("takes a number within the range of its channel, not {value}"))
            })
        };
        let raw = match (status, given.map(raw).transpose()?) {
            (0, Some(raw)) if raw != range.off() => {
                return Err(invalid("takes a value only with status 1".into()));
            }
            (0, _) => range.off(),
            (_, Some(raw)) => raw,
            (_, None) => match (&self.value, &self.actor.last_level) {
                (Some(present), _) if self.status == 1 => raw(present)?,
                (_, Some(last)) => raw(last)?,
                _ => return Err(invalid("is analog; give a value with the status".into())),
            },
        };
        Ok((i32::from(raw != range.off()), Some(ItemValue::Number(scaling.apply(raw)))))
    }

    /// The steps to `order`'s target, and the time that they may take.
    pub(super) fn program(&self, order: &Order) -> Result<(Vec<Step>, Duration), Ending> {
        let (circuit, acting) = (&self.spec.circuit, &self.spec.acting);
        let Some(motor) = &circuit.motor else {
            let timeout = acting.timeout.unwrap_or(GRACE);
            return Ok((self.switching(order, timeout), timeout));
        };
        let from = match (self.position, motor.when_unsure) {
            ((at, true), _) | ((at, _), WhenUnsure::Assume) => Some(at),
            (_, WhenUnsure::Home) => None,
            (_, WhenUnsure::Refuse) => {
                return Err(Ending::Failed(
                    "its position is not known; update its status first".into(),
                ));
            }
        };
        let steps = motor.program(from, order.status as usize, &circuit.outputs);
        let time: Duration = steps.iter().map(Step::time).sum();
        match acting.timeout.unwrap_or(time + GRACE) {
            timeout if timeout > time => Ok((steps, timeout)),
            timeout => Err(Ending::TooLong(format!(
                "the move takes {time:?}; raise action-timeout from {timeout:?}"
            ))),
        }
    }

    fn switching(&self, order: &Order, timeout: Duration) -> Vec<Step> {
        let (circuit, on) = (&self.spec.circuit, order.status != 0);
        let level = self.wiring.range.map(|range| {
            let value = order.value.as_ref().and_then(ItemValue::number).filter(|_| on);
            value.map_or(range.off(), |value| {
                circuit.scaling.undo(value).max(range.min).min(range.max)
            })
        });
        let values = circuit
            .outputs
            .iter()
            .map(|terminal| level.map_or(Value::Digital(on != terminal.inverted), Value::Analog));
        // The scan keeps the auto-off. It is counted anew from the action's end, if that comes.
        let lease = self.spec.acting.auto_off.filter(|_| on).map(|after| timeout + after);
        let mut steps =
            vec![Step { writes: values.enumerate().collect(), lease, until: Until::Written }];
        if !circuit.inputs.is_empty() {
            steps.push(Step { writes: Vec::new(), lease: None, until: Until::FedBack(on) });
        }
        steps
    }
}

/// A toggle goes by the status that the unit is `heading_for`.
pub(super) fn status_of(target: &Target, unit: &Definition, heading_for: i32) -> Result<i32> {
    let label = match target {
        Target::Status(status) => return Ok(*status),
        Target::Label(label) => label,
    };
    let (labels, wanted) = (&unit.status_labels, label.to_lowercase());
    let labelled = labels.iter().find(|(_, known)| known.to_lowercase() == wanted);
    (labelled.map(|(status, _)| *status))
        .or_else(|| (wanted == "toggle").then_some(i32::from(heading_for == 0)))
        .or_else(|| label.parse().ok())
        .ok_or_else(|| {
            let fix = suggest(label, labels.values().map(String::as_str).chain(["toggle"]));
            Error::NotFound(format!("{} has no status called {label:?}; {fix}", unit.id))
        })
}

pub(super) fn priority_of(request: &ActionRequest) -> u32 {
    request.priority.filter(|priority| *priority > 0).unwrap_or(DEFAULT_PRIORITY)
}
