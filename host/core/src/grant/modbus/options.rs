//! The keys that say how requests are made. A grant and a `[modbus-port]` have the same.

use std::time::Duration;

use serde::ser::SerializeMap;

use super::{Framing, Target};
use crate::site::Problem;
use crate::site::reader::Section;

const LONGEST_DELAY: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Options {
    pub(super) reply_timeout: Duration,
    pub(super) retries: u8,
    pub(super) delay: Duration,
    pub(super) echo: Option<bool>,
    pub(super) check_transaction: bool,
}

impl Options {
    pub(super) const KEYS: [&str; 5] =
        ["reply-timeout", "retries", "delay", "echo", "check-transaction"];

    /// The timeout is long enough for common devices, and short enough that a provider can wait out
    /// a dead neighbour.
    pub(super) const DEFAULT: Self = Self {
        reply_timeout: Duration::from_millis(200),
        retries: 2,
        delay: Duration::ZERO,
        echo: None,
        check_transaction: true,
    };

    /// These, but for what `table` states.
    pub(super) fn with(
        self,
        table: &Section,
        target: &Target,
        longest_timeout: Duration,
    ) -> Result<Self, Problem> {
        let time = |key, least, most| table.optional(key, |field| field.duration(least..=most));
        let switch = |key, applies: bool, otherwise: &str| {
            table.optional(key, |field| match applies {
                true => field.boolean(),
                false => Err(field.problem(otherwise, "remove the key")),
            })
        };
        let numbered = target.framing == Framing::Mbap;
        let reply_timeout = time("reply-timeout", Duration::from_millis(1), longest_timeout)?;
        let retries = table.optional("retries", |field| field.integer(0..=10))?;
        let echo = switch("echo", !numbered, "only rtu, ascii and rtu-over-tcp links can echo")?;
        let check =
            switch("check-transaction", numbered, "only tcp and udp have transaction numbers")?;
        Ok(Self {
            reply_timeout: reply_timeout.unwrap_or(self.reply_timeout),
            retries: retries.unwrap_or(self.retries),
            delay: time("delay", Duration::ZERO, LONGEST_DELAY)?.unwrap_or(self.delay),
            echo: echo.or(self.echo),
            check_transaction: check.unwrap_or(self.check_transaction),
        })
    }

    /// Only the timeout is given at its default. A debt is known by its grant's table, so that of
    /// a grant without the other keys must stay as it is.
    pub(super) fn serialize_into<M: SerializeMap>(&self, table: &mut M) -> Result<(), M::Error> {
        let time = |duration| humantime::format_duration(duration).to_string();
        table.serialize_entry("reply-timeout", &time(self.reply_timeout))?;
        if self.retries != Self::DEFAULT.retries {
            table.serialize_entry("retries", &self.retries)?;
        }
        if !self.delay.is_zero() {
            table.serialize_entry("delay", &time(self.delay))?;
        }
        if let Some(echo) = self.echo {
            table.serialize_entry("echo", &echo)?;
        }
        if !self.check_transaction {
            table.serialize_entry("check-transaction", &false)?;
        }
        Ok(())
    }
}
