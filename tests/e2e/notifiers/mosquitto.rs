//! Mosquitto as the broker, and its clients as everybody else.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::address::own_address;
use crate::support::{Finished, Rig, Running, wait_for, wait_until};

/// Dropping it ends the broker.
pub struct Mosquitto {
    pub address: SocketAddr,
    /// Relative paths in its settings start here.
    pub folder: Rig,
    process: Option<Child>,
}

#[derive(Clone, Debug)]
pub struct Message {
    pub retained: bool,
    pub qos: u8,
    pub topic: String,
    pub text: String,
}

/// `mosquitto_sub`, with everything that it has received.
pub struct Listener {
    process: Child,
    messages: Arc<Mutex<Vec<Message>>>,
}

impl Mosquitto {
    /// One that is not running yet.
    pub fn new() -> Self {
        Self { address: own_address(), folder: Rig::new(), process: None }
    }

    pub fn running() -> Self {
        let mut broker = Self::new();
        broker.start();
        broker
    }

    pub fn start(&mut self) {
        self.start_with("allow_anonymous true");
    }

    pub fn start_with(&mut self, settings: &str) {
        let (ip, port) = (self.address.ip(), self.address.port());
        // Started as root, it would become a user who cannot read its folder.
        let head = format!("user root\nmax_queued_messages 100000\nlistener {port} {ip}");
        self.folder.write("mosquitto.conf", format!("{head}\n{settings}\n"));
        let program = Some("/usr/sbin/mosquitto").filter(|path| Path::new(path).exists());
        let mut command = Command::new(program.unwrap_or("mosquitto"));
        command.args(["-c", "mosquitto.conf"]).current_dir(self.folder.path(""));
        command.stderr(Stdio::null());
        wait_until("mosquitto to listen", || {
            if self.process.as_mut().is_none_or(|process| process.try_wait().unwrap().is_some()) {
                self.process = Some(command.spawn().expect("install mosquitto"));
            }
            TcpStream::connect(self.address).is_ok()
        });
    }

    /// It forgets what it has retained, and sends no will.
    pub fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(self.process.as_ref().unwrap()), signal).unwrap();
    }

    /// The table of a notifier named `plant`, in the space `works`, that no busy machine times out.
    pub fn notifier(&self, settings: &str) -> String {
        let patience = "timeout = \"60s\"\nkeep-alive = \"1h\"";
        let url = format!("mqtt://{}", self.address);
        format!("[notifier.plant]\nmqtt = \"{url}\"\nspace = \"works\"\n{patience}\n{settings}\n")
    }

    #[track_caller]
    pub fn publish(&self, topic: &str, payload: &str) {
        self.send(&["-t", topic, "-m", payload]);
    }

    #[track_caller]
    pub fn retain(&self, topic: &str, payload: &str) {
        self.send(&["-t", topic, "-m", payload, "-r"]);
    }

    #[track_caller]
    fn send(&self, arguments: &[&str]) {
        let output = self.client("mosquitto_pub").args(["-q", "1"]).args(arguments).output();
        Finished::from(output.expect("install mosquitto-clients")).exits(0);
    }

    /// When this returns, it has every retained message.
    pub fn listen(&self, filter: &str) -> Listener {
        let mut command = self.client("mosquitto_sub");
        command.args(["-q", "2", "-F", "%r %q %t %p", "-t", filter, "-t", "ready"]);
        let mut process =
            command.stdout(Stdio::piped()).spawn().expect("install mosquitto-clients");
        let (lines, messages) =
            (BufReader::new(process.stdout.take().unwrap()).lines(), Arc::default());
        let listener = Listener { process, messages: Arc::clone(&messages) };
        std::thread::spawn(move || {
            for line in lines.map_while(Result::ok) {
                let [retained, qos, topic, text] = line.splitn(4, ' ').collect::<Vec<_>>()[..]
                else {
                    continue;
                };
                let (retained, qos) = (retained == "1", qos.parse().unwrap());
                messages.lock().push(Message {
                    retained,
                    qos,
                    topic: topic.into(),
                    text: text.into(),
                });
            }
        });
        wait_until("the subscription", || {
            // At the highest QoS, it comes after the retained messages of any.
            self.send(&["-t", "ready", "-m", "1", "-q", "2"]);
            !listener.on("ready").is_empty()
        });
        listener
    }

    /// The topics that hold a message now.
    pub fn retained(&self, filter: &str) -> Vec<String> {
        let listener = self.listen(filter);
        let messages = listener.messages.lock();
        messages.iter().filter(|it| it.retained).map(|it| it.topic.clone()).collect()
    }

    fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args([
            "-h",
            &self.address.ip().to_string(),
            "-p",
            &self.address.port().to_string(),
        ]);
        command
    }
}

impl Drop for Mosquitto {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Message {
    /// `null` if it is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_default()
    }
}

impl Listener {
    pub fn on(&self, topic: &str) -> Vec<Message> {
        self.messages.lock().iter().filter(|it| it.topic == topic).cloned().collect()
    }

    /// Waits for a message on a topic that starts so, with every field of `pattern`.
    #[track_caller]
    pub fn wait_below(&self, start: &str, pattern: Value) -> Message {
        self.wait(start, |topic| topic.starts_with(start), &pattern)
    }

    #[track_caller]
    pub fn wait_on(&self, topic: &str, pattern: Value) -> Message {
        self.wait(topic, |other| other == topic, &pattern)
    }

    #[track_caller]
    fn wait(&self, place: &str, fits: impl Fn(&str) -> bool, pattern: &Value) -> Message {
        let matches = |message: &&Message| {
            let mut fields = pattern.as_object().unwrap().iter();
            fits(&message.topic) && fields.all(|(key, value)| message.json()[key] == *value)
        };
        wait_for(&format!("{pattern} on {place}"), || {
            self.messages.lock().iter().find(matches).cloned()
        })
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Ends a host with no goodbye, and with no guardian to start it again.
pub fn cut_the_power(host: Running) {
    kill_process(host.guardian(), Signal::STOP).unwrap();
    kill_process(host.scan_process(), Signal::KILL).unwrap();
}
