//! The three NEXUS providers. Expected values are the maker's worked examples.

mod bmc;
mod io;
mod power;
mod wire;

use dinrail_sim::http::{Request, Server};
use dinrail_sim::models::nexus::Nexus;
use serde_json::{Value, json};

use crate::support::board::{Board, check_example, conforms};

const ORIGIN: &str = "http://nexus.test";
const EXAMPLES: [(&str, &str); 3] = [
    ("nexus-io", include_str!("../../../../examples/nexus-io.toml")),
    ("nexus-bmc", include_str!("../../../../examples/nexus-bmc.toml")),
    ("nexus-power", include_str!("../../../../examples/nexus-power.toml")),
];

fn server(board: &Board) -> Server {
    board.simulation.bench().http(ORIGIN)
}

/// What another client gets. A request with a body is a `POST`.
fn ask(nexus: &Nexus, path: &str, body: Value) -> (u16, Value) {
    let reply = nexus.serve(&Request {
        method: if body.is_null() { "GET" } else { "POST" }.into(),
        path_and_query: path.into(),
        headers: Vec::new(),
        body: body.to_string().into(),
    });
    (reply.status, serde_json::from_slice(&reply.body).unwrap())
}

/// The `POST`s since the last look, each as its route and body.
fn posts(board: &Board) -> Vec<(String, Value)> {
    let requests = server(board).take_requests().into_iter().filter(|it| it.method == "POST");
    let route = |path: &str| path.splitn(6, '/').last().unwrap().to_owned();
    let parts =
        |it: Request| (route(&it.path_and_query), serde_json::from_slice(&it.body).unwrap());
    requests.map(parts).collect()
}

#[test]
fn the_examples_are_accepted() {
    EXAMPLES.iter().for_each(|(_, text)| check_example(text));
}

#[test]
fn each_passes_the_conformance_kit() {
    for ((id, text), provider) in EXAMPLES.into_iter().zip(["io", "board", "power"]) {
        conforms(id, text, &[provider]);
    }
}

#[test]
fn the_model_has_the_services_quirks() {
    let nexus = Nexus::default();
    nexus.insert("io", 3);
    nexus.insert("bmc", 0);
    let refuses = |path: &str, body, status, message: &str| {
        let (code, reply) = ask(&nexus, &format!("/api/{path}"), body);
        assert_eq!((code, &reply["message"]), (status, &json!(message)), "{path}");
    };
    refuses("io/0.9/", Value::Null, 400, "Version not compatible");
    refuses("io/1.0/3/reset", Value::Null, 404, "Not Found");
    refuses("io/1.0/4/input/values", Value::Null, 404, "Slot not found");
    refuses("io/1.0/3/notification/7", Value::Null, 404, "Pin out of range");
    refuses(
        "io/1.0/3/output/state",
        json!({ "pin": 1, "state": "high" }),
        400,
        "Power config missing",
    );
    let extra = json!({ "pin": 1, "mode": "analog", "x": 1 });
    refuses("io/1.0/3/input/mode", extra, 422, "Unprocessable Entity");
    let too_long = json!({ "pin": 1, "prescaler": 2, "time_on": 624, "period": 625 });
    refuses("io/1.0/3/output/pwm", too_long, 400, "Parameter validation failed");
    refuses("bmc/1.0/0/buzzer", json!({ "mode": 4, "duration": 0 }), 422, "duration out of range");
}
