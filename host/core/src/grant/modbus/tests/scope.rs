//! The site file's side of the grant.

use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::grant::fixtures::{assert_refused, reread, seeded};
use crate::grant::modbus::span::{Span, Spans};
use crate::grant::{Node, Rules, socket};

#[test]
fn a_grant_is_shown_as_it_was_understood() {
    let more = "read = ['I0x10-0x1F', 'c4']\nwrite = ['c0-c3', 'h7']\nsafe = { h7 = 'hold', 'c1-2' = true }";
    let scope = scope("rtu-over-tcp:[2001:DB8::1]", more);
    assert_eq!(
        scope.to_string(),
        "modbus rtu-over-tcp:[2001:db8::1]:502 unit 1; read c0-4, h7, i16-31; write c0-3, h7; \
         safe c1-2 = 1, h7 = hold"
    );
    let table = json!({
        "modbus": "rtu-over-tcp:[2001:db8::1]:502",
        "unit": 1,
        "read": ["c0-4", "h7", "i16-31"],
        "write": ["c0-3", "h7"],
        "safe": { "c1-2": 1, "h7": "hold" },
        "reply-timeout": "200ms",
    });
    assert_eq!(serde_json::to_value(&scope).unwrap(), table);
    assert_eq!(scope.unguarded().unwrap().example, r#"{ "c0" = 0, "c3" = 0 }"#);
}

#[test]
fn the_keys_of_the_link_survive_being_stored() {
    for (target, more) in [
        ("rtu:/dev/ttyS0:9600:8:E:1:rs485", "retries = 0\ndelay = '1500us'\necho = false"),
        ("ascii:/dev/ttyS0:9600:7:E:1:rs485-rts-low", "retries = 5\necho = true"),
        ("tcp:plc:502", "check-transaction = false"),
    ] {
        let stated = scope(target, more);
        assert_eq!((reread(&stated), stated.target.to_string()), (stated.clone(), target.into()));
        assert_ne!(stated, scope(target, ""));
    }
}

#[test]
fn mistakes_name_their_fix() {
    assert_refused::<Scope>(&[
        ("modbus = '192.0.2.10:502'", "tcp:192.0.2.10:502"),
        ("modbus = 'rtu:/dev/ttyS0:9600:7:E:1'", "use 8 data bits"),
        ("modbus = 'rtu:/dev/ttyS0:9600:8:E:1'\nunit = 0", "broadcast"),
        ("modbus = 'tcp:plc'\nunit = 256", "0 to 255"),
        ("modbus = 'tcp:plc'\nread = ['40001']", "40001 is \"h0\""),
        ("modbus = 'tcp:plc'\nread = ['h65535-65536']", "0 to 65535"),
        ("modbus = 'tcp:plc'\nread = ['h9-2']", "write \"h2-9\""),
        ("modbus = 'tcp:plc'\nwrite = ['d0']", "move \"d0\" to read"),
        ("modbus = 'tcp:plc'\nwrite = 'c0'\nsafe = { 'c0-1' = 0 }", "add \"c1\" to write"),
        ("modbus = 'tcp:plc'\nwrite = 'c0-1'\nsafe = { 'c0-1' = 0, c1 = 1 }", "two safe values"),
        ("modbus = 'tcp:plc'\nwrite = 'c0'\nsafe = { c0 = 2 }", "0, 1, true, false"),
        ("modbus = 'tcp:plc'\nwrite = 'h0'\nsafe = { h0 = 1.5 }", "site.toml:3"),
        ("modbus = 'tcp:plc'\nretries = 11", "0 to 10"),
        ("modbus = 'tcp:plc'\necho = true", "remove the key"),
        ("modbus = 'rtu-over-tcp:plc'\ncheck-transaction = false", "remove the key"),
        ("modbus = 'rtu:/dev/ttyS0:9600:8:E:1:rs-485'", "with :rs485"),
        ("modbus = 'tcp:plc'\nreply_timeout = '1s'", "did you mean \"reply-timeout\""),
    ]);
}

#[test]
fn a_register_has_one_writer_however_its_place_is_spelt() {
    let own = scope("tcp:localhost", "write = 'h0-7'");
    let shared = |target, more| own.shared_output(&scope(target, more));
    for target in
        ["tcp:127.0.0.1:502", "tcp:[::1]", "udp:LOCALHOST:0x1f6", "tcp:[::ffff:127.0.0.1]"]
    {
        assert_eq!(
            shared(target, "write = 'h6-9'").unwrap(),
            "h6-7 of unit 1 at tcp:localhost:502"
        );
    }
    assert_eq!(shared("tcp:localhost:503", "write = 'h0'"), None);
    assert_eq!(shared("tcp:localhost", "unit = 2\nwrite = 'h0'"), None);
    assert_eq!(shared("tcp:localhost", "read = 'h0'\nwrite = ['c0', 'h8']"), None);
}

#[test]
fn grants_on_one_port_must_agree_on_its_settings() {
    let own = scope("rtu:tty:9600:8:E:1", "");
    let shared = |target| own.shared_output(&scope(target, "unit = 2"));
    assert!(shared("rtu:tty:19200:8:E:1").is_some());
    assert!(shared("ascii:tty:9600:8:E:1").is_some());
    assert_eq!(shared("rtu:./tty:9600:8:e:1"), None);
    assert_eq!(shared("rtu:other:19200:8:E:1"), None);

    let node = |scope: &Scope| Node::Socket(socket::Node::of(&scope.target.endpoint).unwrap());
    assert!(own.covers(&node(&own)) && !own.covers(&node(&scope("rtu:other:9600:8:E:1", ""))));
}

#[test]
fn a_grant_includes_only_what_it_allows_too() {
    let own = scope("tcp:plc", "write = 'c0-3'\nsafe = { 'c0-3' = 0 }");
    assert!(own.includes(&own));
    assert!(own.includes(&scope("tcp:plc:502", "read = 'c3'\nwrite = 'c0'\nsafe = { c0 = 0 }")));
    for more in ["read = 'c4'", "unit = 2", "write = 'c0'", "write = 'c0'\nsafe = { c0 = 1 }"] {
        assert!(!own.includes(&scope("tcp:plc", more)), "{more}");
    }
}

/// Spans that crowd both ends of two tables.
fn spans() -> impl Strategy<Value = Span> {
    let table = prop_oneof![Just(Table::Coils), Just(Table::HoldingRegisters)];
    (table, prop_oneof![0..24u16, 65512..=65535u16], 0..8u16)
        .prop_map(|(table, first, more)| Span { table, first, last: first.saturating_add(more) })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_set_matches_address_by_address(granted in prop::collection::vec(spans(), 0..24), asked in spans()) {
        let is_granted = |address: &u16| {
            granted.iter().any(|span| span.table == asked.table && (span.first..=span.last).contains(address))
        };
        let missing: Vec<u16> = (asked.first..=asked.last).filter(|address| !is_granted(address)).collect();
        let set: Spans = granted.iter().copied().collect();
        let gaps: Vec<u16> = set.gaps_in(asked).iter().flat_map(|gap| gap.first..=gap.last).collect();
        prop_assert_eq!(set.contains(asked), missing.is_empty());
        prop_assert_eq!(gaps, missing);
    }

    #[test]
    fn a_span_never_wraps(first: u16, count in 0..70_000usize) {
        let fits = count > 0 && usize::from(first) + count <= 65536;
        prop_assert_eq!(Span::new(Table::Coils, first, count).is_some(), fits);
    }

    #[test]
    fn an_accepted_range_reads_back_the_same(text in "[cdhiHé]?(0x)?[0-9a]{0,5}(-[ch]?[0-9]{0,5})?") {
        if let Ok(span) = Span::parse(&text) {
            prop_assert!(span.first <= span.last);
            prop_assert_eq!(Span::parse(&span.to_string()).unwrap(), span);
        }
    }
}
