//! A loopback server that takes one HTTP request on each connection, and answers as a test says.

use std::io::{BufRead, BufReader};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

pub struct WebServer {
    pub address: SocketAddr,
    heads: Arc<Mutex<Vec<String>>>,
    stopped: Arc<AtomicBool>,
}

impl WebServer {
    /// `answer` gets the request's target, its whole head and the connection, one at a time.
    pub fn start(mut answer: impl FnMut(&str, &str, TcpStream) + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let server = Self { address, heads: Arc::default(), stopped: Arc::default() };
        let (heads, stopped) = (server.heads.clone(), server.stopped.clone());
        std::thread::spawn(move || {
            let streams = listener.incoming().take_while(|_| !stopped.load(Ordering::SeqCst));
            for stream in streams.flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let head: String =
                    lines.take_while(|it| !it.is_empty()).map(|it| it + "\n").collect();
                if let Some(target) = head.split(' ').nth(1) {
                    heads.lock().push(head.clone());
                    answer(target, &head, stream);
                }
            }
        });
        server
    }

    /// The heads of all requests so far.
    pub fn heads(&self) -> Vec<String> {
        self.heads.lock().clone()
    }

    /// Their paths and queries.
    pub fn targets(&self) -> Vec<String> {
        self.heads.lock().iter().filter_map(|head| head.split(' ').nth(1)).map(Into::into).collect()
    }
}

impl Drop for WebServer {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}
