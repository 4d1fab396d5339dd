//! What a plugin asks for, against what it uses.
//!
//! What it needs is found by taking things away: a part of a grant that it runs without, and is
//! never denied, is one that it did not use.

use serde_json::Value;

use super::report::{Finding, Outcome, some_of};
use super::side_by_side;
use super::subject::{Grants, Subject};
use super::trial::{Trial, without_fault};

/// The keys of a grant that list what it reaches. A CAN grant's `receive` is left out: frames
/// outside it are not delivered, so taking an entry away never brings a denial.
const LISTS: [&str; 7] = ["inputs", "outputs", "addresses", "read", "write", "allow", "send"];
/// Each entry costs a run. So many go side by side, and so many are tried of one grant.
const BATCH: usize = 16;
const MOST_ENTRIES: usize = 128;

/// The `requests` check.
pub fn form(subject: &Subject) -> Outcome {
    if let Some(request) = subject.requests.iter().find(|it| it.reason.trim().is_empty()) {
        let cause = format!("the request for {} gives no reason", request.name);
        return Err(Finding::fail(cause, "say in a line what the operator is approving"));
    }
    if let Some(unguarded) = subject.plan.site().unguarded().first() {
        return Err(Finding::warn(&unguarded.cause, format!("in the request, {}", unguarded.fix)));
    }
    Ok(match subject.grants.is_empty() {
        true => "it asks for no grant".into(),
        false => format!(
            "it asks for {}, with safe values for all that it may write",
            some_of(subject.grants.keys())
        ),
    })
}

/// Whether a denial is for leaving the safe state, and not for leaving the grant.
pub fn is_unsafe_write(reason: &str) -> bool {
    reason.contains("departs from the safe state")
}

/// The `grants` check.
pub fn against_use(subject: &Subject) -> Outcome {
    let mut trial = Trial::new(subject);
    let ran = use_everything(&mut trial).is_ok();
    // The checks of those two calls report their unsafe writes.
    let is_ours = |(call, reason): &&(&str, String)| {
        !is_unsafe_write(reason) || !["initialize", "safe-state"].contains(call)
    };
    if let Some((call, reason)) = trial.seen.denials.iter().find(is_ours) {
        let fix = "ask for it in requests, or leave it alone";
        return Err(Finding::fail(format!("{call} was denied: {reason}"), fix));
    }
    if !ran || !trial.seen.denials.is_empty() {
        let fix = "see the initialize, scan and safe-state checks";
        return Err(Finding::untested("it kept to its grants, but did not get through a run", fix));
    }

    let is_unused = |grants: &Grants| {
        subject.plan_with(grants).is_some_and(|plan| {
            let mut narrowed = Trial::with_grants_of(&plan, subject);
            narrowed.ends_at_denial = true;
            use_everything(&mut narrowed).is_ok() && narrowed.seen.denials.is_empty()
        })
    };
    let (mut unused, mut untried) = (Vec::new(), 0);
    for name in subject.grants.keys() {
        let mut others = subject.grants.clone();
        others.remove(name);
        if is_unused(&others) {
            unused.push(format!("all of {name}"));
            continue;
        }
        let mut entries = entries(&subject.grants[name]);
        untried += entries.split_off(MOST_ENTRIES.min(entries.len())).len();
        for batch in entries.chunks(BATCH) {
            let found = side_by_side(batch, |&(list, entry)| {
                let mut rest = subject.grants.clone();
                forget(&mut rest[name], list, entry);
                is_unused(&rest).then(|| format!("{entry} in {name}.{list}"))
            });
            unused.extend(found.into_iter().flatten());
        }
    }
    if !unused.is_empty() {
        return Err(Finding::warn(
            format!("requested, but not used in this run: {}", some_of(unused)),
            "ask for it only when the configuration needs it, unless it serves a command or a rare event",
        ));
    }
    Ok(match untried {
        0 => "nothing was denied, and all that it asks for was used".into(),
        _ => {
            format!("nothing was denied; whether it uses its last {untried} entries was not tried")
        }
    })
}

fn use_everything(trial: &mut Trial) -> Outcome<()> {
    trial.come_up()?;
    let _ =
        without_fault(trial.call("command", |it| it.command("self-test", &serde_json::json!({}))))?;
    Ok(trial.exercise()?)
}

/// Each entry of a grant's lists, with the list's key.
fn entries(grant: &Value) -> Vec<(&'static str, &Value)> {
    let of = |list| grant[list].as_array().into_iter().flatten().map(move |entry| (list, entry));
    LISTS.into_iter().flat_map(of).collect()
}

/// Takes `entry` from a grant's `list`, and from the tables that may only name what is granted.
fn forget(grant: &mut Value, list: &str, entry: &Value) {
    let key = entry.as_str().map_or_else(|| entry.to_string(), String::from);
    for table in [list, "safe", "drive"] {
        match grant.get_mut(table) {
            Some(Value::Array(items)) => items.retain(|it| it != entry && it["address"] != *entry),
            Some(Value::Object(members)) => drop(members.remove(&key)),
            _ => {}
        }
    }
}
