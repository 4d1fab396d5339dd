//! A safe write that a device owes outlives the provider, the scan process and the run.

use std::fs;

use super::*;

/// The pump is on, its cable is cut, and its provider is gone from the site.
fn orphaned() -> (Plant, Running, String) {
    let plant = Plant::new();
    let mut host = plant.run_pump(&plant.skid(PUMP, COILS));
    assert_eq!(plant.status()["debts"], json!([]), "a provider that drives owes nothing yet");
    plant.cut_cable(&mut host);
    plant.site(&panel(&plant.rig));
    assert_contains(&plant.rig.dinrail(&["reload"]).exits(1).stderr, &["may not be safe"]);
    let id = only_debt(&plant);
    (plant, host, id)
}

#[track_caller]
fn only_debt(plant: &Plant) -> String {
    let status = plant.status();
    let [debt] = &status["debts"].as_array().unwrap()[..] else { panic!("{status}") };
    assert_eq!((&debt["provider"], &debt["grant"]), (&json!("skid"), &json!("link")));
    debt["id"].as_str().unwrap().into()
}

fn is_paid(plant: &Plant) {
    plant.wait_for_coil(0, 0);
    wait_until("the debt to go", || plant.status()["debts"] == json!([]));
}

#[test]
fn it_outlives_the_provider_and_the_scan_process_and_is_paid_when_the_device_returns() {
    let (plant, mut host, id) = orphaned();
    replace_scan_process(&mut host);
    assert_eq!(only_debt(&plant), id);
    assert_contains(&plant.ask("status"), &["NOT BE SAFE", &format!("dinrail dismiss {id}")]);
    plant.device.health().restore();
    is_paid(&plant);
    host.terminate().exits(0);
}

#[test]
fn it_fails_each_run_until_one_pays_it() {
    let (plant, host, id) = orphaned();
    assert_contains(&host.terminate().exits(1).stderr, &["skid: the outputs of grant link"]);
    let host = plant.rig.run();
    assert_eq!(only_debt(&plant), id);
    host.terminate().exits(1);

    let host = plant.rig.run();
    plant.device.health().restore();
    is_paid(&plant);
    host.terminate().exits(0);
}

#[test]
fn a_dismissed_one_is_neither_retried_nor_remembered() {
    let (plant, mut host, id) = orphaned();
    assert_contains(&plant.rig.dinrail(&["dismiss", "12345678"]).exits(2).stderr, &["no debt"]);
    plant.ask(&format!("dismiss {id}"));
    assert_contains(&plant.ask("audit"), &[&format!("dismiss the debt {id} to modbus tcp:")]);
    replace_scan_process(&mut host);
    assert_eq!(plant.status()["debts"], json!([]));
    host.terminate().exits(0);

    plant.device.health().restore();
    plant.rig.dinrail(&["run", "site.toml", "--for", "50ms"]).exits(0);
    assert_eq!(plant.level(0), 1);
}

#[test]
fn a_provider_that_takes_one_output_over_leaves_the_debt_on_the_other() {
    let (plant, mut host, id) = orphaned();
    plant.device.set(Table::Coils, 3, &[1]);
    plant.device.refuse(Table::Coils, 3..=3);
    plant.site(
        &(plant.skid(PUMP, "write = ['c0'], safe = { c0 = 0 }") + &link("skid.start", "skid.pump")),
    );
    plant.reload();
    plant.mend_cable(&mut host);
    host.wait_for_value("skid.pump", true);
    plant.writes();
    plant.wait_for_coil(0, 1);
    plant.writes();
    assert_eq!(only_debt(&plant), id);

    plant.device.refuse_nothing();
    plant.wait_for_coil(3, 0);
    plant.assert_never_off(0);
    host.terminate().exits(0);
}

#[test]
fn a_lost_scan_process_neither_forgets_one_nor_makes_one_up() {
    for driven in [true, false] {
        let plant = Plant::new();
        plant.site(&(plant.skid(PUMP, COILS) + &link("skid.start", "skid.pump")));
        if !driven {
            plant.device.health().unplug();
        }
        let mut host = if driven { plant.run(&[0]) } else { plant.rig.run() };
        plant.device.health().unplug();
        host.wait_for_state("skid", "offline");
        replace_scan_process(&mut host);
        host.wait_for_state("skid", "offline");
        host.terminate().exits(driven.into());
    }
}

#[test]
fn one_on_a_file_is_paid_though_the_site_no_longer_grants_that_file() {
    let rig = Rig::new();
    let relay = "[provider.io]\nplugin = 'sysfs'\n".to_owned()
        + RELAXED
        + "\nconfig.files = [{ name = 'relay', path = 'relay', type = 'digital', output = true }]\n\
           grant.files = { sysfs = 'files', write = ['relay'], safe = { relay = '0' } }";
    let mut host = rig.site(&relay).set("relay", "0").run();
    host.wait_for_state("io", "running");
    rig.dinrail(&["set", "io.relay", "on"]).exits(0);
    rig.wait_for_file("relay", "1");
    fs::remove_file(rig.path("files/relay")).unwrap();
    rig.site("").dinrail(&["reload"]).exits(1);
    replace_scan_process(&mut host);
    // As a device that is plugged in again comes back with its relay on.
    fs::rename(rig.set("new", "1").path("files/new"), rig.path("files/relay")).unwrap();
    rig.wait_for_file("relay", "0");
    host.terminate().exits(0);
}

#[test]
fn a_stored_one_opens_as_it_was_left_and_is_no_grant_of_a_file() {
    let rig = Rig::new();
    let files = rig.set("relay", "1").path("files");
    let stored = include_str!("../../fixtures/debts-1/debts.json");
    fs::create_dir(rig.path("state")).unwrap();
    rig.write("state/debts.json", stored.replace("/srv/plant", files.to_str().unwrap()));
    let mut host = rig.site("").run();
    let refusal = host.wait_for_event(json!({ "event": "safe", "provider": "io", "done": false }));
    assert_contains(refusal["reason"].as_str().unwrap(), &["no longer grants"]);
    let debts = rig.dinrail(&["status", "--json"]).exits(0).json()["debts"].clone();
    assert_eq!((debts.as_array().unwrap().len(), &debts[0]["grant"]), (1, &json!("files")));
    host.terminate().exits(1);
    assert_eq!(rig.get("relay"), "1");
}

#[test]
fn safe_fails_for_one_and_pays_it_once_it_can() {
    let (plant, host, _) = orphaned();
    let safe = || plant.rig.dinrail(&["safe", "site.toml", "--timeout", "300ms"]);
    assert_contains(&safe().exits(1).stderr, &["skid: the outputs of grant link"]);
    host.terminate().exits(1);
    safe().exits(1);
    plant.device.health().restore();
    plant.rig.dinrail(&["safe", "site.toml", "--timeout", "60s"]).exits(0);
    assert_eq!(plant.level(0), 0);
}

#[test]
fn a_provider_that_would_only_hold_the_output_does_not_end_it() {
    let (plant, mut host, id) = orphaned();
    plant.device.refuse(Table::Coils, 0..=0);
    plant.device.health().restore();
    host.forget_events();
    plant.site(&(plant.skid(PUMP, "write = ['c0-3'], safe = 'hold'") + "safe.pump = 'hold'\n"));
    plant.reload();
    host.wait_for_state("skid", "offline");
    assert_eq!(only_debt(&plant), id);
    plant.device.refuse_nothing();
    is_paid(&plant);
}
