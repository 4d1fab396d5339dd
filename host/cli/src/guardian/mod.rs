//! The guardian: the parent process, which runs no plugin code and outlives whatever the scan does.
//!
//! When its child exits, aborts or stops scanning, it ends the child, writes the grants' safe
//! values, and starts another. Its loop waits only on its inbox, never on a device, a file or a log.

mod broker;
mod child;
pub mod debts;
mod edition;
mod installer;
mod lines;
mod program;
mod rescue;
mod service;
mod stall;
mod watchdog;
mod watcher;

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use broker::Broker;
use child::{Child, Pulse};
use debts::Debts;
use dinrail_host::{Rank, Site};
use edition::Edition;
pub use program::Program;
use rescue::{Devices, Rescue};
use serde_json::json;
use service::{Report, ServiceManager};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use watchdog::Watchdog;

use crate::output::STDOUT;
use crate::protocol::{Command, Notice, World};
use crate::site_lock::SiteLock;
use crate::state_dir::StateDir;

const FIRST_RESTART: Duration = Duration::from_millis(100);
const LONGEST_RESTART: Duration = Duration::from_secs(10);
/// A child that lasts this long ends the back-off.
const RECOVERED: Duration = Duration::from_secs(30);
/// A child gives its providers 3 s and its safe writes 1.5 s, and then flushes its output.
const FINISHING: Duration = Duration::from_secs(10);

pub struct Options {
    pub duration: Option<Duration>,
    pub json: bool,
    pub world: World,
    pub state_dir: StateDir,
    /// The program that drives the scans, and with which the site ends.
    pub program: Option<Arc<Program>>,
}

/// What wakes the guardian.
enum Message {
    Finish,
    Reload,
    /// From the child with this process id.
    Notice(u32, Notice),
    Gone(u32),
}

/// How a child's life ended.
enum Ending {
    /// It shut down when asked.
    Finished(Result<()>),
    /// The first child could not run the site, and has driven no output.
    Refused(anyhow::Error),
    Lost(String),
}

struct Guardian {
    broker: Arc<Broker>,
    inbox: Receiver<Message>,
    post: Sender<Message>,
    json: bool,
    duration: Option<Duration>,
    finish_at: Option<Instant>,
    /// When the guardian was asked to finish.
    finishing: Option<Instant>,
    /// Some child has been allowed to drive outputs.
    armed: bool,
    has_scanned: bool,
    /// A reload has been asked for, and not yet passed on to a child that scans.
    reload_owed: bool,
    /// The `stall-after` in force, and when a site last asked for that much.
    stall_after: (Duration, Instant),
    watchdog: Option<Watchdog>,
    service: ServiceManager,
    /// The guardian's own reason to finish.
    failure: Option<anyhow::Error>,
}

pub fn run(site: Site, options: &Options) -> Result<()> {
    raise_open_file_limit();
    let claim = options.state_dir.claim()?;
    let site_lock = (options.world == World::Real).then(|| SiteLock::take(&site.path));
    let site_lock = site_lock.transpose().inspect_err(|_| claim.remove_socket())?.flatten();
    let debts = Debts::load(&claim.path, options.world)?;
    let (site, devices) = (Arc::new(site), Devices::new(options.world, debts.clone()));
    let (post, inbox) = mpsc::channel();
    forward_signals(post.clone())?;

    // An output may have been left on, and compiling can take minutes.
    let rescue = Rescue::start(std::slice::from_ref(&site), &devices, false)?;
    rescue.give_head_start();
    if let Some(program) = &options.program {
        program.watch(site.clone(), post.clone())?;
    }
    let plugins = watcher::listing(&site);
    let prepared = prepare(site, &inbox);
    rescue.end();
    let Ok(Some((edition, reload_owed))) = prepared else {
        claim.remove_socket();
        return prepared.and(debts.close());
    };

    let broker = Broker::new(edition, devices, claim, site_lock, options.program.clone());
    watcher::start(plugins, broker.clone(), post.clone())?;
    let service = ServiceManager::connect()?;
    // The scan process gives the one warning if this is refused.
    broker.site().scan.real_time.enter(Rank::Guardian);

    let mut guardian = Guardian {
        broker,
        inbox,
        post,
        json: options.json,
        duration: options.duration,
        finish_at: None,
        finishing: None,
        armed: false,
        has_scanned: false,
        reload_owed,
        stall_after: (Duration::ZERO, Instant::now()),
        watchdog: None,
        service,
        failure: None,
    };
    let outcome = guardian.keep_scanning().and(debts.close());
    guardian.broker.remove_socket();
    // If the outputs may still be on, a reset is the last means of clearing them.
    if let Some(watchdog) = guardian.watchdog.filter(|_| outcome.is_ok() || !guardian.has_scanned) {
        watchdog.disarm();
    }
    guardian.failure.map_or(outcome, Err)
}

/// Finds and compiles the plugins while it hears signals, and says whether one asked for a reload.
/// `None` if it is asked to finish first.
fn prepare(site: Arc<Site>, inbox: &Receiver<Message>) -> Result<Option<(Arc<Edition>, bool)>> {
    let work = std::thread::Builder::new().name("prepare".into()).spawn(|| Edition::new(site))?;
    let mut reload_owed = false;
    while !work.is_finished() {
        match inbox.recv_timeout(Duration::from_millis(2)) {
            Ok(Message::Finish) => return Ok(None),
            message => reload_owed |= matches!(message, Ok(Message::Reload)),
        }
    }
    let edition = work.join().map_err(|_| anyhow!("the plugins could not be loaded"))??;
    Ok(Some((edition, reload_owed)))
}

impl Guardian {
    fn keep_scanning(&mut self) -> Result<()> {
        let mut delay = FIRST_RESTART;
        loop {
            let began = Instant::now();
            let mut child = Child::spawn(&self.broker, self.post.clone(), self.json);
            let ending = match &mut child {
                Ok(child) => self.watch(child),
                Err(error) if self.armed => Ending::Lost(format!("could not be started: {error}")),
                Err(error) => Ending::Refused(anyhow!("cannot start the scan process: {error}")),
            };
            let reason = match ending {
                Ending::Finished(outcome) => return outcome,
                Ending::Refused(error) => return Err(error),
                Ending::Lost(reason) => reason,
            };
            let Some(rescue) = self.rescue(child.ok(), reason)? else { return Ok(()) };

            delay = if began.elapsed() > RECOVERED { FIRST_RESTART } else { delay };
            self.pause(delay);
            delay = (2 * delay).min(LONGEST_RESTART);
            if self.finishing.is_some() {
                rescue.finish();
                return Ok(());
            }
            rescue.end();
            self.broker.forget_candidate();
        }
    }

    fn watch(&mut self, child: &mut Child) -> Ending {
        let (mut finished, mut refusal, mut told_to_finish) = (None, None, false);
        let mut next_check = Instant::now();
        loop {
            match self.receive(next_check) {
                Some(Message::Notice(pid, notice)) if pid == child.pid => match notice {
                    Notice::Refused(refused) => refusal = Some(anyhow::Error::from(refused)),
                    Notice::Checked => self.arm(),
                    Notice::Scanning(thread) => {
                        child.expect_pulse(thread);
                        self.has_scanned = true;
                        self.service.tell(Report::Scanning);
                        self.finish_at =
                            self.finish_at.or_else(|| Instant::now().checked_add(self.duration?));
                    }
                    Notice::Mode(mode) => {
                        self.broker.remember(mode);
                        self.service.tell(Report::Mode(mode));
                    }
                    // The broker has noted them.
                    Notice::Debts(_) => {}
                    Notice::Finished(error) => {
                        if error.is_none() {
                            self.broker.devices.debts.all_paid();
                        }
                        finished = Some(error.map_or(Ok(()), |error| Err(anyhow!(error))))
                    }
                },
                Some(Message::Gone(pid)) if pid == child.pid => {
                    child.gone = true;
                    return match (finished.filter(|_| self.finishing.is_some()), refusal) {
                        (Some(outcome), _) => Ending::Finished(outcome),
                        (_, Some(error)) if !self.has_scanned => Ending::Refused(error),
                        (_, Some(error)) => {
                            Ending::Lost(format!("could not run the site: {error:#}"))
                        }
                        _ => Ending::Lost("ended".into()),
                    };
                }
                _ => {}
            }

            if child.is_scanning() && std::mem::take(&mut self.reload_owed) {
                child.command(&Command::Reload);
            }
            if let Some(since) = self.finishing {
                if !child.is_scanning() || since.elapsed() > FINISHING {
                    return finished.map_or_else(
                        || Ending::Lost("was ended before it could shut down".into()),
                        Ending::Finished,
                    );
                }
                if !std::mem::replace(&mut told_to_finish, true) {
                    child.command(&Command::Finish);
                }
            }
            if Instant::now() >= next_check {
                let stall_after = self.stall_after();
                next_check = Instant::now() + stall::check_interval(stall_after);
                match child.take_pulse(stall_after) {
                    Pulse::Beating => self.watchdog.iter_mut().for_each(Watchdog::feed),
                    Pulse::Awaited => {}
                    // A thread that is stuck in the kernel keeps its process from ending.
                    Pulse::Stopped => {
                        let finished = finished.filter(|_| self.finishing.is_some());
                        return finished.map_or_else(
                            || Ending::Lost("stopped scanning".into()),
                            Ending::Finished,
                        );
                    }
                }
            }
        }
    }

    /// After a reload that shortens it, the scan that is under way still gets the longer time.
    fn stall_after(&mut self) -> Duration {
        let sites = self.broker.sites();
        let asked = sites.iter().map(|site| site.scan.stall_after).max().unwrap_or_default();
        let (in_force, last_asked) = self.stall_after;
        if asked >= in_force || last_asked.elapsed() > in_force {
            self.stall_after = (asked, Instant::now());
        }
        self.stall_after.0
    }

    fn arm(&mut self) {
        if !std::mem::replace(&mut self.armed, true) && self.broker.devices.world == World::Real {
            match self.broker.site().watchdog.as_ref().map(Watchdog::arm).transpose() {
                Ok(watchdog) => self.watchdog = watchdog,
                Err(error) => (self.failure, self.finishing) = (Some(error), Some(Instant::now())),
            }
        }
    }

    /// The safe values come first, and the report last. `None` if there is nothing more to do.
    fn rescue(&mut self, mut child: Option<Child>, reason: String) -> Result<Option<Rescue>> {
        child.iter_mut().for_each(Child::kill);
        let (sites, devices) = (self.broker.sites(), &self.broker.devices);
        if !self.armed {
            // While this process hung, a child may have run whose notices are still on their way.
            let rescue = Rescue::start(&sites, devices, false)?;
            rescue.give_head_start();
            rescue.end();
            let status = child.and_then(Child::reap).unwrap_or_default();
            return self.finishing.map(|_| None).ok_or_else(|| {
                anyhow!("the scan process {reason} before its first scan ({status})")
            });
        }
        let rescue = Rescue::start(&sites, devices, self.json)?;
        let (pid, was_scanning) =
            child.as_ref().map_or((None, true), |child| (Some(child.pid), child.is_scanning()));
        if let Some(child) = child.as_mut().filter(|child| !child.gone) {
            // A write that it had begun may land until it is gone, so then everything is written again.
            let deadline = Instant::now() + Duration::from_secs(1);
            while !child.gone && Instant::now() < deadline {
                child.gone =
                    matches!(self.receive(deadline), Some(Message::Gone(pid)) if pid == child.pid);
            }
            rescue.repeat();
        }
        let reason = match child.and_then(Child::reap) {
            Some(status) if reason == "ended" => format!("ended with {status}"),
            _ => reason,
        };
        tracing::error!("the scan process {reason}; the guardian writes the safe values");
        self.service.tell(Report::Lost(reason.clone()));
        if self.json {
            STDOUT.send_json(&json!({ "event": "lost", "pid": pid, "reason": reason }));
        }
        if !was_scanning && self.finishing.is_none() {
            self.broker.restock();
        }
        Ok(Some(rescue))
    }

    fn pause(&mut self, delay: Duration) {
        let deadline = Instant::now() + delay;
        while self.finishing.is_none() && Instant::now() < deadline {
            self.receive(deadline);
        }
    }

    /// Waits for a message until `deadline`, and notes on the way what it is asked to do.
    fn receive(&mut self, deadline: Instant) -> Option<Message> {
        let finish_at = self.finish_at.filter(|_| self.finishing.is_none());
        let deadline = finish_at.map_or(deadline, |finish_at| finish_at.min(deadline));
        let deadline = self.service.show_life().map_or(deadline, |again| again.min(deadline));
        let message =
            self.inbox.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok();
        self.reload_owed |= matches!(message, Some(Message::Reload));
        if matches!(message, Some(Message::Finish))
            || finish_at.is_some_and(|finish_at| Instant::now() >= finish_at)
        {
            self.finishing.get_or_insert_with(|| {
                self.service.tell(Report::Stopping);
                Instant::now()
            });
        }
        message
    }
}

fn forward_signals(post: Sender<Message>) -> std::io::Result<()> {
    // Ctrl-Z would freeze both processes with the outputs on, so it is caught and ignored.
    let mut signals =
        signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGQUIT, SIGHUP, SIGTSTP])?;
    std::thread::Builder::new().name("signals".into()).spawn(move || {
        for signal in signals.forever() {
            let _ = match signal {
                SIGINT | SIGTERM | SIGQUIT => post.send(Message::Finish),
                SIGHUP => post.send(Message::Reload),
                _ => Ok(()),
            };
        }
    })?;
    Ok(())
}

/// The usual soft limit of 1024 is less than a large site's lines, files and sockets.
fn raise_open_file_limit() {
    use rustix::process::{Resource, getrlimit, setrlimit};
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Nofile, limit);
}
