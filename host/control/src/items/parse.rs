//! Reads the `[item]` and `[driver]` tables, with no plugin loaded.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use dinrail_host::site::reader::{Field, Section};
use dinrail_host::site::{Place, Problem, SiteError, suggest};
use dinrail_host::{Site, is_name};

use super::options::Options;
use super::spec::{Circuit, Spec, Terminal};
use super::{Definition, Definitions, Driver, ItemId, ItemKind, Logic};

const COMMON_KEYS: &[&str] =
    &["logic", "description", "location", "unit", "valid", "expires", "maintenance-duration"];
const UNIT_KEYS: &[&str] = &[
    "status-labels",
    "actions-enabled",
    "when-busy",
    "allow-termination",
    "action-timeout",
    "always-execute",
    "auto-off",
];

/// What an item can refer to.
struct Scope<'a> {
    providers: Vec<&'a str>,
    mirrors: &'a [String],
    drivers: Vec<(&'a str, Field<'a>)>,
}

impl Definitions {
    pub(crate) fn parse(site: &Site) -> Result<Self, SiteError> {
        let reader = site.reader()?;
        let root = reader.root();
        let tables = |key| {
            root.optional(key, Field::section)
                .map(|table| table.map(|it| it.entries()).unwrap_or_default())
        };
        let providers = site.providers.iter().map(|provider| provider.name.as_str()).collect();
        let scope = Scope { providers, mirrors: &site.mirrors, drivers: tables("driver")? };

        let (mut definitions, mut problems) = (Self::default(), Vec::new());
        for (id, field) in &scope.drivers {
            definitions.drivers.extend(scope.driver(id, field).map_err(|it| problems.push(it)));
        }
        // Each item would repeat its driver's mistake.
        SiteError::unless_empty(std::mem::take(&mut problems))?;
        let mut paths = HashMap::new();
        for (id, field) in tables("item")? {
            definitions
                .items
                .extend(scope.item(id, &field).map(Arc::new).map_err(|it| problems.push(it)));
            if let Some(twin) = id.split_once(':').and_then(|(_, path)| paths.insert(path, id)) {
                problems.push(
                    field.problem(
                        format!("{twin} has this group and name"),
                        "rename one of the two",
                    ),
                );
            }
        }
        SiteError::unless_empty(problems).map(|()| definitions)
    }
}

pub(super) fn default_labels(kind: ItemKind) -> BTreeMap<i32, String> {
    match kind {
        ItemKind::Unit => [(0, "OFF".into()), (1, "ON".into())].into(),
        ItemKind::Sensor => BTreeMap::new(),
    }
}

fn keys(kind: ItemKind, logic: Option<Logic>) -> Vec<&'static str> {
    let mut keys = COMMON_KEYS.to_vec();
    if kind == ItemKind::Unit {
        keys.extend(UNIT_KEYS);
        keys.extend(logic.is_none().then_some("update-after-action"));
    }
    // Without a logic there is no channel, but a misspelt one should be recognised.
    let dormant = if kind == ItemKind::Unit { "update-if-action" } else { "update-interval" };
    keys.extend(logic.map_or_else(|| vec!["channel", dormant], Logic::keys));
    keys
}

impl<'a> Scope<'a> {
    fn driver(&self, id: &str, field: &Field) -> Result<Driver, Problem> {
        let named = id.split_once('.').filter(|(_, name)| is_name(name));
        let (provider, _) = named.ok_or_else(|| {
            field.problem("this is not a driver's id", "write [driver.\"PROVIDER.NAME\"]")
        })?;
        self.provider(provider, field)?;
        let table = field.section()?;
        let logic = table.require("logic", "\"basic\"")?.choice(Logic::ALL)?;
        table.only(&[&keys(logic.kind(), Some(logic))[..], &["io-label"]].concat())?;

        let options = Options { own: &table, driver: None };
        options.text("io-label")?;
        options.scaling().and(options.valid()).and(options.status_labels())?;
        options.conditioning().and(options.acting()).and(options.motor())?;
        Ok(Driver { id: id.into(), logic, options: options.json()? })
    }

    fn item(&self, id: &str, field: &Field<'a>) -> Result<Spec, Problem> {
        let id: ItemId = id.parse().map_err(|_| {
            field.problem("this is not an item's id", "write [item.\"unit:GROUP/NAME\"] or [item.\"sensor:GROUP/NAME\"], in letters, digits, _, . and -")
        })?;
        if let Some(mirror) = self.mirrors.iter().find(|mirror| *mirror == id.first_level()) {
            let cause = format!("the groups below {mirror} belong to [mirror.{mirror}]");
            return Err(field.problem(cause, "put this item in another group"));
        }
        let own = field.section()?;
        let (provider, driver) = self.origin(&own)?;
        let options = Options { own: &own, driver: driver.as_ref() };
        let logic = logic(&options, id.kind(), provider.is_some())?;
        own.only(&[&keys(id.kind(), logic)[..], &["driver", "provider"]].concat())?;

        let (circuit, places) = match logic {
            Some(logic) => self.circuit(&options, logic, provider)?,
            None => Default::default(),
        };
        let definition = Definition {
            named: true,
            description: options.text("description")?,
            location: options.text("location")?,
            unit: options.text("unit")?,
            logic,
            driver: own.optional("driver", Field::text)?.map(String::from),
            channels: circuit.terminals().map(|terminal| terminal.channel.clone()).collect(),
            status_labels: options.status_labels()?.unwrap_or_else(|| default_labels(id.kind())),
            options: options.json()?,
            id,
        };
        Ok(Spec {
            definition,
            circuit,
            valid: options.valid()?,
            expires: options.span("expires")?,
            maintenance: options.span("maintenance-duration")?,
            conditioning: options.conditioning()?,
            acting: options.acting()?,
            places: std::iter::once(field.place()).chain(places).collect(),
        })
    }

    /// The provider whose channels an item may name without it, and the item's driver.
    fn origin(
        &self,
        item: &Section<'a>,
    ) -> Result<(Option<&'a str>, Option<Section<'a>>), Problem> {
        match (item.get("driver"), item.get("provider")) {
            (None, None) => Ok((None, None)),
            (None, Some(field)) => Ok((Some(self.provider(field.text()?, &field)?), None)),
            (Some(_), Some(field)) => {
                Err(field.problem("the driver names the provider", "remove this line"))
            }
            (Some(field), None) => {
                let id = field.text()?;
                let (provider, name) = id.split_once('.').unwrap_or((id, ""));
                let table = self.drivers.iter().find(|(known, _)| *known == id);
                if table.is_none() && name != "default" {
                    let fix = suggest(id, self.drivers.iter().map(|(known, _)| *known));
                    return Err(field.problem(format!("there is no driver named {id:?}"), fix));
                }
                Ok((
                    Some(self.provider(provider, &field)?),
                    table.map(|(_, it)| it.section()).transpose()?,
                ))
            }
        }
    }

    fn provider<'n>(&self, name: &'n str, at: &Field) -> Result<&'n str, Problem> {
        let unknown = || {
            at.problem(
                format!("there is no provider named {name:?}"),
                suggest(name, self.providers.iter().copied()),
            )
        };
        self.providers.contains(&name).then_some(name).ok_or_else(unknown)
    }

    fn channel(&self, field: &Field, provider: Option<&str>) -> Result<String, Problem> {
        let text = field.text()?;
        match text.split_once('.').or(provider.map(|provider| (provider, text))) {
            Some((provider, name)) if is_name(name) => {
                Ok(format!("{}.{name}", self.provider(provider, field)?))
            }
            _ => Err(field.expected("a channel as <provider>.<name>", "\"skid.pump\"")),
        }
    }

    fn circuit(
        &self,
        options: &Options,
        logic: Logic,
        provider: Option<&str>,
    ) -> Result<(Circuit, Vec<Place>), Problem> {
        let table = &options.own.field;
        let missing = |key: &str, example: &str| {
            table
                .problem(format!("the {logic} logic needs {key}"), format!("add {key} = {example}"))
        };
        let named = |key: &str| -> Result<Vec<(String, Place)>, Problem> {
            options
                .list(key)
                .iter()
                .map(|field| Ok((self.channel(field, provider)?, field.place())))
                .collect()
        };
        let required = |key| {
            Some(named(key)?)
                .filter(|channels| !channels.is_empty())
                .ok_or_else(|| missing(key, "\"<provider>.<name>\""))
        };

        let mut channels = match logic {
            Logic::Ssp | Logic::Usp => vec![(
                provider.ok_or_else(|| missing("provider", "\"<name>\""))?.into(),
                table.place(),
            )],
            _ => required("channel")?,
        };
        if let (Logic::Sensor, Some((_, place))) = (logic, channels.get(1)) {
            return Err(place.problem(
                "the sensor logic reads one channel",
                "use logic = \"esensor\" to combine several",
            ));
        }
        let motor = (logic == Logic::Multistep).then(|| options.motor()).transpose()?;
        if let Some(motor) = &motor {
            channels.extend(required("direction")?);
            if motor.steps.is_empty() {
                return Err(missing("steps", "[\"3s\", \"4s\"]"));
            }
        }
        let driven = channels.len();
        channels.extend(named("feedback")?);

        let inverted = match options.get("invert").map(|field| field.boolean()) {
            Some(Ok(all)) => channels[..driven].iter().filter(|_| all).cloned().collect(),
            _ => named("invert")?,
        };
        if let Some((stray, place)) =
            inverted.iter().find(|(name, _)| channels.iter().all(|(own, _)| own != name))
        {
            let fix = suggest(stray, channels.iter().map(|(own, _)| own.as_str()));
            return Err(place
                .problem(format!("{stray} is inverted, but is not a channel of this item"), fix));
        }
        let terminal = |(channel, place): (String, Place)| {
            (
                Terminal { inverted: inverted.iter().any(|(name, _)| *name == channel), channel },
                place,
            )
        };
        let (mut outputs, places): (Vec<_>, Vec<_>) = channels.into_iter().map(terminal).unzip();
        let inputs = outputs.split_off(if logic.kind() == ItemKind::Unit { driven } else { 0 });
        Ok((Circuit { outputs, inputs, scaling: options.scaling()?, motor }, places))
    }
}

/// The logic that is stated, or else the one that the other keys imply.
fn logic(options: &Options, kind: ItemKind, has_provider: bool) -> Result<Option<Logic>, Problem> {
    if let Some(field) = options.get("logic") {
        let logic = field.choice(Logic::ALL)?;
        let of_driver =
            options.driver.and_then(|driver| driver.get("logic")?.choice(Logic::ALL).ok());
        if of_driver.is_some_and(|of_driver| of_driver != logic) {
            return Err(field.problem("its driver has another logic", "remove this line"));
        }
        if logic.kind() != kind {
            let cause = format!("the {logic} logic makes a {}, not a {kind}", logic.kind());
            return Err(options.own.field.problem(cause, "change the item's id or its logic"));
        }
        return Ok(Some(logic));
    }
    let has = |keys: &[&str]| keys.iter().any(|key| options.get(key).is_some());
    Ok(match (kind, options.get("channel").map(|field| field.list().len())) {
        (ItemKind::Unit, _) if has(&["steps", "direction"]) => Some(Logic::Multistep),
        (ItemKind::Unit, Some(_)) => Some(Logic::Basic),
        (ItemKind::Unit, None) => has_provider.then_some(Logic::Usp),
        (ItemKind::Sensor, Some(1)) if !has(&["combine", "skip-errors", "max-difference"]) => {
            Some(Logic::Sensor)
        }
        (ItemKind::Sensor, Some(_)) => Some(Logic::Esensor),
        (ItemKind::Sensor, None) => has_provider.then_some(Logic::Ssp),
    })
}
