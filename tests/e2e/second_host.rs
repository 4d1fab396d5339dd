//! One host for each site file, and `dinrail safe` beside it.

use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::symlink;
use std::os::unix::net::{SocketAddr, UnixListener};

use rustix::process::{Signal, kill_process};
use serde_json::json;

use crate::run::relay_rig;
use crate::support::{Finished, Rig, Running, assert_contains, wait_until};

fn energised() -> (Running, Rig) {
    let rig = relay_rig("");
    rig.edit_site("budget =", "stale-after = '10m'\ntimeout = '60s'\nbudget =");
    let host = rig.run();
    rig.wait_for_file("relay", "1");
    (host, rig)
}

fn elsewhere(rig: &Rig, words: &[&str]) -> Finished {
    rig.command(words).env("DINRAIL_STATE_DIR", rig.path("other")).output().unwrap().into()
}

fn mode(rig: &Rig) -> serde_json::Value {
    rig.dinrail(&["status", "--json"]).exits(0).json()["mode"].take()
}

#[test]
fn a_second_host_is_refused_however_it_names_the_file_unless_it_simulates() {
    let (host, rig) = energised();
    symlink("site.toml", rig.path("alias.toml")).unwrap();
    symlink(".", rig.path("here")).unwrap();
    fs::copy(rig.path("site.toml"), rig.path("draft")).unwrap();
    fs::rename(rig.path("draft"), rig.path("site.toml")).unwrap();
    let written = || fs::metadata(rig.path("files/relay")).unwrap().modified().unwrap();
    host.freeze_scan_process();
    let before = written();

    let first = format!("process {} of user", host.guardian().as_raw_pid());
    for path in ["site.toml", "files/../site.toml", "alias.toml", "here/site.toml"] {
        assert_contains(
            &elsewhere(&rig, &["run", path, "--for", "1ms"]).exits(1).stderr,
            &[&first],
        );
    }
    elsewhere(&rig, &["run", "site.toml", "--for", "1ms", "--simulate"]).exits(0);
    assert_eq!((rig.get("relay"), written()), ("1".into(), before));
}

#[test]
fn a_simulating_host_neither_blocks_a_real_one_nor_is_stopped() {
    let rig = relay_rig("");
    let mut host = Running::spawn(rig.command(&["run", "site.toml", "--json", "--simulate"]));
    host.wait_for_state("io", "running");
    elsewhere(&rig, &["run", "site.toml", "--for", "1ms"]).exits(0);
    rig.dinrail(&["safe", "site.toml"]).exits(0);
    assert_eq!(mode(&rig), "run");
}

#[test]
fn the_lock_lasts_until_the_scan_process_has_ended_too() {
    let (host, rig) = energised();
    host.freeze_scan_process();
    kill_process(host.guardian(), Signal::KILL).unwrap();
    let run = || elsewhere(&rig, &["run", "site.toml", "--for", "1ms"]);
    assert_contains(&run().exits(1).stderr, &["another dinrail"]);
    drop(host);
    wait_until("the site to be free", || run().code == Some(0));
}

#[test]
fn a_name_that_is_bound_but_has_no_host_behind_it_blocks_nothing() {
    use std::os::unix::fs::MetadataExt;

    use sha2::Digest;

    let rig = relay_rig("");
    let folder = fs::metadata(rig.path("")).unwrap();
    let place = format!("dinrail/{:x}/{:x}/0/", folder.dev(), folder.ino());
    let name = [place.as_bytes(), &sha2::Sha256::digest("site.toml")[..]].concat();
    let run = || rig.dinrail(&["run", "site.toml", "--for", "1ms"]);
    let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(name).unwrap()).unwrap();
    run().exits(1);
    rustix::net::shutdown(&listener, rustix::net::Shutdown::Both).unwrap();
    let mut host = rig.run();
    host.wait_for_state("io", "running");
    elsewhere(&rig, &["run", "site.toml", "--for", "1ms"]).exits(1);
}

#[test]
fn safe_puts_the_host_in_a_saved_stop_unless_a_service_is_ending() {
    let (host, rig) = energised();
    elsewhere(&rig, &["safe", "site.toml", "--unless-running"]).exits(0);
    let stop_post = rig.command(&["safe", "site.toml"]).env("SERVICE_RESULT", "exit-code").output();
    Finished::from(stop_post.unwrap()).exits(0);
    assert_eq!(mode(&rig), "run");

    elsewhere(&rig, &["safe", "site.toml", "--timeout", "60s"]).exits(0);
    assert_eq!((rig.get("relay"), mode(&rig)), ("0".into(), json!("stop")));
    host.terminate().exits(0);
    rig.set("relay", "1").dinrail(&["safe", "site.toml", "--unless-running"]).exits(0);
    assert_eq!(rig.get("relay"), "0");
    let _host = rig.run();
    assert_eq!(mode(&rig), "stop");
}

#[test]
fn safe_writes_beside_a_hung_host_says_so_and_the_next_scan_process_starts_in_stop() {
    let (mut host, rig) = energised();
    host.freeze_scan_process();
    let said = elsewhere(&rig, &["safe", "site.toml"]).exits(1).stderr;
    assert_contains(&said, &["the safe values are written", "could not be stopped"]);
    assert_eq!(rig.get("relay"), "0");

    kill_process(host.scan_process(), Signal::KILL).unwrap();
    host.wait_for_event(json!({ "event": "lost" }));
    let lost = host.events().iter().position(|event| event["event"] == "lost").unwrap();
    let first_mode = crate::support::wait_for("a mode", || {
        host.events()[lost..].iter().find(|event| event["event"] == "mode").cloned()
    });
    assert_eq!(first_mode["mode"], "stop");
}

#[test]
fn safe_leaves_the_devices_of_a_host_that_answers_to_that_host() {
    let (_host, rig) = energised();
    // From here the grant's folder cannot be reached, as a GPIO line that the host holds cannot.
    symlink("../site.toml", rig.path("plugins/site.toml")).unwrap();
    elsewhere(&rig, &["safe", "plugins/site.toml", "--timeout", "60s"]).exits(0);
    assert_eq!(rig.get("relay"), "0");
}
