//! The real client against loopback servers that send exact bytes.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use super::request;
use crate::grant::fixtures::*;
use crate::grant::http::{Access, Linux, Response};
use crate::grant::socket::testing::{loopback, running, running_for};
use crate::grant::{DeviceError, Direct, Node, Opener, Result};

/// Reads the head of one request.
fn head(stream: &TcpStream) -> String {
    let lines = BufReader::new(stream).lines().map(Result::unwrap);
    lines.take_while(|line| !line.is_empty()).map(|line| line + "\n").collect()
}

/// A server that gives each connection the next of `replies`, and at the end tells what it heard.
fn replying(replies: &[&'static str]) -> (u16, JoinHandle<Vec<String>>) {
    let ((listener, port), replies) = (loopback(), replies.to_vec());
    let serve = move |reply: &str| {
        let (mut stream, _) = listener.accept().unwrap();
        let heard = head(&stream);
        stream.write_all(reply.as_bytes()).unwrap();
        heard
    };
    (port, std::thread::spawn(move || replies.into_iter().map(serve).collect()))
}

fn granted(port: u16, keys: &str, opener: Arc<dyn Opener>) -> Access {
    let table = format!("http = 'http://127.0.0.1:{port}'\nallow = 'GET /*'\n{keys}");
    Access::new(origin("p"), scope(&table).unwrap(), Arc::new(Linux::new(opener)))
}

fn answer(reply: &'static str) -> Result<Response> {
    let (port, _) = replying(&[reply]);
    granted(port, "", Arc::new(Direct)).send(&running(), request("GET /a"))
}

#[test]
fn a_reply_ends_by_its_length_its_chunks_or_the_close() {
    for reply in [
        "HTTP/1.0 200 OK\r\n\r\nbody",
        "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nbody",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nbo\r\n2\r\ndy\r\n0\r\n\r\n",
    ] {
        assert_eq!(answer(reply).unwrap().body, b"body");
    }
    for cut in ["", "HTTP/1.0 200 OK\r\nSer", "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nbody"] {
        assert!(answer(cut).unwrap_err().describe().contains("hung up"), "{cut}");
    }
    assert!(answer("SSH-2.0\r\n\r\n").unwrap_err().describe().contains("malformed"));
}

#[test]
fn a_request_that_times_out_is_reset_so_that_it_cannot_arrive_later() {
    let (listener, port) = loopback();
    let outcome = granted(port, "", Arc::new(Direct)).send(&running_for(1000), request("GET /a"));
    assert_eq!(outcome, Err(DeviceError::Timeout));
    let end = listener.accept().unwrap().0.read_to_end(&mut Vec::new());
    assert_eq!(end.unwrap_err().kind(), ErrorKind::ConnectionReset);
}

#[test]
fn a_kept_connection_is_reused_and_a_read_does_not_delay_the_safe_state() {
    let (listener, port) = loopback();
    let access = granted(port, "safe = 'GET /set?a=0'", Arc::new(Direct));
    std::thread::scope(|threads| {
        let reader = threads.spawn(|| access.send(&running(), request("GET /state")));
        let (waiting, _) = listener.accept().unwrap();
        let keeper = threads.spawn(|| (0..2).try_for_each(|_| access.drive_safe(&[], soon())));
        let (mut stream, _) = listener.accept().unwrap();
        for _ in 0..2 {
            assert!(head(&stream).starts_with("GET /set?a=0 HTTP/1.1\n"));
            stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
        }
        assert_eq!(keeper.join().unwrap(), Ok(()));
        assert!(!reader.is_finished());
        drop(waiting);
    });
}

#[derive(Default)]
struct Guardian {
    is_dead: AtomicBool,
}

impl Opener for Guardian {
    fn open(&self, node: &Node) -> Result<OwnedFd> {
        if self.is_dead.load(Ordering::SeqCst) {
            return Err(DeviceError::Unavailable("the guardian has died".into()));
        }
        Direct.open(node)
    }
}

#[test]
fn a_secret_is_hidden_read_again_when_refused_and_kept_without_a_guardian() {
    const REFUSAL: &str = "HTTP/1.0 401 No\r\nX-Got: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==\r\n\
        Set-Cookie: s=1\r\nServer: a\r\n\r\n<open sesame> QWxhZGRpbjpvcGVuIHNlc2FtZQ==";
    let (port, server) = replying(&[REFUSAL, REFUSAL, "HTTP/1.0 200 OK\r\n\r\n"]);
    let (file, guardian) = (tempfile::NamedTempFile::new().unwrap(), Arc::<Guardian>::default());
    let auth = format!("auth = {{ type = 'basic', user = 'Aladdin', file = {:?} }}", file.path());
    let access = granted(port, &format!("{auth}\nsafe = 'GET /off'"), guardian.clone());
    let send = || access.send(&running(), request("GET /a"));
    assert!(send().unwrap_err().describe().contains("must have the secret alone"));

    // The example of RFC 7617.
    std::fs::write(&file, "open sesame\n").unwrap();
    let Response { headers, body, .. } = send().unwrap();
    assert_eq!(headers, [("server".into(), "a".into())]);
    assert_eq!(body, format!("<{}> {}", "*".repeat(11), "*".repeat(28)).as_bytes());
    std::fs::write(&file, "new").unwrap();
    send().unwrap();
    guardian.is_dead.store(true, Ordering::SeqCst);
    access.drive_safe(&[], soon()).unwrap();

    let tokens = ["QWxhZGRpbjpvcGVuIHNlc2FtZQ==", "QWxhZGRpbjpuZXc=", "QWxhZGRpbjpuZXc="];
    for (heard, token) in server.join().unwrap().iter().zip(tokens) {
        assert!(heard.contains(&format!("authorization: Basic {token}\n")), "{heard}");
    }
}

#[test]
fn a_secret_may_come_from_a_variable_and_go_in_any_header() {
    // Cargo sets this one.
    let (variable, value) = ("CARGO_PKG_NAME", env!("CARGO_PKG_NAME"));
    for (kind, start) in
        [("'bearer'", "authorization: Bearer "), ("'header', name = 'X-Key'", "x-key: ")]
    {
        let (port, server) = replying(&["HTTP/1.0 200 OK\r\n\r\n"]);
        let auth = format!("auth = {{ variable = '{variable}', type = {kind} }}");
        granted(port, &auth, Arc::new(Direct)).send(&running(), request("GET /a")).unwrap();
        assert!(server.join().unwrap()[0].contains(&format!("{start}{value}\n")));
    }
}
