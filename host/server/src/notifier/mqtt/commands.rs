//! Carries out what comes in from the broker, for the items that have opted in.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use dinrail_control::items::{Action, ActionRequest, ItemId, ItemValue, Target, Uuid};
use dinrail_control::limits::{COMMAND_BYTES, from_json};
use dinrail_control::{Caller, Error, Result};
use serde_json::Value as Json;

use super::hub::Hub;
use super::settings::OptedIn;
use super::topics::Verb;

/// How soon the idle thread notices that its notifier has stopped.
const GLANCE: Duration = Duration::from_millis(250);

pub(super) enum Command {
    /// From one of an item's topics. `None` stands for a payload that is not short text.
    Topic {
        item: ItemId,
        verb: Verb,
        text: Option<String>,
    },
    /// From another host's mirror.
    Act {
        from: String,
        id: Uuid,
        item: ItemId,
        request: ActionRequest,
    },
    Terminate {
        from: String,
        id: Uuid,
    },
}

impl Command {
    /// `None` for what only looks like a command: the clearing of a retained one, or the state of
    /// an item that is named like a verb.
    pub(super) fn of_topic(item: ItemId, verb: Verb, payload: &[u8]) -> Option<Self> {
        let text = str::from_utf8(payload).ok().filter(|text| text.len() <= COMMAND_BYTES);
        let is_state = |text| serde_json::from_str(text).is_ok_and(|it: Json| it["c"].is_string());
        let is_clearing = payload.is_empty() && verb != Verb::Value;
        (!is_clearing && !text.is_some_and(is_state)).then(|| Self::Topic {
            item,
            verb,
            text: text.map(String::from),
        })
    }
}

pub(super) fn obey(hub: &Hub, commands: &Receiver<Command>) {
    let (context, control) = (&hub.context, &hub.context.control);
    let on_behalf_of =
        |host| Caller::front_end(&format!("notifier.{} for {host}", context.name), None);
    // One whose mirror has given up on it meanwhile must not run late.
    let is_awaited = |id| hub.source.lock().awaits(id);
    let is_taken = |id| hub.source.lock().has_taken(id);
    while !context.is_stopped() {
        match commands.recv_timeout(GLANCE) {
            // Other hosts share the space, and this may be for one of them.
            Ok(Command::Topic { item, verb, text }) if has(hub, &item) => {
                // The audit log has the outcome, and MQTT has no way to answer.
                let _ = obey_topic(hub, &item, verb, text.as_deref());
            }
            Ok(Command::Act { from, id, item, request }) if is_awaited(id) => {
                let outcome = act(hub, &on_behalf_of(from), &item, Ok(request));
                hub.source.lock().conclude(hub, id, outcome);
            }
            Ok(Command::Terminate { from, id }) if is_taken(id) => {
                let _ = control.terminate(&on_behalf_of(from), id);
            }
            Ok(_) | Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

fn has(hub: &Hub, item: &ItemId) -> bool {
    let control = &hub.context.control;
    let is_channel = |channel: dinrail_host::channel::Channel| {
        ItemId::of_channel(channel.name(), channel.kind()) == *item
    };
    control.is_named_item(item)
        || control.is_mirrored_item(item)
        || control.host().channel(&item.path().replacen('/', ".", 1)).is_ok_and(is_channel)
}

fn obey_topic(hub: &Hub, item: &ItemId, verb: Verb, text: Option<&str>) -> Result<()> {
    let (control, caller) = (&hub.context.control, &hub.context.caller());
    let text =
        text.ok_or_else(|| Error::Invalid(format!("send text of up to {COMMAND_BYTES} bytes")));
    if verb == Verb::Control {
        return act(hub, caller, item, text.and_then(action_request)).map(drop);
    }
    let update = admit(hub, "update", &hub.settings.update, item).and(text).and_then(|text| {
        let no_status = |_| Error::Invalid(format!("a status is a whole number, not {text:?}"));
        Ok(match verb {
            Verb::Status => (Some(text.trim().parse().map_err(no_status)?), None),
            _ => (None, Some(value(text))),
        })
    });
    match update {
        Ok((status, value)) => control.update_item(caller, item, status, value),
        Err(refusal) => control.audited(caller, format!("update {item}"), || Err(refusal)),
    }
}

fn act(
    hub: &Hub,
    caller: &Caller,
    unit: &ItemId,
    request: Result<ActionRequest>,
) -> Result<Action> {
    let control = &hub.context.control;
    match admit(hub, "control", &hub.settings.control, unit).and(request) {
        Ok(request) => control.act(caller, unit, request, Duration::ZERO),
        Err(refusal) => control.audited(caller, format!("action {unit}"), || Err(refusal)),
    }
}

fn admit(hub: &Hub, key: &str, opted_in: &OptedIn, item: &ItemId) -> Result<()> {
    let (name, host) = (&hub.context.name, &hub.context.host);
    opted_in.has(item).then_some(()).ok_or_else(|| {
        Error::Forbidden(format!(
            "{item} has not opted in; add it to {key} under [notifier.{name}] on {host}"
        ))
    })
}

/// `STATUS [VALUE [PRIORITY]]` with `None` for no value, or an object with those keys.
fn action_request(text: &str) -> Result<ActionRequest> {
    let invalid = |why: &dyn std::fmt::Display| {
        Error::Invalid(format!("{why}; send STATUS [VALUE [PRIORITY]], or a JSON object of those"))
    };
    if text.trim_start().starts_with('{') {
        return from_json(text.as_bytes()).map_err(|error| invalid(&error));
    }
    let mut words = text.split_ascii_whitespace();
    let status = words.next().ok_or_else(|| invalid(&"there is no status"))?;
    let mut request =
        ActionRequest::new(status.parse().map_or(Target::Label(status.into()), Target::Status));
    request.value = words.next().filter(|word| !word.eq_ignore_ascii_case("none")).map(value);
    request.priority =
        words.next().map(str::parse).transpose().map_err(|_| invalid(&"that is no priority"))?;
    words.next().map_or(Ok(request), |_| Err(invalid(&"there are too many words")))
}

/// Text that a number would not give back, such as a card's `007`, stays text.
fn value(text: &str) -> ItemValue {
    let number = text.parse().ok().filter(|it: &f64| it.is_finite() && it.to_string() == text);
    number.map_or_else(|| ItemValue::Text(text.into()), ItemValue::Number)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_command_is_words_or_json() {
        let read = |text| {
            let request = action_request(text).ok()?;
            Some(json!([request.status, request.value, request.priority]))
        };
        assert_eq!(read("1"), Some(json!([1, null, null])));
        assert_eq!(read("1 None 50"), Some(json!([1, null, 50])));
        assert_eq!(read("open 12.5\n"), Some(json!(["open", 12.5, null])));
        assert_eq!(read("1 007"), Some(json!([1, "007", null])));
        assert_eq!(read(r#"{"status": 1, "value": "a b"}"#), Some(json!([1, "a b", null])));
        for wrong in [" ", "1 2 soon", "1 2 3 4", "{", r#"{"status": 1, "nstatus": 1}"#] {
            assert_eq!(read(wrong), None, "{wrong}");
        }
    }
}
