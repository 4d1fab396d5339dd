//! Units' actions. One that is refused or fails is still a successful call: its status tells.

use std::time::Duration;

use dinrail_control::Error;
use dinrail_control::eva::{Table, loose};
use dinrail_control::items::{ActionRequest, ActionStatus, Target, Uuid};
use dinrail_control::limits::UC_WAIT;
use serde_json::Value as Json;

use super::states::{self, Filter};
use crate::api::uc::call::Call;
use crate::api::uc::outcome::{Answer, Outcome, Refusal, data, done};
use crate::eva;

super::methods! {
    action("i s v w u p q") Write Quick,
    action_toggle("i w u p q") Write Quick,
    result("u i g s") Read Quick,
    terminate("u i") Write Quick,
    kill("i") Write Quick,
    q_clean("i") Write Quick,
    enable_actions("i") Write Quick,
    disable_actions("i") Write Quick,
}

fn action(call: &Call) -> Outcome {
    let target = call.read("s", "a status or its label", |status| {
        let label = || status.as_str().map(|label| Target::Label(label.into()));
        let number = status.as_bool().map(i32::from).or_else(|| loose::whole(status));
        number.map(Target::Status).or_else(label)
    })?;
    let present = || -> Outcome<Target> {
        let state = call.control().item(&call.caller, &call.unit()?)?;
        Ok(Target::Status(state.unit.map_or(state.status, |unit| unit.target_status)))
    };
    act(call, target.map_or_else(present, Ok)?)
}

fn action_toggle(call: &Call) -> Outcome {
    act(call, Target::Label("toggle".into()))
}

fn act(call: &Call, target: Target) -> Outcome {
    let mut request = ActionRequest::new(target);
    (request.value, request.priority, request.id) =
        (states::value(call)?, call.whole("p")?, uuid(call)?);
    // An action reaches its unit within this call, so `q` never runs out.
    let (wait, _) = (call.seconds("w")?.unwrap_or_default(), call.seconds("q")?);
    let action = call.control().act(&call.caller, &call.unit()?, request, Duration::ZERO)?;
    Ok(Answer::Action(action.into(), wait.min(UC_WAIT)))
}

fn uuid(call: &Call) -> Outcome<Option<Uuid>> {
    call.read("u", "a UUID", |id| id.as_str()?.parse().ok())
}

fn result(call: &Call) -> Outcome {
    let (control, caller) = (call.control(), &call.caller);
    if let Some(id) = uuid(call)? {
        return data(eva::action(&control.action(caller, id)?));
    }
    let unit = call.get("i").map(|_| call.unit()).transpose()?;
    unit.iter().try_for_each(|unit| control.item(caller, unit).map(drop))?;
    let stage = call.read("s", "Q, R or F", |stage| {
        stage.as_str()?.parse().ok().filter(|stage: &char| "QRF".contains(*stage))
    })?;
    let (groups, mut actions) = (Filter::of(call)?, control.actions(caller));
    actions.retain(|action| {
        let is_at = |stage| match action.status {
            status if status.is_final() => stage == 'F',
            ActionStatus::Running => stage == 'R',
            _ => stage == 'Q',
        };
        groups.picks(&action.item)
            && unit.as_ref().is_none_or(|unit| *unit == action.item)
            && stage.is_none_or(is_at)
    });
    data(Json::from_iter(actions.iter().map(eva::action)))
}

fn terminate(call: &Call) -> Outcome {
    let (control, caller) = (call.control(), &call.caller);
    let running = || -> Outcome<Uuid> {
        let unit = call.unit()?;
        control.permitted(caller, &format!("terminate {unit}"), caller.needs_write(&unit))?;
        let mut actions = control.actions(caller).into_iter();
        let running = actions.find(|it| it.item == unit && it.status == ActionStatus::Running);
        Ok(running.ok_or_else(|| Error::NotFound(format!("{unit} runs no action")))?.id)
    };
    let id = uuid(call)?.map_or_else(running, Ok)?;
    control.terminate(caller, id).map_err(Refusal::failed_if_busy).and_then(|()| done())
}

fn kill(call: &Call) -> Outcome {
    let (control, unit) = (call.control(), call.unit()?);
    let all_ended = control.kill(&call.caller, &unit)?;
    let options = control.item_definition(&call.caller, &unit)?.options;
    let denied = !all_ended || options.get("allow-termination") == Some(&Json::Bool(false));
    Ok(Answer::Done(Table::from_iter(denied.then(|| ("pt".into(), "denied".into())))))
}

fn q_clean(call: &Call) -> Outcome {
    call.control().clear_queue(&call.caller, &call.unit()?)?;
    done()
}

fn enable_actions(call: &Call) -> Outcome {
    enable(call, true)
}

fn disable_actions(call: &Call) -> Outcome {
    enable(call, false)
}

fn enable(call: &Call, enabled: bool) -> Outcome {
    let switched = call.control().enable_actions(&call.caller, &call.unit()?, enabled);
    switched.map_err(Refusal::failed_if_busy).and_then(|()| done())
}
