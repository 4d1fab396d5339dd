//! From a grant to the simulated devices that it reaches.

use std::collections::BTreeMap;
use std::path::PathBuf;

use dinrail_host::PlannedProvider;
use dinrail_host::grant::Scope;
use serde::de::DeserializeOwned;

use crate::{Bench, can, gpio, http, i2c, modbus, socket, spi};

/// What one grant reaches on a bench.
#[derive(Clone)]
#[non_exhaustive]
pub enum Device {
    /// The first chip that the grant names.
    Gpio(gpio::Chip),
    /// The granted chips, by address.
    I2c(BTreeMap<u16, i2c::Chip>),
    /// The chip select.
    Spi(spi::Device),
    /// The directory, for [`Bench::file`].
    Files(PathBuf),
    /// The far end.
    Socket(socket::Peer),
    /// The unit.
    Modbus(modbus::Unit),
    /// The server.
    Http(http::Server),
    /// The bus.
    Can(can::Bus),
}

impl Device {
    /// What the provider's grant with this name reaches.
    pub fn of(bench: &Bench, provider: &PlannedProvider, grant: &str) -> Option<Self> {
        let grant = provider.settings.grants.iter().find(|it| it.origin.name == grant)?;
        Self::reached_by(bench, &grant.scope)
    }

    pub(crate) fn reached_by(bench: &Bench, scope: &Scope) -> Option<Self> {
        Some(match scope {
            Scope::Gpio(_) => Self::Gpio(bench.gpio(chip_names(scope).first()?)),
            Scope::I2c(_) => {
                let (bus, addresses): (PathBuf, Vec<u16>) =
                    (key(scope, "i2c"), key(scope, "addresses"));
                Self::I2c(addresses.into_iter().map(|at| (at, bench.i2c(&bus, at))).collect())
            }
            Scope::Spi(_) => Self::Spi(bench.spi(key::<PathBuf>(scope, "spi"))),
            Scope::Sysfs(_) => Self::Files(key(scope, "sysfs")),
            Scope::Socket(scope) => Self::Socket(bench.socket(scope.endpoint())),
            Scope::Modbus(scope) => Self::Modbus(bench.modbus(scope.target(), scope.unit())),
            Scope::Http(scope) => Self::Http(bench.http(scope.server())),
            Scope::Can(scope) => Self::Can(bench.can(scope.interface())),
            _ => return None,
        })
    }
}

/// One key of a grant's table in the site file.
pub(crate) fn key<T: DeserializeOwned + Default>(scope: &Scope, key: &str) -> T {
    let table = serde_json::to_value(scope).unwrap_or_default();
    T::deserialize(&table[key]).unwrap_or_default()
}

/// The names that a `gpio` grant tries in turn.
pub(crate) fn chip_names(scope: &Scope) -> Vec<String> {
    match key::<Option<String>>(scope, "gpio") {
        Some(only) => vec![only],
        None => key(scope, "gpio"),
    }
}
