//! An item's properties under EVA's names.

use dinrail_host::site::suggest;
use serde_json::{Value as Json, json};

use super::binding::{Binding, label};
use super::forms::Form;
use super::{Table, loose};
use crate::items::{Definition, Draft, ItemId, ItemKind, Logic};
use crate::limits::{NAMES, at_most};
use crate::{Error, Result};

const QUEUEING: &[(&str, &str)] = &[("0", "refuse"), ("1", "queue"), ("2", "replace")];

/// EVA's name, the site file's, the form, and the JSON that shows while the key is not set.
type Prop = (&'static str, &'static str, Form, &'static str);

const OF_ITEMS: &[Prop] = &[
    ("description", "description", Form::Text, r#""""#),
    ("location", "location", Form::Text, "null"),
    ("expires", "expires", Form::Seconds, "0"),
    ("maintenance_duration", "maintenance-duration", Form::Seconds, "0"),
    ("value_condition", "valid", Form::Condition, r#""""#),
    ("update_interval", "update-interval", Form::Seconds, "0"),
];

const OF_UNITS: &[Prop] = &[
    ("action_allow_termination", "allow-termination", Form::Flag, "true"),
    ("action_always_exec", "always-execute", Form::Flag, "false"),
    ("action_queue", "when-busy", Form::Choice(QUEUEING), "1"),
    ("action_timeout", "action-timeout", Form::Seconds, "null"),
    ("auto_off", "auto-off", Form::Seconds, "0"),
    ("status_labels", "status-labels", Form::Labels, r#"{"0": "OFF", "1": "ON"}"#),
    ("update_if_action", "update-if-action", Form::Flag, "false"),
    ("update_state_after_action", "update-after-action", Form::Flag, "true"),
];

/// Properties that have only this value, and why.
const FIXED: &[(&str, &str, &str)] = &[
    ("modbus_status", "null", "map its channel under [modbus-server]"),
    ("modbus_value", "null", "map its channel under [modbus-server]"),
    ("mqtt_control", "null", "the notifier's table in the site file says what MQTT may control"),
    ("mqtt_update", "null", "the notifier's table in the site file says what MQTT may update"),
    ("notify_events", "2", "each notifier's table in the site file says what it is told"),
    ("snmp_trap", "null", "dinrail takes no SNMP traps"),
    ("term_kill_interval", "null", "there is no script to kill, and an action ends at once"),
    ("update_delay", "0", "channels are read in every period of their provider"),
    ("update_timeout", "null", "set the provider's timeout with set_phi_prop"),
    ("virtual", "false", "an item with no driver is virtual already"),
];

/// The item that EVA calls `kind:group/id`, `group/id`, or `id` with its `group` apart.
pub fn item_id(kind: ItemKind, id: &str, group: Option<&str>) -> Result<ItemId> {
    let path = id.strip_prefix(&format!("{kind}:")).unwrap_or(id);
    match group {
        _ if path.contains(':') => Err(Error::Invalid(format!("{id:?} is not a {kind}'s id"))),
        None if path.contains('/') => format!("{kind}:{path}").parse(),
        Some(_) if path.contains('/') => {
            Err(Error::Invalid(format!("{id:?} has its group already; give no other")))
        }
        group => format!("{kind}:{}/{path}", group.unwrap_or("nogroup")).parse(),
    }
}

/// Every property of an item. `enabled` says whether a unit takes actions now.
pub fn props(item: &Definition, enabled: bool) -> Table {
    let mut table = item.options.clone();
    if !item.named {
        table.insert("description".into(), item.description.clone().into());
        table.extend(item.channels.first().map(|only| ("channel".into(), only.clone().into())));
    }
    let mut props = show(item.id.kind(), &table, enabled);
    if let Some(reads_back) = props.get_mut("update_exec_after_action") {
        *reads_back = matches!(item.logic, Some(Logic::Basic | Logic::Usp)).into();
    }
    props
}

/// Those that differ from an item's with an empty table, and for a unit `action_enabled`.
pub fn changed_props(item: &Definition, enabled: bool) -> Table {
    let (mut props, usual) = (props(item, enabled), show(item.id.kind(), &Table::new(), !enabled));
    props.retain(|name, value| usual.get(name) != Some(value));
    props
}

fn props_of(kind: ItemKind) -> impl Iterator<Item = &'static Prop> {
    OF_ITEMS.iter().chain(if kind == ItemKind::Unit { OF_UNITS } else { &[] })
}

fn constant(json: &str) -> Json {
    json.parse().unwrap_or_default()
}

fn show(kind: ItemKind, table: &Table, enabled: bool) -> Table {
    let mut props: Table =
        FIXED.iter().map(|(name, only, _)| ((*name).into(), constant(only))).collect();
    for (name, key, form, usual) in props_of(kind) {
        let value = table.get(*key).and_then(|value| form.show(value));
        props.insert((*name).into(), value.unwrap_or_else(|| constant(usual)));
    }
    let Binding { driver, configuration, feedback } = Binding::of(table, label(table));
    let exec = json!(driver.as_ref().map(|driver| format!("|{driver}")));
    let configuration = json!(driver.map(|_| configuration));
    let reading = feedback.map_or_else(|| configuration.clone(), |it| json!({ label(table): it }));
    props.extend([("update_exec".into(), exec.clone()), ("update_driver_config".into(), reading)]);
    if kind == ItemKind::Unit {
        props.extend([
            ("action_exec".into(), exec),
            ("action_driver_config".into(), configuration),
            ("action_enabled".into(), enabled.into()),
            ("update_exec_after_action".into(), false.into()),
        ]);
    }
    props.sort_keys();
    props
}

impl Draft<'_> {
    /// Adds an item as EVA does: a unit starts disabled, has no queue, and cannot be terminated.
    pub fn create(&mut self, id: &ItemId) -> Result<()> {
        let mut table = Table::new();
        if id.kind() == ItemKind::Unit {
            table.insert("when-busy".into(), "refuse".into());
            table.insert("allow-termination".into(), false.into());
        }
        self.add(id, table, false)
    }

    /// Sets properties, or with `null` clears them. The site file's own keys are taken too.
    pub fn set_props(&mut self, id: &ItemId, mut props: Table) -> Result<()> {
        self.table(id)?;
        at_most(NAMES, props.len(), "properties")?;
        props.values().try_for_each(loose::check_texts)?;
        self.bind(id, &mut props)?;
        props.iter().try_for_each(|(name, value)| self.set_prop(id, name, value))
    }

    fn set_prop(&mut self, id: &ItemId, name: &str, value: &Json) -> Result<()> {
        let is_unit = id.kind() == ItemKind::Unit;
        let own = self.table(id)?.clone();
        let inherited = self.driver(own.get("driver").and_then(Json::as_str));
        let inherits = |key| inherited.as_ref().is_some_and(|it| it.options.contains_key(key));
        let follows_channels = Binding::of(&own, "port").driver.is_some()
            && !(own.contains_key("direction") || inherits("direction"));

        let known = props_of(id.kind()).find(|(known, ..)| *known == name);
        let (key, value) = match (name, known) {
            ("action_enabled", _) if is_unit => {
                let enabled = Form::Flag.read(name, value)? == true;
                self.enable(id, enabled);
                if !enabled {
                    return Ok(());
                }
                ("actions-enabled", json!(inherits("actions-enabled").then_some(true)))
            }
            // A unit's channels are read in every scan, so whatever these ask for is so already.
            ("update_interval", _) if is_unit => {
                return Form::Seconds.read(name, &or_zero(value)).map(drop);
            }
            ("update_exec_after_action", _) if is_unit => {
                return Form::Flag.read(name, value).map(drop);
            }
            ("update_state_after_action", Some(_)) if follows_channels => {
                return Form::Flag.read(name, value).map(drop);
            }
            (_, Some((_, key, ..))) if loose::is_nothing(value) => (*key, Json::Null),
            (_, Some((_, key, form, usual))) => {
                let value = form.read(name, value)?;
                let is_usual = form.show(&value) == Some(constant(usual)) && !inherits(key);
                (*key, if is_usual { Json::Null } else { value })
            }
            (_, None) if name.contains('_') || name == "virtual" => return fixed(id, name, value),
            (key, None) => (key, value.clone()),
        };
        let table = self.table(id)?;
        if value.is_null() {
            table.shift_remove(key)
        } else {
            table.insert(key.into(), value)
        };
        Ok(())
    }
}

fn or_zero(value: &Json) -> Json {
    if loose::is_nothing(value) { 0.into() } else { value.clone() }
}

/// Accepts the one value that such a property has.
fn fixed(id: &ItemId, name: &str, value: &Json) -> Result<()> {
    let Some((_, only, why)) = FIXED.iter().find(|(known, ..)| *known == name) else {
        let known = show(id.kind(), &Table::new(), true);
        let fix = suggest(name, known.keys().map(String::as_str));
        return Err(Error::Invalid(format!("{id} has no property {name:?}; {fix}")));
    };
    let is_only = match constant(only) {
        Json::Bool(only) => loose::flag(value) == Some(only),
        only => only.is_number() && loose::number(value) == only.as_f64(),
    };
    let unsupported = || Error::Unsupported(format!("{name} is not implemented: {why}"));
    (is_only || loose::is_nothing(value)).then_some(()).ok_or_else(unsupported)
}
