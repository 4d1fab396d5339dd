//! A debt whose provider is gone, for the front ends to show.

use crate::modbus_peer::Pymodbus;
use crate::support::{ROOMY, Rig, assert_contains, wait_until};

/// Adds the provider `skid` to the running site and switches its pump on. Then it silences the
/// device and removes the provider. `start` brings the device back.
pub fn run_up_a_debt(rig: &Rig, device: &mut Pymodbus) {
    let site = std::fs::read_to_string(rig.path("site.toml")).unwrap();
    let skid = format!(
        r#"
        [provider.skid]
        plugin = "modbus"
        {ROOMY}config.points = [{{ name = "pump", at = "c0", output = true }}]
        [provider.skid.grant.link]
        modbus = "{}"
        reply-timeout = "3s"
        write = ["c0"]
        safe = {{ c0 = 0 }}
        "#,
        device.address
    );
    rig.write("site.toml", site.clone() + &skid).dinrail(&["reload"]).exits(0);
    wait_until("the pump to take a value", || {
        rig.dinrail(&["set", "skid.pump", "on"]).code == Some(0)
    });
    device.wait_for(1, "c0", 1);
    device.tell("stop");
    let reload = rig.write("site.toml", site).dinrail(&["reload"]);
    assert_contains(&(reload.stdout + &reload.stderr), &["removed", "skid"]);
}
