//! The provider on fresh simulated devices, scanned and restarted as the host would.

use std::iter::repeat_n;
use std::time::{Duration, Instant};

use dinrail_host::channel::{Description, Value};
use dinrail_host::grant::DeviceError;
use dinrail_host::probe::{Failure, Probe, Reading, Session};
use dinrail_host::{Event, Fault, Plan};
use dinrail_sim::{Direction, Kind, Point, Simulation};
use serde_json::json;

use super::report::{Finding, Outcome};
use super::subject::Subject;

/// How long a provider gets to come up, or to notice something. A device may have to reboot.
pub const PATIENCE: Duration = Duration::from_secs(5);
/// The scans that it gets in any case, however slow this machine is.
const FEWEST_ATTEMPTS: usize = 3;
/// Between two scans.
const PAUSE: Duration = Duration::from_millis(2);
/// Scans for a change to take effect.
pub const SETTLE: usize = 8;
/// How many inputs are also driven high one at a time.
const SINGLE_INPUTS: usize = 16;

/// What the outputs are told.
#[derive(Clone, Copy, PartialEq)]
pub enum Drive {
    Off,
    On,
    /// Nothing: the site is in stop.
    Stop,
}

/// A scan's inputs, or the error that took the provider offline.
pub type Scanned = Result<Reading, DeviceError>;

pub struct Trial {
    pub simulation: Simulation,
    probe: Probe,
    pub session: Option<Session>,
    /// Whether the first denial is all that is wanted of it.
    pub ends_at_denial: bool,
    pub seen: Seen,
    pub began: Instant,
}

/// What the provider has done so far.
#[derive(Default)]
pub struct Seen {
    pub scans: u64,
    /// Each refusal, and the call that met it.
    pub denials: Vec<(&'static str, String)>,
    /// The CPU time of each call in a scan.
    pub cpu_times: Vec<Duration>,
    /// The longest wall time of such a call that succeeded.
    pub longest_wait: Duration,
    /// The last error that took it offline.
    pub error: Option<DeviceError>,
    /// An input that was given as good, and was no finite number.
    pub not_a_number: Option<String>,
    /// The most reports that one instance has had dropped.
    pub dropped: u64,
}

impl Trial {
    pub fn new(subject: &Subject) -> Self {
        Self::with_grants_of(&subject.plan, subject)
    }

    /// The devices are still all those that it asks for.
    pub fn with_grants_of(plan: &Plan, subject: &Subject) -> Self {
        let simulation = Simulation::new();
        simulation.prepare(&subject.plan);
        let probe = Probe::new(&subject.provider(plan), &simulation.hardware());
        let (seen, began) = (Seen::default(), Instant::now());
        Self { simulation, probe, session: None, ends_at_denial: false, seen, began }
    }

    /// A trial whose provider is scanning, or why the check cannot go on.
    pub fn running(subject: &Subject) -> Outcome<Self> {
        let mut trial = Self::new(subject);
        let stalled =
            |_| Finding::untested("it does not get as far as a scan", "see the scan check");
        trial.come_up().map_err(stalled)?;
        Ok(trial)
    }

    /// Scans until one succeeds. On a model, it also waits for every channel to be good.
    pub fn come_up(&mut self) -> Outcome<()> {
        let has_model = self.simulation.has_models();
        let is_final =
            |error: &DeviceError| matches!(error, DeviceError::Denied(_) | DeviceError::Invalid(_));
        let is_settled = |scanned: &Scanned| {
            scanned
                .as_ref()
                .map_or_else(is_final, |reading| !has_model || reading.faults.is_empty())
        };
        let Err(error) = self.scan_until(|_| Drive::Off, is_settled)? else { return Ok(()) };
        let cause = format!("it stays offline: {}", error.describe());
        Err(match has_model || is_final(&error) || !self.simulation.points().iter().any(is_plug) {
            true => Finding::fail(cause, "make it run on what it asks for"),
            false => Finding::untested(
                cause,
                "it needs answers that a plain simulated device does not give; test it against scripted devices",
            ),
        })
    }

    fn has_ended(&self) -> bool {
        self.ends_at_denial && !self.seen.denials.is_empty()
    }

    /// Calls `initialize` on a fresh instance. The last one is dropped, as after a trap.
    pub fn initialize(&mut self) -> Result<(), Failure> {
        self.session = None;
        let started = self.probe.start();
        self.note_denials("initialize");
        self.session = Some(started?);
        Ok(())
    }

    /// Makes the call `name` on the instance, which is initialized first if there is none.
    pub fn call<T>(
        &mut self,
        name: &'static str,
        call: impl FnOnce(&mut Session) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let mut session = match self.session.take() {
            Some(session) => session,
            None => return self.initialize().and_then(|()| self.call(name, call)),
        };
        let began = Instant::now();
        let outcome = call(&mut session);
        self.note_denials(name);
        self.seen.dropped = self.seen.dropped.max(session.dropped());
        if matches!(name, "read-inputs" | "write-outputs") {
            self.seen.cpu_times.push(session.cpu_time());
            if outcome.is_ok() {
                self.seen.longest_wait = self.seen.longest_wait.max(began.elapsed());
            }
        }
        self.session = (!matches!(outcome, Err(Failure::Fault(_)))).then_some(session);
        outcome
    }

    fn note_denials(&mut self, call: &'static str) {
        for event in self.probe.take_events() {
            if let Event::Denied { reason, .. } = event {
                self.seen.denials.push((call, reason));
            }
        }
    }

    pub fn scan(&mut self, drive: Drive) -> Result<Scanned, Fault> {
        std::thread::sleep(PAUSE);
        self.scan_now(drive)
    }

    pub fn scan_now(&mut self, drive: Drive) -> Result<Scanned, Fault> {
        self.seen.scans += 1;
        let scanned = without_fault(self.try_scan(drive))?;
        if let Err(error) = &scanned {
            self.seen.error = Some(error.clone());
            self.close()?;
        }
        Ok(scanned)
    }

    fn try_scan(&mut self, drive: Drive) -> Result<Reading, Failure> {
        if self.session.is_none() {
            self.call("safe-state", Session::safe_state)?;
        }
        let reading = self.call("read-inputs", Session::read_inputs)?;
        let is_lost = |value: &Value| matches!(value, Value::Analog(number) if !number.is_finite());
        if let Some((name, _)) = reading.values.iter().find(|(_, value)| is_lost(value)) {
            self.seen.not_a_number = Some(name.clone());
        }
        if drive != Drive::Stop {
            let value =
                |output: &Description| if drive == Drive::On { on_value(output) } else { 0.0 };
            self.call("write-outputs", |session| session.write_outputs(value))?;
        }
        Ok(reading)
    }

    /// Ends the instance in order, if there is one.
    pub fn close(&mut self) -> Result<(), Fault> {
        if self.session.is_some() {
            // The host, too, carries on after an error here.
            let _ = without_fault(self.call("safe-state", Session::safe_state))?;
        }
        self.session.take().map_or(Ok(()), Session::shutdown)?;
        self.note_denials("shutdown");
        Ok(())
    }

    pub fn scans(&mut self, count: usize, drive: Drive) -> Result<(), Fault> {
        (0..count).try_for_each(|_| self.scan(drive).map(drop))
    }

    /// The first scan that is `wanted`, or the last within [`PATIENCE`]. `drive` gets each one's number.
    pub fn scan_until(
        &mut self,
        drive: impl Fn(usize) -> Drive,
        wanted: impl Fn(&Scanned) -> bool,
    ) -> Result<Scanned, Fault> {
        let (began, mut attempts) = (Instant::now(), 0);
        loop {
            let scanned = self.scan(drive(attempts))?;
            attempts += 1;
            let is_late = attempts >= FEWEST_ATTEMPTS && began.elapsed() > PATIENCE;
            if wanted(&scanned) || is_late || self.has_ended() {
                return Ok(scanned);
            }
            std::thread::sleep(began.elapsed().min(PATIENCE) / 20);
        }
    }

    /// Takes it through run and stop, with outputs off and on and inputs low and high.
    pub fn exercise(&mut self) -> Result<(), Fault> {
        let inputs: Vec<Point> = self.simulation.points().into_iter().filter(is_signal).collect();
        let mut steps = vec![(&inputs[..0], SETTLE)];
        steps.extend(inputs.chunks(1).take(SINGLE_INPUTS).map(|single| (single, 1)));
        steps.push((&inputs, SETTLE));
        for (high, count) in steps {
            // A model may refuse a value, which leaves that input as it was.
            high.iter().for_each(|point| drop(self.simulation.set(&point.name, &json!(1))));
            let outcome = self.cycle(count);
            high.iter()
                .for_each(|point| drop(self.simulation.set(&point.name, &json!(point.value))));
            outcome?;
        }
        Ok(())
    }

    /// `count` scans with the outputs on and as many with them off. A long cycle goes on to the
    /// end of the instance's life.
    fn cycle(&mut self, count: usize) -> Result<(), Fault> {
        for drive in [Drive::On, Drive::Off].into_iter().flat_map(|it| repeat_n(it, count)) {
            if self.has_ended() {
                return Ok(());
            }
            let _ = self.scan(drive)?;
        }
        if count == SETTLE {
            let _ = without_fault(self.call("safe-state", Session::safe_state))?;
            self.scans(count, Drive::Stop)?;
            self.close()?;
        }
        Ok(())
    }
}

/// Whether a point carries a plant's signal, and not a link's raw bytes or its very presence.
fn is_signal(point: &Point) -> bool {
    let is_link =
        point.kind == Kind::Text && [".reply", ".say"].iter().any(|it| point.name.ends_with(it));
    point.direction == Direction::Input && !is_link && !is_plug(point)
}

/// Whether a point is `<provider>.<grant>.present`.
pub fn is_plug(point: &Point) -> bool {
    point.name.splitn(3, '.').nth(2) == Some("present")
}

/// A value that is far from off.
fn on_value(output: &Description) -> f64 {
    let ends = [output.max, output.min].into_iter().flatten();
    ends.into_iter().find(|end| *end != 0.0).unwrap_or(100.0)
}

/// Parts the errors that a provider may return from what it must never do.
pub fn without_fault<T>(outcome: Result<T, Failure>) -> Result<Result<T, DeviceError>, Fault> {
    match outcome {
        Ok(value) => Ok(Ok(value)),
        Err(Failure::Error(error)) => Ok(Err(error)),
        Err(Failure::Fault(fault)) => Err(fault),
    }
}
