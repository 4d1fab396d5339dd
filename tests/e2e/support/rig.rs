//! A scratch folder with a site file, a `plugins` folder and a `files` folder for sysfs grants.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::{Running, wait_until};

const HEADER: &str = "format = 1\nplugin-dirs = [\"plugins\"]\n";

pub struct Rig(TempDir);

/// A command that has ended.
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Rig {
    pub fn new() -> Self {
        let rig = Self(tempfile::tempdir().unwrap());
        for folder in ["plugins", "files"] {
            fs::create_dir(rig.path(folder)).unwrap();
        }
        rig
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    /// Writes `site.toml`: three lines of header, then `body`. That may begin with `scan.period = …`.
    pub fn site(&self, body: &str) -> &Self {
        self.site_at_defaults(&format!("scan.stall-after = \"60s\"\n{body}"))
    }

    /// As [`Self::site`], but the guardian is as quick to judge as it is for a user.
    pub fn site_at_defaults(&self, body: &str) -> &Self {
        self.write("site.toml", format!("{HEADER}{body}"))
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::write(self.path(name), content).unwrap();
        self
    }

    /// Sets `files/NAME`. A value of the same length is written in place, so no reader finds it empty.
    pub fn set(&self, name: &str, value: &str) -> &Self {
        use std::io::Write;
        let mut options = fs::File::options();
        let mut file = options
            .create(true)
            .write(true)
            .truncate(false)
            .open(self.path("files").join(name))
            .unwrap();
        file.write_all(value.as_bytes()).and_then(|()| file.set_len(value.len() as u64)).unwrap();
        self
    }

    /// The trimmed content of `files/NAME`.
    pub fn get(&self, name: &str) -> String {
        fs::read_to_string(self.path("files").join(name)).unwrap().trim().into()
    }

    #[track_caller]
    pub fn wait_for_file(&self, name: &str, value: &str) {
        wait_until(&format!("files/{name} to hold {value}"), || self.get(name) == value);
    }

    /// The binary, in this folder, with its own state and data folders. All rigs share the cache.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dinrail"));
        command.args(arguments).current_dir(self.0.path()).stdin(Stdio::null());
        command
            .env("DINRAIL_STATE_DIR", self.path("state"))
            .env("XDG_DATA_HOME", self.path("data"));
        command.env_remove("DINRAIL_LOG").env("RUST_BACKTRACE", "0");
        command
    }

    pub fn dinrail(&self, arguments: &[&str]) -> Finished {
        self.command(arguments).output().unwrap().into()
    }

    /// Starts `dinrail run site.toml --json`, and waits for its `started` event.
    pub fn run(&self) -> Running {
        let mut running = Running::spawn(self.command(&["run", "site.toml", "--json"]));
        running.wait_for_scan_process();
        running
    }
}

impl From<Output> for Finished {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

impl Finished {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "stdout:\n{}\nstderr:\n{}", self.stdout, self.stderr);
        self
    }

    /// Standard output as one JSON value.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// The lines of standard output whose `event` is `kind`.
    pub fn events(&self, kind: &str) -> Vec<Value> {
        let events = self.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        events.filter(|event| event["event"] == kind).collect()
    }
}
