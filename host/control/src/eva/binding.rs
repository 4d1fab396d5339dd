//! An item's driver and its ports, such as `port=i:2`, as the site file's keys.

use std::collections::HashSet;

use serde_json::Value as Json;

use super::options::{LABEL, WIRES, configuration, in_evas_words, options};
use super::{Table, loose};
use crate::items::{Draft, Driver, ItemId, ItemKind, unbind};
use crate::limits::{NAMES, at_most};
use crate::{Caller, Error, Result};

/// An item's channels, in EVA's terms.
#[derive(Default)]
pub(super) struct Binding {
    pub(super) driver: Option<String>,
    pub(super) configuration: Table,
    /// The ports that give a unit's state, if they are not those that it writes.
    pub(super) feedback: Option<Json>,
}

impl Binding {
    pub(super) fn of(table: &Table, label: &str) -> Self {
        let text = |key| table.get(key).and_then(loose::text);
        let first = || loose::list(table.get("channel")?).first().and_then(loose::text);
        let provider = || text("provider").or_else(|| Some(provider_of(&first()?).into()));
        let Some(driver) = text("driver").or_else(|| Some(format!("{}.default", provider()?)))
        else {
            return Self::default();
        };
        let prefix = format!("{}.", provider_of(&driver));
        let short = |channel: &Json| {
            let name = channel.as_str().unwrap_or_default();
            name.strip_prefix(&prefix).unwrap_or(name).to_owned()
        };
        let invert = table.get("invert").unwrap_or(&Json::Null);
        let inverted: HashSet<_> = loose::list(invert).iter().map(short).collect();
        let ports = |key: &str| {
            let port = |channel: &Json| match short(channel) {
                name if inverted.contains(&name) || (*invert == true && key != "feedback") => {
                    Json::from(format!("i:{name}"))
                }
                name => name.into(),
            };
            table.get(key).map(|it| {
                it.as_array().map_or_else(|| port(it), |all| all.iter().map(port).collect())
            })
        };
        let wires =
            [(label.to_owned(), ports("channel")), (format!("d{label}"), ports("direction"))];
        let mut all: Table = wires.into_iter().filter_map(|(name, it)| Some((name, it?))).collect();
        all.extend(configuration(table).into_iter().filter(|(name, _)| name != "io_label"));
        Self { feedback: ports("feedback"), configuration: all, driver: Some(driver) }
    }
}

/// What a driver's items call their port.
pub(super) fn label(driver: &Table) -> &str {
    driver.get(LABEL).and_then(Json::as_str).unwrap_or("port")
}

fn provider_of(name: &str) -> &str {
    name.split_once('.').map_or(name, |(provider, _)| provider)
}

/// What a call says of an item's actions, or of its updates. `None` leaves a thing as it is.
#[derive(Default, PartialEq)]
struct Side {
    driver: Option<Option<String>>,
    configuration: Option<Table>,
}

impl Side {
    /// Takes `<side>_exec` and `<side>_driver_config` out of `props`.
    fn take(props: &mut Table, side: &str) -> Result<Self> {
        let (exec, config) = (format!("{side}_exec"), format!("{side}_driver_config"));
        let driver = |value: Json| match value.as_str().and_then(|text| text.strip_prefix('|')) {
            Some(driver) => Ok(Some(driver.into())),
            None if loose::is_nothing(&value) => Ok(None),
            None => Err(Error::Unsupported(format!(
                "{exec}: dinrail runs no scripts on the host; name a driver, as in |relays.default"
            ))),
        };
        let wrong = || Error::Invalid(format!("{config} takes a table, or text such as port=1"));
        let table = |value: Json| loose::table(&value).ok_or_else(wrong);
        Ok(Self {
            driver: props.remove(&exec).map(driver).transpose()?,
            configuration: props.remove(&config).map(table).transpose()?,
        })
    }

    fn configures(&self) -> bool {
        self.configuration.as_ref().is_some_and(|table| !table.is_empty())
    }
}

/// A channel, and whether it is inverted.
type Wire = (String, bool);

/// Puts an item's table on `driver`, with these channels, directions and feedback.
fn connect(table: &mut Table, driver: &str, wires: [Vec<Wire>; 3]) {
    let [channels, direction, feedback] = wires;
    // What EVA has no word for, such as a motor's pause, outlasts a new configuration.
    table.retain(|key, value| match key.as_str() {
        "invert" => channels.is_empty() && value.is_boolean(),
        "update-if-action" => direction.is_empty(),
        "provider" | "update-after-action" => false,
        key => !WIRES.contains(&key) && in_evas_words(key, value).is_none(),
    });
    table.insert("driver".into(), driver.into());
    let all = channels.iter().chain(&direction).chain(&feedback);
    let inverted = all.filter(|(_, inverted)| *inverted).cloned().collect();
    let prefix = format!("{}.", provider_of(driver));
    let name = |(name, _): &Wire| Json::from(name.strip_prefix(&prefix).unwrap_or(name));
    for (key, wires) in WIRES.into_iter().zip([channels, direction, feedback, inverted]) {
        match wires.as_slice() {
            [] => None,
            [only] => table.insert(key.into(), name(only)),
            several => table.insert(key.into(), several.iter().map(name).collect()),
        };
    }
}

impl Draft<'_> {
    /// Takes the properties that name a driver and its configuration out of `props`, and applies them.
    pub(super) fn bind(&mut self, id: &ItemId, props: &mut Table) -> Result<()> {
        let is_unit = id.kind() == ItemKind::Unit;
        // A unit's channels are those of its actions. If its updates have others, those are feedback.
        let (main, reading) = match is_unit {
            true => (Side::take(props, "action")?, Side::take(props, "update")?),
            false => (Side::take(props, "update")?, Side::default()),
        };
        if main == Side::default() && reading == Side::default() {
            return Ok(());
        }
        let mut table = self.table(id)?.clone();
        let before = Binding::of(&table, &self.label(table.get("driver").and_then(Json::as_str)));
        let driver = main.driver.clone().unwrap_or_else(|| before.driver.clone());
        let is_same = driver.is_some() && driver == before.driver;
        if !is_same {
            unbind(&mut table);
        }
        if let Some(driver) = driver {
            let label = self.label(Some(&driver));
            let mut configuration = main.configuration.unwrap_or(before.configuration);
            let channels = self.wires(configuration.remove(&label), &driver, is_unit)?;
            let direction =
                self.wires(configuration.remove(&format!("d{label}")), &driver, true)?;
            let read = match reading.configuration {
                Some(given) => given.get(&label).or(given.get("port")).cloned(),
                None => before.feedback.filter(|_| is_same),
            };
            let feedback = match reading.driver.unwrap_or_else(|| Some(driver.clone())) {
                Some(reader) if self.wires(read.clone(), &reader, true)? != channels => {
                    self.wires(read, &reader, false)?
                }
                _ => Vec::new(),
            };
            connect(&mut table, &driver, [channels, direction, feedback]);
            table.extend(options(&configuration)?);
        } else if matches!(reading.driver, Some(Some(_))) {
            let why = "a unit with a driver writes its ports; set action_exec too, or use a sensor";
            return Err(Error::Unsupported(why.into()));
        } else if main.driver.is_none() && (main.configures() || reading.configures()) {
            let why = "has no driver; set that and its configuration in one call";
            return Err(Error::Invalid(format!("{id} {why}")));
        }
        *self.table(id)? = table;
        Ok(())
    }

    fn label(&self, driver: Option<&str>) -> String {
        label(&self.driver(driver).map(|driver| driver.options).unwrap_or_default()).into()
    }

    fn wires(&self, ports: Option<Json>, driver: &str, outputs: bool) -> Result<Vec<Wire>> {
        let ports = ports.as_ref().map(loose::list).unwrap_or_default();
        at_most(NAMES, ports.len(), "ports")?;
        ports.iter().map(|port| self.wire(port, driver, outputs)).collect()
    }

    pub(super) fn driver(&self, id: Option<&str>) -> Option<Driver> {
        let drivers = self.control.drivers(&Caller::local());
        drivers.into_iter().find(|driver| Some(driver.id.as_str()) == id)
    }

    /// A port is a channel's name, or the number that ends the name of just one output or input.
    fn wire(&self, port: &Json, driver: &str, output: bool) -> Result<Wire> {
        let wrong = || Error::Invalid(format!("{port} is not a port; get_phi_ports lists them"));
        let text = loose::text(port).filter(|text| !text.is_empty()).ok_or_else(wrong)?;
        let (name, inverted) = text.strip_prefix("i:").map_or((&*text, false), |name| (name, true));
        let (prefix, host) = (format!("{}.", provider_of(driver)), &self.control.host);
        let full = if name.contains('.') { name.into() } else { format!("{prefix}{name}") };
        let Some(number) = name.parse::<u32>().ok().filter(|_| host.channel(&full).is_err()) else {
            return Ok((full, inverted));
        };
        let mut numbered = host.channels();
        numbered.retain(|channel| {
            let own = channel.name.strip_prefix(&prefix).unwrap_or_default();
            channel.description.kind.is_output() == output
                && own.trim_start_matches(|it: char| !it.is_ascii_digit()).parse() == Ok(number)
        });
        Ok((if numbered.len() == 1 { numbered.remove(0).name } else { full }, inverted))
    }
}
