//! Metrics, as promtool and Prometheus read them.

use std::fs::{self, File};
use std::process::Command;

use dinrail_control::Role;
use serde_json::{Value, json};

use super::hook::Hook;
use super::plant::{HOSTILE, NOTE, NOTES, Plant};
use super::servers::Server;
use crate::support::api::Client;
use crate::support::{Finished, ROOMY, Rig, assert_contains, wait_for, wait_until};

const METRICS: &str = "[notifier.metrics]\nprometheus = true\n";
const PATH: &str = "/api/v1/notifiers/metrics/metrics";

fn scrape(client: &Client) -> String {
    let reply = client.send("GET", PATH, &[], b"").unwrap();
    assert_eq!(reply.headers()["content-type"], "text/plain; version=0.0.4; charset=utf-8");
    reply.into_body().read_to_string().unwrap()
}

/// The value of the sample with this name, after `dinrail_`, and these labels.
fn sample(page: &str, name: &str) -> Option<f64> {
    page.lines().find_map(|line| line.strip_prefix(&format!("dinrail_{name} "))?.parse().ok())
}

/// An item whose description is all of [`HOSTILE`].
fn described() -> String {
    format!(
        "[item.\"sensor:lab/heat\"]\nunit = \"°C\"\ndescription = {}\n",
        json!(HOSTILE.concat())
    )
}

#[test]
fn promtool_accepts_the_items_and_the_hosts_own_figures() {
    let (rig, hook) = (Rig::new(), Hook::down());
    let suspects = ["panics", "floods", "escape-grant-names"];
    let providers = suspects.map(|name| rig.guest_table(name, name, ROOMY)).concat();
    let small = format!("{}{NOTES}max-queue = \"1KiB\"\n", hook.notifier("hook"));
    let plant = Plant::on(rig, &format!("{METRICS}{small}{providers}{}", described()));
    for name in suspects {
        plant.rig.set(&format!("{name}/trigger"), "1");
    }
    plant.note((1..=10).map(|number| f64::from(number) / 4.0));
    let page = wait_for("each count to rise", || {
        let page = scrape(&plant.admin);
        let counts = [
            "provider_faults_total{provider=\"panics\"}",
            "provider_denials_total{provider=\"escape-grant-names\"}",
            "provider_dropped_events_total{provider=\"floods\"}",
            "notifier_dropped_events_total{notifier=\"hook\",kind=\"webhook\"}",
            "notifier_queued_events{notifier=\"hook\",kind=\"webhook\"}",
            "provider_cpu_seconds_sum{provider=\"bench\"}",
            "scan_busy_seconds_sum",
            "scans_total",
        ];
        counts.iter().all(|name| sample(&page, name).expect(name) > 0.0).then_some(page)
    });
    let mut promtool = Command::new("promtool");
    promtool.args(["check", "metrics"]);
    promtool.stdin(File::open(plant.rig.write("page", &page).path("page")).unwrap());
    Finished::from(promtool.output().expect("apt-get install prometheus")).exits(0);

    for (name, value) in [
        ("item_value{item=\"sensor:lab/note\"}", 2.5),
        ("item_status{item=\"sensor:lab/note\"}", 1.0),
        ("item_quality{item=\"sensor:lab/note\",quality=\"good\"}", 1.0),
        ("provider_state{provider=\"bench\",state=\"running\"}", 1.0),
        ("provider_state{provider=\"bench\",state=\"faulted\"}", 0.0),
        ("provider_faults_total{provider=\"bench\"}", 0.0),
        ("notifier_online{notifier=\"hook\",kind=\"webhook\"}", 0.0),
        ("scan_period_seconds", 0.01),
        ("running", 1.0),
    ] {
        assert_eq!(sample(&page, name), Some(value), "{name}");
    }
    let late = ["0.000025", "0.001", "1", "+Inf"].map(|bound| {
        sample(&page, &format!("scan_late_seconds_bucket{{le=\"{bound}\"}}")).unwrap()
    });
    assert!(late.is_sorted() && late[3] > 0.0, "{late:?}");
    assert_eq!(sample(&page, "scan_late_seconds_count"), Some(late[3]));
    let overruns = plant.admin.get("scan")["overruns"].as_f64();
    assert!(sample(&page, "scan_overruns_total").is_some_and(|earlier| Some(earlier) <= overruns));

    // A value that has failed is no reading.
    plant.admin.put(&format!("items/{NOTE}"), json!({ "status": -1 })).is(204);
    let page = scrape(&plant.admin);
    assert_eq!(sample(&page, "item_status{item=\"sensor:lab/note\"}"), Some(-1.0));
    assert_eq!(sample(&page, "item_value{item=\"sensor:lab/note\"}"), None);
}

#[test]
fn a_key_is_needed_and_sees_only_its_groups_of_what_is_subscribed() {
    let table = format!("{METRICS}subscribe.state.items = [\"lab\", \"hall\"]\n");
    let plant = Plant::start(&format!("{table}[notifier.db]\nhistory = true\n"));
    let get = |client: &Client, name| {
        client.call("GET", &format!("notifiers/{name}/metrics"), Value::Null)
    };
    get(&plant.admin.with(None), "metrics").is(401);
    get(&plant.admin, "db").fails(404, "no prometheus notifier named \"db\"");

    let all = scrape(&plant.admin);
    assert_contains(&all, &[NOTE, "unit:hall/lamp", "provider=\"bench\"", "notifier=\"db\""]);
    assert!(!all.contains("sensor:bench/di0"));
    let lab = scrape(&plant.admin.with(Some(&plant.rig.key("lab", Role::Viewer, &["lab"]))));
    assert_contains(&lab, &[NOTE, "dinrail_scans_total"]);
    assert!(!["hall", "bench", "notifier"].iter().any(|word| lab.contains(word)), "{lab}");
    plant.wait_for_status("metrics", json!({ "state": "online", "sent": 3, "target": PATH }));
    plant.rig.dinrail(&["notifier", "test", "metrics"]).exits(0);
}

#[test]
fn prometheus_fetches_with_a_key_and_reads_labels_as_they_were_written() {
    let plant = Plant::start(&format!("{METRICS}space = \"north\"\n{}", described()));
    let mut server = Server::new();
    let job = json!({
        "job_name": "dinrail",
        "scrape_interval": "2s",
        "metrics_path": PATH,
        "authorization": { "credentials": plant.rig.key("prometheus", Role::Viewer, &[]) },
        "static_configs": [{ "targets": [plant.admin.url.trim_start_matches("http://")] }],
    });
    fs::write(server.path("prometheus.yml"), json!({ "scrape_configs": [job] }).to_string())
        .unwrap();
    let mut prometheus = Command::new("prometheus");
    prometheus.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]);
    prometheus.arg(format!("--web.listen-address={}", server.address));
    server.start(prometheus, "ready to receive web requests");

    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let url = format!("http://{}/api/v1/query?query=dinrail_item_info", server.address);
    let mut labels = Value::Null;
    wait_until("Prometheus to have fetched", || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        let reply = agent.get(&url).call().unwrap().into_body().into_reader();
        labels = serde_json::from_reader::<_, Value>(reply).unwrap()["data"]["result"][0]["metric"]
            .clone();
        !labels.is_null()
    });
    let found = ["item", "space", "unit", "description"].map(|name| labels[name].clone());
    assert_eq!(found, ["sensor:lab/heat", "north", "°C", &HOSTILE.concat()]);
}
