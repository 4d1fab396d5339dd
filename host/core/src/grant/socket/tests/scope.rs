//! The site file's side of the grant.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use proptest::prelude::*;
use serde_json::json;

use crate::grant::fixtures::{assert_refused, seeded};
use crate::grant::socket::testing::parse;
use crate::grant::socket::{Endpoint, Node};
use crate::grant::{self, Scope};

fn scope(address: &str, more: &str) -> Scope {
    parse(&format!("socket = '{address}'\n{more}")).unwrap()
}

fn endpoint(text: &str) -> Option<Endpoint> {
    Endpoint::parse(text, |path| Path::new("/plant").join(path)).ok()
}

#[test]
fn a_grant_is_shown_as_it_was_understood() {
    let more = r#"peers = ["192.0.2.77/24", "::1"]
        safe = [{ send = "OFF\n" }, { send = [0xff, 0] }]
        always-allow = { send = "?" }"#;
    let scope = scope("listen:[::]:0x1000", more);
    assert_eq!(
        scope.to_string(),
        r#"socket listen:[::]:4096; peers 192.0.2.0/24, ::1/128; safe "OFF\n", [255,0]; always allow "?""#
    );
    let table = json!({
        "socket": "listen:[::]:4096",
        "peers": ["192.0.2.0/24", "::1/128"],
        "safe": [{ "send": "OFF\n" }, { "send": [255, 0] }],
        "always-allow": [{ "send": "?" }],
    });
    assert_eq!(serde_json::to_value(&scope).unwrap(), table);
}

#[test]
fn mistakes_name_their_fix() {
    assert_refused::<grant::socket::Scope>(&[
        ("socket = 'tpc:plc:23'", "tcp:192.0.2.10:4001"),
        ("socket = 'tcp:plc'", "a port from 1 to 65535"),
        ("socket = 'tcp:plc:65536'", "a port from 1 to 65535"),
        ("socket = 'tcp://plc:23'", "remove the //"),
        ("socket = 'tcp:2001:db8::1:23'", "in brackets"),
        ("socket = 'tcp:192.0.2.010:23'", "no leading zeros"),
        ("socket = 'serial:/dev/ttyS0'", "9600:8:E:1"),
        ("socket = 'serial:/dev/ttyS0:9600:8:X:1'", "N, E or O"),
        ("socket = 'unix:'", "no path"),
        ("socket = 'listen:plc:23'", "0.0.0.0"),
        ("socket = 'listen:0.0.0.0:23'", "add peers"),
        ("socket = 'listen:0.0.0.0:23'\npeers = ['192.0.2.0/33']", "site.toml:2"),
        ("socket = 'tcp:plc:23'\npeers = ['192.0.2.1']", "remove peers"),
        ("socket = 'tcp:plc:23'\nsafe = 'OFF'", "[{ send ="),
        ("socket = 'tcp:plc:23'\nsafe = [{ send = [256] }]", "0 to 255"),
        ("socket = 'tcp:plc:23'\nsafe = [{ send = '' }]", "has 0 bytes"),
        ("socket = 'tcp:plc:23'\nalways-allow = [{ send = '?' }]", "add safe"),
    ]);
}

#[test]
fn a_grant_covers_only_its_own_node() {
    let node = |text| grant::Node::Socket(Node::of(&endpoint(text).unwrap()).unwrap());
    let port = scope("serial:by-path/usb-0:1.2:1.0:9600:8:E:1", "");
    assert!(port.covers(&node("serial:/plant/by-path/usb-0:1.2:1.0:9600:8:E:1")));
    assert!(!port.covers(&node("serial:/plant/by-path/usb-0:1.2:1.0:19200:8:E:1")));
    assert!(!port.covers(&node("unix:/plant/by-path/usb-0:1.2:1.0")));
    let unix = scope("unix:a.sock", "");
    assert!(unix.covers(&node("unix:/plant/a.sock")));
    assert!(!unix.covers(&node("unix:/plant/a.sock/../b.sock")));
    assert!(!scope("tcp:plc:23", "").covers(&node("unix:/plant/a.sock")));
}

#[test]
fn a_port_has_one_user_however_it_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let [device, alias] = ["tty", "alias"].map(|name| folder.path().join(name));
    std::fs::write(&device, "").unwrap();
    std::os::unix::fs::symlink(&device, &alias).unwrap();
    let port = scope(&format!("serial:{}:9600:8:N:1", device.display()), "");
    let aliased = scope(&format!("serial:{}:300:7:E:2", alias.display()), "");
    let bus = parse(&format!("modbus = 'rtu:{}:9600:8:N:1'", alias.display())).unwrap();
    for (one, other) in [(&port, &aliased), (&port, &bus), (&bus, &port)] {
        assert!(one.shared_output(other).unwrap().starts_with("serial port "));
    }
    assert_eq!(port.shared_output(&scope("serial:other:9600:8:N:1", "")), None);

    let everywhere = scope("listen:0.0.0.0:23", "peers = '192.0.2.1'");
    assert_eq!(
        everywhere.shared_output(&scope("listen:localhost:23", "")).unwrap(),
        "listening port 23"
    );
    assert_eq!(everywhere.shared_output(&scope("listen:localhost:24", "")), None);
}

#[test]
fn hold_silences_the_warning_and_fewer_peers_narrow_a_grant() {
    assert!(scope("tcp:plc:23", "").unguarded().is_some());
    assert!(scope("tcp:plc:23", "safe = 'hold'").unguarded().is_none());
    let [wide, narrow] = ["peers = '192.0.2.0/24'", "peers = '192.0.2.9'"]
        .map(|peers| scope("listen:0.0.0.0:23", peers));
    assert!(wide.includes(&narrow) && !narrow.includes(&wide));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_accepted_address_reads_back_the_same(
        text in "(tcp|udp|unix|serial|listen):([a-cA.0-2:/é\\[\\]-]{0,12}|\\[::[0-9a-f]\\])(:[0-9]{1,5}(:[5-9]:[NEOx]:[12])?)?"
    ) {
        if let Some(parsed) = endpoint(&text) {
            prop_assert_eq!(endpoint(&parsed.to_string()), Some(parsed));
        }
    }

    #[test]
    fn every_address_and_port_is_accepted(v4: Ipv4Addr, v6: Ipv6Addr, port in 1..=u16::MAX) {
        prop_assert_eq!(endpoint(&format!("listen:{v4}:{port}")), Some(Endpoint::Listen((v4, port).into())));
        let address = (v6.to_canonical(), port).into();
        prop_assert_eq!(endpoint(&format!("listen:[{v6}]:{port:#x}")), Some(Endpoint::Listen(address)));
    }

    #[test]
    fn a_peer_is_admitted_if_it_shares_the_prefix(network: u32, prefix in 0..=32u32, flipped in 0..32u32) {
        let peers = format!("peers = '{}/{prefix}'", Ipv4Addr::from(network));
        let Scope::Socket(scope) = scope("listen:[::]:23", &peers) else { unreachable!() };
        let peer = Ipv4Addr::from(network ^ (1 << 31 >> flipped));
        prop_assert_eq!(scope.admits(peer.into()), flipped >= prefix);
        prop_assert_eq!(scope.admits(peer.to_ipv6_mapped().into()), flipped >= prefix);
    }
}
