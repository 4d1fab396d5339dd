//! The grant against loopback peers and pseudo-terminals.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::Duration;

use crate::grant::socket::testing::*;
use crate::grant::socket::{Access, Backend, Handle, Linux, Scope};
use crate::grant::{Call, DeviceError, Direct, Position, fixtures};
use crate::limits;

const SAFE: &str = r#"safe = [{ send = "OFF\n" }]"#;
const LONG: Duration = Duration::from_secs(3600);

fn scope(address: &str, more: &str) -> Scope {
    fixtures::scope(&format!("socket = '{address}'\n{more}")).unwrap()
}

fn linux() -> Arc<dyn Backend> {
    Arc::new(Linux::new(Arc::new(Direct)))
}

fn access(address: &str, more: &str) -> Arc<Access> {
    Arc::new(Access::new(origin(), scope(address, more), linux()))
}

fn tcp(more: &str) -> (Arc<Access>, TcpListener) {
    let (listener, port) = loopback();
    (access(&format!("tcp:localhost:{port}"), more), listener)
}

#[track_caller]
fn expect(peer: &mut impl Read, text: &str) {
    let mut bytes = vec![0; text.len()];
    peer.read_exact(&mut bytes).unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes), text);
}

#[track_caller]
fn expect_last(mut peer: impl Read, text: &str) {
    assert_eq!(std::io::read_to_string(&mut peer).unwrap(), text);
}

#[track_caller]
fn converse(handle: &Handle, peer: &mut (impl Read + Write)) {
    handle.send(&running(), b"ask\r\n").unwrap();
    expect(peer, "ask\r\n");
    assert_eq!(handle.receive(&running(), 8, Duration::ZERO), Ok(Some(vec![])));
    peer.write_all(b"\x13\r").unwrap();
    assert_eq!(handle.receive(&running(), 1, LONG), Ok(Some(vec![0x13])));
    assert_eq!(handle.receive(&running(), u32::MAX, LONG), Ok(Some(vec![b'\r'])));
}

#[test]
fn tcp_carries_bytes_until_the_peer_closes() {
    let (access, listener) = tcp("");
    let handle = access.open(&running()).unwrap();
    converse(&handle, &mut listener.accept().unwrap().0);
    assert_eq!(handle.receive(&running(), 8, LONG), Ok(None));
}

#[test]
fn a_unix_socket_may_appear_later() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("device.sock");
    let access = access(&format!("unix:{}", path.display()), "");
    assert!(matches!(access.open(&running()), Err(DeviceError::Unavailable(_))));
    let listener = UnixListener::bind(path).unwrap();
    converse(&access.open(&running()).unwrap(), &mut listener.accept().unwrap().0);
}

#[test]
fn udp_keeps_datagrams_whole_and_hears_only_its_peer() {
    let [peer, stranger] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let access = access(&format!("udp:{}", peer.local_addr().unwrap()), "");
    let handle = access.open(&running()).unwrap();
    handle.send(&running(), b"ask").unwrap();
    let (_, host) = peer.recv_from(&mut [0; 8]).unwrap();
    stranger.send_to(b"forged", host).unwrap();
    for datagram in ["one", "too long", "two"] {
        peer.send_to(datagram.as_bytes(), host).unwrap();
    }
    assert_eq!(handle.receive(&running(), 64, LONG), Ok(Some(b"one".to_vec())));
    assert!(matches!(handle.receive(&running(), 3, LONG), Err(DeviceError::Device(_))));
    assert_eq!(handle.receive(&running(), 3, LONG), Ok(Some(b"two".to_vec())));
}

#[test]
fn a_serial_port_is_raw_and_never_busy() {
    let (mut device, path) = terminal();
    let address = format!("serial:{path}:9600:8:E:1");
    let (scan, guardian) = (access(&address, SAFE), access(&address, SAFE));
    let handle = scan.open(&running()).unwrap();
    converse(&handle, &mut device);
    guardian.drive_safe(&[], soon()).unwrap();
    expect(&mut device, "OFF\n");

    // What was meant for one instance does not reach the next.
    device.write_all(b"stale").unwrap();
    assert_eq!(handle.receive(&running(), 1, LONG), Ok(Some(b"s".to_vec())));
    drop(handle);
    converse(&scan.open(&running()).unwrap(), &mut device);
}

#[test]
fn an_ordinary_file_is_no_serial_port() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let access = access(&format!("serial:{}:9600:8:N:1", file.path().display()), SAFE);
    let error = access.drive_safe(&[], soon()).unwrap_err();
    assert!(error.describe().ends_with("is not a serial port"), "{error:?}");
    expect_last(file, "");
}

#[test]
fn outside_run_only_listed_messages_pass() {
    let (access, listener) = tcp(&format!("{SAFE}\nalways-allow = [{{ send = '?' }}]"));
    let handle = access.open(&running()).unwrap();
    let (stopped, denials) = watched(Position::Closed);
    for message in ["ON\n", "OFF\nON\n", "OFF"] {
        assert!(matches!(handle.send(&stopped, message.as_bytes()), Err(DeviceError::Denied(_))));
    }
    let denial = denials.lock()[0].clone();
    assert!(
        denial.starts_with(r#"{ send = "ON\n" }"#) && denial.ends_with("site.toml:7"),
        "{denial}"
    );
    handle.send(&stopped, b"?").unwrap();
    handle.send(&stopped, b"OFF\n").unwrap();
    handle.send(&Call::for_test(Position::Standby), b"OFF\n").unwrap();
    handle.send(&Call::for_test(Position::Revoked), b"?").unwrap_err();
    drop(handle);
    expect_last(listener.accept().unwrap().0, "?OFF\n");
}

#[test]
fn the_safe_message_shares_the_connection_of_a_provider_that_waits() {
    let (access, listener) = tcp(SAFE);
    let handle = access.open(&running()).unwrap();
    let mut peer = listener.accept().unwrap().0;
    std::thread::scope(|threads| {
        let waiting = threads.spawn(|| handle.receive(&running(), 8, LONG));
        std::thread::sleep(Duration::from_millis(50));
        access.drive_safe(&[], soon()).unwrap();
        expect(&mut peer, "OFF\n");
        peer.write_all(b"k").unwrap();
        assert_eq!(waiting.join().unwrap(), Ok(Some(b"k".to_vec())));
    });
}

#[test]
fn the_safe_message_gets_a_connection_of_its_own_if_need_be() {
    let (access, listener) = tcp(SAFE);
    access.drive_safe(&[], soon()).unwrap();
    expect_last(listener.accept().unwrap().0, "OFF\n");

    // The provider has not noticed that its connection is dead.
    let _handle = access.open(&running()).unwrap();
    drop(listener.accept().unwrap());
    access.drive_safe(&[], soon()).unwrap();
    expect_last(listener.accept().unwrap().0, "OFF\n");
}

#[test]
fn a_safe_message_that_cannot_be_sent_fails_unless_a_successor_has_the_device() {
    let folder = tempfile::tempdir().unwrap();
    let address = format!("unix:{}/absent", folder.path().display());
    let access = access(&address, SAFE);
    assert_eq!(access.drive_safe(&[&scope(&address, "")], soon()), Ok(()));
    assert!(access.drive_safe(&[&scope(&format!("{address}2"), "")], soon()).is_err());
}

#[test]
fn waits_end_at_the_deadline_and_a_cut_message_ends_the_connection() {
    let (access, listener) = tcp("");
    let handle = access.open(&running()).unwrap();
    let mut peer = listener.accept().unwrap().0;
    assert_eq!(handle.receive(&running_for(30), 8, LONG), Err(DeviceError::Timeout));

    let too_long = vec![0; limits::TRANSFER_BYTES + 1];
    assert!(matches!(handle.send(&running(), &too_long), Err(DeviceError::Invalid(_))));
    let message = &too_long[4..];
    let error =
        std::iter::repeat_with(|| handle.send(&running_for(30), message)).find_map(Result::err);
    assert_eq!(error, Some(DeviceError::Timeout));
    drop(handle);
    let mut received = Vec::new();
    let was_reset = peer.read_to_end(&mut received).is_err();
    assert!(was_reset || received.len() % message.len() == 0);
}

#[test]
fn connections_are_limited_and_given_back() {
    let (access, _listener) = tcp("");
    let mut handles: Vec<_> =
        (0..limits::CONNECTIONS).map(|_| access.open(&running()).unwrap()).collect();
    assert!(matches!(access.open(&running()), Err(DeviceError::Invalid(_))));
    handles.pop();
    access.open(&running()).unwrap();
}

#[test]
fn a_listener_turns_strangers_away_and_survives_a_change_of_grant() {
    let (backend, port) = (linux(), loopback().1);
    let [narrow, wide] = ["peers = '127.0.0.2'", "peers = '127.0.0.0/30'"].map(|peers| {
        let scope = scope(&format!("listen:127.0.0.1:{port}"), peers);
        Arc::new(Access::new(origin(), scope, backend.clone()))
    });
    let (call, denials) = watched(Position::Open);
    assert!(narrow.accept(&call).unwrap().is_none());
    let stranger = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let denial = eventually(|| {
        assert!(narrow.accept(&call).unwrap().is_none());
        denials.lock().pop()
    });
    assert!(denial.contains("add \"127.0.0.1\" to provider.skid.grant.link.peers"), "{denial}");
    expect_last(stranger, "");

    let mut peer = TcpStream::connect(("127.0.0.1", port)).unwrap();
    converse(&eventually(|| wide.accept(&call).unwrap()), &mut peer);
}

#[test]
fn every_peer_of_a_listener_gets_the_safe_message() {
    let port = loopback().1;
    let access = access(&format!("listen:127.0.0.1:{port}"), SAFE);
    assert!(access.drive_safe(&[], after(20)).unwrap_err().describe().contains("no peer"));
    // A guardian must leave the port to the next scan process.
    drop(TcpListener::bind(("127.0.0.1", port)).unwrap());

    assert!(access.accept(&running()).unwrap().is_none());
    let mut first = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let _accepted = eventually(|| access.accept(&running()).unwrap());
    let mut second = TcpStream::connect(("127.0.0.1", port)).unwrap();
    access.drive_safe(&[], soon()).unwrap();
    expect(&mut first, "OFF\n");
    expect(&mut second, "OFF\n");
    converse(&access.accept(&running()).unwrap().unwrap(), &mut second);
}
