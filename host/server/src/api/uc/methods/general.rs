//! Keys, tokens and the host.

use dinrail_control::{Caller, Pattern, Role, unix_time};
use serde_json::{Value as Json, json};

use crate::api::uc::call::Call;
use crate::api::uc::outcome::{Answer, Code, Outcome, Refusal, data, done, fields};

super::methods! {
    test("") Any Quick,
    login("u p a") Any Quick,
    logout("") Any Quick,
    save("") Master Slow,
}

fn test(call: &Call) -> Outcome {
    let version = env!("CARGO_PKG_VERSION");
    let parts = version.split(['.', '-']).take(3).filter_map(|part| part.parse::<u64>().ok());
    let scan = call.control().scan();
    Ok(Answer::Done(fields(json!({
        "acl": rights(&call.caller),
        "db_update": 1,
        "debts": call.control().debts(&call.caller),
        "debug": false,
        "file_management": false,
        "layout": "enterprise",
        "mode": scan.mode,
        "polldelay": scan.period_us as f64 / 1e6,
        "product_build": parts.fold(0, |build, part| build * 1000 + part),
        "product_code": "uc",
        "product_name": "dinrail",
        "setup_mode": false,
        "system": call.host_name()?,
        "time": unix_time(),
        "uptime": call.control().uptime().as_secs(),
        "version": version,
    }))))
}

fn rights(caller: &Caller) -> Json {
    let master = caller.needs(Role::Admin).is_ok();
    let mut rights = json!({ "key_id": caller.name(), "master": master });
    let Some(key) = caller.key().filter(|_| !master) else { return rights };
    let names = |patterns: &[Pattern]| Vec::from_iter(patterns.iter().map(Pattern::to_string));
    let (mut written, mut read) = (names(&key.groups), names(&key.read_groups));
    if written.is_empty() && read.is_empty() {
        written.push("#".into());
    }
    if key.role == Role::Viewer {
        read.append(&mut written);
    }
    for (patterns, suffix) in [(written, ""), (read, "_ro")] {
        let is_item = |pattern: &String| pattern.contains(':') && !pattern.contains(['#', '+']);
        let (items, groups): (Vec<_>, Vec<_>) = patterns.into_iter().partition(is_item);
        rights[format!("items{suffix}")] = items.into();
        rights[format!("groups{suffix}")] = groups.into();
    }
    rights["sysfunc"] = false.into();
    rights["allow"] =
        json!({ "cmd": false, "lock": false, "device": caller.needs_devices().is_ok() });
    rights
}

/// There are no users but the keys: a user is a key's name, and the password its secret.
fn login(call: &Call) -> Outcome {
    let (caller, user) = (&call.caller, call.text("u")?);
    if user.as_ref().is_some_and(|user| user != caller.name()) {
        return Err(Refusal::new(Code::Denied, "u must be the name of the key whose secret is p"));
    }
    let token = match caller.has_token() {
        true => call.secret.clone(),
        false => call.api.log_in(caller, &call.peer)?,
    };
    let mut session = fields(json!({ "key": caller.name(), "token": token }));
    session.extend(user.map(|user| ("user".into(), user.into())));
    data(session)
}

fn logout(call: &Call) -> Outcome {
    call.control().log_out(&call.caller)?;
    done()
}

pub(super) fn save(call: &Call) -> Outcome {
    call.control().save(&call.caller)?;
    done()
}
