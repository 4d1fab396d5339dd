//! The two commands that every provider answers. Its own are never run: the kit cannot know what they do.

use serde_json::{Value, json};

use super::report::{Finding, Outcome, some_of};
use super::subject::Subject;
use super::trial::{Drive, SETTLE, Trial, without_fault};

const HELP: &str = r#"answer {"commands": [{"name": "…", "summary": "…"}]}"#;
const SELF_TEST: &str =
    r#"answer {"ok": true, "faults": []}, with a channel and a reason for each fault"#;

pub fn check(subject: &Subject) -> Outcome {
    let mut trial = Trial::running(subject)?;
    trial.scans(SETTLE, Drive::Off)?;
    let mut ask =
        |name: &str| without_fault(trial.call("command", |it| it.command(name, &json!({}))));
    let refused = |name, fix| {
        move |error: dinrail_host::grant::DeviceError| {
            Finding::fail(format!("{name} failed: {}", error.describe()), fix)
        }
    };

    let help = ask("help")?.map_err(refused("help", HELP))?;
    let name = |command: &Value| {
        command["summary"].as_str().and(command["name"].as_str()).map(String::from)
    };
    let names: Option<Vec<_>> =
        help["commands"].as_array().and_then(|all| all.iter().map(name).collect());

    let result = ask("self-test")?.map_err(refused("self-test", SELF_TEST))?;
    if !result["ok"].is_boolean() {
        return Err(Finding::fail(format!("self-test answered {result}"), SELF_TEST));
    }
    if ask("no-such-command")?.is_ok() {
        return Err(Finding::fail(
            "it accepts a command that it does not have",
            "return the error invalid",
        ));
    }
    let names = names.ok_or_else(|| Finding::warn(format!("help answered {help}"), HELP))?;
    if result["ok"] == false {
        return Err(Finding::warn(
            format!("self-test finds faults on the simulated devices: {}", result["faults"]),
            "see whether a real device would give them too",
        ));
    }
    Ok(format!("self-test passes, and help lists {}", some_of(names)))
}
