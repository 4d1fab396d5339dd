//! Debian's mosquitto, on a free loopback port.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

/// A process that ends when this is dropped.
pub struct Owned(pub Child);

pub struct Broker {
    pub address: SocketAddr,
    _process: Owned,
}

impl Broker {
    pub fn start() -> Result<Self> {
        let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
        Self::start_at(address)
    }

    pub fn start_at(address: SocketAddr) -> Result<Self> {
        let (ip, port, settings) = (address.ip(), address.port(), NamedTempFile::new()?);
        // With no bound on its queues, whatever is lost was lost by the host.
        let lines = format!("listener {port} {ip}\nallow_anonymous true\nmax_queued_messages 0\n");
        std::fs::write(&settings, lines)?;
        let mut command = Command::new("mosquitto");
        command.arg("-c").arg(settings.path()).stderr(Stdio::null());
        let mut process = Owned(command.spawn().context("cannot run mosquitto; is it on PATH?")?);
        while TcpStream::connect(address).is_err() {
            ensure!(process.0.try_wait()?.is_none(), "mosquitto has ended");
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(Self { address, _process: process })
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
