//! A `gpio` provider's digital lines, by the offsets and the physical levels that MADS goes by.

use dinrail_control::items::{ItemId, ItemState, ItemValue};
use dinrail_host::PlannedProvider;
use dinrail_host::channel::Kind;
use dinrail_host::site::reader::parse_integer;
use serde_json::Value as Json;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Lines(pub(super) Vec<Line>);

#[derive(Clone, PartialEq)]
pub(super) struct Line {
    pub(super) offset: u32,
    pub(super) channel: String,
    pub(super) item: ItemId,
    pub(super) is_output: bool,
    pub(super) active_low: bool,
}

impl Lines {
    pub(super) fn of(provider: &PlannedProvider) -> Self {
        let line = |table: &Json| {
            let offset = match &table["offset"] {
                Json::String(text) => parse_integer(text)?,
                number => number.as_u64()?.try_into().ok()?,
            };
            let channel = format!("{}.{}", provider.settings.name, table["name"].as_str()?);
            let (is_output, active_low) = (table["output"] == true, table["active-low"] == true);
            let kind = if is_output { Kind::DigitalOutput } else { Kind::DigitalInput };
            let item = ItemId::of_channel(&channel, kind);
            table["pwm"].is_null().then_some(Line { offset, channel, item, is_output, active_low })
        };
        let tables = provider.config().and_then(|config| config["lines"].as_array());
        Self(tables.into_iter().flatten().filter_map(line).collect())
    }

    pub(super) fn at(&self, offset: u32) -> Option<&Line> {
        self.0.iter().find(|line| line.offset == offset)
    }

    pub(super) fn of_item(&self, item: &ItemId) -> Option<&Line> {
        self.0.iter().find(|line| line.item == *item)
    }
}

impl Line {
    /// `None` while its channel is stale or at fault.
    pub(super) fn level(&self, state: &ItemState) -> Option<bool> {
        let on = match self.is_output {
            true => state.status == 1,
            false => state.value == Some(ItemValue::Number(1.0)),
        };
        state.quality.is_usable().then_some(on != self.active_low)
    }
}
