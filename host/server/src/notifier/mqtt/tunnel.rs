//! Leads the MQTT client to an address that was looked up for it, while its TLS keeps the broker's name.
//!
//! rumqttc has one setting for both, except behind an HTTP proxy. So this is a proxy for one
//! connection. What passes through it is already encrypted.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use rumqttc::{Proxy, ProxyAuth, ProxyType};
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

pub(super) async fn to(broker: SocketAddr, patience: Duration) -> io::Result<Proxy> {
    let mut broker = timeout(patience, TcpStream::connect(broker)).await??;
    broker.set_nodelay(true)?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let entrance = listener.local_addr()?;
    tokio::spawn(async move {
        let mut client = timeout(patience, admit(listener)).await??;
        let ((mut from_client, mut to_client), (mut from_broker, mut to_broker)) =
            (client.split(), broker.split());
        tokio::select! {
            end = copy(&mut from_client, &mut to_broker) => end,
            end = copy(&mut from_broker, &mut to_client) => end,
        }
    });
    let (addr, port) = (entrance.ip().to_string(), entrance.port());
    Ok(Proxy { ty: ProxyType::Http, auth: ProxyAuth::None, addr, port })
}

/// Whatever the request names, it leads to the broker.
async fn admit(listener: TcpListener) -> io::Result<TcpStream> {
    let (mut client, _) = listener.accept().await?;
    client.set_nodelay(true)?;
    let mut last = [0; 4];
    while last != *b"\r\n\r\n" {
        last = [last[1], last[2], last[3], client.read_u8().await?];
    }
    client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    Ok(client)
}
