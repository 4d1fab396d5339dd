//! The binary while it runs, and the events that it has printed.

use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::{Finished, wait_for, wait_until};

type Lines = Arc<Mutex<Vec<String>>>;

/// Dropping it kills the host, and prints its output if the test is failing.
pub struct Running {
    guardian: Child,
    scan_process: Option<Pid>,
    stdout: Lines,
    stderr: Lines,
    readers: Vec<JoinHandle<()>>,
    events: Vec<Value>,
    /// Events before this are not matched any more.
    horizon: usize,
}

impl Running {
    pub fn spawn(mut command: Command) -> Self {
        let mut guardian = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (stdout, stderr) = (Lines::default(), Lines::default());
        let readers = vec![
            collect(guardian.stdout.take().unwrap(), &stdout),
            collect(guardian.stderr.take().unwrap(), &stderr),
        ];
        Self {
            guardian,
            scan_process: None,
            stdout,
            stderr,
            readers,
            events: Vec::new(),
            horizon: 0,
        }
    }

    /// Every event so far.
    pub fn events(&mut self) -> &[Value] {
        let fresh = &self.stdout.lock()[self.events.len()..];
        self.events.extend(fresh.iter().map(|line| serde_json::from_str::<Value>(line).unwrap()));
        &self.events
    }

    /// The log so far.
    pub fn log(&self) -> String {
        self.stderr.lock().join("\n")
    }

    /// From now on, waits match only events that are yet to come.
    pub fn forget_events(&mut self) {
        self.horizon = self.events().len();
    }

    /// Waits for an event that has every field of `pattern`.
    #[track_caller]
    pub fn wait_for_event(&mut self, pattern: Value) -> Value {
        let fields = pattern.as_object().unwrap();
        let mut from = self.horizon;
        wait_for(&pattern.to_string(), || {
            let ended = self.readers.iter().all(JoinHandle::is_finished);
            let events = self.events();
            let found = events[from..]
                .iter()
                .find(|event| fields.iter().all(|(key, value)| event[key] == *value));
            from = events.len();
            assert!(found.is_some() || !ended, "the host ended without {pattern}");
            found.cloned()
        })
    }

    #[track_caller]
    pub fn wait_for_state(&mut self, provider: &str, state: &str) -> Value {
        self.wait_for_event(json!({ "event": "provider", "name": provider, "state": state }))
    }

    /// Waits for a `good` value. An analog one is an `f64`: write `1.0`, not `1`.
    #[track_caller]
    pub fn wait_for_value(&mut self, channel: &str, value: impl Into<Value>) {
        self.wait_for_event(json!({ "event": "channel", "name": channel, "value": value.into(), "quality": "good" }));
    }

    #[track_caller]
    pub fn wait_for_quality(&mut self, channel: &str, quality: &str) -> Value {
        self.wait_for_event(json!({ "event": "channel", "name": channel, "quality": quality }))
    }

    /// Waits for a `started` event, and gives its process.
    #[track_caller]
    pub fn wait_for_scan_process(&mut self) -> Pid {
        let pid = self.wait_for_event(json!({ "event": "started" }))["pid"].as_i64().unwrap();
        *self.scan_process.insert(Pid::from_raw(pid.try_into().unwrap()).unwrap())
    }

    pub fn guardian(&self) -> Pid {
        Pid::from_child(&self.guardian)
    }

    /// The process of the last `started` event that was waited for.
    pub fn scan_process(&self) -> Pid {
        self.scan_process.unwrap()
    }

    /// Stops the scan process. Its threads run on until each has taken the signal.
    pub fn freeze_scan_process(&self) {
        kill_process(self.scan_process(), Signal::STOP).unwrap();
        let threads = format!("/proc/{}/task", self.scan_process().as_raw_nonzero());
        wait_until("every thread to stop", || {
            let stat = |thread: fs::DirEntry| fs::read_to_string(thread.path().join("stat")).ok();
            fs::read_dir(&threads).unwrap().flatten().filter_map(stat).all(|it| it.contains(") T "))
        });
    }

    /// Sends the guardian SIGTERM, and waits for the end.
    #[track_caller]
    pub fn terminate(self) -> Finished {
        self.end_with(Signal::TERM)
    }

    /// Signals the guardian, and waits until it and the scan process have ended.
    #[track_caller]
    pub fn end_with(mut self, signal: Signal) -> Finished {
        kill_process(self.guardian(), signal).unwrap();
        let status = wait_for("the host to end", || self.guardian.try_wait().unwrap());
        wait_for("its output to close", || {
            self.readers.iter().all(JoinHandle::is_finished).then_some(())
        });
        Finished { code: status.code(), stdout: self.stdout.lock().join("\n"), stderr: self.log() }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.guardian.kill();
        let _ = self.guardian.wait();
        // While its output is open the process is there, so its id is not yet another's.
        if let Some(pid) =
            self.scan_process.filter(|_| !self.readers.iter().all(JoinHandle::is_finished))
        {
            let _ = kill_process(pid, Signal::KILL);
        }
        if thread::panicking() {
            let tail = |lines: &Lines| {
                let lines = lines.lock();
                lines[lines.len().saturating_sub(60)..].join("\n")
            };
            eprintln!("--- events\n{}\n--- log\n{}", tail(&self.stdout), tail(&self.stderr));
        }
    }
}

fn collect(stream: impl Read + Send + 'static, into: &Lines) -> JoinHandle<()> {
    let into = into.clone();
    thread::spawn(move || {
        BufReader::new(stream).lines().map_while(Result::ok).for_each(|line| into.lock().push(line))
    })
}
