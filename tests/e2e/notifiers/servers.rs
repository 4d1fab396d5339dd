//! Debian's PostgreSQL, InfluxDB and SQLite shell, each in a scratch folder.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, geteuid, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::address::own_address;
use super::plant::SECRET;
use crate::support::{Finished, wait_until};

const NOBODY: u32 = 65_534;

/// A server that can be stopped, and started again at its address.
pub struct Server {
    pub address: SocketAddr,
    folder: TempDir,
    process: Option<Child>,
    /// What ends it without waiting for its clients.
    signal: Signal,
}

impl Server {
    pub fn new() -> Self {
        let address = own_address();
        Self { address, folder: tempfile::tempdir().unwrap(), process: None, signal: Signal::KILL }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Makes `server.crt` and `server.key` for its address, and `ca.crt`, which vouches for them.
    pub fn certify(&self) {
        let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
        let server = format!(
            "-subj /CN=server -keyout server.key -out server.crt -CA ca.crt -CAkey ca.key \
            -addext subjectAltName=IP:{} -addext basicConstraints=CA:FALSE",
            self.address.ip()
        );
        for rest in ["-subj /CN=plant -keyout ca.key -out ca.crt", &server] {
            let mut openssl = Command::new("openssl");
            output(openssl.args(format!("{request} {rest}").split(' ')).current_dir(&self.folder));
        }
    }

    /// Returns once it has logged `ready`.
    pub fn start(&mut self, mut command: Command, ready: &str) {
        let log = File::create(self.path("log")).unwrap();
        command.current_dir(&self.folder).stdin(Stdio::null()).stdout(log.try_clone().unwrap());
        let child = command.stderr(log).spawn();
        self.process =
            Some(child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")));
        wait_until("the server to answer", || {
            let ended = self.process.as_mut().unwrap().try_wait().unwrap();
            assert!(ended.is_none(), "{}", self.log());
            self.log().contains(ready)
        });
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take()
            && process.try_wait().is_ok_and(|ended| ended.is_none())
        {
            let _ = kill_process(Pid::from_child(&process), self.signal);
            let _ = process.wait();
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop();
    }
}

/// It has TLS, and the user `plant` with [`SECRET`] as its password.
pub struct Postgres(pub Server);

impl Postgres {
    pub fn new() -> Self {
        let mut server = Server::new();
        server.signal = Signal::INT;
        server.certify();
        fs::write(server.path("password"), SECRET).unwrap();
        for name in ["", "server.key", "server.crt", "password"].into_iter().filter(|_| is_root()) {
            chown(server.path(name), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let options =
            "-D data -U plant --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync";
        output(Self::program("initdb").args(options.split(' ')).current_dir(&server.folder));
        let mut postgres = Self(server);
        postgres.start();
        postgres
    }

    pub fn start(&mut self) {
        let (ip, port) = (self.0.address.ip().to_string(), self.0.address.port().to_string());
        let mut command = Self::program("postgres");
        command.args(["-D", "data", "-F", "-l", "-k", "", "-h", &ip, "-p", &port]);
        command.args(["--ssl-cert-file=../server.crt", "--ssl-key-file=../server.key"]);
        command.args(["--shared-buffers=8MB", "--dynamic-shared-memory-type=mmap"]);
        self.0.start(command, "ready to accept connections");
    }

    pub fn url(&self) -> String {
        format!("postgres://plant@{}/postgres", self.0.address)
    }

    /// The first lines of a table for a notifier that records here.
    pub fn notifier(&self, name: &str) -> String {
        format!("[notifier.{name}]\nhistory = \"{}\"\npassword.file = \"secret\"\n", self.url())
    }

    pub fn sql(&self, sql: &str) -> String {
        let mut psql = Self::program("psql");
        psql.args([&self.url(), "-XAtq", "-v", "ON_ERROR_STOP=1", "-c", sql]);
        output(
            psql.env("PGPASSWORD", SECRET).env("PGSSLMODE", "disable").current_dir(&self.0.folder),
        )
    }

    /// PostgreSQL refuses to run as root.
    fn program(name: &str) -> Command {
        let versions = fs::read_dir("/usr/lib/postgresql").expect("apt-get install postgresql");
        let newest = versions.flatten().map(|version| version.path()).max().unwrap();
        let mut command = Command::new(newest.join("bin").join(name));
        command.env_clear();
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}

/// It has the database `plant`, and the user `plant` with [`SECRET`] as its password.
pub struct InfluxDb(pub Server);

impl InfluxDb {
    pub fn new() -> Self {
        let server = Server::new();
        let (address, ip) = (server.address, server.address.ip());
        // Debian's build has the second of these keys.
        let settings = format!(
            r#"reporting-disabled = true
            reporting-enabled = false
            bind-address = "{ip}:0"
            [meta]
            dir = "meta"
            [data]
            dir = "data"
            wal-dir = "wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "{address}"
            auth-enabled = true"#
        );
        fs::write(server.path("influxdb.conf"), settings).unwrap();
        let mut influx = Self(server);
        influx.start();
        influx.query(&format!("CREATE USER plant WITH PASSWORD '{SECRET}' WITH ALL PRIVILEGES"));
        influx.query("CREATE DATABASE plant");
        influx
    }

    pub fn start(&mut self) {
        let mut command = Command::new("influxd");
        command.args(["-config", "influxdb.conf"]);
        self.0.start(command, "Listening for signals");
    }

    /// The first lines of a table for a notifier that writes here.
    pub fn notifier(&self, name: &str) -> String {
        let user = "database = \"plant\"\nuser = \"plant\"\npassword.file = \"secret\"";
        format!("[notifier.{name}]\ninfluxdb = \"http://{}\"\n{user}\n", self.0.address)
    }

    /// The rows of the first series, each without its time.
    pub fn query(&self, query: &str) -> Vec<Vec<Value>> {
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        let request = agent.post(format!("http://{}/query", self.0.address));
        let request = request.query_pairs([("db", "plant"), ("u", "plant"), ("p", SECRET)]);
        let reply = request.send_form([("q", query)]).unwrap().into_body();
        let reply: Value = serde_json::from_reader(reply.into_reader()).unwrap();
        assert_eq!(reply["results"][0]["error"], Value::Null);
        let series = &reply["results"][0]["series"][0];
        let skipped = usize::from(series["columns"][0] == "time");
        let rows = series["values"].as_array().into_iter().flatten();
        rows.map(|row| row.as_array().unwrap()[skipped..].to_vec()).collect()
    }
}

/// What the `sqlite3` shell prints.
pub fn sqlite(file: &Path, sql: &str) -> String {
    output(Command::new("sqlite3").args(["-bail", "-cmd", ".timeout 60000"]).arg(file).arg(sql))
}

fn is_root() -> bool {
    geteuid().is_root()
}

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    Finished::from(output).exits(0).stdout.trim().into()
}
