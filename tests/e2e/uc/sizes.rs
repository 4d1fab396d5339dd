//! Calls that are too deep, too long or too large, in each encoding.

use serde_json::{Map, Value, json};

use super::Plant;
use super::client::{JSON, MESSAGE_PACK, Route, assert_has};
use crate::support::assert_contains;

const LAMP: &str = "[item]\n'unit:hall/lamp' = {}";

fn numbered(count: usize) -> Map<String, Value> {
    (0..count).map(|number| (format!("p{number}"), json!(1))).collect()
}

#[test]
fn a_parameter_beyond_a_limit_is_refused_even_as_text() {
    let plant = Plant::start(Route::Rpc, "", LAMP);
    let before = plant.site_file();
    let list = |entry: &str, count: usize| vec![entry; count].join(",");
    let deep = format!("{}1{}", "{\"a\":".repeat(100), "}".repeat(100));
    let ports = json!({ "port": list("1", 257) });
    for route in [Route::Rpc, Route::Direct] {
        for (method, params, limit) in [
            ("state", json!({ "p": "U", "g": "g".repeat(513) }), "512 bytes in g"),
            ("list", json!({ "x": list("description", 257) }), "256 names in x"),
            ("state_history", json!({ "i": list("a/b", 257) }), "256 names in i"),
            ("set_prop", json!({ "i": "hall/lamp", "v": numbered(257) }), "256 properties"),
            (
                "assign_driver",
                json!({ "i": "hall/lamp", "d": "bench.default", "c": ports }),
                "256 ports",
            ),
            ("write_modbus_port", json!({ "v": list("1", 16_385) }), "16384 entries"),
            ("exec_phi", json!({ "i": "bench", "c": "help", "a": deep }), "64 levels"),
        ] {
            plant.uc.over(route).fails(method, params, 11, limit);
        }
    }
    assert_eq!(plant.site_file(), before);
}

#[test]
fn a_body_beyond_a_limit_is_refused_before_its_key_is_looked_at() {
    let plant = Plant::start(Route::Rpc, "", LAMP);
    let uc = &plant.uc;
    let deep = (0..65).fold(json!(1), |inner, _| json!([inner]));
    for (body, limit) in [(deep, "64 levels"), (json!(vec![0; 16_385]), "16384 entries")] {
        for (path, media_type, bytes) in [
            ("/jrpc", JSON, body.to_string().into()),
            ("/jrpc", MESSAGE_PACK, rmp_serde::to_vec(&body).unwrap()),
            ("/uc-api/test", JSON, body.to_string().into()),
        ] {
            assert_contains(&uc.post(path, media_type, &bytes).decoded().to_string(), &[limit]);
        }
    }
    let no_key = json!({ "_error": "send a key in k; `dinrail key add` makes one" });
    for form in 0..3 {
        assert_has(&uc.direct(form, "test", &numbered(64)).decoded(), no_key.clone());
        let refusal = uc.direct(form, "test", &numbered(65)).decoded();
        assert_contains(&refusal.to_string(), &["at most 64 parameters"]);
    }
}
