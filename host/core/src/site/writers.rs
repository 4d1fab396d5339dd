//! One output, line, file or register has one writer.

use std::collections::HashMap;

use super::{Link, Problem, Provider};
use crate::grant::modbus::Port;
use crate::grant::{Grant, Scope};

pub(super) fn conflicts(providers: &[Provider], links: &[Link], ports: &[Port]) -> Vec<Problem> {
    let grants: Vec<&Grant> = providers.iter().flat_map(|provider| &provider.grants).collect();
    let mut problems = Vec::new();
    for (index, grant) in grants.iter().enumerate() {
        problems.extend(grants[..index].iter().find_map(|earlier| {
            disputed_port(earlier, grant).or_else(|| shared_output(earlier, grant))
        }));
    }
    for (index, port) in ports.iter().enumerate() {
        problems.extend(port.conflict(&grants, &ports[..index]));
    }

    let mut targets = HashMap::new();
    for link in links {
        if let Some(earlier) = targets.insert(&link.to, link) {
            problems.push(link.to_place.problem(
                format!(
                    "{} already has a writer, the link at line {}",
                    link.to, earlier.place.line
                ),
                "remove one of the two links: an output has one writer",
            ));
        }
    }
    problems
}

/// Modbus grants may share a serial port, but only if they agree on its settings.
fn disputed_port(earlier: &Grant, later: &Grant) -> Option<Problem> {
    let (Scope::Modbus(first), Scope::Modbus(second)) = (&earlier.scope, &later.scope) else {
        return None;
    };
    let [port, ours, theirs] = second.disputed_port(first)?;
    let (earlier, later) = (&earlier.origin, &later.origin);
    Some(later.place.problem(
        format!(
            "{later}: {port} is set to {ours} here, but to {theirs} by {earlier} at line {}",
            earlier.place.line
        ),
        "give both grants the same settings, or use another port",
    ))
}

fn shared_output(earlier: &Grant, later: &Grant) -> Option<Problem> {
    let what = later.scope.shared_output(&earlier.scope)?;
    let (earlier, later) = (&earlier.origin, &later.origin);
    Some(later.place.problem(
        format!("{later}: {what} already has a writer, {earlier} at line {}", earlier.place.line),
        "remove it from one of the two grants",
    ))
}
