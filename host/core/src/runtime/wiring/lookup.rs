//! Finds channels by name, and gives each output at most one writer.

use std::collections::HashMap;
use std::sync::Arc;

use super::Wiring;
use crate::channel::{Cell, Channel, Description, Kind, Output, Status, Writer};
use crate::runtime::Error;
use crate::site::{self, suggest};

impl Wiring {
    /// The cell for a handle. Of a provider that has not declared its channels, any name is taken on trust.
    pub(in crate::runtime) fn resolve_channel(
        &mut self,
        full_name: &str,
        wanted: Kind,
    ) -> Result<Arc<Cell>, Error> {
        let (provider, name) = full_name.split_once('.').unwrap_or((full_name, ""));
        self.check_provider(provider)?;
        if let Some(port) = self.ports.get(provider) {
            let Some(channel) = port.layout.get(name) else {
                let fix = suggest(
                    full_name,
                    port.cells.iter().filter(|cell| cell.kind == wanted).map(|cell| &*cell.name),
                );
                return Err(Error::NotFound { what: "channel", name: full_name.into(), fix });
            };
            if channel.kind != wanted {
                return Err(Error::WrongKind {
                    name: full_name.into(),
                    actual: channel.kind,
                    wanted,
                });
            }
        }
        Ok(self.cell(provider, name, wanted))
    }

    pub(in crate::runtime) fn claim<T>(
        &mut self,
        name: &str,
        wanted: Kind,
    ) -> Result<Output<T>, Error> {
        let cell = self.resolve_channel(name, wanted)?;
        self.check_free(name)?;
        cell.withdraw();
        Output::claim(cell)
            .ok_or_else(|| Error::Taken { name: name.into(), writer: "the program".into() })
    }

    /// A channel that its provider has declared.
    pub(in crate::runtime) fn declared(
        &self,
        full_name: &str,
    ) -> Result<(&Arc<Cell>, &Description), Error> {
        let (provider, name) = full_name.split_once('.').unwrap_or((full_name, ""));
        let Some(port) = self.ports.get(provider) else {
            self.check_provider(provider)?;
            let reason = "its channels are not known until its device has answered".into();
            return Err(Error::Provider { provider: provider.into(), reason });
        };
        let index = port.layout.index_of(name).ok_or_else(|| {
            let fix = suggest(full_name, port.cells.iter().map(|cell| &*cell.name));
            Error::NotFound { what: "channel", name: full_name.into(), fix }
        })?;
        Ok((&port.cells[index], &port.layout.channels()[index]))
    }

    /// An output that has no writer.
    pub(in crate::runtime) fn free_output(&self, name: &str) -> Result<Channel, Error> {
        let (cell, _) = self.declared(name)?;
        if !cell.kind.is_output() {
            return Err(Error::NotAnOutput(name.into()));
        }
        self.check_free(name).map(|()| Channel(cell.clone()))
    }

    pub(in crate::runtime) fn appoint(
        &mut self,
        name: &str,
        writer: &str,
    ) -> Result<Writer, Error> {
        let (channel, writer) = (self.free_output(name)?, Arc::<str>::from(writer));
        self.writers.insert(name.into(), Arc::downgrade(&writer));
        channel.0.withdraw();
        Ok(Writer { channel, _name: writer })
    }

    fn check_free(&self, name: &str) -> Result<(), Error> {
        let link = self.site.links.iter().find(|link| link.to == name);
        self.writer_of(name, link)
            .map_or(Ok(()), |writer| Err(Error::Taken { name: name.into(), writer }))
    }

    fn writer_of(&self, name: &str, link: Option<&site::Link>) -> Option<String> {
        let appointed = || Some(self.writers.get(name)?.upgrade()?.to_string());
        let program = || self.is_claimed(name).then(|| "the program".into());
        link.map(|link| format!("the link at {}", link.place)).or_else(appointed).or_else(program)
    }

    pub(in crate::runtime) fn check_provider(&self, name: &str) -> Result<(), Error> {
        let mut names = self.site.providers.iter().map(|provider| provider.name.as_str());
        let all = names.clone();
        if names.any(|known| known == name) {
            Ok(())
        } else {
            Err(Error::NotFound { what: "provider", name: name.into(), fix: suggest(name, all) })
        }
    }

    pub(in crate::runtime) fn channels(&self) -> Vec<Status> {
        let links: HashMap<&str, &site::Link> =
            self.site.links.iter().map(|link| (link.to.as_str(), link)).collect();
        let channels =
            self.ports_in_order().flat_map(|port| port.cells.iter().zip(port.layout.channels()));
        channels
            .map(|(cell, description)| {
                self.describe(cell, description, links.get(&*cell.name).copied())
            })
            .collect()
    }

    pub(in crate::runtime) fn status(&self, name: &str) -> Result<Status, Error> {
        let (cell, description) = self.declared(name)?;
        Ok(self.describe(cell, description, self.site.links.iter().find(|link| link.to == name)))
    }

    fn describe(
        &self,
        cell: &Arc<Cell>,
        description: &Description,
        link: Option<&site::Link>,
    ) -> Status {
        let channel = Channel(cell.clone());
        Status {
            name: channel.name().into(),
            description: description.clone(),
            sample: channel.sample(),
            force: channel.forced(),
            writer: self.writer_of(channel.name(), link),
            not_safe: self.contradicted.get(channel.name()).cloned(),
        }
    }
}
