//! The scan process: the guardian's child, and the only process that runs a site's plugins.
//!
//! It opens no file. If the guardian dies, it makes the outputs safe and exits.

mod confine;
mod door;
mod syscalls;

use std::os::fd::OwnedFd;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use dinrail_host::event::Subscription;
use dinrail_host::plugin::Catalog;
use dinrail_host::{Event, Hardware, Host, Plan, Reloaded, Scan, Site};
use door::{Door, Welcome};
use parking_lot::Mutex;
use serde_json::json;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use tracing::level_filters::LevelFilter;

use crate::control;
use crate::output::{self, STDOUT};
use crate::protocol::{Briefing, Command, Notice};
use crate::summary::Summary;

pub const SUBCOMMAND: &str = "__scan";

#[derive(clap::Args)]
pub struct Args {
    #[arg(long)]
    json: bool,
}

struct Scanner {
    host: Host,
    door: Arc<Door>,
    /// Locked through a reload.
    catalog: Mutex<Catalog>,
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let _ = rustix::thread::set_name(c"dinrail-scan");
    let door = Arc::new(Door::from_stdin()?);
    let Welcome { state_dir, pulse, lock: _lock, listener, briefing } =
        door.hello().context("only `dinrail run` can start this")?;
    let confinement = confine::apply(&state_dir);
    output::start_log(LevelFilter::INFO);
    let (finish, asked_to_finish) = mpsc::channel();
    forward_signals(finish.clone())?;

    let (catalog, mode) = (Catalog::new(&briefing.shelf), briefing.mode);
    let plan = match plan(briefing, &catalog) {
        Ok(plan) => plan,
        Err(error) => {
            door.tell(Notice::Refused(error.into()));
            return Ok(());
        }
    };
    door.tell(Notice::Checked);
    if args.json {
        STDOUT.send_json(&json!({ "event": "started", "pid": std::process::id() }));
    }
    confinement.report(args.json);

    let mode = mode.unwrap_or(plan.site().scan.start);
    let builder = Host::builder(plan).hardware(Hardware::linux_through(door.clone())).mode(mode);
    let printer = args.json.then(|| print_events(builder.subscribe())).transpose()?;
    remember_modes(builder.subscribe_without_channels(), door.clone())?;
    let (host, scan) = builder.start()?;
    let scanner =
        Arc::new(Scanner { host, door: door.clone(), catalog: catalog.into(), json: args.json });

    spawn("scan", &scanner, move |scanner| scanner.scan(scan, &pulse))?;
    spawn("control", &scanner, move |scanner| {
        control::serve(&listener, |request| scanner.answer(request))
    })?;
    spawn("door", &scanner, move |scanner| {
        scanner.obey();
        let _ = finish.send(());
    })?;

    let _ = asked_to_finish.recv();
    let summary = Summary::of(&scanner.host);
    let outcome = scanner.host.shutdown();
    let _ = printer.map(JoinHandle::join);
    summary.report(args.json);
    output::flush();
    door.tell(Notice::Finished(outcome.err().map(|error| error.to_string())));
    Ok(())
}

fn plan(briefing: Briefing, catalog: &Catalog) -> Result<Plan> {
    Ok(Plan::new(Site::parse(&briefing.text, &briefing.path)?, catalog)?)
}

impl Scanner {
    fn scan(&self, mut scan: Scan, pulse: &OwnedFd) {
        let beat = || rustix::io::write(pulse, &1_u64.to_ne_bytes());
        self.door.tell(Notice::Scanning(rustix::thread::gettid().as_raw_nonzero().get()));
        while let Some(image) = scan.wait() {
            drop(image);
            let _ = beat();
        }
        // The outputs are safe. The guardian should now let the process flush its output and end.
        loop {
            let _ = beat();
            thread::sleep(Duration::from_millis(5));
        }
    }

    /// Returns when it is time to finish.
    fn obey(self: &Arc<Self>) {
        loop {
            match self.door.command() {
                Ok(Command::Reload) => {
                    drop(spawn("reload", self, |scanner| drop(scanner.reload())))
                }
                Ok(Command::Finish) => return,
                Err(_) => return tracing::error!("the guardian has died; going to the safe state"),
            }
        }
    }

    fn answer(&self, request: control::Request) -> Result<serde_json::Value> {
        match request {
            control::Request::Reload => Ok(serde_json::to_value(self.reload()?)?),
        }
    }

    fn reload(&self) -> Result<Reloaded> {
        let mut catalog = self.catalog.lock();
        let outcome = self.door.reload(|briefing| {
            let renewed = catalog.renewed(&briefing.shelf);
            let reloaded = self.host.reload(plan(briefing, &renewed)?)?;
            *catalog = renewed;
            Ok(reloaded)
        });
        let event = match &outcome {
            Ok(reloaded) => {
                tracing::info!("reloaded: {reloaded}");
                reloaded.failures.iter().for_each(|failure| tracing::error!("{failure}"));
                json!({ "event": "reload", "applied": true, "changes": reloaded })
            }
            Err(error) => {
                tracing::error!("not reloaded, the site runs on as it was: {error:#}");
                json!({ "event": "reload", "applied": false, "reason": format!("{error:#}") })
            }
        };
        if self.json {
            STDOUT.send_json(&event);
        }
        outcome
    }
}

fn spawn(
    name: &str,
    scanner: &Arc<Scanner>,
    work: impl FnOnce(&Arc<Scanner>) + Send + 'static,
) -> std::io::Result<JoinHandle<()>> {
    let scanner = scanner.clone();
    thread::Builder::new().name(name.into()).spawn(move || work(&scanner))
}

fn print_events(events: Subscription) -> std::io::Result<JoinHandle<()>> {
    thread::Builder::new()
        .name("json".into())
        .spawn(|| events.for_each(|event| STDOUT.send_json(&event)))
}

fn remember_modes(events: Subscription, door: Arc<Door>) -> std::io::Result<JoinHandle<()>> {
    thread::Builder::new().name("mode".into()).spawn(move || {
        for event in events {
            if let Event::Mode { mode, .. } = event {
                door.tell(Notice::Mode(mode));
            }
        }
    })
}

/// A terminal or a service manager signals both processes. Reloading is the guardian's to ask for.
fn forward_signals(finish: mpsc::Sender<()>) -> std::io::Result<JoinHandle<()>> {
    let mut signals =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGQUIT, SIGHUP, SIGTSTP])?;
    thread::Builder::new().name("signals".into()).spawn(move || {
        for _ in signals.forever().filter(|signal| ![SIGHUP, SIGTSTP].contains(signal)) {
            let _ = finish.send(());
        }
    })
}
