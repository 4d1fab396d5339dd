//! Accepts connections, up to a limit. One that has shown no key gives way to a newcomer, so idle
//! strangers cannot keep an operator out.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::{Api, Settings};

const HEAD_BYTES: usize = 32 << 10;
/// A client that takes nothing of what it is sent for this long is dropped.
const STALLED_MS: u32 = 30_000;
/// For the requests in progress when a listener ends, one of which may be the reload that ends it.
const FAREWELL: Duration = Duration::from_secs(30);

/// The other end of a connection. Every request has it as an extension.
#[derive(Clone)]
pub(crate) struct Peer {
    pub(super) address: IpAddr,
    has_shown_key: Arc<AtomicBool>,
}

impl Peer {
    pub(super) fn trust(&self) {
        self.has_shown_key.store(true, Ordering::Relaxed);
    }
}

/// Dropping it frees the port.
pub(super) struct Listening {
    closing: watch::Sender<bool>,
    closed: mpsc::Receiver<()>,
}

impl Drop for Listening {
    fn drop(&mut self) {
        self.closing.send_replace(true);
        let _ = self.closed.recv();
    }
}

#[derive(Clone)]
struct Server {
    api: Arc<Api>,
    router: Router,
    tls: Option<TlsAcceptor>,
    closing: watch::Receiver<bool>,
}

pub(super) fn start(settings: &Settings, api: Arc<Api>, router: Router) -> io::Result<Listening> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .thread_name("api-call")
        .enable_all()
        .build()?;
    let listener = runtime.block_on(TcpListener::bind(settings.listen))?;
    tracing::info!("the API listens on {}", settings.url(listener.local_addr()?));
    if settings.exposes_keys() {
        tracing::warn!(
            "keys cross the network unencrypted; set api.tls-certificate and api.tls-key"
        );
    }

    let (closing, port_freed) = (watch::Sender::new(false), mpsc::channel());
    let tls = settings.tls.as_ref().map(|tls| tls.config.clone().into());
    let server = Server { api, router, tls, closing: closing.subscribe() };
    std::thread::Builder::new().name("api".into()).spawn(move || {
        runtime.block_on(async {
            let connections = server.accept(listener).await;
            drop(port_freed.0);
            server.api.hub.close();
            let tasks = connections.into_iter().map(|(_, task)| task);
            let _ = timeout(FAREWELL, futures_util::future::join_all(tasks)).await;
        });
        runtime.shutdown_background();
    })?;
    Ok(Listening { closing, closed: port_freed.1 })
}

impl Server {
    /// Until the listener is to close. Gives the connections that are still open.
    async fn accept(&self, listener: TcpListener) -> VecDeque<(Peer, JoinHandle<()>)> {
        let mut open: VecDeque<(Peer, JoinHandle<()>)> = VecDeque::new();
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                () = self.closing() => return open,
            };
            let Ok((stream, address)) = accepted else {
                // Out of descriptors, most likely.
                sleep(Duration::from_millis(100)).await;
                continue;
            };
            open.retain(|(_, task)| !task.is_finished());
            if open.len() >= self.api.limits.connections {
                let stranger =
                    open.iter().position(|(peer, _)| !peer.has_shown_key.load(Ordering::Relaxed));
                let Some((_, task)) = stranger.and_then(|index| open.remove(index)) else {
                    continue;
                };
                task.abort();
            }
            let peer = Peer { address: address.ip().to_canonical(), has_shown_key: Arc::default() };
            open.push_back((peer.clone(), tokio::spawn(self.clone().greet(stream, peer))));
        }
    }

    async fn greet(self, stream: TcpStream, peer: Peer) {
        let _ = stream.set_nodelay(true);
        let _ = rustix::net::sockopt::set_tcp_user_timeout(&stream, STALLED_MS);
        let Some(tls) = &self.tls else { return self.converse(stream, peer).await };
        if let Ok(Ok(stream)) = timeout(self.api.limits.request_timeout, tls.accept(stream)).await {
            self.converse(stream, peer).await;
        }
    }

    async fn converse(&self, stream: impl AsyncRead + AsyncWrite + Unpin, peer: Peer) {
        let router = TowerToHyperService::new(self.router.clone());
        let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(peer.clone());
            router.call(request)
        });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.api.limits.request_timeout)
                .max_buf_size(HEAD_BYTES)
                .serve_connection(TokioIo::new(stream), service)
        );
        tokio::select! {
            _ = connection.as_mut() => return,
            () = self.closing() => connection.as_mut().graceful_shutdown(),
        }
        let _ = connection.await;
    }

    async fn closing(&self) {
        let _ = self.closing.clone().wait_for(|closing| *closing).await;
    }
}
