//! The real `dinrail run`, and what the kernel says about its two processes.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

/// A scratch folder with a site file.
pub struct Folder(TempDir);

pub struct Process {
    guardian: Child,
    /// From its start until every provider had been read.
    pub startup: Duration,
    pub compiled: bool,
}

impl Folder {
    pub fn new(site: &str) -> Result<Self> {
        let folder = Self(tempfile::tempdir()?);
        fs::write(folder.path("site.toml"), site)?;
        Ok(folder)
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn command(&self, arguments: &[&str]) -> Result<Command> {
        let mut command = Command::new(std::env::current_exe()?.with_file_name("dinrail"));
        command.args(arguments).current_dir(&self.0).env("DINRAIL_STATE_DIR", self.path("state"));
        Ok(command)
    }

    /// Returns once `providers` are running.
    pub fn run(&self, providers: usize) -> Result<Process> {
        Process::start(self.command(&["run", "site.toml"])?, providers)
    }
}

impl Process {
    pub fn start(mut command: Command, providers: usize) -> Result<Self> {
        let began = Instant::now();
        let mut guardian =
            command.stderr(Stdio::piped()).spawn().context("cannot start dinrail")?;
        let mut log =
            BufReader::new(guardian.stderr.take().context("no log")?).lines().map_while(Result::ok);
        let (mut process, mut seen, mut running) =
            (Self { guardian, startup: Duration::ZERO, compiled: false }, Vec::new(), 0);
        while running < providers {
            let Some(line) = log.next() else { bail!("dinrail ended:\n{}", seen.join("\n")) };
            running += usize::from(line.ends_with(": running"));
            process.compiled |= line.contains("compiling");
            seen.push(line);
        }
        process.startup = began.elapsed();
        std::thread::spawn(|| log.count());
        Ok(process)
    }

    pub fn scanner(&self) -> Result<Pid> {
        let guardian = self.guardian.id().to_string();
        let is_child = |pid: &i32| {
            let status = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
            status.split_once("(dinrail-scan) ").is_some_and(|(_, fields)| {
                !fields.starts_with('Z') && fields.split(' ').nth(1) == Some(&guardian)
            })
        };
        let mut pids = fs::read_dir("/proc")?
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        pids.find(is_child).and_then(Pid::from_raw).context("there is no scan process")
    }

    fn both(&self) -> Result<[String; 2]> {
        Ok([self.guardian.id().to_string(), self.scanner()?.as_raw_nonzero().to_string()])
    }

    /// The sum of both, which counts the pages that they share twice.
    pub fn resident_mib(&self) -> Result<f64> {
        self.both()?.iter().map(|pid| resident_mib(pid)).sum()
    }

    pub fn cpu_time(&self) -> Result<Duration> {
        let mut nanos = 0;
        for pid in self.both()? {
            for thread in fs::read_dir(format!("/proc/{pid}/task"))? {
                let times = fs::read_to_string(thread?.path().join("schedstat"))?;
                nanos += times.split(' ').next().unwrap_or_default().parse::<u64>()?;
            }
        }
        Ok(Duration::from_nanos(nanos))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = kill_process(Pid::from_child(&self.guardian), Signal::TERM);
        let _ = self.guardian.wait();
    }
}

pub fn resident_mib(pid: &str) -> Result<f64> {
    let totals = fs::read_to_string(format!("/proc/{pid}/smaps_rollup"))?;
    let kib = totals.lines().find_map(|line| {
        line.strip_prefix("Rss:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok()
    });
    Ok(kib.context("no Rss")? / 1024.0)
}

/// Providers `v0`, `v1`, … that share `channels` equally among the four kinds.
pub fn virtual_providers(count: usize, channels: usize) -> String {
    let each = channels / 4;
    let config = format!(
        "{{ digital-inputs = {each}, digital-outputs = {each}, analog-inputs = {each}, analog-outputs = {each} }}"
    );
    (0..count)
        .map(|n| format!("[provider.v{n}]\nplugin = \"virtual\"\nconfig = {config}\n"))
        .collect()
}
