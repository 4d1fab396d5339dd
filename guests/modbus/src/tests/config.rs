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
