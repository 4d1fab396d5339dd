use dinrail_sdk::testing::{self, Bench, Files, Rig, Scripted};
use dinrail_sdk::{Error, Value, json};

use crate::Sysfs;

/// A provider with one channel `x` on the file `f`, which holds `text`.
fn single(mut file: Value, text: &str) -> (Scripted<Files>, Rig<Sysfs>) {
    let bench = Bench::new();
    bench.sysfs("files").set("f", text);
    (file["name"], file["path"]) = ("x".into(), "f".into());
    let mut rig = bench.start(json!({ "files": [file] })).unwrap();
    rig.scan().unwrap();
    (bench.sysfs("files"), rig)
}

#[test]
fn numbers_are_scaled_and_anything_else_is_a_fault() {
    for (file, text, expected) in [
        (json!({ "scale": 0.001 }), "-1500\n", Ok(-1.5)),
        (json!({ "scale": 2, "offset": 4 }), "0x10\n", Ok(36.0)),
        (json!({ "field": 1 }), "0.5  0.25 0.1\n", Ok(0.25)),
        (json!({ "field": 3 }), "0.5 0.25 0.1\n", Err("f has no field 3")),
        (json!({}), "", Err("f holds ``, not a number")),
        (json!({}), "nan", Err("f holds `nan`, not a number")),
    ] {
        assert_eq!(single(file, text).1.analog("x"), expected);
    }
}

#[test]
fn states_are_read_by_their_texts() {
    let words = json!({ "type": "digital", "on": "up", "off": "down" });
    let inverted = json!({ "type": "digital", "on": "0", "off": "1" });
    for (file, text, expected) in [
        (json!({ "type": "digital" }), "0\n", Some(false)),
        (json!({ "type": "digital" }), "255\n", Some(true)),
        (words.clone(), "up\n", Some(true)),
        (words, "dormant\n", None),
        (inverted.clone(), "0", Some(true)),
        (inverted, "2", None),
    ] {
        assert_eq!(single(file, text).1.digital("x").ok(), expected, "{text}");
    }
}

#[test]
fn numbers_are_written_as_the_kernel_wants_them() {
    for (file, value, expected) in [
        (json!({ "output": true }), 2.5, "3"),
        (json!({ "output": true }), -0.2, "0"),
        (json!({ "output": true, "scale": 0.1, "offset": 4 }), 4.3, "3"),
        (json!({ "output": true, "decimals": 2 }), -1.234, "-1.23"),
        (json!({ "output": true, "decimals": 2 }), -0.001, "0.00"),
    ] {
        let (files, mut rig) = single(file, "");
        rig.set_analog("x", value);
        rig.scan().unwrap();
        assert_eq!(files.get("f").unwrap(), expected);
    }
}

#[test]
fn an_output_is_written_on_change_after_a_failure_and_at_each_safe_state() {
    let (files, mut rig) = single(json!({ "type": "digital", "output": true }), "1");
    let written = || files.take_writes().into_iter().map(|(_, text)| text).collect::<Vec<_>>();
    assert_eq!(written(), ["0"]);
    rig.safe_state().unwrap();
    assert_eq!(written(), ["0"]);

    // A write that timed out may have happened, so going back to the old value needs a write too.
    files.fail(Error::Timeout);
    rig.set_digital("x", true);
    rig.scan().unwrap();
    files.recover();
    rig.set_digital("x", false);
    rig.scan().unwrap();
    assert!(rig.fault("x").is_some());
    rig.scan().unwrap();
    assert_eq!((written(), rig.fault("x")), (vec!["0".into()], None));
}

#[test]
fn a_file_that_comes_and_goes_faults_only_its_own_channel() {
    let bench = Bench::new();
    let files = bench.sysfs("files");
    files.set("a", "1");
    let config = json!({ "files": [{ "name": "b", "path": "b" }, { "name": "a", "path": "a" }] });
    let mut rig = bench.start::<Sysfs>(config).unwrap();
    for _ in 0..2 {
        rig.scan().unwrap();
        assert_eq!((rig.analog("a"), rig.analog("b")), (Ok(1.0), Err("b does not exist")));
        files.set("b", "2");
        rig.scan().unwrap();
        assert_eq!(rig.analog("b"), Ok(2.0));
        files.remove("b");
    }
}

#[test]
fn a_denied_file_keeps_the_provider_from_starting() {
    let started = Bench::new().start::<Sysfs>(json!({ "files": [{ "name": "a", "path": "a" }] }));
    assert!(matches!(started, Err(Error::Denied(_))));
}

#[test]
fn the_request_gives_the_texts_for_off_and_zero() {
    let files = json!([
        { "name": "a", "path": "in/a" },
        { "name": "b", "path": "b", "output": true, "type": "digital", "on": "0", "off": "1" },
        { "name": "c", "path": "c", "output": true, "scale": 0.5, "offset": -10 },
    ]);
    let expected = json!({ "sysfs": null, "read": ["in/a"], "write": ["b", "c"], "safe": { "b": "1", "c": "20" } });
    assert_eq!(testing::requests::<Sysfs>(json!({ "files": files })).unwrap()[0].grant, expected);
}

#[test]
fn a_wrong_file_is_refused_at_its_key() {
    for (file, key) in [
        (json!({ "name": "b", "path": "a", "output": true }), "/path"),
        (json!({ "name": "b", "path": "/sys/x" }), "/path"),
        (json!({ "name": "b", "path": "x/../y" }), "/path"),
        (json!({ "name": "b", "path": "hwmon*/temp" }), "/path"),
        (json!({ "name": "b", "path": "b", "scale": 0 }), "/scale"),
        (json!({ "name": "b", "path": "b", "on": "up" }), "/on"),
        (json!({ "name": "b", "path": "b", "type": "digital", "on": "0" }), ""),
    ] {
        let problems = testing::problems::<Sysfs>(
            json!({ "files": [{ "name": "a", "path": "a", "output": true }, file] }),
        );
        assert!(
            matches!(&problems[..], [(path, _)] if *path == format!("/files/1{key}")),
            "{file}: {problems:?}"
        );
    }
}

#[test]
fn a_code_for_no_reading_is_a_fault() {
    let ranged = json!({ "min": 0, "max": 1000 });
    let wide = json!({ "no-value": ["0xffffffffffffffff"] });
    for (file, text, expected) in [
        (json!({ "scale": 0.001, "no-value": [85000] }), "85000\n", Err("it gives 85000")),
        (json!({ "scale": 0.5, "no-value": [85000] }), "85002\n", Ok(42501.0)),
        (json!({ "no-value": [-99.9] }), "-99.9", Err("it gives -99.9")),
        (wide.clone(), "18446744073709551615", Err("no value")),
        (wide, "18446744073709551614", Ok(u64::MAX as f64)),
        (json!({ "scale": 0.001, "valid": [-40, 125] }), "-273150", Err("below -40")),
        (json!({ "scale": 0.001, "valid": [-40, 125] }), "125000", Ok(125.0)),
        (ranged.clone(), "-1", Err("gives -1")),
        (ranged.clone(), "0xffff", Err("gives 65535")),
        (ranged.clone(), "-2147483648", Err("gives -2147483648")),
        (ranged, "1001", Ok(1001.0)),
        (json!({ "min": 5, "max": 100 }), "0", Ok(0.0)),
        (json!({}), "65535", Ok(65535.0)),
        (json!({ "max": 1000, "no-value": [] }), "65535", Ok(65535.0)),
    ] {
        match (single(file, text).1.analog("x"), expected) {
            (Err(reason), Err(words)) => assert!(reason.contains(words), "{reason}"),
            (read, expected) => assert_eq!(read, expected, "{text}"),
        }
    }
}
