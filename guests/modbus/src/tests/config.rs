use dinrail_sdk::{json, testing};

use crate::Modbus;

#[test]
fn the_request_is_the_narrowest_grant_with_raw_safe_values() {
    let points = json!([
        { "name": "a", "at": "d0" },
        { "name": "b", "at": "i0", "type": "f32" },
        { "name": "c", "at": "i3" },
        { "name": "d", "at": "c1", "output": true },
        { "name": "e", "at": "c0", "output": true },
        { "name": "f", "at": "h0x10", "output": true, "type": "i32", "order": "cdab", "scale": 0.1, "offset": -40 },
        { "name": "g", "at": "h18", "output": true, "bit": 2 },
    ]);
    let grant = |gap| {
        testing::requests::<Modbus>(json!({ "points": points, "max-gap": gap }))
            .unwrap()
            .remove(0)
            .grant
    };
    let expected = json!({
        "modbus": null,
        "read": ["d0", "i0-1", "i3"],
        "write": ["c0-1", "h16-18"],
        "safe": { "c0-1": 0, "h16": 400, "h17-18": 0 },
    });
    assert_eq!(grant(0), expected);
    assert_eq!(grant(1)["read"], json!(["d0", "i0-3"]));
}

#[test]
fn the_request_covers_factors_strings_shared_registers_and_the_watchdog() {
    let config = json!({
        "points": [
            { "name": "a", "at": "i0", "scale-factor": "i3" },
            { "name": "b", "at": "i10", "scale-factor": "i900" },
            { "name": "c", "at": "h0", "output": true, "type": "u8", "offset": -1 },
            { "name": "d", "at": "h0", "output": true, "type": "u8", "byte": "high", "offset": -2 },
        ],
        "strings": [{ "name": "serial", "at": "i20", "registers": 4 }],
        "probe": "d7",
        "watchdog": { "timeout": "1s", "reset": [{ "at": "h9", "value": 1 }], "tripped": { "at": "d8" } },
    });
    let expected = json!({
        "modbus": null,
        "read": ["d7-8", "i0-3", "i10", "i20-23", "i900"],
        "write": ["h0", "h9"],
        "safe": { "h0": 0x0201, "h9": "hold" },
    });
    assert_eq!(testing::requests::<Modbus>(config).unwrap()[0].grant, expected);
}

#[test]
fn a_wrong_watchdog_probe_or_string_is_refused_at_its_key() {
    let feed = |at, value| json!({ "watchdog": { "timeout": "1s", "feed": [{ "at": at, "value": value }] } });
    for (mut config, path) in [
        (feed("c0", 1), "/watchdog/feed/0/at"),
        (feed("i0", 1), "/watchdog/feed/0/at"),
        (feed("c1", 2), "/watchdog/feed/0/value"),
        (json!({ "watchdog": { "timeout": "1s" }, "refresh": "0s" }), "/watchdog"),
        (json!({ "probe": "40001" }), "/probe"),
        (
            json!({ "strings": [{ "name": "a", "at": "h0", "registers": 0 }] }),
            "/strings/0/registers",
        ),
    ] {
        config["points"] = json!([{ "name": "pump", "at": "c0", "output": true }]);
        let problems = testing::problems::<Modbus>(config);
        assert!(matches!(&problems[..], [(at, _)] if at == path), "{path}: {problems:?}");
    }
}

#[test]
fn a_wrong_point_is_refused_at_its_key() {
    for (mut point, key) in [
        (json!({ "at": 40001 }), "at"),
        (json!({ "at": "h65535", "type": "u32" }), "at"),
        (json!({ "at": "h1", "output": true }), "at"),
        (json!({ "at": "h1", "output": true, "bit": 0 }), "at"),
        (json!({ "at": "h2", "output": true, "bit": 8, "order": "badc" }), "at"),
        (json!({ "at": "i0", "output": true }), "output"),
        (json!({ "at": "h9", "bit": 16 }), "bit"),
        (json!({ "at": "c0", "bit": 0 }), "bit"),
        (json!({ "at": "c0", "scale": 2 }), "scale"),
        (json!({ "at": "h9", "scale": 0 }), "scale"),
        (json!({ "at": "h9", "type": "float" }), "type"),
        (json!({ "at": "h9", "type": "f64" }), "type"),
        (json!({ "at": "h2", "output": true, "type": "u8" }), "at"),
        (json!({ "at": "h9", "bits": [4, 16] }), "bits"),
        (json!({ "at": "h9", "bits": [7, 4] }), "bits"),
        (json!({ "at": "h9", "type": "f32", "bits": [0, 3] }), "bits"),
        (json!({ "at": "h9", "byte": "high" }), "byte"),
        (json!({ "at": "h9", "raw": [0, 100], "min": 0 }), "raw"),
        (json!({ "at": "h9", "raw": [0, 100], "min": 0, "max": 1, "scale": 2 }), "scale"),
        (json!({ "at": "h9", "scale-factor": "c0" }), "scale-factor"),
        (json!({ "at": "h9", "scale-factor": "h9" }), "scale-factor"),
        (json!({ "at": "h9", "scale-factor": "h8", "output": true, "offset": 1 }), "offset"),
        (json!({ "at": "h9", "valid": [2, 1] }), "valid"),
        (json!({ "at": "h9", "no-value": [6553.5] }), "no-value/0"),
        (json!({ "at": "h9", "no-value": [65536] }), "no-value/0"),
        (json!({ "at": "h9", "output": true, "no-value": [0] }), "no-value"),
        (json!({ "at": "h9", "output": true, "period": "1s" }), "period"),
    ] {
        point["name"] = "x".into();
        let points = json!([
            { "name": "a", "at": "h0", "type": "f32", "output": true },
            { "name": "b", "at": "h2", "bit": 0, "output": true },
            point,
        ]);
        let problems = testing::problems::<Modbus>(json!({ "points": points, "max-registers": 3 }));
        assert!(
            matches!(&problems[..], [(path, _)] if *path == format!("/points/2/{key}")),
            "{point}: {problems:?}"
        );
    }
}
