//! Denials, the gate and the host's safe writes.

use super::device::{Asked, Device};
use super::*;
use crate::grant::socket::testing::{after, eventually, running_for, soon, watched};
use crate::grant::{Call, DeviceError, Position};

const GRANT: &str = "read = 'h65535'\nwrite = ['c0-3', 'h0-2']\nreply-timeout = '8s'
    safe = { 'c0-1' = false, c2 = 1, c3 = 'hold', h1 = -2 }";

fn requests(device: &Device) -> Vec<(u8, u16)> {
    device.take_requests().iter().map(|asked| (asked.function(), asked.address())).collect()
}

fn refusing(refuses: fn(&Asked) -> Option<u8>) -> Device {
    Device::start("tcp", move |asked: &Asked| {
        vec![refuses(asked).map_or_else(|| asked.answer(), |code| asked.exception(code))]
    })
}

#[test]
fn a_request_just_outside_the_grant_is_denied_with_its_fix() {
    let device = Device::healthy("tcp");
    let unit = access(&linux(), &device.target, GRANT).open();
    let (call, denials) = watched(Position::Open);
    for (request, words) in [
        (
            Request::WriteCoils(3, &[true; 2]),
            "add \"c4\" to provider.skid.grant.link.write at /plant/site.toml:7",
        ),
        (Request::WriteRegister(65535, 0), "add \"h65535\" to provider.skid.grant.link.write"),
        (Request::Read(0, 1, Table::InputRegisters), "add \"i0\" to provider.skid.grant.link.read"),
        (Request::Read(65535, 2, Table::HoldingRegisters), "runs past address 65535"),
    ] {
        let Err(DeviceError::Denied(why)) = unit.request(&call, request) else {
            panic!("{request:?}")
        };
        assert!(why.contains(words), "{why}");
        assert_eq!(denials.lock().pop(), Some(why));
    }
    let wide = access(&linux(), &device.target, "write = 'h0-65535'").open();
    for values in [&[][..], &[0; 124]] {
        let outcome = wide.request(&call, Request::WriteRegisters(0, values));
        assert!(matches!(outcome, Err(DeviceError::Invalid(_))), "{outcome:?}");
    }
    assert_eq!(device.connections(), 0);
}

#[test]
fn outside_run_only_safe_values_pass() {
    let device = Device::healthy("tcp");
    let unit = access(&linux(), &device.target, GRANT).open();
    let passes = |position, request| unit.request(&Call::for_test(position), request).is_ok();
    assert!(!passes(Position::Closed, Request::WriteCoils(0, &[false; 3])));
    assert!(!passes(Position::Closed, Request::WriteRegisters(0, &[0xfffe, 0])));
    assert!(!passes(Position::Revoked, Request::WriteCoil(0, false)));
    assert!(passes(Position::Standby, Request::WriteCoil(0, false)));
    assert_eq!(requests(&device), []);
    assert!(passes(Position::Closed, Request::WriteCoils(1, &[false, true, true])));
    assert!(passes(Position::Closed, Request::WriteRegisters(0, &[7, 0xfffe])));
    assert!(passes(Position::Closed, Request::Read(0, 4, Table::Coils)));
    assert_eq!(requests(&device), [(15, 1), (16, 0), (1, 0)]);
}

#[test]
fn a_write_that_waits_for_the_bus_cannot_pass_a_gate_that_closes() {
    let (device, backend) = (Device::healthy("tcp"), linux());
    let unit = access(&backend, &device.target, GRANT).open();
    let bus = backend.bus(&scope(&device.target, "").target);
    let (held, call) = (bus.turn(soon()).unwrap(), running());
    let gate = call.gate.clone();
    let write = std::thread::spawn(move || unit.request(&call, Request::WriteCoil(0, true)));
    std::thread::sleep(std::time::Duration::from_millis(50));
    gate.set(Position::Closed);
    drop(held);
    assert!(matches!(write.join().unwrap(), Err(DeviceError::Denied(_))));
}

#[test]
fn safe_values_are_written_from_cold_and_the_link_is_let_go() {
    let device = Device::healthy("tcp");
    let guardian = access(&linux(), &device.target, GRANT);
    guardian.drive_safe(&[], soon()).unwrap();
    let bodies: Vec<_> = device.take_requests().into_iter().map(|asked| asked.body).collect();
    assert_eq!(bodies, [&[1, 15, 0, 0, 0, 3, 1, 0b100][..], &[1, 6, 0, 1, 0xff, 0xfe]]);
    // The device takes one client at a time.
    read(&access(&linux(), &device.target, GRANT).open(), 0).unwrap();
}

#[test]
fn safe_values_use_the_functions_that_the_unit_has() {
    let device = refusing(|asked| matches!(asked.function(), 15 | 16).then_some(1));
    access(&linux(), &device.target, GRANT).drive_safe(&[], soon()).unwrap();
    assert_eq!(requests(&device), [(15, 0), (5, 0), (5, 1), (5, 2), (6, 1)]);

    let device = refusing(|asked| matches!(asked.function(), 5 | 6).then_some(1));
    access(&linux(), &device.target, GRANT).drive_safe(&[], soon()).unwrap();
    assert_eq!(requests(&device), [(15, 0), (6, 1), (16, 1)]);
}

#[test]
fn safe_values_reach_a_unit_that_ignores_what_it_lacks() {
    let device =
        Device::start(
            "rtu",
            |asked: &Asked| {
                if asked.function() == 15 { vec![] } else { vec![asked.answer()] }
            },
        );
    let access = access(&linux(), &device.target, &GRANT.replace("8s", "50ms"));
    eventually(|| access.drive_safe(&[], soon()).ok());
    let requests = requests(&device);
    assert!([(5, 0), (5, 1), (5, 2), (6, 1)].iter().all(|write| requests.contains(write)));
}

#[test]
fn one_refused_value_fails_the_attempt_but_not_the_other_values() {
    let device = refusing(|asked| (asked.address() == 0).then_some(2));
    let error = access(&linux(), &device.target, GRANT).drive_safe(&[], soon()).unwrap_err();
    assert_eq!(
        error,
        DeviceError::Device("unit 1 refused the safe value of c0 with exception 2".into())
    );
    assert_eq!(requests(&device), [(15, 0), (5, 0), (15, 0), (5, 1), (5, 2), (6, 1)]);
}

#[test]
fn safe_values_go_to_a_unit_that_is_backed_off_and_a_silent_one_hides_none() {
    let device = Device::start("tcp", |_: &Asked| vec![]);
    let access = access(&linux(), &device.target, &GRANT.replace("'8s'", "'40ms'\nretries = 0"));
    assert_eq!(read(&access.open(), 0), Err(DeviceError::Timeout));
    for _ in 0..2 {
        let error = access.drive_safe(&[], soon()).unwrap_err().describe();
        assert!(
            error.contains("the safe values to unit 1") && error.contains("no reply"),
            "{error}"
        );
    }
    let mut seen = Vec::new();
    eventually(|| {
        seen.extend(requests(&device));
        (seen.len() >= 5).then_some(())
    });
    assert_eq!(seen, [(3, 0), (15, 0), (5, 0), (6, 1), (16, 1)]);
}

#[test]
fn what_a_successor_may_write_is_left_alone() {
    let device = Device::healthy("tcp");
    let access = access(&linux(), &device.target, GRANT);
    access.drive_safe(&[&scope(&device.target, "write = ['c1', 'h0-9']")], soon()).unwrap();
    assert_eq!(requests(&device), [(5, 0), (5, 2)]);
    access.drive_safe(&[&scope(&device.target, "unit = 2\nwrite = 'c0-3'")], soon()).unwrap();
    assert_eq!(requests(&device), [(15, 0), (6, 1)]);
}

#[test]
fn a_long_reply_timeout_does_not_keep_single_writes_from_being_tried() {
    let device =
        Device::start(
            "tcp",
            |asked: &Asked| {
                if asked.function() == 15 { vec![] } else { vec![asked.answer()] }
            },
        );
    let access = access(&linux(), &device.target, GRANT);
    eventually(|| access.drive_safe(&[], after(300)).ok());
    assert!(requests(&device).contains(&(5, 2)));
}

#[test]
fn an_echo_meant_for_a_killed_process_does_not_stand_in_for_a_safe_write() {
    // The first request is lost in a collision with that echo, which looks just like its own.
    let device = Device::healthy("rtu");
    access(&linux(), &device.target, GRANT).drive_safe(&[], soon()).unwrap();
    assert_eq!(requests(&device), [(15, 0), (6, 1), (15, 0)]);
}

#[test]
fn a_reply_that_is_still_awaited_does_not_keep_safe_values_off_the_bus() {
    let device =
        Device::start(
            "rtu",
            |asked: &Asked| {
                if asked.function() == 1 { vec![] } else { vec![asked.answer()] }
            },
        );
    let access = access(&linux(), &device.target, &GRANT.replace("8s", "60s"));
    let unanswered = access.open().request(&running_for(700), Request::Read(0, 1, Table::Coils));
    assert_eq!(unanswered, Err(DeviceError::Timeout));
    eventually(|| access.drive_safe(&[], after(500)).ok());
}
