//! Changes over the network: checked, applied, and saved whole or not at all.

use std::fs;
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering};

use dinrail_control::Role;
use dinrail_host::Site;
use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use crate::rest::{PLANT, plant};
use crate::support::api::{Answer, Client, LISTEN};
use crate::support::{Rig, Running, assert_contains, wait_until};

fn text(rig: &Rig) -> String {
    fs::read_to_string(rig.path("site.toml")).unwrap()
}

fn inputs(count: u64) -> Value {
    json!({ "config": { "digital-inputs": count, "digital-outputs": 2, "analog-outputs": 1 } })
}

fn edit(client: &Client, path: &str, value: Value) -> Answer {
    client.call(
        "PATCH",
        "site",
        json!({ "path": path.split('.').collect::<Vec<_>>(), "value": value }),
    )
}

#[test]
fn a_change_is_live_and_saved_with_its_comments() {
    let (rig, mut host, admin) = plant("");
    let (before, read) = (text(&rig), admin.get("providers/bench/config"));
    assert_eq!(
        (&read["config"], &read["defaults"]["digital-inputs"]),
        (&inputs(2)["config"], &json!(8))
    );

    let change = json!({ "config": inputs(3)["config"], "revision": read["revision"] });
    admin.put("providers/bench/config", change.clone()).is(200);
    host.wait_for_value("bench.di2", false);
    assert_eq!(text(&rig), before.replace("inputs = 2   # two", "inputs = 3   # two"));
    assert_eq!(admin.get("site")["provider"]["bench"]["config"]["digital-inputs"], 3);
    admin.put("providers/bench/config", change).fails(409, "changed in the meantime");
    admin.put("providers/absent/config", inputs(1)).is(404);
}

#[test]
fn a_wrong_change_points_at_its_field_and_changes_nothing() {
    let (rig, _host, admin) = plant("");
    let before = text(&rig);
    let config = json!({ "channels": [{ "name": "a" }, { "name": "b", "from": "nowhere" }] });
    let problem = |answer: Answer| answer.is(422)["problems"][0].take();

    let refused = problem(admin.put("providers/bench/config", json!({ "config": config })));
    assert_eq!(refused["pointer"], "/channels/1/from");
    assert!(!refused["message"].as_str().unwrap().contains("provider.bench"), "{refused}");
    let refused =
        problem(admin.put("providers/new", json!({ "plugin": "virtual", "config": config })));
    assert_eq!(refused["pointer"], "/config/channels/1/from");
    admin.put("providers/new", json!({ "plugin": "virtaul" })).fails(422, "did you mean");
    admin.delete("providers/bench").fails(422, "bench");

    assert_eq!(text(&rig), before);
    assert_eq!(admin.get("providers").as_array().unwrap().len(), 2);
}

#[test]
fn only_the_site_file_can_allow_a_wider_reach() {
    let (rig, _host, admin) = plant("");
    let before = text(&rig);
    let grant =
        json!({ "plugin": "sysfs", "grant": { "files": { "sysfs": "plugins", "read": ["*"] } } });
    for (path, value) in [
        ("provider.io.grant.files.read", json!(["other"])),
        ("provider.io.grant.files.sysfs", json!("plugins")),
        ("provider.io.grant.files.safe.relay", json!("1")),
        ("provider.io.plugin", json!("virtual")),
        ("provider.new", grant),
        ("plugin-dirs", json!(["files"])),
        ("trust.require-signatures", json!(false)),
        ("api.tls-key", json!("files/relay")),
        ("api.allow-grant-changes", json!(true)),
    ] {
        edit(&admin, path, value).fails(403, "allow-grant-changes");
    }
    assert_eq!(text(&rig), before);

    rig.site(&format!("{LISTEN}api.allow-grant-changes = true\n{PLANT}"));
    admin.post("site/reload", json!({})).is(200);
    edit(&admin, "provider.io.grant.files.read", json!(["other"])).is(200);
    assert_eq!(admin.get("providers/io")["grants"]["files"]["read"], json!(["other"]));
}

#[test]
fn an_edit_by_hand_is_never_overwritten() {
    let (rig, _host, admin) = plant("");
    let edited = text(&rig) + "# Rewired on Tuesday.\n";
    rig.write("site.toml", &edited);
    admin.put("providers/bench/config", inputs(3)).fails(409, "edited in the meantime");
    assert_eq!(text(&rig), edited);
    assert_eq!(admin.get("providers/bench/config")["config"]["digital-inputs"], 2);

    admin.post("site/reload", json!({})).is(200);
    admin.put("providers/bench/config", inputs(3)).is(200);
    assert_contains(&text(&rig), &["digital-inputs = 3", "Tuesday"]);
}

#[test]
fn a_full_disk_refuses_a_change_and_leaves_the_file_whole() {
    let rig = Rig::new();
    rig.site(&format!("{LISTEN}{PLANT}").replace("\"files\"", "\"../files\"")).set("relay", "0");
    // The site file's folder is a small file system that only this host has.
    let script = "mkdir disk && mount -t tmpfs -o size=64k tmpfs disk && cp site.toml disk && \
        mkdir disk/plugins && exec \"$0\" run disk/site.toml --json --state-dir state";
    let mut command = Command::new("unshare");
    command.args(["--map-root-user", "--mount", "sh", "-c", script, env!("CARGO_BIN_EXE_dinrail")]);
    command.current_dir(rig.path(""));
    let mut host = Running::spawn(command);
    host.wait_for_scan_process();
    let admin = Client::new(&host.api_url(), &rig.key("admin", Role::Admin, &[]));
    let on_disk = |name| format!("/proc/{}/cwd/disk/{name}", host.guardian().as_raw_nonzero());

    fs::write(on_disk("ballast"), [0; 64 << 10]).unwrap_err();
    admin.put("providers/bench/config", inputs(3)).fails(500, "No space left");
    assert_eq!(fs::read_to_string(on_disk("site.toml")).unwrap(), text(&rig));
    assert_eq!(fs::read_dir(on_disk("")).unwrap().count(), 3);
    assert_eq!(admin.get("providers/bench/config")["config"]["digital-inputs"], 2);

    fs::remove_file(on_disk("ballast")).unwrap();
    admin.put("providers/bench/config", inputs(3)).is(200);
    assert_contains(&fs::read_to_string(on_disk("site.toml")).unwrap(), &["digital-inputs = 3"]);
}

#[test]
fn killed_in_the_middle_of_saves_the_site_file_always_opens() {
    let rig = Rig::new();
    // A long file takes longer to write.
    let notes = "# A line of the commissioning notes.\n".repeat(2000);
    rig.site(&format!("{LISTEN}{notes}{PLANT}")).set("relay", "0");
    let (before, mut secret, saved) = (text(&rig), None, AtomicU64::new(2));
    let with_inputs = |count| before.replace("inputs = 2 ", &format!("inputs = {count} "));
    let drafts = || {
        let names = fs::read_dir(rig.path("")).unwrap().flatten().map(|entry| entry.file_name());
        names.filter(|name| name.to_string_lossy().starts_with(".dinrail-")).collect::<Vec<_>>()
    };

    for round in 0..9 {
        let host = rig.run();
        let secret = secret.get_or_insert_with(|| rig.key("admin", Role::Admin, &[]));
        let (admin, first) = (Client::new(&host.api_url(), secret), saved.load(Ordering::SeqCst));
        std::thread::scope(|threads| {
            threads.spawn(|| {
                for count in first + 1.. {
                    let body = inputs(count).to_string();
                    match admin.send("PUT", "/api/v1/providers/bench/config", &[], body.as_bytes())
                    {
                        Ok(reply) if reply.status() == 200 => saved.store(count, Ordering::SeqCst),
                        _ => break,
                    }
                }
            });
            wait_until("a save", || saved.load(Ordering::SeqCst) > first);
            let earlier = drafts();
            wait_until("a draft", || drafts().iter().any(|draft| !earlier.contains(draft)));
            std::thread::sleep(std::time::Duration::from_millis(round * round));
            if round % 3 != 0 {
                kill_process(host.scan_process(), Signal::KILL).unwrap();
            }
            host.end_with(if round % 3 == 1 { Signal::TERM } else { Signal::KILL });
        });

        let (now, saved) =
            (Site::load(rig.path("site.toml")).unwrap().text, saved.load(Ordering::SeqCst));
        assert!([with_inputs(saved), with_inputs(saved + 1)].contains(&now), "round {round}");
    }
    assert!(drafts().len() <= 1, "drafts pile up: {:?}", drafts());
}
