//! A loopback server that takes posts, and answers as a test says.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use serde_json::Value;

use crate::support::wait_for;

#[derive(Clone, Debug)]
pub struct Post {
    /// The request line, and the headers as they came.
    pub head: String,
    pub body: String,
}

pub enum Answer {
    /// It takes the post, with a status and a body.
    Take(&'static str, String),
    /// It does not. Headers may follow the status, on lines of their own.
    Refuse(&'static str, String),
    /// It closes the connection.
    HangUp,
    /// It keeps the connection open, and says nothing.
    Stall,
}

pub struct Hook {
    pub address: SocketAddr,
    state: Arc<Mutex<State>>,
}

struct State {
    answer: Box<dyn FnMut(&Post) -> Answer + Send>,
    taken: Vec<Post>,
    stalled: Vec<TcpStream>,
}

impl State {
    fn new() -> Arc<Mutex<Self>> {
        Arc::new(Self { answer: Box::new(|_| Answer::ok()), taken: vec![], stalled: vec![] }.into())
    }
}

impl Answer {
    pub fn ok() -> Self {
        Self::Take("200 OK", r#"{"ok":true}"#.into())
    }
}

impl Post {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

impl Hook {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let hook = Self { address: listener.local_addr().unwrap(), state: State::new() };
        let state = Arc::downgrade(&hook.state);
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten().take_while(|_| state.strong_count() > 0) {
                attend(stream, &state);
            }
        });
        hook
    }

    /// One that takes nothing until it is told to.
    pub fn down() -> Self {
        let hook = Self::start();
        hook.answer(|_| Answer::HangUp);
        hook
    }

    /// The first lines of a table for a notifier that posts here.
    pub fn notifier(&self, name: &str) -> String {
        format!("[notifier.{name}]\nwebhook = \"http://{}/in\"\n", self.address)
    }

    /// From now on. It hangs up on those that it has stalled.
    pub fn answer(&self, answer: impl FnMut(&Post) -> Answer + Send + 'static) {
        let mut state = self.state.lock();
        (state.answer, state.stalled) = (Box::new(answer), Vec::new());
    }

    pub fn stalled(&self) -> usize {
        self.state.lock().stalled.len()
    }

    pub fn posts(&self) -> Vec<Post> {
        self.state.lock().taken.clone()
    }

    /// The events of `subject` that it has taken in the JSON form, in order.
    pub fn events(&self, subject: &str) -> Vec<Value> {
        let posts = self.posts().into_iter().map(|post| post.json());
        let posts = posts.filter(|post| post["subject"] == subject);
        posts.flat_map(|post| post["data"].as_array().unwrap().clone()).collect()
    }

    /// Waits for an event of `subject` whose `key` is `value`, and gives all up to it.
    #[track_caller]
    pub fn wait_for(&self, subject: &str, key: &str, value: impl Into<Value>) -> Vec<Value> {
        let value = value.into();
        wait_for(&format!("a {subject} event with {key} = {value}"), || {
            let mut events = self.events(subject);
            events.truncate(events.iter().position(|event| event[key] == value)? + 1);
            Some(events)
        })
    }

    /// Waits for a state with the value `last`, and gives the numbers in all up to it.
    #[track_caller]
    pub fn numbers_up_to(&self, last: u32) -> Vec<u32> {
        let states = self.wait_for("state", "value", last.to_string());
        states.iter().filter_map(|state| state["value"].as_str()?.parse().ok()).collect()
    }
}

impl Drop for Hook {
    fn drop(&mut self) {
        self.state = State::new();
        let _ = TcpStream::connect(self.address);
    }
}

fn attend(mut stream: TcpStream, state: &Weak<Mutex<State>>) -> Option<()> {
    let mut reader = BufReader::new(&stream);
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let head: String = lines.take_while(|line| !line.is_empty()).map(|line| line + "\n").collect();
    let length =
        head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok())?;
    let mut body = vec![0; length];
    reader.read_exact(&mut body).ok()?;
    let post = Post { head, body: String::from_utf8(body).unwrap() };

    let state = state.upgrade()?;
    let mut state = state.lock();
    let answer = (state.answer)(&post);
    state.taken.extend(matches!(answer, Answer::Take(..)).then_some(post));
    match answer {
        Answer::Take(status, body) | Answer::Refuse(status, body) => {
            let head = format!("{status}\r\nconnection: close\r\ncontent-length: {}", body.len());
            stream.write_all(format!("HTTP/1.1 {head}\r\n\r\n{body}").as_bytes()).ok()?;
        }
        Answer::HangUp => {}
        Answer::Stall => state.stalled.push(stream),
    }
    Some(())
}
