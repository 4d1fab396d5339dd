//! The host's side of `dinrail watch`: the present state, and then each change.

use std::collections::HashSet;
use std::io::{self, BufWriter, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use dinrail_control::items::{Action, ItemId, ItemState};
use dinrail_control::{Caller, Control, Error, Notice, Result};
use dinrail_host::Event;
use rustix::net::RecvFlags;
use serde::Serialize;
use serde_json::json;

/// How many notices wait for a client that does not read.
const BACKLOG: usize = 16_384;

/// What a client asked to see.
#[derive(Default)]
struct Filter {
    everything: bool,
    /// Channels and providers.
    names: HashSet<String>,
    items: HashSet<ItemId>,
}

/// Returns when the client has gone.
pub fn stream(control: &Control, names: &[String], stream: &UnixStream) -> Result<()> {
    let filter = Filter::new(control, names)?;
    let subscriber = control.subscribe(BACKLOG)?;
    let pass_on = || -> io::Result<()> {
        stream.set_write_timeout(None)?;
        let mut out = BufWriter::new(stream);
        write_line(&mut out, &Ok::<(), Error>(()))?;
        filter.write_present(control, &mut out)?;
        while out.flush().map(|()| !has_hung_up(stream))? {
            let notices = subscriber.receive(Duration::from_secs(1));
            for notice in notices.iter().filter(|notice| filter.wants(control, notice)) {
                write_line(&mut out, notice)?;
            }
            if notices.iter().any(|notice| matches!(**notice, Notice::Dropped { .. })) {
                filter.write_present(control, &mut out)?;
            }
        }
        Ok(())
    };
    let _ = pass_on();
    Ok(())
}

impl Filter {
    fn new(control: &Control, names: &[String]) -> Result<Self> {
        let caller = &Caller::local();
        let mut filter = Self { everything: names.is_empty(), ..Self::default() };
        for name in names {
            if name.contains(':') {
                filter.items.insert(control.item(caller, &name.parse()?)?.id);
            } else if name.contains('.') {
                filter.names.insert(control.channel(caller, name)?.name);
            } else {
                filter.names.insert(control.provider(caller, name)?.status.name);
            }
        }
        Ok(filter)
    }

    fn has(&self, name: &str) -> bool {
        let provider = name.split_once('.').map_or(name, |(provider, _)| provider);
        self.everything || self.names.contains(name) || self.names.contains(provider)
    }

    /// A channel's own item would only repeat the channel, so it must be asked for by its id.
    fn has_item(&self, control: &Control, id: &ItemId) -> bool {
        self.items.contains(id) || self.everything && control.is_named_item(id)
    }

    fn wants(&self, control: &Control, notice: &Notice) -> bool {
        match notice {
            Notice::Item(ItemState { id, .. }) => self.has_item(control, id),
            Notice::ItemRemoved { id } | Notice::Action(Action { item: id, .. }) => {
                self.everything || self.items.contains(id)
            }
            Notice::Dropped { .. } => true,
            Notice::Host(Event::Channel { name, .. }) => self.has(name),
            Notice::Host(
                Event::Provider { name: provider, .. }
                | Event::Safe { provider, .. }
                | Event::Denied { provider, .. }
                | Event::Log { provider, .. }
                | Event::Report { provider, .. },
            ) => self.has(provider),
            _ => self.everything,
        }
    }

    fn write_present(&self, control: &Control, out: &mut impl Write) -> io::Result<()> {
        let caller = &Caller::local();
        for channel in control.channels(caller).iter().filter(|channel| self.has(&channel.name)) {
            let (name, value, quality) = (&channel.name, channel.value, channel.quality);
            let event =
                json!({ "event": "channel", "name": name, "value": value, "quality": quality });
            write_line(out, &event)?;
        }
        let items = control.items(caller).into_iter();
        items
            .filter(|item| self.has_item(control, &item.id))
            .try_for_each(|item| write_line(out, &Notice::Item(item)))
    }
}

fn write_line(out: &mut impl Write, line: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, line)?;
    out.write_all(b"\n")
}

fn has_hung_up(stream: &UnixStream) -> bool {
    matches!(rustix::net::recv(stream, &mut [0; 1], RecvFlags::DONTWAIT), Ok((0, _)))
}
