//! `state_history`, from a SQLite notifier.

use dinrail_control::unix_time;
use serde_json::{Value, json};

use super::Plant;
use super::client::{Route, column};
use crate::support::{assert_contains, wait_until};

const TABLES: &str = r#"
[item."sensor:tank/level"]
[item."sensor:tank/word"]
[notifier.db_1]
history = true
"#;

pub fn scenario(route: Route) -> Plant {
    let plant = Plant::start(route, "", TABLES);
    let (uc, level) = (&plant.uc, "sensor:tank/level");
    let ask = |item: &str, mut params: Value| {
        params["i"] = item.into();
        uc.call("state_history", params)
    };
    let began = unix_time();
    for (item, value) in [(level, "1500"), (level, "2567.8"), ("tank/word", "full")] {
        uc.done("update", json!({ "i": item, "s": 1, "v": value }));
        let stored = value.parse::<f64>().map_or(json!([value]), |number| json!([number]));
        wait_until("the state to be stored", || ask(item, json!({ "l": 1 }))["value"] == stored);
    }

    let lists = ask(level, json!({ "a": "db_1", "l": 2 }));
    assert_eq!([&lists["status"], &lists["value"]], [&json!([1, 1]), &json!([1500.0, 2567.8])]);
    let times = [0, 1].map(|at| lists["t"][at].as_f64().unwrap());
    assert!([began - 1e-3, times[0], times[1], unix_time()].is_sorted(), "{lists}");
    let rows = ask(level, json!({ "g": "dict", "l": 1, "x": "value" }));
    assert_eq!(column(&rows, "value"), json!([2567.8]));
    assert_eq!(Vec::from_iter(rows[0].as_object().unwrap().keys()), ["t", "value"]);
    assert_eq!(ask(level, json!({ "e": "1W" })), json!({ "t": [] }));
    let carried = ask(level, json!({ "s": "2100-01-01T01:00:00+01:00", "t": "iso" }));
    let expected =
        json!({ "t": ["2100-01-01T00:00:00.000000+00:00"], "status": [1], "value": [2567.8] });
    assert_eq!(carried, expected);

    // An interval that begins after the last state has only that.
    let both = "tank/level,sensor:tank/word";
    let filled = || ask(both, json!({ "w": "1S:k:2", "s": "5S" }));
    let last = |lists: &Value, key: &str| lists[key].as_array().unwrap().last().unwrap().clone();
    wait_until("the next interval", || last(&filled(), "tank/level/value") == 2.56);
    let filled = filled();
    assert_eq!(last(&filled, "sensor:tank/word/status"), 1);
    assert_eq!(filled["t"][1].as_f64().unwrap() - filled["t"][0].as_f64().unwrap(), 1.0);

    let chart = |options: &str| ask(level, json!({ "g": "chart", "c": options }));
    let line = chart("title=Level & more,tf=%Y!,width=640");
    assert_eq!(line["content_type"], "image/svg+xml");
    let image = line["data"].as_str().unwrap();
    assert_contains(
        image,
        &["<svg width=\"640\"", "Level &amp; more", level, "2000", "!", "</svg>"],
    );
    let rectangles = |chart: Value| chart["data"].as_str().unwrap().matches("<rect").count();
    assert_eq!(rectangles(chart("type=bar")), rectangles(chart("style=Dark")) + 2);

    for (params, code, words) in [
        (json!({ "i": level, "g": "chart", "c": "out=png" }), 14, "SVG only"),
        (json!({ "i": both }), 11, "several items"),
        (json!({ "i": level, "s": "noon" }), 11, "not a time"),
        (json!({ "i": level, "a": "db_2" }), 1, "db_1"),
        (json!({ "i": "sensor:tank/none" }), 1, "no item"),
    ] {
        uc.fails("state_history", params, code, words);
    }
    uc.done("destroy", json!({ "i": level }));
    assert!(ask(level, json!({}))["value"].as_array().unwrap().contains(&json!(2567.8)));
    plant
}
