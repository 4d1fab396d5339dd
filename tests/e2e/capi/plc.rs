//! Operates `tests/capi/plc.c`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};

use dinrail_exchange::{Kind, Quality, Status};
use rustix::process::{Pid, Signal, kill_process_group};

use crate::support::{PATIENCE, Rig, assert_contains, wait_for, wait_until};

/// It leads a process group. Dropping it kills that, and prints the log if the test is failing.
pub struct Plc {
    process: Child,
    replies: Receiver<String>,
    pub rig: Rig,
}

/// What the last scan learnt.
pub struct Info {
    pub status: f64,
    pub running: bool,
    pub lapses: f64,
}

impl Plc {
    pub fn new(rig: Rig) -> Self {
        Self::new_with(rig, |_| {})
    }

    pub fn new_with(rig: Rig, adjust: impl FnOnce(&mut Command)) -> Self {
        let mut command = rig.compile("tests/capi/plc.c", &[]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0);
        adjust(command.stderr(File::create(rig.path("log")).unwrap()));
        let mut process = command.spawn().unwrap();
        let (lines, (post, replies)) =
            (BufReader::new(process.stdout.take().unwrap()).lines(), mpsc::channel());
        std::thread::spawn(move || lines.map_while(Result::ok).try_for_each(|it| post.send(it)));
        Self { process, replies, rig }
    }

    /// Gives `commands`, the last of which opens the site, and scans until `io.relay` is on.
    /// Gives the handle of that.
    #[track_caller]
    pub fn energise(&mut self, commands: &[&str]) -> u32 {
        commands.iter().for_each(|command| drop(self.ok(command)));
        let relay = self.bind("io.relay", Kind::DigitalOutput);
        self.ok(&format!("hold {relay}"));
        self.ok("run");
        self.rig.wait_for_file("relay", "1");
        relay
    }

    #[track_caller]
    pub fn ask(&mut self, command: &str) -> (i32, String) {
        let stdin = self.process.stdin.as_mut().unwrap();
        stdin.write_all(format!("{command}\n").as_bytes()).unwrap();
        let reply = self.replies.recv_timeout(2 * PATIENCE).expect(command);
        let (status, text) = reply.split_once(' ').unwrap();
        (status.parse().unwrap(), text.into())
    }

    /// The numbers in the reply.
    #[track_caller]
    pub fn ok(&mut self, command: &str) -> Vec<f64> {
        let (status, text) = self.ask(command);
        assert_eq!(status, 0, "{command}: {text}");
        text.split_whitespace().map(|number| number.parse().unwrap()).collect()
    }

    #[track_caller]
    pub fn fails(&mut self, command: &str, expected: Status, words: &[&str]) {
        let (status, text) = self.ask(command);
        assert_eq!(status, expected as i32, "{command}: {text}");
        assert_contains(&text, words);
    }

    #[track_caller]
    pub fn bind(&mut self, name: &str, kind: Kind) -> u32 {
        self.ok(&format!("bind {} {name}", kind as u32))[0] as u32
    }

    /// Waits for a channel to have this value and quality, and gives its age.
    #[track_caller]
    pub fn sees(&mut self, channel: u32, value: f64, quality: Quality) -> f64 {
        wait_for(&format!("channel {channel} to be {value}, {quality:?}"), || {
            let sample = self.ok(&format!("get {channel}"));
            (sample[..2] == [value, f64::from(quality as u32)]).then_some(sample[2])
        })
    }

    #[track_caller]
    pub fn until(&mut self, what: &str, condition: impl Fn(Info) -> bool) {
        wait_until(what, || {
            let info = self.ok("info");
            condition(Info { status: info[0], running: info[1] == 1.0, lapses: info[2] })
        });
    }

    #[track_caller]
    pub fn until_reads_give(&mut self, status: Status) {
        self.until(&format!("{status:?}"), |info| info.status == f64::from(status as i32));
    }

    /// Returns once the link has carried two changes, so after some whole scans.
    #[track_caller]
    pub fn pass_scans(&self) {
        for level in ["0", "1"] {
            self.rig.set("switch", level).wait_for_file("lamp", level);
        }
    }

    pub fn pid(&self) -> Pid {
        Pid::from_child(&self.process)
    }

    pub fn guardian(&self) -> Pid {
        let pid = fs::read_to_string(self.rig.path("state/lock")).unwrap();
        Pid::from_raw(pid.parse().unwrap()).unwrap()
    }

    pub fn scan_process(&self) -> Pid {
        let parent = self.guardian().as_raw_pid().to_string();
        wait_for("a scan process", || {
            let pids = fs::read_dir("/proc").unwrap().flatten();
            pids.filter_map(|entry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?))
                .find(|&pid| status_of(pid, "PPid").as_ref() == Some(&parent) && !has_ended(pid))
        })
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.rig.path("log")).unwrap()
    }

    /// Closes the site, which must leave the outputs safe and no process behind.
    #[track_caller]
    pub fn close(&mut self) {
        let (guardian, scan_process) = (self.guardian(), self.scan_process());
        self.ok("close");
        assert_eq!([self.rig.get("relay"), self.rig.get("lamp")], ["0", "0"]);
        assert_eq!(status_of(guardian, "State"), None);
        wait_until("the scan process to end", || has_ended(scan_process));
    }
}

impl Drop for Plc {
    fn drop(&mut self) {
        // Until it is reaped, its id is not another's.
        let _ = kill_process_group(self.pid(), Signal::KILL);
        let _ = self.process.wait();
        if std::thread::panicking() {
            eprintln!("--- log\n{}", self.log());
        }
    }
}

/// A line of a process's `status` file.
pub fn status_of(pid: Pid, field: &str) -> Option<String> {
    let status = fs::read_to_string(format!("/proc/{}/status", pid.as_raw_pid())).ok()?;
    status.lines().find_map(|line| Some(line.strip_prefix(field)?.strip_prefix(":\t")?.into()))
}

/// An orphan stays a zombie where the first process reaps none.
pub fn has_ended(pid: Pid) -> bool {
    status_of(pid, "State").is_none_or(|state| state.starts_with(['Z', 'X']))
}
