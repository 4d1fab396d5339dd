//! Each device is unplugged and plugged in again. The provider must say so, and come back.

use dinrail_host::probe::Reading;
use serde_json::json;

use super::report::{Finding, Outcome, some_of};
use super::subject::Subject;
use super::trial::{Drive, SETTLE, Scanned, Trial, is_plug};

/// Outputs that keep changing make even a provider with no inputs use its device.
fn toggling(scan: usize) -> Drive {
    if scan.is_multiple_of(2) { Drive::On } else { Drive::Off }
}

pub fn check(subject: &Subject) -> Outcome {
    let mut trial = Trial::running(subject)?;
    let plugs = trial.simulation.points().into_iter().filter(is_plug);
    let plugs: Vec<String> = plugs.map(|point| point.name).collect();
    if plugs.is_empty() {
        return Err(Finding::untested(
            "it has no device to lose",
            "if it can have one, give --config or --site",
        ));
    }
    trial.scans(SETTLE, Drive::Off)?;
    let healthy = trial.scan(Drive::Off)?.unwrap_or_default();
    let is_well =
        |scanned: &Scanned| scanned.as_ref().is_ok_and(|now| new_fault(&healthy, now).is_none());

    let (mut noticed, mut idle) = (Vec::new(), Vec::new());
    for plug in &plugs {
        let grant = plug.split('.').nth(1).unwrap_or(plug);
        let set = |trial: &Trial, present: bool| {
            let set = trial.simulation.set(plug, &json!(present));
            set.map_err(|error| {
                Finding::untested(error.to_string(), "rename the point in the model")
            })
        };
        let failed_before = trial.simulation.failed_calls();
        set(&trial, false)?;
        if !is_well(&trial.scan_until(toggling, |scanned| !is_well(scanned))?) {
            noticed.push(grant);
        } else if trial.simulation.failed_calls() == failed_before {
            idle.push(grant);
        } else {
            return Err(Finding::fail(
                format!("its calls to {grant} failed, and every channel stayed good"),
                "return the error, or fault the channels that it affects",
            ));
        }
        // First the instance that saw it go, and then one that started without it.
        for restart in [false, true] {
            if restart {
                set(&trial, false)?;
                trial.close()?;
            }
            trial.scans(2, Drive::Off)?;
            set(&trial, true)?;
            let trouble = match trial.scan_until(toggling, is_well)? {
                Ok(now) => new_fault(&healthy, &now),
                Err(error) => Some(error.describe()),
            };
            if let Some(trouble) = trouble {
                return Err(Finding::fail(
                    format!("with {grant} back, it did not recover: {trouble}"),
                    "try a failed device again, or return the error so that the host restarts the provider",
                ));
            }
        }
    }
    if noticed.is_empty() {
        let why = format!("it made no call to {} while that was unplugged", some_of(idle));
        return Err(Finding::untested(why, "configure it to use its device every few seconds"));
    }
    let idle =
        if idle.is_empty() { String::new() } else { format!("; {} was not in use", some_of(idle)) };
    Ok(format!("it reported the loss of {}, and recovered{idle}", some_of(noticed)))
}

fn new_fault(healthy: &Reading, now: &Reading) -> Option<String> {
    let (name, why) = now.faults.iter().find(|(name, _)| !healthy.faults.contains_key(*name))?;
    Some(format!("{name} is at fault: {why}"))
}
