//! A stop outranks a start, a reload and a restart of the host.

use std::fs;
use std::process::Stdio;

use super::*;
use crate::support::ROOMY;

/// While the file `slow` exists, no `fsync` returns. The file `syncing` shows that one has begun.
const SLOW_DISK: &str = r#"
int fsync(int file) {
    if (!access("slow", F_OK)) close(creat("state/syncing", 0600));
    while (!access("slow", F_OK)) usleep(10000);
    return 0;
}"#;

#[test]
fn the_last_of_a_start_and_a_stop_wins_however_slow_the_disk() {
    let plant = Plant::new();
    plant.site(&format!("scan.start = 'stop'\n{}", plant.pumps("skid", "c0", &[("pump", "c0")])));
    let mut host = Running::spawn(plant.rig.preloaded(SLOW_DISK, &["run", "site.toml", "--json"]));
    host.wait_for_state("skid", "running");
    plant.rig.write("slow", "");
    let order = |mode| plant.rig.command(&[mode]).stdout(Stdio::null()).spawn().unwrap();
    let start = order("start");
    wait_until("the disk to be busy", || plant.rig.path("state/syncing").exists());
    plant.wait_for_coil(0, 1);
    let stop = order("stop");
    plant.wait_for_coil(0, 0);
    plant.device.take_requests();

    fs::remove_file(plant.rig.path("slow")).unwrap();
    for mut command in [start, stop] {
        assert!(command.wait().unwrap().success());
    }
    plant.assert_nothing_comes_on();
    host.terminate().exits(0);
    plant.site(&plant.pumps("skid", "c0", &[("pump", "c0")]));
    let _host = plant.rig.run();
    assert_eq!(plant.status()["mode"], "stop");
}

#[test]
fn a_stop_by_on_fault_outlasts_the_run_and_a_shutdown_is_no_stop() {
    let rig = Rig::new();
    let table =
        rig.guest_table("pump", "trap-in-read-inputs", &format!("{ROOMY}on-fault = 'stop'\n"));
    let mode = |host: &mut Running| host.wait_for_event(json!({ "event": "mode" }))["mode"].clone();
    rig.site(&table).run().terminate().exits(0);
    let mut host = rig.run();
    assert_eq!(mode(&mut host), "run");
    rig.set("pump/trigger", "1");
    host.wait_for_event(json!({ "event": "mode", "mode": "stop" }));
    host.terminate().exits(0);
    assert_eq!(mode(&mut rig.set("pump/trigger", "0").run()), "stop");
}

#[test]
fn a_stop_reaches_a_provider_whose_successor_waits_for_a_device() {
    let (plant, gained) = (Plant::new(), Plant::new());
    let wedge = gained.device.health().wedge();
    let site = plant.skid(PUMP, COILS);
    let _host = plant.run_pump(&site);
    let address = gained.device.address();
    plant.site(&format!(
        "{site}grant.more = {{ modbus = 'tcp:{address}', reply-timeout = '30s', {COILS} }}"
    ));
    let mut reload =
        plant.rig.command(&["reload"]).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the swap to wait", || gained.device.health().stuck() > 0);
    // From the commit on, only the new site applies.
    assert!(plant.status()["providers"][0]["grants"]["more"].is_object());
    plant.ask("stop");
    plant.wait_for_coil(0, 0);
    drop(wedge);
    reload.wait().unwrap();
}

#[test]
fn a_reload_to_a_far_shorter_period_loses_no_scan_process() {
    let plant = Plant::new();
    let site = |period| {
        format!("scan.period = '{period}'\n{}", plant.pumps("skid", "c0", &[("pump", "c0")]))
    };
    plant.rig.write("site.toml", site("2s"));
    let mut host = plant.run(&[0]);
    plant.rig.write("site.toml", site("20ms"));
    plant.reload();
    wait_until("a hundred scans", || plant.status()["scans"].as_u64() > Some(100));
    assert!(host.events().iter().all(|event| event["event"] != "lost"));
}
