//! A whole life in the scan, in which nothing may trap, overrun or break the protocol.

use super::report::{Finding, Outcome};
use super::subject::Subject;
use super::trial::{Seen, Trial};

pub fn check(subject: &Subject) -> Outcome {
    let mut trial = Trial::new(subject);
    trial.come_up()?;
    let channels = trial.session.as_ref().map(|session| session.layout().channels().len());
    trial.seen = Seen::default();
    trial.exercise()?;

    let Seen { scans, dropped, error, not_a_number, .. } = trial.seen;
    if dropped > scans {
        let cause =
            format!("{dropped} log lines, events and denials were dropped in {scans} scans");
        return Err(Finding::fail(cause, "report a change once, and not at every scan"));
    }
    if let Some(name) = not_a_number {
        let cause = format!("{name} was not a finite number, and was not reported as at fault");
        return Err(Finding::fail(cause, "fault the channel, with the reason"));
    }
    // A model's inputs include the ways in which its device fails.
    if let Some(error) = error.filter(|_| !trial.simulation.has_models()) {
        return Err(Finding::warn(
            format!("it went offline with its devices there: {}", error.describe()),
            "fault the one channel whose value is wrong, and return an error only when none can be read",
        ));
    }
    if channels == Some(0) {
        return Err(Finding::untested("it has no channels", "give --config or --site"));
    }
    Ok(format!("{scans} scans in run and stop, with inputs low and high"))
}
