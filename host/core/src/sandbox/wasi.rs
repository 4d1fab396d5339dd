//! Enough WASI for any language's runtime to start: no files, sockets, arguments or environment.
//!
//! Standard output and error go to the provider's log. No wait outlives the call's deadline.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::AsyncWrite;
use wasmtime::StoreContextMut;
use wasmtime::component::{Linker, Resource};
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{DynPollable, OutputStream, Pollable, StreamResult};
use wasmtime_wasi::runtime::in_tokio;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};
use wasmtime_wasi_io::bindings::wasi::io::poll;

use super::Reporter;
use super::instance::Guest;
use super::meter::Exceeded;
use crate::event::Level;
use crate::limits;

/// The name under which wasmtime-wasi defines its waits. A test fails if an upgrade changes it.
const POLL: &str = "wasi:io/poll@0.2.12";
/// A guest that was kept off the CPU until its deadline may still finish a short wait.
const GRACE: Duration = Duration::from_millis(20);

pub(super) fn context(reporter: &Arc<Reporter>) -> WasiCtx {
    WasiCtx::builder()
        .stdout(Console::new(reporter, Level::Info))
        .stderr(Console::new(reporter, Level::Warn))
        .allow_tcp(false)
        .allow_udp(false)
        .allow_ip_name_lookup(false)
        .max_random_size(limits::RANDOM_BYTES as u64)
        .build()
}

impl WasiView for Guest {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.devices.table }
    }
}

pub(super) fn add_to_linker(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    wasmtime_wasi::p2::add_to_linker_sync(linker)?;

    // An epoch cannot interrupt a wait, so the two functions that wait are replaced.
    type Store<'a> = StoreContextMut<'a, Guest>;
    linker.allow_shadowing(true);
    let mut waits = linker.instance(POLL)?;
    waits.func_wrap("poll", |mut store: Store, (pollables,): (Vec<Resource<DynPollable>>,)| {
        Ok((wait(store.data_mut(), pollables)?,))
    })?;
    waits.func_wrap(
        "[method]pollable.block",
        |mut store: Store, (pollable,): (Resource<DynPollable>,)| {
            wait(store.data_mut(), vec![pollable]).map(drop)
        },
    )?;
    linker.allow_shadowing(false);
    Ok(())
}

fn wait(guest: &mut Guest, pollables: Vec<Resource<DynPollable>>) -> wasmtime::Result<Vec<u32>> {
    if pollables.len() > limits::HANDLES {
        return Err(Exceeded(format!("over the limit of {} handles", limits::HANDLES)).into());
    }
    let left = (guest.devices.call.deadline + GRACE).saturating_duration_since(Instant::now());
    let ready = poll::Host::poll(&mut guest.devices.table, pollables);
    in_tokio(async { tokio::time::timeout(left, ready).await })
        .map_err(|_| guest.meter.timed_out())?
}

/// A stream that logs each line written to it. Clones share the unfinished line.
#[derive(Clone)]
struct Console(Arc<Mutex<Lines>>);

struct Lines {
    reporter: Arc<Reporter>,
    level: Level,
    line: Vec<u8>,
}

impl Console {
    fn new(reporter: &Arc<Reporter>, level: Level) -> Self {
        Self(Arc::new(Lines { reporter: reporter.clone(), level, line: Vec::new() }.into()))
    }

    fn take(&self, bytes: &[u8]) {
        let mut lines = self.0.lock();
        for &byte in bytes {
            if byte != b'\n' {
                lines.line.push(byte);
            }
            if byte == b'\n' || lines.line.len() >= limits::TEXT_CHARS {
                lines.end_line();
            }
        }
    }
}

impl Lines {
    fn end_line(&mut self) {
        if !self.line.is_empty() {
            self.reporter.log(self.level, String::from_utf8_lossy(&self.line).trim_end());
            self.line.clear();
        }
    }
}

impl Drop for Lines {
    fn drop(&mut self) {
        self.end_line();
    }
}

impl IsTerminal for Console {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Console {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

#[async_trait::async_trait]
impl Pollable for Console {
    async fn ready(&mut self) {}
}

impl OutputStream for Console {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        if bytes.len() > limits::TRANSFER_BYTES {
            return Err(wasmtime_wasi::p2::StreamError::trap("wrote more than check-write allows"));
        }
        self.take(&bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(limits::TRANSFER_BYTES)
    }
}

impl AsyncWrite for Console {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.take(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
