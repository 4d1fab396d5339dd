//! The control socket in the state folder: one line of JSON in, and one line out, or for `watch`
//! a stream of them.
//!
//! Each client has a thread, and those that may linger have only some of the threads, so nothing
//! keeps a `stop` waiting. A new request is a variant of [`Request`] and an arm of [`answer`].

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use dinrail_control::items::{ActionRequest, ItemId};
use dinrail_control::{Caller, Control, Error};
use dinrail_host::Mode;
use dinrail_host::channel::Value;
use dinrail_server::FrontEnds;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::commands::notifier::Trial;
use crate::output::print;
use crate::state_dir::StateDir;
use crate::watching;

const CLIENTS: usize = 256;
const LINGERING_CLIENTS: usize = 64;
/// How long a client may take to ask, or to take its answer.
const PATIENCE: Duration = Duration::from_secs(10);
const LONGEST_REQUEST: u64 = 16 << 20;

#[derive(Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "kebab-case")]
pub enum Request {
    Status,
    Watch {
        names: Vec<String>,
    },
    Channels {
        provider: Option<String>,
    },
    Channel {
        name: String,
    },
    Set {
        name: String,
        value: Value,
        lease: Option<Duration>,
    },
    Force {
        name: String,
        value: Value,
        expiry: Option<Duration>,
    },
    /// With no name, every channel.
    Unforce {
        name: Option<String>,
    },
    Mode {
        mode: Mode,
    },
    Dismiss {
        id: String,
    },
    Reload,
    Restart {
        provider: String,
    },
    Command {
        provider: String,
        name: String,
        arguments: Json,
    },
    Items,
    Item {
        id: ItemId,
    },
    Act {
        id: ItemId,
        action: ActionRequest,
        wait: Duration,
    },
    #[cfg(feature = "history")]
    History(dinrail_server::history::Query),
    Fleet,
    Notifiers,
    /// With no name, all of them.
    TestNotifiers {
        name: Option<String>,
    },
    Modbus(crate::commands::modbus::Order),
    #[cfg(feature = "uc-api")]
    Device(crate::commands::device::Order),
    Points,
    Simulate {
        name: String,
        value: Json,
    },
}

impl Request {
    /// Whether it waits for something slower than the disk.
    fn may_linger(&self) -> bool {
        #[cfg(feature = "history")]
        if let Self::History(_) = self {
            return true;
        }
        #[cfg(feature = "uc-api")]
        if let Self::Device(_) = self {
            return true;
        }
        matches!(
            self,
            Self::Watch { .. }
                | Self::Reload
                | Self::Command { .. }
                | Self::Act { .. }
                | Self::Modbus(_)
                | Self::TestNotifiers { .. }
        )
    }
}

/// The options of every command that talks to the running host.
#[derive(clap::Args)]
pub struct Client {
    /// Print JSON, for scripts
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub state_dir: StateDir,
}

impl Client {
    /// Asks, and prints the answer as it is, or as `for_people` puts it.
    pub fn show<T: DeserializeOwned>(
        &self,
        request: &Request,
        for_people: impl FnOnce(&T) -> String,
    ) -> Result<T> {
        let answer: Json = ask(&self.state_dir, request)?;
        let typed = T::deserialize(&answer)?;
        print(if self.json { answer.to_string() } else { for_people(&typed) })?;
        Ok(typed)
    }
}

pub fn ask<T: DeserializeOwned>(state_dir: &StateDir, request: &Request) -> Result<T> {
    follow(state_dir, request).map(|(answer, _)| answer)
}

/// The answer, and the lines that follow it.
pub fn follow<T: DeserializeOwned>(
    state_dir: &StateDir,
    request: &Request,
) -> Result<(T, impl BufRead + use<T>)> {
    let stream = state_dir.connect()?;
    // A host that is full answers without reading.
    let _ = send(&stream, request);
    let mut lines = BufReader::new(stream);
    let answer: dinrail_control::Result<T> =
        receive(&mut lines).context("the host ended before it answered")?;
    Ok((answer?, lines))
}

/// Answers clients for as long as the process lives.
pub fn serve(listener: &UnixListener, control: &Arc<Control>, front_ends: &Arc<FrontEnds>) {
    let (clients, lingering) = (Seats::new(CLIENTS), Arc::new(Seats::new(LINGERING_CLIENTS)));
    loop {
        let Ok((stream, _)) = listener.accept() else {
            // Out of descriptors, most likely.
            std::thread::sleep(Duration::from_millis(20));
            continue;
        };
        match clients.take() {
            _ if !is_own_user(&stream) => {}
            Err(full) => drop(send(&stream, &Err::<(), _>(full))),
            Ok(seat) => {
                let (control, front_ends, lingering) =
                    (control.clone(), front_ends.clone(), lingering.clone());
                let _ = std::thread::Builder::new().name("client".into()).spawn(move || {
                    let _seat = seat;
                    if let Err(error) = attend(&stream, &control, &front_ends, &lingering) {
                        let _ = send(&stream, &Err::<(), _>(error));
                    }
                });
            }
        }
    }
}

/// Whether the client is the host's own user, or root.
pub fn is_own_user(client: &UnixStream) -> bool {
    rustix::net::sockopt::socket_peercred(client)
        .is_ok_and(|peer| peer.uid == rustix::process::geteuid() || peer.uid.is_root())
}

fn attend(
    stream: &UnixStream,
    control: &Control,
    front_ends: &FrontEnds,
    lingering: &Seats,
) -> dinrail_control::Result<()> {
    let _ = stream.set_read_timeout(Some(PATIENCE)).and(stream.set_write_timeout(Some(PATIENCE)));
    let mut line = Vec::new();
    let read = BufReader::new(stream.take(LONGEST_REQUEST)).read_until(b'\n', &mut line);
    let request: Request =
        read.and_then(|_| Ok(dinrail_control::limits::from_json(&line)?)).map_err(|error| {
            Error::Invalid(format!("the host does not understand this request: {error}"))
        })?;
    let _seat = request.may_linger().then(|| lingering.take()).transpose()?;
    if let Some(answer) = answer(control, front_ends, request, stream)? {
        let _ = send(stream, &Ok::<_, Error>(answer));
    }
    Ok(())
}

/// `None` if it has written to `stream` itself.
fn answer(
    control: &Control,
    front_ends: &FrontEnds,
    request: Request,
    stream: &UnixStream,
) -> dinrail_control::Result<Option<Json>> {
    let caller = &Caller::local();
    let forces = || control.channels(caller).into_iter().filter(|channel| channel.force.is_some());
    Ok(Some(match request {
        Request::Status => {
            let mut status = json!(control.scan());
            status["site"] = control.host().site().path.to_string_lossy().into();
            status["providers"] = json!(control.providers(caller));
            status["debts"] = json!(control.debts(caller));
            status["forces"] = forces().map(|channel| json!(channel)).collect();
            status["front_end_failures"] = front_ends.failures().into();
            status
        }
        Request::Watch { names } => {
            return watching::stream(control, &names, stream).map(|()| None);
        }
        Request::Channels { provider: None } => json!(control.channels(caller)),
        Request::Channels { provider: Some(provider) } => {
            control.provider(caller, &provider)?;
            let (mut channels, prefix) = (control.channels(caller), format!("{provider}."));
            channels.retain(|channel| channel.name.starts_with(&prefix));
            json!(channels)
        }
        Request::Channel { name } => json!(control.channel(caller, &name)?),
        Request::Set { name, value, lease } => {
            control.write(caller, &name, value, lease)?;
            let forced = control.channel(caller, &name)?.force.is_some();
            json!({ "name": name, "value": value, "forced": forced })
        }
        Request::Force { name, value, expiry } => {
            control.force(caller, &name, value, expiry)?;
            json!({ "name": name, "value": value })
        }
        Request::Unforce { name } => {
            let names = name
                .map_or_else(|| forces().map(|channel| channel.name).collect(), |one| vec![one]);
            let mut unforced = Vec::new();
            for name in names {
                if control.unforce(caller, &name)? {
                    unforced.push(name);
                }
            }
            json!(unforced)
        }
        Request::Mode { mode } => {
            control.set_mode(caller, mode).map(|()| json!({ "mode": mode }))?
        }
        Request::Dismiss { id } => json!(control.dismiss(caller, &id)?),
        Request::Reload => json!(control.reload(caller)?),
        Request::Restart { provider } => {
            control.restart(caller, &provider).map(|()| json!({ "restarting": provider }))?
        }
        Request::Command { provider, name, arguments } => {
            control.command(caller, &provider, &name, arguments)?
        }
        Request::Items => json!(control.items(caller)),
        Request::Item { id } => json!(control.item(caller, &id)?),
        Request::Act { id, action, wait } => json!(control.act(caller, &id, action, wait)?),
        #[cfg(feature = "history")]
        Request::History(query) => json!(front_ends.history(control, caller, &query)?),
        Request::Fleet => json!(front_ends.fleet(control, caller)?),
        Request::Notifiers => json!(front_ends.notifiers(control, caller)?),
        Request::TestNotifiers { name } => json!(test_notifiers(control, front_ends, name)?),
        Request::Modbus(order) => order.carry_out(control, caller)?,
        #[cfg(feature = "uc-api")]
        Request::Device(order) => order.carry_out(control, caller)?,
        Request::Points => control.simulated_points(caller)?.into(),
        Request::Simulate { name, value } => {
            control.simulate(caller, &name, &value)?;
            let points = control.simulated_points(caller)?;
            points.into_iter().find(|point| point["name"] == name).into()
        }
    }))
}

fn test_notifiers(
    control: &Control,
    front_ends: &FrontEnds,
    name: Option<String>,
) -> dinrail_control::Result<Vec<Trial>> {
    let caller = &Caller::local();
    let all = front_ends.notifiers(control, caller)?.into_iter().map(|notifier| notifier.name);
    let test = |name: String| match front_ends.test_notifier(control, caller, &name) {
        Ok(()) => Ok(Trial { name, ok: true, reason: None }),
        Err(Error::Unavailable(reason)) => Ok(Trial { name, ok: false, reason: Some(reason) }),
        Err(error) => Err(error),
    };
    name.map_or_else(|| all.collect(), |one| vec![one]).into_iter().map(test).collect()
}

/// Room for so many clients. A seat is free again when it is dropped.
struct Seats {
    taken: Arc<()>,
    limit: usize,
}

impl Seats {
    fn new(limit: usize) -> Self {
        Self { taken: Arc::default(), limit }
    }

    fn take(&self) -> dinrail_control::Result<Arc<()>> {
        let seat = self.taken.clone();
        if Arc::strong_count(&seat) - 1 > self.limit {
            return Err(Error::Unavailable(format!(
                "the host is serving {} such clients; end a `dinrail watch`, or try again",
                self.limit
            )));
        }
        Ok(seat)
    }
}

pub fn send(mut stream: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    stream.write_all(format!("{}\n", serde_json::to_string(message)?).as_bytes())
}

fn receive<T: DeserializeOwned>(lines: &mut impl BufRead) -> Result<T> {
    let mut line = String::new();
    lines.read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}
