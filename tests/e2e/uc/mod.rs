//! The Universal Controller API of the real binary.
//!
//! The methods come from `docs/uc-api.md`, which a test of the server holds to its own table. Each
//! section there has a scenario here, and that fails unless it has tried every method on both routes.

mod actions;
mod client;
mod devices;
mod drivers;
mod general;
mod history;
mod management;
mod modbus;
mod owfs;
mod phis;
mod protocol;
mod sizes;
mod states;
mod story;

use std::collections::BTreeSet;
use std::fs;

use client::{Route, Uc};
use dinrail_control::Role;
use serde_json::json;

use crate::support::api::{Client, LISTEN};
use crate::support::plugins::repository;
use crate::support::{Rig, Running, wait_until};

const API: &str = "api.uc-api = true\napi.request-timeout = '2m'\n";

/// A provider whose `di0` shows `do0`, and so on.
const BENCH: &str = r#"
[provider.bench]
plugin = "virtual"
budget = "1s"
timeout = "60s"
stale-after = "60s"
config.channels = [
  { name = "warm", type = "analog", value = 20 },
  { name = "warmer", type = "analog", value = 22 },
  { name = "wild", type = "analog", value = 90 },
]
"#;

struct Plant {
    /// With the key `admin`.
    uc: Uc,
    /// The REST API, with the same key.
    rest: Client,
    host: Running,
    rig: Rig,
}

impl Plant {
    /// `settings` come before the first table.
    fn start(route: Route, settings: &str, tables: &str) -> Self {
        Self::on(Rig::new(), route, settings, tables)
    }

    fn on(rig: Rig, route: Route, settings: &str, tables: &str) -> Self {
        rig.site(&format!("{LISTEN}{API}{settings}\n{BENCH}\n{tables}"));
        let mut command = rig.command(&["run", "site.toml", "--json"]);
        command.env("DINRAIL_DISCOVER_ROOT", rig.path(""));
        let mut host = Running::spawn(command);
        host.wait_for_scan_process();
        host.wait_for_value("bench.di0", false);
        host.wait_for_value("bench.do7", false);
        let rest = Client::new(&host.api_url(), &rig.key("admin", Role::Admin, &[]));
        Self { uc: Uc::new(&rest, route), rest, host, rig }
    }

    /// A client with a new key, made with these options of `dinrail key add`.
    fn key(&self, name: &str, options: &str) -> Uc {
        let arguments = [&["key", "add", name], &Vec::from_iter(options.split(' '))[..]].concat();
        self.uc.with(self.rig.dinrail(&arguments).exits(0).stdout.trim())
    }

    fn site_file(&self) -> String {
        fs::read_to_string(self.rig.path("site.toml")).unwrap()
    }

    #[track_caller]
    fn wait_for_channel(&self, name: &str, on: bool) {
        let path = format!("channels/{name}");
        wait_until(&format!("{name} to be {on}"), || self.rest.get(&path)["value"] == on);
    }
}

/// A row of the manual.
struct Listed {
    section: String,
    method: String,
    right: String,
    implemented: bool,
}

fn manual() -> Vec<Listed> {
    let page = fs::read_to_string(repository("docs/uc-api.md")).unwrap();
    let methods = page.split_once("\n## Methods\n").unwrap().1.split("\n## ").next().unwrap();
    let mut listed = Vec::new();
    for section in methods.split("\n### ") {
        for row in section.lines().filter_map(|line| line.strip_prefix("| `")) {
            let cells: Vec<_> = row.split(" | ").collect();
            listed.push(Listed {
                section: section.lines().next().unwrap().into(),
                method: cells[0].trim_end_matches('`').into(),
                right: cells[1].into(),
                implemented: !cells[2].starts_with("Not implemented"),
            });
        }
    }
    listed
}

fn try_section(section: &str, scenario: fn(Route) -> Plant) {
    for route in [Route::Rpc, Route::Direct] {
        let uc = scenario(route).uc;
        for Listed { method, implemented, .. } in manual().iter().filter(|it| it.section == section)
        {
            assert!(uc.has_tried(method, *implemented), "no test of {method} over {route:?}");
        }
    }
}

macro_rules! sections {
    ($($test:ident: $section:literal => $scenario:path,)*) => {
        const SECTIONS: &[&str] = &[$($section),*];
        $(#[test]
        fn $test() {
            try_section($section, $scenario);
        })*
    };
}

sections! {
    keys_tokens_and_saving: "General" => general::scenario,
    states_are_read_and_updated: "States" => states::scenario,
    actions_go_through_their_life_cycle: "Actions" => actions::scenario,
    the_past_comes_as_lists_rows_and_charts: "History" => history::scenario,
    items_are_managed: "Item management" => management::scenario,
    plugins_are_phi_modules_and_providers_are_phis: "PHIs" => phis::scenario,
    logics_are_lpis_and_drivers: "LPIs and drivers" => drivers::scenario,
    modbus_ports_reach_pymodbus: "Modbus" => modbus::scenario,
    owfs_buses_reach_owserver: "OWFS" => owfs::scenario,
    devices_come_from_templates: "Devices" => devices::scenario,
}

#[test]
fn every_section_of_the_manual_has_a_scenario() {
    let listed = manual();
    let sections = BTreeSet::from_iter(listed.iter().map(|it| it.section.as_str()));
    assert_eq!(sections, BTreeSet::from_iter(SECTIONS.iter().copied()));
}

#[test]
fn every_method_refuses_a_key_without_its_right() {
    let tables = "[item.'unit:hall/lamp']\n[notifier.db_1]\nhistory = true";
    let plant = Plant::start(Route::Rpc, "api.max-failed-logins = 1000", tables);
    let viewer = plant.key("viewer", "--role viewer");
    let operator = plant.key("operator", "--role operator");
    let reader = plant.key("reader", "--role operator --group yard --read-group hall");
    let stranger = plant.key("stranger", "--role admin --group yard");
    let deployer = plant.key("deployer", "--role operator --devices");
    let distant = plant.key("distant", "--role admin --from 127.0.0.99");
    let lamp = json!({ "i": "unit:hall/lamp" });
    plant.uc.call("action", json!({ "i": "unit:hall/lamp", "s": 1 }));
    let before = plant.site_file();

    for route in [Route::Rpc, Route::Direct] {
        for Listed { method, right, .. } in manual() {
            let refuses = |uc: &Uc, params, why| uc.over(route).fails(&method, params, 2, why);
            refuses(&plant.uc.with(""), json!({}), "send a key");
            refuses(&plant.uc.with("guess"), json!({}), "not known");
            refuses(&distant, json!({}), "may not be used from 127.0.0.1");
            match (right.as_str(), method.as_str()) {
                ("any", _) => {}
                ("read", "groups") => {
                    assert_eq!(stranger.over(route).call(&method, json!({ "p": "U" })), json!([]));
                }
                ("read", _) => stranger.over(route).fails(&method, lamp.clone(), 1, "no item"),
                ("write", _) => {
                    refuses(&viewer, lamp.clone(), "needs the operator role");
                    refuses(&reader, lamp.clone(), "may not write unit:hall/lamp");
                }
                ("device", _) => refuses(&operator, json!({}), "may not deploy devices"),
                ("master", _) => {
                    refuses(&deployer, json!({}), "needs the admin role");
                    refuses(&stranger, json!({}), "limited to some groups");
                }
                other => panic!("{other:?} is not a right"),
            }
        }
    }
    assert_eq!(plant.site_file(), before);
    assert_eq!(plant.uc.call("result", json!({})).as_array().unwrap().len(), 1);
    assert_eq!(stranger.call("result", json!({})), json!([]));

    let audit = plant.rest.get("audit?count=10000").to_string();
    assert!(audit.contains("\"load_phi\"") && audit.contains("sign in"));
    let ended = plant.host.terminate().exits(0);
    for written in [audit, ended.stdout, ended.stderr] {
        let keys = [&plant.uc, &viewer, &operator, &reader, &stranger, &deployer, &distant];
        assert!(!written.contains("guess") && keys.iter().all(|uc| !written.contains(&uc.key)));
    }
}
