//! What `initialize` and `safe-state` do to the devices. The host's own safe values are not
//! written here, so they cannot cover for the plugin.

use std::collections::BTreeMap;
use std::time::Instant;

use dinrail_host::Fault;
use dinrail_host::probe::Session;
use dinrail_sim::{Direction, Value};

use super::report::{Finding, Outcome, some_of};
use super::requests::is_unsafe_write;
use super::subject::Subject;
use super::trial::{Drive, SETTLE, Trial, without_fault};

/// The output points of the simulation, by name.
type Snapshot = BTreeMap<String, Value>;

/// A point that follows the provider's outputs.
struct Driven {
    name: String,
    /// `None` if the point only appears when it is written.
    off: Option<Value>,
    on: Value,
}

impl Driven {
    fn is_off(&self, now: &Snapshot) -> bool {
        let now = now.get(&self.name);
        match &self.off {
            // Of a link with no model there is only the last message, which may well vary.
            Some(off) if !self.name.ends_with(".sent") => now == Some(off),
            _ => now != Some(&self.on),
        }
    }
}

fn snapshot(trial: &Trial) -> Snapshot {
    let outputs =
        trial.simulation.points().into_iter().filter(|it| it.direction == Direction::Output);
    outputs.map(|point| (point.name, point.value)).collect()
}

/// The points that settle under `drive`. One that keeps moving, as a heartbeat does, is `None`.
fn steady(trial: &mut Trial, drive: Drive) -> Result<BTreeMap<String, Option<Value>>, Fault> {
    trial.scans(SETTLE, drive)?;
    let mut points: BTreeMap<_, _> =
        snapshot(trial).into_iter().map(|(name, it)| (name, Some(it))).collect();
    for _ in 0..SETTLE {
        trial.scans(1, drive)?;
        let now = snapshot(trial);
        for (name, value) in &mut points {
            value.take_if(|value| now.get(name) != Some(value));
        }
    }
    Ok(points)
}

/// Switches every output on, and gives the points that followed.
fn switch_on(trial: &mut Trial) -> Result<Vec<Driven>, Fault> {
    let mut off = steady(trial, Drive::Off)?;
    let followed = steady(trial, Drive::On)?.into_iter().filter_map(|(name, on)| {
        let off = match off.remove(&name) {
            Some(steady) => Some(steady?),
            None => None,
        };
        on.filter(|on| off.as_ref() != Some(on)).map(|on| Driven { name, off, on })
    });
    let mut driven: Vec<Driven> = followed.collect();

    // A slow heartbeat may have turned by chance. Its period, in time or in scans, is then no longer
    // than the trial's life so far, so within twice that it turns again.
    let (until, last_scan) = (trial.began + 3 * trial.began.elapsed(), 3 * trial.seen.scans);
    while !driven.is_empty() && (Instant::now() < until || trial.seen.scans < last_scan) {
        trial.scans(1, Drive::On)?;
        let now = snapshot(trial);
        driven.retain(|point| now.get(&point.name) == Some(&point.on));
    }
    Ok(driven)
}

fn unsafe_write(trial: &Trial, call: &str, fix: &str) -> Outcome<()> {
    let denied = trial.seen.denials.iter().find(|it| it.0 == call && is_unsafe_write(&it.1));
    denied.map_or(Ok(()), |(_, reason)| {
        Err(Finding::fail(format!("{call} was denied: {reason}"), fix))
    })
}

pub fn initialize(subject: &Subject) -> Outcome {
    const FIX: &str = "in initialize, only open the devices; write in safe-state and write-outputs";
    let mut trial = Trial::new(subject);
    let before = snapshot(&trial);
    let started = without_fault(trial.initialize())?;
    unsafe_write(&trial, "initialize", FIX)?;
    if let Err(error) = started {
        let why = format!("it returned an error: {}", error.describe());
        return Err(Finding::untested(why, "see the grants and scan checks"));
    }
    let after = snapshot(&trial);
    let changed: Vec<_> =
        after.keys().filter(|name| before.get(*name) != after.get(*name)).collect();
    if changed.is_empty() {
        return Ok("it changed no output".into());
    }

    // The grants did not guard these, so only their behaviour tells whether they are outputs.
    let unknown =
        || format!("it wrote {}, and whether that is an output is unknown", some_of(&changed));
    let mut running =
        Trial::running(subject).map_err(|_| Finding::untested(unknown(), "see the scan check"))?;
    let driven = switch_on(&mut running)?;
    let is_on = |it: &&Driven| changed.contains(&&it.name) && !it.is_off(&after);
    match some_of(driven.iter().filter(is_on).map(|point| &point.name)) {
        on if !on.is_empty() => Err(Finding::fail(format!("it switched on {on}"), FIX)),
        _ => Ok(format!("it wrote {}, and switched no output on", some_of(changed))),
    }
}

pub fn safe_state(subject: &Subject) -> Outcome {
    const FIX: &str =
        "in safe-state, write every output the value given, whatever was written before";
    let mut trial = Trial::running(subject)?;
    let has_outputs = |it: &Session| it.layout().channels().iter().any(|it| it.kind.is_output());
    if !trial.session.as_ref().is_some_and(has_outputs) {
        return Err(Finding::untested(
            "it has no outputs",
            "if it can have any, give --config or --site",
        ));
    }
    let driven = switch_on(&mut trial)?;
    for (fresh, instance) in [(false, "the running instance"), (true, "a fresh instance")] {
        if fresh {
            trial.scans(SETTLE, Drive::On)?;
            trial.session = None;
        }
        let outcome = without_fault(trial.call("safe-state", Session::safe_state))?;
        unsafe_write(&trial, "safe-state", FIX)?;
        if let Err(error) = outcome {
            return Err(Finding::fail(
                format!("on {instance} it failed: {}", error.describe()),
                FIX,
            ));
        }
        let now = snapshot(&trial);
        let left_on = some_of(driven.iter().filter(|it| !it.is_off(&now)).map(|it| &it.name));
        if !left_on.is_empty() {
            return Err(Finding::fail(format!("on {instance} it left on {left_on}"), FIX));
        }
    }
    if driven.is_empty() {
        let fix = "if it has a device, test it against scripted ones";
        return Err(Finding::untested("no simulated device showed its outputs going on", fix));
    }
    let names = some_of(driven.iter().map(|point| &point.name));
    Ok(format!("the running instance and a fresh one each put back {names}"))
}
