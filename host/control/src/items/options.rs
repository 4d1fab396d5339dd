//! An item's table laid over its driver's, and the options that are read from the two.

use std::collections::BTreeMap;
use std::time::Duration;

use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};
use serde_json::{Map, Value as Json};

use super::sensor::{Combine, Conditioning};
use super::spec::{Acting, Scaling, Valid, WhenBusy};
use super::travel::{Motor, WhenUnsure};

const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);
const LONGEST_STEP: Duration = Duration::from_secs(3600);
const STEPS: usize = 1000;

type Result<T> = std::result::Result<T, Problem>;

pub(super) struct Options<'a, 's> {
    pub(super) own: &'s Section<'a>,
    pub(super) driver: Option<&'s Section<'a>>,
}

impl<'a> Options<'a, '_> {
    pub(super) fn get(&self, key: &str) -> Option<Field<'a>> {
        self.own.get(key).or_else(|| self.driver?.get(key))
    }

    pub(super) fn read<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Field<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).as_ref().map(read).transpose()
    }

    pub(super) fn list(&self, key: &str) -> Vec<Field<'a>> {
        self.get(key).map(|field| field.list()).unwrap_or_default()
    }

    pub(super) fn text(&self, key: &str) -> Result<String> {
        Ok(self.read(key, Field::text)?.unwrap_or_default().into())
    }

    /// `"0s"` is as good as none.
    pub(super) fn span(&self, key: &str) -> Result<Option<Duration>> {
        let span = self.read(key, |field| field.duration(Duration::ZERO..=LONGEST))?;
        Ok(span.filter(|span| !span.is_zero()))
    }

    fn switch(&self, key: &str, default: bool) -> Result<bool> {
        Ok(self.read(key, Field::boolean)?.unwrap_or(default))
    }

    fn distance(&self, key: &str) -> Result<Option<f64>> {
        self.read(key, |field| {
            let number = Some(field.number()?).filter(|number| *number >= 0.0);
            number.ok_or_else(|| field.expected("a number of 0 or more", "0.5"))
        })
    }

    pub(super) fn json(&self) -> Result<Map<String, Json>> {
        let entries = self.driver.into_iter().chain([self.own]).flat_map(Section::entries);
        entries.map(|(key, field)| Ok((key.into(), field.json()?))).collect()
    }

    pub(super) fn scaling(&self) -> Result<Scaling> {
        let scale = self.read("scale", |field| {
            let scale = Some(field.number()?).filter(|scale| scale.is_normal());
            scale.ok_or_else(|| field.expected("a number other than 0", "0.1"))
        })?;
        Ok(Scaling {
            scale: scale.unwrap_or(1.0),
            offset: self.read("offset", Field::number)?.unwrap_or(0.0),
        })
    }

    pub(super) fn valid(&self) -> Result<Valid> {
        let read =
            |field: &Field| {
                let table = field.section()?;
                table.only(&["min", "max", "above", "below"])?;
                let end = |key| table.optional(key, Field::number);
                let valid = Valid {
                    min: end("min")?,
                    max: end("max")?,
                    above: end("above")?,
                    below: end("below")?,
                };
                match valid.min.or(valid.above).zip(valid.max.or(valid.below)) {
                    Some((low, high)) if !valid.contains(low.midpoint(high)) => Err(field
                        .problem("no value is in this range", "put the lower end below the upper")),
                    _ => Ok(valid),
                }
            };
        Ok(self.read("valid", read)?.unwrap_or_default())
    }

    pub(super) fn status_labels(&self) -> Result<Option<BTreeMap<i32, String>>> {
        self.read("status-labels", |field| {
            let mut labels = BTreeMap::<i32, String>::new();
            for (status, field) in field.section()?.entries() {
                let status = status.parse().map_err(|_| {
                    field.problem("this is not a status", "write { 0 = \"closed\", 1 = \"open\" }")
                })?;
                let label = field.text()?;
                let is_same = |taken: &str| taken.to_lowercase() == label.to_lowercase();
                if labels.values().map(String::as_str).chain(["toggle", ""]).any(is_same) {
                    return Err(field.problem(
                        format!("{label:?} would not name this status alone"),
                        "choose another label",
                    ));
                }
                labels.insert(status, label.into());
            }
            Ok(labels)
        })
    }

    pub(super) fn conditioning(&self) -> Result<Conditioning> {
        let ways = [
            ("average", Combine::Average),
            ("min", Combine::Min),
            ("max", Combine::Max),
            ("first", Combine::First),
        ];
        Ok(Conditioning {
            combine: self.read("combine", |field| field.choice(&ways))?.unwrap_or_default(),
            skip_errors: self.switch("skip-errors", false)?,
            max_difference: self.distance("max-difference")?,
            debounce_on: self.span("debounce-on")?.unwrap_or_default(),
            debounce_off: self.span("debounce-off")?.unwrap_or_default(),
            dead_band: self.distance("dead-band")?.unwrap_or_default(),
            interval: self.span("update-interval")?.unwrap_or_default(),
        })
    }

    pub(super) fn acting(&self) -> Result<Acting> {
        let usual = Acting::default();
        let ways = [
            ("queue", WhenBusy::Queue),
            ("refuse", WhenBusy::Refuse),
            ("replace", WhenBusy::Replace),
        ];
        Ok(Acting {
            enabled: self.switch("actions-enabled", usual.enabled)?,
            when_busy: self
                .read("when-busy", |field| field.choice(&ways))?
                .unwrap_or(usual.when_busy),
            allow_termination: self.switch("allow-termination", usual.allow_termination)?,
            timeout: self.span("action-timeout")?,
            always_execute: self.switch("always-execute", usual.always_execute)?,
            auto_off: self.span("auto-off")?,
            update_if_action: self.switch("update-if-action", usual.update_if_action)?,
            update_after_action: self.switch("update-after-action", usual.update_after_action)?,
        })
    }

    pub(super) fn motor(&self) -> Result<Motor> {
        let steps = self.list("steps");
        if let Some(excess) = steps.get(STEPS) {
            return Err(excess.problem(format!("there are over {STEPS} steps"), "use fewer"));
        }
        let step = |field: &Field| field.duration(Duration::from_millis(1)..=LONGEST_STEP);
        // A driver may leave the steps to its items.
        let end = if steps.is_empty() { STEPS } else { steps.len() };
        let doubts = [
            ("assume", WhenUnsure::Assume),
            ("home", WhenUnsure::Home),
            ("refuse", WhenUnsure::Refuse),
        ];
        let wirings = [("power-direction", false), ("up-down", true)];
        Ok(Motor {
            steps: steps.iter().map(step).collect::<Result<_>>()?,
            warmup: self.span("warmup")?.unwrap_or_default(),
            tuning: self.span("tuning")?.unwrap_or_default(),
            pause: self.span("pause")?.unwrap_or_default(),
            via_start: self.read("via-start", |field| field.integer(0..=end))?,
            via_end: self.read("via-end", |field| field.integer(0..=end))?,
            when_unsure: self
                .read("when-unsure", |field| field.choice(&doubts))?
                .unwrap_or_default(),
            up_down: self.read("wiring", |field| field.choice(&wirings))?.unwrap_or_default(),
            first_set: self.list("channel").len(),
        })
    }
}
