//! The scan process: the guardian's child, and the only process that runs a site's plugins.
//!
//! It opens no file. If the guardian dies, it makes the outputs safe and exits.

mod confine;
mod debts;
mod door;
mod program;
mod safe_requests;
mod silence;
mod simulator;
mod steward;
mod syscalls;

use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};
use confine::Confinement;
use debts::ToGuardian;
use dinrail_control::{Caller, Control, Error};
use dinrail_host::event::Subscription;
use dinrail_host::plugin::Catalog;
use dinrail_host::{Event, Hardware, Host, Mode, Scan};
use door::{Door, Welcome};
use program::{Desk, Introduction, Program};
use safe_requests::SafeRequests;
use serde_json::json;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use simulator::Devices;
use steward::ThroughGuardian;
use tracing::level_filters::LevelFilter;

use crate::control;
use crate::output::{self, STDOUT};
use crate::protocol::{Briefing, Command, Notice, World};
use crate::summary::Summary;

pub const SUBCOMMAND: &str = "__scan";
/// How long the first scan waits for the front ends, which may be waiting for a disk.
const FRONT_ENDS: Duration = Duration::from_secs(2);
/// How long its end waits for the guardian to hear that the debts are paid.
const LAST_DEBTS: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let _ = rustix::thread::set_name(c"dinrail-scan");
    let greeted = Door::from_stdin().and_then(|door| Ok((door.hello()?, door)));
    let (Welcome { state_dir, pulse, lock: _lock, listener, site_lock, program, briefing }, door) =
        greeted.context("only `dinrail run` can start this")?;
    let requests = site_lock.as_ref().map(|lock| lock.listener.try_clone()).transpose()?;
    let requests = requests.map(SafeRequests::new);
    let confinement = confine::apply(
        &[briefing.files.writable_folders(), std::slice::from_ref(&state_dir)].concat(),
    );
    output::start_log(if briefing.world == World::Demo {
        LevelFilter::WARN
    } else {
        LevelFilter::INFO
    });
    let (finish, asked_to_finish) = mpsc::channel();
    forward_signals(finish.clone())?;

    let Site { control, steward, scan, printer, desk, debts } =
        match start(&door, briefing, program, requests, &state_dir, &confinement, args) {
            Ok(site) => site,
            Err(error) => {
                output::flush();
                door.tell(Notice::Refused(error));
                return Ok(());
            }
        };
    let (scan_door, obeyed_door, served, obeying) =
        (door.clone(), door.clone(), control.clone(), control.clone());
    let program = desk.as_ref().map(Desk::program);
    spawn("scan", move || keep_scanning(scan, program.as_deref(), &scan_door, &pulse))?;
    if let Some(desk) = desk {
        let (control, door) = (control.clone(), door.clone());
        spawn("program", move || desk.serve(control.host(), &door))?;
    }
    let front_ends = steward.front_ends.clone();
    spawn("control", move || control::serve(&listener, &served, &front_ends))?;
    spawn("door", move || {
        obey(&obeyed_door, &obeying);
        let _ = finish.send(());
    })?;

    let _ = asked_to_finish.recv();
    let summary = Summary::of(control.host());
    let outcome = control.host().shutdown();
    let _ = control.save_mode().map_err(|error| tracing::error!("{error}"));
    debts.flush_within(LAST_DEBTS);
    steward.front_ends.stop();
    let _ = printer.map(JoinHandle::join);
    summary.report(args.json);
    output::flush();
    door.tell(Notice::Finished(outcome.err().map(|error| error.to_string())));
    Ok(())
}

/// A site that is ready for its first scan.
struct Site {
    control: Arc<Control>,
    steward: Arc<ThroughGuardian>,
    scan: Scan,
    printer: Option<JoinHandle<()>>,
    desk: Option<Desk>,
    debts: Arc<ToGuardian>,
}

fn start(
    door: &Arc<Door>,
    briefing: Briefing,
    program: Option<Introduction>,
    mut requests: Option<SafeRequests>,
    state_dir: &Path,
    confinement: &Confinement,
    args: &Args,
) -> Result<Site, Error> {
    let (catalog, last_mode) = (Catalog::new(&briefing.shelf), briefing.mode);
    let (world, simulated) = (briefing.world, briefing.world != World::Real);
    let owed = briefing.debts.clone();
    let checked = briefing.check(&catalog)?;
    door.tell(Notice::Checked);
    if args.json {
        STDOUT.send_json(&json!({ "event": "started", "pid": std::process::id() }));
    }
    confinement.report(args.json);

    let devices = simulated.then(|| Arc::new(Devices::new(&checked.plan, world)));
    if world == World::Simulated {
        tracing::warn!("this site runs on simulated devices; `dinrail simulate` lists them");
    }
    let real = Hardware::linux_through(door.clone());
    let hardware = match &devices {
        Some(devices) => devices.hardware(real),
        None => real,
    };
    let stopped = requests.as_mut().is_some_and(SafeRequests::has_a_stop)
        || !simulated && Control::is_stopped_by_operator(state_dir);
    let stopped = stopped.then_some(Mode::Stop);
    if stopped.is_some() {
        tracing::warn!("an operator or a fault stopped this site; `dinrail start` runs it");
    }
    let mode = stopped.or(last_mode).unwrap_or(checked.plan.site().scan.start);
    // The last scan process may have been lost before it could save its stop.
    let unsaved_stop =
        stopped.is_none() && mode != checked.plan.site().scan.start && mode == Mode::Stop;
    let debts = ToGuardian::start(door.clone()).map_err(dinrail_host::Error::from)?;
    let mut builder = Host::builder(checked.plan).hardware(hardware.clone()).mode(mode);
    if !simulated {
        builder = builder.debts(owed).debt_store(debts.clone());
    }
    let printer = args
        .json
        .then(|| print_events(builder.subscribe()))
        .transpose()
        .map_err(dinrail_host::Error::from)?;
    remember_modes(builder.subscribe_without_channels(), door.clone())
        .map_err(dinrail_host::Error::from)?;
    let events = builder.subscribe_without_channels();
    let (host, scan) = builder.start()?;
    if unsaved_stop {
        host.set_mode(Mode::Stop);
    }
    // The program gets its outputs back before an item or a client can take them.
    let desk = program.map(|program| Desk::new(program, &host));

    let steward = ThroughGuardian {
        door: door.clone(),
        front_ends: Arc::default(),
        catalog: catalog.into(),
        devices: devices.clone(),
        json: args.json,
    };
    let steward = Arc::new(steward);
    let simulator = devices.map(|devices| devices as _);
    let control = Control::start(
        host.into(),
        events,
        checked.control,
        state_dir,
        steward.clone(),
        simulator,
    )?;
    if let Some(requests) = requests {
        let control = control.clone();
        spawn("site-lock", move || requests.serve(&control, &hardware))
            .map_err(dinrail_host::Error::from)?;
    }
    let (front_ends, served, (done, started)) =
        (steward.front_ends.clone(), control.clone(), mpsc::channel());
    spawn("front-ends", move || drop(done.send(front_ends.apply(&served, &checked.front_ends))))
        .map_err(dinrail_host::Error::from)?;
    let _ = started.recv_timeout(FRONT_ENDS);
    Ok(Site { control, steward, scan, printer, desk, debts })
}

fn keep_scanning(mut scan: Scan, program: Option<&Program>, door: &Door, pulse: &OwnedFd) {
    let beat = || {
        let _ = rustix::io::write(pulse, &1_u64.to_ne_bytes());
    };
    door.tell(Notice::Scanning(rustix::thread::gettid().as_raw_nonzero().get()));
    if let Some(program) = program {
        program.scan_with(&mut scan, beat);
    } else {
        while let Some(image) = scan.wait() {
            drop(image);
            beat();
        }
    }
    // The outputs are safe. The guardian should now let the process flush its output and end.
    loop {
        beat();
        thread::sleep(Duration::from_millis(5));
    }
}

/// Returns when it is time to finish.
fn obey(door: &Door, control: &Arc<Control>) {
    loop {
        match door.command() {
            Ok(Command::Reload) => {
                let control = control.clone();
                let _ = spawn("reload", move || drop(control.reload(&Caller::local())));
            }
            Ok(Command::Finish) => return,
            Err(_) => return tracing::error!("the guardian has died; going to the safe state"),
        }
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name.into()).spawn(work)
}

fn print_events(events: Subscription) -> std::io::Result<JoinHandle<()>> {
    spawn("json", || events.for_each(|event| STDOUT.send_json(&event)))
}

fn remember_modes(events: Subscription, door: Arc<Door>) -> std::io::Result<JoinHandle<()>> {
    spawn("mode", move || {
        for event in events {
            if let Event::Mode { mode, .. } = event {
                door.tell_in_order(Notice::Mode(mode));
            }
        }
    })
}

/// A terminal or a service manager signals both processes. Reloading is the guardian's to ask for.
fn forward_signals(finish: mpsc::Sender<()>) -> std::io::Result<JoinHandle<()>> {
    let mut signals =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGQUIT, SIGHUP, SIGTSTP])?;
    spawn("signals", move || {
        for _ in signals.forever().filter(|signal| ![SIGHUP, SIGTSTP].contains(signal)) {
            let _ = finish.send(());
        }
    })
}
