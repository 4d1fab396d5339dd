//! Device templates.

use dinrail_control::eva::{Deployment, Notation, Template, loose};
use serde_json::{Value as Json, json};

use crate::api::uc::call::Call;
use crate::api::uc::outcome::{Outcome, data, done};

super::methods! {
    list_device_tpl("") Device Quick,
    deploy_device("t c save") Device Slow,
    update_device("t c save") Device Slow,
    undeploy_device("t c save") Device Slow,
}

fn list_device_tpl(call: &Call) -> Outcome {
    let row = |Template { name, notation, .. }| json!({ "name": name, "type": if notation == Notation::Json { "JSON" } else { "YAML" } });
    data(Json::from_iter(call.control().templates(&call.caller)?.into_iter().map(row)))
}

fn deploy_device(call: &Call) -> Outcome {
    apply(call, Deployment::Deploy)
}

fn update_device(call: &Call) -> Outcome {
    apply(call, Deployment::Update)
}

fn undeploy_device(call: &Call) -> Outcome {
    apply(call, Deployment::Undeploy)
}

fn apply(call: &Call, deployment: Deployment) -> Outcome {
    let variables = call.read("c", "a table, or text such as A=1,B=2", loose::variables)?;
    call.control().deploy(
        &call.caller,
        deployment,
        &call.need("t")?,
        &variables.unwrap_or_default(),
    )?;
    done()
}
