//! A running site with notifiers, and items that a test can give any state.

use std::fs;

use rustix::process::{Signal, kill_process};
use serde_json::{Value, json};

use crate::support::api::{Client, LISTEN};
use crate::support::plugins::repository;
use crate::support::{Rig, Running, wait_for, wait_until};

pub const NOTE: &str = "sensor:lab/note";
/// For a notifier's table: it gets only [`NOTE`], soon saves that, and is never in a hurry.
pub const NOTES: &str =
    "subscribe.state.items = [\"sensor:lab/note\"]\nflush = \"40ms\"\ntimeout = \"60s\"\n";
/// What is in the file `secret`.
pub const SECRET: &str = "s3cret/&=pass";

/// Each tries to be more than text to SQL, line protocol, JSON, a label, CSV or a terminal.
pub const HOSTILE: [&str; 7] = [
    "'); DROP TABLE states; --",
    "a\",status=9i 1\nforged,host=x value=1",
    "ends in a backslash \\",
    "=HYPERLINK(\"x\"),\"1\"",
    "\\\" {x=\"y\"} $1 ?1 %s",
    "\u{1b}[2J 温度 🔥",
    "007",
];

const ITEMS: &str = r#"
[provider.bench]
plugin = "virtual"
budget = "1s"
timeout = "60s"
stale-after = "60s"
config = { digital-inputs = 1, digital-outputs = 1 }

[item."sensor:lab/note"]

[item."unit:hall/lamp"]
channel = "bench.do0"
action-timeout = "60s"
"#;

pub struct Plant {
    pub host: Running,
    pub admin: Client,
    pub rig: Rig,
}

impl Rig {
    /// Writes the site of a [`Plant`], with `tables` in it.
    pub fn plant(&self, tables: &str) -> &Self {
        self.write("secret", format!("{SECRET}\n"));
        self.site(&format!("name = \"plc1\"\n{LISTEN}{tables}\n{ITEMS}"))
    }

    /// Puts a frozen queue in the state folder.
    pub fn thaw_queue(&self, name: &str) -> &Self {
        self.thaw(name, &format!("state/queues/{name}"))
    }

    /// Copies a frozen fixture to `path`.
    pub fn thaw(&self, fixture: &str, path: &str) -> &Self {
        fs::create_dir_all(self.path(path).parent().unwrap()).unwrap();
        self.write(path, fs::read(repository("tests/fixtures/format-1").join(fixture)).unwrap())
    }
}

impl Plant {
    pub fn start(tables: &str) -> Self {
        Self::on(Rig::new(), tables)
    }

    pub fn on(rig: Rig, tables: &str) -> Self {
        let (mut host, admin) = rig.plant(tables).serve();
        host.wait_for_value("bench.di0", false);
        // The control socket answers once every front end has started.
        rig.dinrail(&["notifier", "list"]).exits(0);
        Self { host, admin, rig }
    }

    /// Kills both processes, with no chance for either to tidy up, and runs the site again.
    pub fn crash(self) -> Self {
        let Self { host, admin, rig } = self;
        kill_process(host.guardian(), Signal::STOP).unwrap();
        kill_process(host.scan_process(), Signal::KILL).unwrap();
        let process = format!("/proc/{}/status", host.scan_process().as_raw_nonzero());
        wait_until("the scan process to let go of its files", || {
            let status = fs::read_to_string(&process).unwrap_or_default();
            status.is_empty() || status.contains("(zombie)") && status.contains("Threads:\t1\n")
        });
        host.end_with(Signal::KILL);
        Self::again(rig, admin)
    }

    pub fn restart(self) -> Self {
        self.host.terminate().exits(0);
        Self::again(self.rig, self.admin)
    }

    fn again(rig: Rig, mut admin: Client) -> Self {
        let host = rig.run();
        admin.url = host.api_url();
        rig.dinrail(&["notifier", "list"]).exits(0);
        Self { host, admin, rig }
    }

    pub fn reload(&self, tables: &str) {
        self.rig.plant(tables).dinrail(&["reload"]).exits(0);
    }

    /// Gives [`NOTE`] each of `values` in turn.
    pub fn note<T: Into<Value>>(&self, values: impl IntoIterator<Item = T>) {
        for value in values {
            let state = json!({ "status": 1, "value": value.into() });
            self.admin.put(&format!("items/{NOTE}"), state).is(204);
        }
    }

    /// A notifier's row in the list.
    pub fn status(&self, name: &str) -> Value {
        let all = self.admin.send("GET", "/api/v1/notifiers", &[], b"").unwrap();
        let all: Vec<Value> = serde_json::from_reader(all.into_body().as_reader()).unwrap();
        all.into_iter().find(|notifier| notifier["name"] == name).unwrap_or_default()
    }

    /// Waits until a notifier's row has every field of `pattern`.
    #[track_caller]
    pub fn wait_for_status(&self, name: &str, pattern: Value) -> Value {
        let fields = pattern.as_object().unwrap();
        self.wait_for_row(name, &pattern.to_string(), |row| {
            fields.iter().all(|(key, value)| row[key] == *value)
        })
    }

    #[track_caller]
    pub fn wait_for_all(&self, names: &[&str], pattern: Value) {
        for name in names {
            self.wait_for_status(name, pattern.clone());
        }
    }

    /// Waits until a notifier is offline, with `words` in its reason.
    #[track_caller]
    pub fn wait_for_reason(&self, name: &str, words: &str) -> Value {
        self.wait_for_row(name, words, |row| {
            row["reason"].as_str().is_some_and(|it| it.contains(words))
        })
    }

    #[track_caller]
    pub fn wait_for_row(&self, name: &str, what: &str, fits: impl Fn(&Value) -> bool) -> Value {
        let mut shown = Value::Null;
        wait_for(&format!("notifier {name} to show {what}"), || {
            let row = self.status(name);
            if row != shown {
                println!("{row}");
                shown = row.clone();
            }
            std::thread::sleep(std::time::Duration::from_millis(10));
            Some(row).filter(&fits)
        })
    }

    /// The recorded values of [`NOTE`], but for the empty one with which each run begins.
    pub fn history(&self, notifier: &str) -> Vec<Value> {
        let answer = self.admin.get(&format!("history?items={NOTE}&notifier={notifier}"));
        let values = answer[0]["points"].as_array().unwrap().iter().map(|it| it["value"].clone());
        values.filter(|value| !value.is_null()).collect()
    }

    /// Ends the host, and checks that nothing it has said or stored has [`SECRET`] in it.
    pub fn end_keeping_secrets(self) {
        let commands: [&[&str]; 4] =
            [&["notifier", "list"], &["notifier", "test"], &["check", "site.toml"], &["audit"]];
        let mut said = String::new();
        for command in commands.map(|words| self.rig.dinrail(words)) {
            said += &(command.stdout + &command.stderr);
        }
        said += &format!("{}{}", self.admin.get("notifiers"), self.admin.get("site"));
        let ended = self.host.terminate().exits(0);
        said += &(ended.stdout + &ended.stderr);
        for queue in self.rig.names_in("state/queues") {
            let bytes = fs::read(self.rig.path("state/queues").join(queue)).unwrap();
            said += &String::from_utf8_lossy(&bytes);
        }
        assert!(said.contains("notifier") && !said.contains("s3cret"), "{said}");
    }
}

/// Whole numbers, as the history gives them.
pub fn numbers(range: impl IntoIterator<Item = u32>) -> Vec<Value> {
    range.into_iter().map(|number| f64::from(number).into()).collect()
}
