//! `dinrail items` and `dinrail action`

use anyhow::{Result, bail};
use dinrail_control::Pattern;
use dinrail_control::items::{
    Action, ActionRequest, ActionStatus, ItemId, ItemState, ItemValue, Target,
};

use crate::control::{self, Client, Request};
use crate::output::print;
use crate::values;

#[derive(clap::Args)]
pub struct List {
    /// Only these, such as pumps, plant/# or unit:#
    pattern: Option<Pattern>,
    #[command(flatten)]
    client: Client,
}

#[derive(clap::Args)]
pub struct Act {
    /// A unit, such as unit:pumps/p1
    item: ItemId,
    /// A number, a label such as on or off, or toggle
    #[arg(allow_negative_numbers = true)]
    status: String,
    /// The value that goes with it
    #[arg(allow_negative_numbers = true)]
    value: Option<String>,
    /// In a queue, lower numbers go first [default: 100]
    #[arg(long)]
    priority: Option<u32>,
    /// How long to wait for it to end; 0s returns at once
    #[arg(long, value_name = "DURATION", default_value = "10m")]
    wait: humantime::Duration,
    #[command(flatten)]
    client: Client,
}

pub fn list(List { pattern, client }: List) -> Result<()> {
    let mut items: Vec<ItemState> = control::ask(&client.state_dir, &Request::Items)?;
    items.retain(|item| pattern.as_ref().is_none_or(|pattern| pattern.matches(&item.id)));
    Ok(print(if client.json {
        serde_json::to_string(&items)?
    } else {
        values::item_table(&items)
    })?)
}

pub fn act(Act { item, status, value, priority, wait, client }: Act) -> Result<()> {
    let mut action =
        ActionRequest::new(status.parse().map_or(Target::Label(status), Target::Status));
    action.priority = priority;
    action.value = value.map(|text| {
        let number = text.parse().ok().filter(|number: &f64| number.is_finite());
        number.map_or(ItemValue::Text(text), ItemValue::Number)
    });
    let describe = |action: &Action| {
        let status = values::plain(&serde_json::json!(action.status));
        format!("{} to {}: {status}", action.item, action.target_status)
    };
    let action = client.show(&Request::Act { id: item, action, wait: *wait }, describe)?;
    match action.status {
        ActionStatus::Completed | ActionStatus::Ignored => Ok(()),
        status if status.is_final() => bail!("{}", action.reason.unwrap_or_default()),
        _ if wait.is_zero() => Ok(()),
        _ => bail!("it has not ended after {wait}, and goes on"),
    }
}
