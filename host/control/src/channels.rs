//! Reading, writing and forcing channels. A caller's rights to a channel are those to its item.

use std::time::Duration;

use dinrail_host::channel::{Kind, Status, Value};
use dinrail_host::{Quality, is_name};
use humantime::format_duration;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::items::ItemId;
use crate::{Caller, Control, Error, Result, Role, Simulator};

/// A channel and its present value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChannelState {
    /// `<provider>.<name>`.
    pub name: String,
    /// Its type and direction.
    pub kind: Kind,
    /// Its name for people.
    pub label: String,
    /// Empty for a digital channel or a plain number.
    pub unit: String,
    /// The low end of its range.
    pub min: Option<f64>,
    /// The high end.
    pub max: Option<f64>,
    /// Its last value, whatever its quality; `None` if it never had one.
    pub value: Option<Value>,
    /// How far that can be trusted.
    pub quality: Quality,
    /// The time since its device last gave or took it.
    pub age_ms: Option<u64>,
    /// Its force, which in stop does not show in an output's value.
    pub force: Option<ForceState>,
    /// For an output: who writes it, unless that is left to clients.
    pub writer: Option<String>,
    /// For an output whose safe value contradicts its grant's: how.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub not_safe: Option<String>,
}

/// A force that is in effect.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ForceState {
    /// What the channel is forced to.
    pub value: Value,
    /// How much longer; `None` until it is removed.
    pub remaining_ms: Option<u64>,
}

impl From<Status> for ChannelState {
    fn from(Status { name, description, sample, force, writer, not_safe, .. }: Status) -> Self {
        let millis = |span: Duration| span.as_millis() as u64;
        Self {
            name,
            kind: description.kind,
            label: description.label,
            unit: description.unit,
            min: description.min,
            max: description.max,
            value: sample.value,
            quality: sample.quality,
            age_ms: sample.age.map(millis),
            force: force.map(|force| ForceState {
                value: force.value,
                remaining_ms: force.remaining.map(millis),
            }),
            writer,
            not_safe,
        }
    }
}

impl Control {
    /// Every channel that the caller may see.
    pub fn channels(&self, caller: &Caller) -> Vec<ChannelState> {
        let visible = |status: &Status| {
            caller.may_read(&ItemId::of_channel(&status.name, status.description.kind))
        };
        self.host.channels().into_iter().filter(visible).map(Into::into).collect()
    }

    /// One channel.
    pub fn channel(&self, caller: &Caller, name: &str) -> Result<ChannelState> {
        let status = self.host.channel_status(name);
        let visible = status.as_ref().is_ok_and(|status| {
            caller.may_read(&ItemId::of_channel(name, status.description.kind))
        });
        // The host's error suggests other channels, of which this caller may know nothing.
        if visible || caller.needs(Role::Viewer).is_ok() {
            Ok(status?.into())
        } else {
            Err(Error::NotFound(format!(
                "there is no channel named {name:?} that the key {} may read",
                caller.name()
            )))
        }
    }

    /// Writes an output that has no other writer. With a `lease`, it goes safe when that runs out.
    /// An interruption of the output makes it safe too, until it is written again.
    pub fn write(
        &self,
        caller: &Caller,
        name: &str,
        value: Value,
        lease: Option<Duration>,
    ) -> Result<()> {
        self.audited(caller, format!("write {name} = {value}{}", lasting(lease)), || {
            self.needs_channel(caller, name)?;
            Ok(self.host.write(name, value, lease)?)
        })
    }

    /// Forces any channel, until it is unforced or `expiry` has passed.
    pub fn force(
        &self,
        caller: &Caller,
        name: &str,
        value: Value,
        expiry: Option<Duration>,
    ) -> Result<()> {
        self.audited(caller, format!("force {name} = {value}{}", lasting(expiry)), || {
            self.needs_channel(caller, name)?;
            Ok(self.host.channel(name)?.force(value, expiry)?)
        })
    }

    /// Removes a channel's force, and returns whether it had one.
    pub fn unforce(&self, caller: &Caller, name: &str) -> Result<bool> {
        self.audited(caller, format!("unforce {name}"), || {
            self.needs_channel(caller, name)?;
            Ok(self.host.channel(name)?.unforce())
        })
    }

    /// The points of the simulated devices that the caller may see.
    pub fn simulated_points(&self, caller: &Caller) -> Result<Vec<Json>> {
        let visible = |point: &Json| {
            caller.may_see_provider(provider_of(point["name"].as_str().unwrap_or_default()))
        };
        Ok(self.simulator()?.points().into_iter().filter(visible).collect())
    }

    /// Sets one of them.
    pub fn simulate(&self, caller: &Caller, name: &str, value: &Json) -> Result<()> {
        self.audited(caller, format!("simulate {name} = {value}"), || {
            caller.needs_provider(Role::Operator, provider_of(name))?;
            self.simulator()?.set(name, value)
        })
    }

    fn simulator(&self) -> Result<&dyn Simulator> {
        let real = || {
            Error::Conflict(
                "this site runs on real devices; start it with `dinrail run --simulate`".into(),
            )
        };
        self.simulator.as_deref().ok_or_else(real)
    }

    fn needs_channel(&self, caller: &Caller, name: &str) -> Result<()> {
        caller.needs_role(Role::Operator)?;
        caller.needs_write(&ItemId::of_channel(name, self.channel(caller, name)?.kind))
    }
}

fn provider_of(point: &str) -> &str {
    point.split('.').next().filter(|provider| is_name(provider)).unwrap_or_default()
}

fn lasting(span: Option<Duration>) -> String {
    span.map(|span| format!(" for {}", format_duration(span))).unwrap_or_default()
}
