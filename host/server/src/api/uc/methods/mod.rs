//! Every method, with the right and the parameters that it takes. `docs/uc-api.md` lists the same.

mod actions;
mod devices;
mod discovery;
mod drivers;
mod general;
mod history;
mod management;
mod modbus;
mod owfs;
mod plugins;
mod provider_table;
mod providers;
mod states;

use dinrail_control::eva::loose;
use dinrail_control::{Caller, Error, Role};
use dinrail_host::site::suggest;

use super::call::Call;
use super::outcome::{Code, Outcome, Refusal};
use crate::api::pool::Lane;

const GROUPS: &[&[Method]] = &[
    general::METHODS,
    states::METHODS,
    history::METHODS,
    actions::METHODS,
    management::METHODS,
    owfs::METHODS,
    modbus::METHODS,
    plugins::METHODS,
    discovery::METHODS,
    providers::METHODS,
    drivers::METHODS,
    devices::METHODS,
];

pub(super) struct Method {
    pub(super) name: &'static str,
    pub(super) right: Right,
    pub(super) lane: Lane,
    /// Those beside `k`, with spaces between them.
    params: &'static str,
    run: fn(&Call) -> Outcome,
}

/// What a key needs before the method runs. The control layer then checks each item.
#[derive(Clone, Copy, Debug)]
pub(super) enum Right {
    Any,
    Read,
    Write,
    Device,
    Master,
}

/// A row for each method: `name(parameters) Right Lane`. A function of that name runs it.
macro_rules! methods {
    ($($name:ident($params:literal) $right:ident $lane:ident,)*) => {
        pub(super) const METHODS: &[super::Method] = &[$(super::Method {
            name: stringify!($name),
            right: super::Right::$right,
            lane: crate::api::pool::Lane::$lane,
            params: $params,
            run: $name,
        }),*];
    };
}
use methods;

impl Right {
    pub(super) fn check(self, caller: &Caller) -> Result<(), Error> {
        match self {
            Self::Any | Self::Read => Ok(()),
            Self::Write => caller.needs_role(Role::Operator),
            Self::Device => caller.needs_devices(),
            Self::Master => caller.needs(Role::Admin),
        }
    }
}

impl Method {
    fn all() -> impl Iterator<Item = &'static Self> {
        GROUPS.iter().copied().flatten()
    }

    pub(super) fn named(name: &str) -> Outcome<&'static Self> {
        Self::all().find(|method| method.name == name).ok_or_else(|| {
            // This runs before any key is checked, so its work must be small.
            let start: String = name.chars().take(32).collect();
            let fix = suggest(&start, Self::all().map(|method| method.name));
            Refusal::new(Code::NoSuchMethod, format!("there is no such method; {fix}"))
        })
    }

    pub(super) fn invoke(&self, call: &Call) -> Outcome {
        call.control().permitted(&call.caller, self.name, self.right.check(&call.caller))?;
        // Browsers' libraries add `_` to get past caches.
        let takes = |name: &str| name == "_" || self.params.split(' ').any(|known| known == name);
        if call.params.iter().any(|(name, value)| !value.is_null() && !takes(name)) {
            let known = format!("k {}", self.params);
            let known = known.trim().replace(' ', ", ");
            return Err(Refusal::invalid(format!("{} takes only {known}", self.name)));
        }
        call.params.values().try_for_each(loose::check_texts)?;
        // Every change is saved, whatever this says.
        call.flag("save")?;
        (self.run)(call)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// The end-to-end tests take the methods from that page, and fail for one that they do not try.
    #[test]
    fn the_manual_lists_each_method_with_its_right() {
        let page = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/uc-api.md");
        let page = std::fs::read_to_string(page).unwrap();
        let (_, tables) = page.split_once("\n## Methods\n").unwrap();
        let tables = tables.split("\n## ").next().unwrap();
        let row = |line: &str| {
            let cells: Vec<_> = line.strip_prefix("| `")?.split(" | ").collect();
            let verdicts = ["Same", "Different: ", "Not implemented: "];
            assert!(verdicts.iter().any(|it| cells[2].starts_with(it)), "{line}");
            Some((cells[0].trim_end_matches('`').to_owned(), cells[1].to_owned()))
        };
        let listed: Vec<_> = tables.lines().filter_map(row).collect();
        let served =
            Method::all().map(|it| (it.name.into(), format!("{:?}", it.right).to_lowercase()));
        assert_eq!(BTreeSet::from_iter(listed.clone()), served.collect());
        assert_eq!(listed.len(), Method::all().count());
    }
}
