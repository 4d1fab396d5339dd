//! `mqtt = "mqtt://…"`: events in EVA ICS 3's topics, commands for the items that opt in, and fleets.
//!
//! Three threads share a [`Hub`]. One turns the site's events into parcels, one talks to the
//! broker, and one carries out commands. Only the second ever waits for the broker.

mod broker;
mod commands;
pub(crate) mod fleet;
mod home_assistant;
mod hub;
mod outbox;
mod publisher;
mod session;
mod settings;
mod shelf;
mod topics;
mod tunnel;

use std::sync::{Arc, mpsc};
use std::time::Duration;

use dinrail_control::items::ItemId;
use dinrail_host::Plan;
use dinrail_host::site::Problem;
use hub::Hub;
use publisher::Publisher;
use settings::Settings;
use topics::{DEEPEST, Topics};

use super::{Context, Kind, Subject, Target, same};

/// Commands that may wait to be carried out.
const COMMANDS: usize = 1024;

pub(super) const KIND: Kind = Kind {
    keys: settings::KEYS,
    subjects: Subject::ALL,
    parse: |table, _, files| Ok(Box::new(Settings::parse(table, files)?)),
};

impl Target for Settings {
    fn describe(&self) -> String {
        self.broker.to_string()
    }

    fn commands(&self) -> Vec<String> {
        let opted_in = [("actions for", &self.control), ("updates for", &self.update)];
        let opted_in = opted_in.into_iter().filter(|(_, items)| !items.is_empty());
        opted_in.map(|(what, items)| format!("{what} {items}")).collect()
    }

    fn is_same(&self, other: &dyn Target) -> bool {
        same(self, other)
    }

    fn check(&self, plan: &Plan, control: &dinrail_control::Settings) -> Result<(), Problem> {
        let is_beyond_reach = |id: &&ItemId| {
            id.path().split('/').count() > DEEPEST && (self.control.has(id) || self.update.has(id))
        };
        let Some(id) = control.items().map(|item| &item.id).find(is_beyond_reach) else {
            return Ok(());
        };
        Err(plan.site().reader()?.root().field.towards(&format!("/item/{}", pointer(id))).problem(
            format!("MQTT commands reach only items of up to {DEEPEST} levels"),
            "shorten its group",
        ))
    }

    fn start(&self, context: &Context) -> Result<Box<dyn Send>, String> {
        let (commands, to_carry_out) = mpsc::sync_channel(COMMANDS);
        let hub = Arc::new(Hub::new(context, self, commands));
        let (mut publisher, runtime) = (Publisher::new(&hub)?, session::runtime()?);
        // No mirror may find it with its items yet to come.
        publisher.pass_on(Duration::ZERO);

        let plugged = context.services.fleet.plug_in(&hub);
        let (talking, obeying) = (hub.clone(), hub);
        let workers = [
            context.spawn("mqtt-events", move |_| publisher.run())?,
            context.spawn("mqtt", move |_| session::keep_up(&talking, &runtime))?,
            context.spawn("mqtt-commands", move |_| commands::obey(&obeying, &to_carry_out))?,
        ];
        Ok(Box::new((plugged, workers)))
    }

    fn test(&self, context: &Context) -> Result<(), String> {
        session::test(&self.broker, Topics::new(context, self).test(), context.timeout)
    }
}

/// An id as one step of a JSON Pointer.
fn pointer(id: &ItemId) -> String {
    id.to_string().replace('/', "~1")
}
