//! Rows become outputs only when asked, and get no safe value that was not.

use std::fs;

use dinrail_host::grant::modbus::Table::{Coils, HoldingRegisters};
use dinrail_sim::ModbusDevice;
use serde_json::json;

use super::{METER, POINTS, checked, import, imported, is_refused};
use crate::support::board::with_roomy_budgets;
use crate::support::wait_until;

#[test]
fn a_set_point_is_left_alone_and_a_stated_safe_value_is_written() {
    let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
    device.set(HoldingRegisters, 0, &[2304]);
    device.set(HoldingRegisters, 10, &[43]);
    let target = format!("--set link.modbus=tcp:{}", device.address());
    let (rig, finished) =
        import(POINTS, METER, &format!("{target} --output set-point --output pump=on"));
    finished.exits(0);
    assert_eq!(checked(&rig)["safe"], json!({ "pump": true, "set-point": "hold" }));

    rig.write("site.toml", with_roomy_budgets(&fs::read_to_string(rig.path("site.toml")).unwrap()));
    let mut host = rig.run();
    host.wait_for_value("io.voltage", 2304.0 * 0.1);
    wait_until("the pump's safe value", || device.get(Coils, 0) == 1);
    host.terminate().exits(0);
    rig.dinrail(&["safe", "site.toml"]).exits(0);
    assert_eq!((device.get(HoldingRegisters, 10), device.get(Coils, 0)), (43, 1));
}

#[test]
fn the_grant_has_each_safe_value_as_its_point_encodes_it() {
    let table = "name,at,type,order,bit,scale,offset,raw,min,max,output,safe\n\
        a,h0,i16,,,0.5,10,,-50,50,yes,-2.5\n\
        b,h1,f32,cdab,,,,,,,yes,123.456\n\
        c,h3,,,,,,\"[6400, 32000]\",0,100,yes,50\n\
        d,h4,,,3,,,,,,yes,off\n\
        e,h5,,,,,,,,,yes,\n\
        f,h6,,,,,,,,,yes,0";
    let (rig, finished) = import(POINTS, table, "");
    finished.exits(0);
    checked(&rig);
    let site: toml_edit::DocumentMut =
        fs::read_to_string(rig.path("site.toml")).unwrap().parse().unwrap();
    let safe = site["provider"]["io"]["grant"]["link"]["safe"].to_string();
    let words = r#"{ h0 = 65511, h1 = 59769, h2 = 17142, h3 = 19200, h6 = 0, h4-5 = "hold" }"#;
    assert_eq!(safe.trim(), words);
}

#[test]
fn an_output_that_cannot_be_one_is_refused() {
    for (flag, cause) in [
        ("voltage", "map:2: it is read-only"),
        ("pumb", "did you mean \"pump\"?"),
        ("pump=5", "map:7: a digital output is safe on or off"),
        ("pump=maybe", "no safe value"),
    ] {
        is_refused(POINTS, METER, &format!("--output {flag}"), &[cause]);
    }
    is_refused(POINTS, "name,address\na,30001\nb,30002", "--output a", &["map:2: i0 is read-only"]);
    is_refused(POINTS, "name,address,type\na,40001,date", "--output a", &["map:2: a: \"date\""]);
    let limited = "name,address,min,max\na,40001,10,30";
    is_refused(POINTS, limited, "--output a=5", &["map:2", "10"]);
    assert_eq!(imported(POINTS, limited, "--output a=10")["safe"], json!({ "a": 10.0 }));
}
