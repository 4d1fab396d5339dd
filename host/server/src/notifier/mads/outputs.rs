//! The lines that messages may set. The notifier is their one writer for as long as it runs.

use std::collections::BTreeMap;

use dinrail_control::{Error, Result};
use dinrail_host::channel::{Value, Writer};
use serde_json::Value as Json;

use super::Settings;
use super::lines::{Line, Lines};
use crate::notifier::Context;

/// By offset. Dropping it makes them safe.
#[derive(Default)]
pub(super) struct Outputs(BTreeMap<u32, (Line, Result<Writer>)>);

impl Outputs {
    /// Takes those that it does not have yet, and lets go of any that a reload has changed.
    pub(super) fn claim(&mut self, settings: &Settings, lines: &Lines, context: &Context) {
        self.0.retain(|offset, (line, writer)| writer.is_ok() && lines.at(*offset) == Some(line));
        for line in settings.outputs.iter().filter_map(|offset| lines.at(*offset)) {
            self.0.entry(line.offset).or_insert_with(|| {
                let name = format!("the notifier {}", context.name);
                let writer = context.control.host().writer(&line.channel, &name);
                if let Err(taken @ dinrail_host::Error::Taken { .. }) = &writer {
                    tracing::warn!("{name} cannot set line {}: {taken}", line.offset);
                }
                (line.clone(), writer.map_err(Error::from))
            });
        }
    }

    pub(super) fn go_safe(&self) {
        self.0.values().filter_map(|(_, writer)| writer.as_ref().ok()).for_each(Writer::write_safe);
    }

    /// Sets all of a message's `pins`, or none. The audit log has the outcome, since MADS has no replies.
    pub(super) fn set(&self, pins: &Json, settings: &Settings, context: &Context) {
        let _ = context.control.audited(&context.caller(), format!("set the pins {pins}"), || {
            let shape = || Error::Invalid("send an object such as {\"pins\": {\"17\": 1}}".into());
            let pins = pins.as_object().ok_or_else(shape)?;
            let writes = pins.iter().map(|(key, level)| self.prepare(key, level, context));
            for (writer, value) in writes.collect::<Result<Vec<_>>>()? {
                writer.write(value, settings.lease)?;
            }
            Ok(())
        });
    }

    fn prepare(&self, key: &str, level: &Json, context: &Context) -> Result<(&Writer, Value)> {
        let offset: u32 = key.parse().map_err(|_| {
            Error::Invalid(format!("{key:?} is not a line's offset; use its decimal number"))
        })?;
        let (line, writer) = self.0.get(&offset).ok_or_else(|| {
            let name = &context.name;
            Error::Forbidden(format!(
                "line {offset} has not opted in; add it to outputs under [notifier.{name}]"
            ))
        })?;
        let high = match (level.as_bool(), level.as_f64()) {
            (Some(high), _) => high,
            (_, Some(number @ (0.0 | 1.0))) => number == 1.0,
            _ => return Err(Error::Invalid(format!("line {offset} takes 0 or 1, not {level}"))),
        };
        let writer = writer.as_ref().map_err(Clone::clone)?;
        context.control.host().check_writable(&line.channel)?;
        Ok((writer, Value::Digital(high != line.active_low)))
    }
}
