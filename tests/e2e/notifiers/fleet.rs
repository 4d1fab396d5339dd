//! Hosts that mirror each other over Mosquitto.

use std::fs;

use dinrail_control::Role;
use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use super::mosquitto::{Mosquitto, cut_the_power};
use crate::support::api::{Client, LISTEN};
use crate::support::plugins::repository;
use crate::support::{Finished, Rig, Running, assert_contains, wait_for, wait_until};

/// Every host has this provider, under the same name.
const IO: &str = r#"
[provider.io]
plugin = "sysfs"
budget = "1s"
timeout = "60s"
stale-after = "10m"
config.files = [
  { name = "start", path = "start", type = "digital" },
  { name = "level", path = "level", type = "analog" },
  { name = "pump", path = "pump", type = "digital", output = true },
  { name = "speed", path = "speed", type = "analog", output = true, decimals = 1 },
]
grant.files = { sysfs = "files", read = ["start", "level"], write = ["pump", "speed"], safe = { pump = "0", speed = "0.0" } }
"#;

/// Its `stale-after` outlasts every wait, so silence is never what makes it stale.
const MIRROR: &str = "[mirror.north]\nnotifier = \"plant\"\nstale-after = \"4m\"\n";
const LINK: &str = "[[link]]\nfrom = \"sensor:north/io/start\"\nto = \"io.pump\"\n";

struct Member {
    rig: Rig,
    host: Running,
}

impl Member {
    /// Its start is on. `tables` begins within its notifier's.
    fn start(broker: &Mosquitto, name: &str, tables: &str) -> Self {
        let rig = Rig::new();
        rig.set("start", "1").set("level", "2.5").set("pump", "0").set("speed", "0.0");
        let mut host = rig.site(&site(broker, name, tables)).run();
        host.wait_for_state("io", "running");
        Self { rig, host }
    }

    #[track_caller]
    fn wait_for_item(&self, id: &str, quality: &str) -> Value {
        wait_for(&format!("{id} to be {quality}"), || {
            let item = self.rig.dinrail(&["get", id, "--json"]);
            (item.code == Some(0)).then(|| item.json()).filter(|item| item["quality"] == quality)
        })
    }

    /// Waits until the fleet's entry for `host` has `words` at `pointer`.
    #[track_caller]
    fn wait_to_see(&self, host: &str, pointer: &str, words: &str) -> Value {
        wait_for(&format!("{words} at {pointer} of {host}"), || {
            let fleet = self.rig.dinrail(&["fleet", "--json"]).exits(0).json();
            let entry = fleet.as_array()?.iter().find(|entry| entry["name"] == host)?;
            entry.pointer(pointer)?.to_string().contains(words).then(|| entry.clone())
        })
    }
}

fn site(broker: &Mosquitto, name: &str, tables: &str) -> String {
    format!(
        "name = \"{name}\"\n{LISTEN}{IO}{}",
        broker.notifier(&format!("announce = \"1s\"\n{tables}"))
    )
}

#[test]
fn a_linked_output_follows_another_hosts_input_and_goes_safe_with_the_broker() {
    let mut broker = Mosquitto::running();
    let north = Member::start(&broker, "north", "");
    let analog = "[[link]]\nfrom = \"sensor:north/io/level\"\nto = \"io.speed\"\n";
    let south = Member::start(&broker, "south", &format!("{MIRROR}{LINK}{analog}"));
    south.rig.wait_for_file("pump", "1");
    south.rig.wait_for_file("speed", "2.5");
    for level in ["0", "1"] {
        north.rig.set("start", level);
        south.rig.wait_for_file("pump", level);
    }

    broker.stop();
    south.rig.wait_for_file("pump", "0");
    south.rig.wait_for_file("speed", "0.0");
    let item = south.wait_for_item("sensor:north/io/level", "stale");
    assert_eq!((&item["status"], &item["value"]), (&json!(-1), &json!(2.5)));
    let entry = south.wait_to_see("north", "/mirrors/0/reason", "broker cannot be reached");
    assert_eq!(entry["state"], "stale");
    let refusal = south.rig.dinrail(&["action", "unit:north/io/pump", "on"]).exits(1);
    assert_contains(&(refusal.stdout + &refusal.stderr), &["refused", "broker cannot be reached"]);

    north.rig.set("level", "7.5");
    broker.start();
    south.rig.wait_for_file("pump", "1");
    south.rig.wait_for_file("speed", "7.5");

    // A reading that has failed there is no better here.
    north.rig.set("start", "?");
    south.wait_for_item("sensor:north/io/start", "fault");
    south.rig.wait_for_file("pump", "0");
    north.rig.dinrail(&["force", "io.start", "on"]).exits(0);
    south.wait_for_item("sensor:north/io/start", "forced");
    south.rig.wait_for_file("pump", "1");
}

#[test]
fn what_a_dead_host_left_on_the_broker_never_looks_good() {
    let broker = Mosquitto::running();
    let heard = broker.listen("works/#");
    let north = Member::start(&broker, "north", "");
    let south = Member::start(&broker, "south", &format!("{MIRROR}{LINK}"));
    south.rig.wait_for_file("pump", "1");
    let presence = "works/controller/uc/north/presence";
    let announcement = heard.wait_on(presence, json!({ "state": "online" }));

    cut_the_power(north.host);
    south.rig.wait_for_file("pump", "0");
    south.wait_for_item("sensor:north/io/start", "stale");
    assert_eq!(south.wait_to_see("north", "/reason", "was lost")["state"], "offline");

    // As a broker would have it that had crashed, and saved its messages before.
    drop(south);
    broker.retain(presence, &announcement.text);
    let mut west = Member::start(&broker, "west", &format!("{MIRROR}{LINK}"));
    let entry = west.wait_to_see("north", "/reason", "not been heard");
    assert_eq!((&entry["state"], &entry["mirrors"][0]["live"]), (&json!("stale"), &json!(false)));
    west.wait_to_see("west", "/state", "online");
    assert_contains(&west.rig.dinrail(&["get", "sensor:north/io/start"]).stderr, &["no item"]);
    assert!(!west.host.events().iter().any(|it| it["name"] == "io.pump" && it["value"] == true));

    broker.retain("works/controller/uc/south/presence", "");
    wait_until("a host to be forgotten", || !west.rig.dinrail(&["fleet"]).stdout.contains("south"));
}

#[test]
fn silence_of_the_host_or_of_the_broker_makes_a_mirror_stale() {
    let broker = Mosquitto::running();
    let north = Member::start(&broker, "north", "");
    let south = Member::start(&broker, "south", &format!("{}{LINK}", MIRROR.replace("4m", "2s")));
    let freeze_host = |signal| kill_process(north.host.scan_process(), signal).unwrap();
    for freeze in [&freeze_host as &dyn Fn(Signal), &|signal| broker.signal(signal)] {
        south.rig.wait_for_file("pump", "1");
        freeze(Signal::STOP);
        south.rig.wait_for_file("pump", "0");
        south.wait_for_item("sensor:north/io/start", "stale");
        south.wait_to_see("north", "/mirrors/0/reason", "did not answer within 2s");
        freeze(Signal::CONT);
    }
    south.rig.wait_for_file("pump", "1");
}

#[test]
fn an_action_reaches_only_the_right_hosts_unit_if_that_has_opted_in() {
    let broker = Mosquitto::running();
    let north = Member::start(&broker, "north", "control = [\"unit:io/pump\"]");
    let east = Member::start(&broker, "east", "control = [\"#\"]");
    east.rig.set("level", "9.5");
    let second = "[mirror.other]\nnotifier = \"plant\"\nhost = \"east\"\nstale-after = \"4m\"\nitems = [\"sensor:#\"]";
    let south = Member::start(&broker, "south", &format!("{MIRROR}{second}"));
    wait_until("east's level", || {
        south.wait_for_item("sensor:other/io/level", "good")["value"] == 9.5
    });
    assert_eq!(south.wait_for_item("sensor:north/io/level", "good")["value"], 2.5);
    assert_eq!(south.wait_to_see("east", "/state", "online")["mirrors"][0]["items"], 2);

    assert_eq!(south.wait_for_item("unit:north/io/pump", "good")["actions_enabled"], true);
    let action =
        south.rig.dinrail(&["action", "unit:north/io/pump", "toggle", "--json"]).exits(0).json();
    assert_eq!((&action["status"], &action["exit_code"]), (&json!("completed"), &json!(0)));
    assert_eq!([&north, &east, &south].map(|member| member.rig.get("pump")), ["1", "0", "0"]);

    assert_eq!(south.wait_for_item("unit:north/io/speed", "good")["actions_enabled"], false);
    let refusal =
        |words: &[&str]| south.rig.dinrail(&[&["action"], words].concat()).exits(1).stderr;
    assert_contains(
        &refusal(&["unit:north/io/speed", "1", "5"]),
        &["add it to control", "on north"],
    );
    north.rig.dinrail(&["stop"]).exits(0);
    assert_contains(&refusal(&["unit:north/io/pump", "on"]), &["in stop"]);
    south.wait_to_see("north", "/mode", "stop");
    assert_contains(
        &north.rig.dinrail(&["audit"]).stdout,
        &["notifier.plant for south", "not opted in"],
    );
    wait_until("the warning", || south.host.log().contains("set host-in-topics"));
    assert_eq!(broker.retained("works/sensor/north/#"), Vec::<String>::new());
}

#[test]
fn rest_shows_the_fleet_and_follows_a_remote_action_to_its_end() {
    let broker = Mosquitto::running();
    let gate = "control = [\"yard\"]\n[item.\"unit:yard/gate\"]\nchannel = \"io.pump\"\nfeedback = \"io.start\"
        action-timeout = \"1h\"\nstatus-labels = { 0 = \"shut\", 1 = \"open\" }";
    let north = Member::start(&broker, "north", gate);
    let south = Member::start(&broker, "south", MIRROR);
    let admin = Client::new(&south.host.api_url(), &south.rig.key("admin", Role::Admin, &[]));
    south.wait_for_item("unit:north/yard/gate", "good");
    south.wait_to_see("south", "/local", "true");
    assert_eq!(admin.get("fleet")[0]["mirrors"][0]["live"], true);
    assert_eq!(admin.get("items?pattern=north/%23").as_array().unwrap().len(), 5);
    admin.put("items/unit:north/yard/gate", json!({ "status": 1 })).fails(409, "its own host");

    let limited = admin.with(Some(&south.rig.key("yard", Role::Operator, &["north/yard"])));
    assert_eq!(limited.get("items").as_array().unwrap().len(), 1);
    limited.call("GET", "fleet", Value::Null).is(403);
    limited.post("actions", json!({ "item": "unit:north/io/speed", "status": 0 })).is(403);

    // Its feedback stays on, so it runs until something ends it.
    let shut = || {
        let action =
            limited.post("actions", json!({ "item": "unit:north/yard/gate", "status": "shut" }));
        let path = format!("actions/{}", action.is(200)["id"].as_str().unwrap());
        wait_until("it to run", || admin.get(&path)["status"] == "running");
        path
    };
    let path = shut();
    admin.delete(&path).is(204);
    wait_until("its end", || admin.get(&path)["status"] == "terminated");
    let path = shut();
    drop(north);
    wait_until("its end", || {
        ["failed", "terminated"].iter().any(|it| admin.get(&path)["status"] == *it)
    });
}

#[test]
fn a_reload_on_either_side_changes_the_mirrored_items() {
    let broker = Mosquitto::running();
    let north = Member::start(&broker, "north", "");
    let mut south = Member::start(&broker, "south", "");
    let reload = |member: &Member, name, tables: &str| {
        member.rig.site(&site(&broker, name, tables)).dinrail(&["reload"]).exits(0);
    };
    let has = |south: &Member, id| south.rig.dinrail(&["get", id]).code == Some(0);
    reload(&south, "south", MIRROR);
    south.wait_for_item("sensor:north/io/start", "good");
    reload(&south, "south", &format!("{MIRROR}{LINK}"));
    south.host.wait_for_value("io.pump", true);

    reload(&north, "north", "[item.\"sensor:tank/level\"]\nchannel = \"io.level\"\nscale = 2");
    assert_eq!(south.wait_for_item("sensor:north/tank/level", "good")["value"], 5.0);
    reload(&north, "north", "");
    wait_until("the item to go", || !has(&south, "sensor:north/tank/level"));
    south.host.forget_events();
    reload(&south, "south", &format!("{MIRROR}{LINK}[item.\"sensor:a/b\"]"));
    south.rig.set("level", "3.5");
    south.host.wait_for_value("io.level", 3.5);
    let mut pump = south.host.events().iter().filter(|it| it["name"] == "io.pump");
    assert_eq!(pump.by_ref().skip_while(|it| it["value"] != true).count(), 1, "it blinked");

    reload(&north, "north", "subscribe.state.items = [\"unit:#\"]");
    south.rig.wait_for_file("pump", "0");
    wait_until("the warning", || south.host.log().contains("north offers no such item"));
    reload(&south, "south", "");
    assert!(!has(&south, "unit:north/io/pump"));
}

#[test]
fn two_hosts_of_one_name_are_not_mirrored() {
    let broker = Mosquitto::running();
    let _north = Member::start(&broker, "north", "");
    let south = Member::start(&broker, "south", &format!("{}{LINK}", MIRROR.replace("4m", "8s")));
    south.rig.wait_for_file("pump", "1");
    let namesake = Member::start(&broker, "north", "");
    south.wait_to_see("north", "/mirrors/0/reason", "give each its own name");
    south.rig.wait_for_file("pump", "0");
    namesake.wait_to_see("north", "/reason", "give each its own name");
    drop(namesake);
    south.rig.wait_for_file("pump", "1");
}

#[test]
fn the_messages_of_format_1_are_understood_and_a_missing_one_is_noticed() {
    let broker = Mosquitto::running();
    let heard = broker.listen("works/#");
    let south = Member::start(
        &broker,
        "south",
        &format!("control = [\"#\"]\n{}{LINK}", MIRROR.replace("4m", "10m")),
    );
    let opening = heard.wait_on("works/fleet/north/south/request", json!({ "number": 0 })).json();
    let frozen = fs::read_to_string(repository("tests/fixtures/format-1/fleet.json")).unwrap();
    let frozen: Value = serde_json::from_str(&frozen).unwrap();
    let reply = |index: usize, number: u64| {
        let mut reply = frozen["replies"][index].clone();
        (reply["stream"], reply["number"]) = (opening["stream"].clone(), number.into());
        broker.publish("works/fleet/south/north/reply", &reply.to_string());
    };
    for rubbish in ["{", "[]", "{\"format\": 1}"] {
        for topic in
            ["fleet/south/north/reply", "fleet/south/north/request", "controller/uc/odd/presence"]
        {
            broker.publish(&format!("works/{topic}"), rubbish);
        }
    }
    reply(0, 0);
    south.rig.wait_for_file("pump", "1");
    broker.publish("works/controller/uc/north/presence", &frozen["presence"].to_string());
    assert_eq!(south.wait_to_see("north", "/state", "online")["providers_running"], 2);
    reply(1, 1);
    wait_until("the change", || {
        south.wait_for_item("sensor:north/io/level", "good")["value"] == 7.5
    });
    reply(1, 3);
    south.rig.wait_for_file("pump", "0");
    south.wait_to_see("north", "/mirrors/0/reason", "a reply was lost");

    for request in frozen["requests"].as_array().unwrap() {
        broker.publish("works/fleet/south/north/request", &request.to_string());
    }
    heard.wait_on("works/fleet/north/south/reply", json!({ "body": { "answer": 1 } }));
    south.rig.wait_for_file("speed", "4.5");

    south.wait_to_see("odd", "/reason", "cannot be read");
    broker.publish("works/controller/uc/odd/presence", "{\"format\": 2}");
    south.wait_to_see("odd", "/reason", "upgrade dinrail");
}

#[test]
fn each_mistake_is_refused_with_its_fix() {
    let (broker, rig) = (Mosquitto::new(), Rig::new());
    let link = |from: &str, rest: &str| format!("{MIRROR}[[link]]\nfrom = \"{from}\"\n{rest}");
    for (tables, words) in [
        (MIRROR.replace("plant", "plan"), "did you mean \"plant\""),
        (MIRROR.replace("north", "io"), "a provider has this name"),
        (MIRROR.replace("north", "south"), "south is this host"),
        (format!("{MIRROR}host = \"a/+\""), "a host's name"),
        (format!("{MIRROR}[item.\"unit:north/a\"]"), "belong to [mirror.north]"),
        (format!("{MIRROR}items = [\"tank\"]\n{LINK}"), "add \"sensor:io/start\" to items"),
        (link("sensor:nord/io/start", "to = \"io.pump\""), "no mirror named \"nord\""),
        (link("sensor:north/start", "to = \"io.pump\""), "<mirror>/<group>/<name>"),
        (link("sensor:north/io/level", "to = \"io.speed\"\nmode = \"invert\""), "can only follow"),
    ] {
        rig.site(&site(&broker, "south", &tables));
        assert_contains(&rig.dinrail(&["check", "site.toml"]).exits(2).stderr, &[words]);
    }
}

#[test]
fn a_simulated_site_joins_no_fleet() {
    let (broker, rig) = (Mosquitto::running(), Rig::new());
    rig.site(&site(&broker, "south", &format!("{MIRROR}{LINK}")));
    let mut host = Running::spawn(rig.command(&["run", "site.toml", "--json", "--simulate"]));
    host.wait_for_scan_process();
    wait_until("the warning", || host.log().contains("[mirror.north] does not run"));
    assert_eq!(rig.dinrail(&["fleet", "--json"]).exits(0).json(), json!([]));
    assert_eq!(broker.retained("works/#"), Vec::<String>::new());
}

#[test]
fn the_examples_and_the_site_file_of_format_1_are_accepted() {
    let check = |file: &str| {
        let (rig, site) = (Rig::new(), repository(file));
        let mut command = rig.command(&["check", site.to_str().unwrap(), "--json"]);
        Finished::from(command.env("MQTT_PASSWORD", "x").output().unwrap()).exits(0).json()
    };
    check("examples/fleet-tank.toml");
    check("examples/fleet-pump.toml");
    let checked = check("tests/fixtures/format-1/fleet.toml");
    assert_eq!(checked["links"][0]["from"], "sensor:north/tank/level");
    let words =
        ["mqtts://192.0.2.20:8883 in works", "takes actions for pumps", "tank of plc1", "after 3s"];
    assert_contains(&checked["front_ends"].to_string(), &words);
}
