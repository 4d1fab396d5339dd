//! Notifiers' tables as `dinrail check` reads them. It connects to nothing.

use crate::support::plugins::repository;
use crate::support::{Finished, Rig, assert_contains};

#[test]
fn each_mistake_names_its_line_and_its_fix_and_repeats_no_secret() {
    const HOOK: &str = "webhook = 'http://127.0.0.1:1/'\n";
    const FLUX: &str = "influxdb = 'http://127.0.0.1:1'\n";
    const DB: &str = "history = true\n";
    const SQL: &str = "history = 'postgres://plant@127.0.0.1:1/plant?sslmode=disable'\n";
    let rig = Rig::new();
    rig.write("lines", "s3cret\nmore").thaw("ca.pem", "ca.pem");
    std::fs::create_dir_all(rig.path("data/dinrail/plugins/io-providers")).unwrap();
    for (sound, mistake, words) in [
        (DB, "webhook = 'http://127.0.0.1:1/'", "a notifier of its own"),
        (DB, "kep = '1h'", "keep"),
        (DB, "keep = 7", "a duration from 1s"),
        (DB, "max-queue = '1'", "a size from"),
        (DB, "space = 'a//b'", "not a valid space"),
        (DB, "space = 'a,b=c'", "not a valid space"),
        (DB, "subscribe.log = true", "history takes only state"),
        (DB, "subscribe.states = true", "state"),
        (DB, "subscribe.state.items = ['a/#/b']", "not a pattern"),
        (DB, "subscribe.state.repeat = '1ms'", "a duration from 100ms"),
        (DB, "ca = 'ca.pem'", "for PostgreSQL"),
        ("", "history = false", "write true"),
        ("", "history = 'history.db'", "a folder of its own"),
        ("", "history = 'plugins/history.db'", "a folder of its own"),
        ("", "history = 'data/history.db'", "a folder of its own"),
        ("", "history = 'files/../history.db'", "a folder of its own"),
        ("", "history = 'mysql://plant:s3cret@127.0.0.1:1/plant'", "not a PostgreSQL URL"),
        ("", "history = 'host=127.0.0.1 password=s3cret'", "not a PostgreSQL URL"),
        ("", "history = 'postgres://plant:s3cret@127.0.0.1:1/plant'", "take it out of the URL"),
        (
            "",
            "history = 'postgres://plant@127.0.0.1:1/x?password=s3cret'",
            "take it out of the URL",
        ),
        ("", "history = 'postgres:///plant'", "needs a user"),
        (SQL, "password = 's3cret'", "cannot stand in the site file"),
        (SQL, "ca = 'ca.pem'", "no use without TLS"),
        ("", "webhook = 'ftp://127.0.0.1:1/s3cret'", "not a URL"),
        ("", "webhook = 'http://plc:s3cret@127.0.0.1:1/'", "user and password"),
        ("", "webhook = 'http://plc:s3cret/x@127.0.0.1:1/'", "user and password"),
        ("webhook = 'https://127.0.0.1:1/'\n", "ca = 'lines'", "holds no certificate"),
        (HOOK, "key = 's3cret'", "{ file = "),
        (HOOK, "key.variable = 'DINRAIL_TEST_UNSET'", "is not set"),
        (HOOK, "key.file = 'absent'", "cannot read"),
        (HOOK, "form = 'xml'", "not a choice"),
        (HOOK, "method = 'tell'", "form = \"jsonrpc\""),
        (HOOK, "subscribe.log.level = 'loud'", "not a choice"),
        (HOOK, "subscribe.action.statuses = ['dead']", "not a choice"),
        (&format!("{FLUX}bucket = 'b'\n"), "database = 'd'", "for version 1"),
        (&format!("{FLUX}bucket = 'b'\norg = 'o'\n"), "token.file = 'lines'", "one line"),
        (
            "database = 'd'\n",
            "influxdb = 'http://127.0.0.1:1/?p=s3cret'",
            "only the server's address",
        ),
        ("", "prometheus = true", "add [api] with listen"),
        ("", "prometheus = 'http://127.0.0.1:1'", "write prometheus = true"),
    ] {
        rig.site(&format!("[notifier.it]\n{sound}{mistake}\n"));
        let refusal = rig.dinrail(&["check", "site.toml"]).exits(2).stderr;
        assert_contains(&refusal, &[&format!("site.toml:{}", 5 + sound.lines().count()), words]);
        assert!(!refusal.contains("s3cret"), "{refusal}");
    }
    for (site, words) in [
        ("[notifier.it]", "it has no target"),
        (&format!("[notifier.it]\n{FLUX}"), "database"),
        (&format!("[notifier.it]\n{HOOK}user = 'plc'"), "password"),
        ("[notifier.'../it']\nhistory = true", "name"),
        ("name = 'a b,c'", "not a valid name"),
    ] {
        assert_contains(&rig.site(site).dinrail(&["check", "site.toml"]).exits(2).stderr, &[words]);
    }
}

#[test]
fn the_notifiers_of_format_1_mean_what_they_did() {
    let site = repository("tests/fixtures/format-1/notifiers.toml");
    let rig = Rig::new();
    let mut command = rig.command(&["check", site.to_str().unwrap(), "--json"]);
    let checked = Finished::from(command.env("FIXTURE_TOKEN", "s3cret").output().unwrap()).exits(0);
    assert_contains(
        &checked.json()["front_ends"].to_string(),
        &[
            "history (state folder)/history/local.db; gets state",
            "history /var/lib/archive/plant.db",
            "history postgres://dinrail@db.example.com:5433/plant in city1/plant1",
            "influxdb https://influx.example.com:8086 (plant)",
            "influxdb http://192.0.2.30:8086 (line-1)",
            "webhook https://example.com/events; gets state of plant/# unit:pumps/p1, action of pumps, log, server, provider",
            "prometheus /api/v1/notifiers/metrics/metrics",
        ],
    );
    assert!(!checked.stdout.contains("s3cret"));
}
