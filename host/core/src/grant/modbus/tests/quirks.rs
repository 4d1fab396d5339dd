//! Echoing adapters, glitches, and slow and odd devices.

use std::time::{Duration, Instant};

use super::device::{Asked, Device};
use super::*;
use crate::grant::modbus::miss::is_out_of_time;
use crate::grant::socket::testing::{after, eventually, running, running_for, soon};
use crate::grant::{DeviceError, Position};

const SERIAL: [&str; 3] = ["rtu", "ascii", "rtu-over-tcp"];
const GRANT: &str = "read = ['h0-65535', 'i0-65535', 'c0-65535']\nwrite = ['c0-1', 'h7']
    safe = { c0 = 0, c1 = 'hold', h7 = 0 }";

fn granted(device: &Device, timeout: &str, more: &str) -> Arc<Access> {
    access(&linux(), &device.target, &format!("{GRANT}\nreply-timeout = '{timeout}'\n{more}"))
}

fn functions(device: &Device) -> Vec<u8> {
    device.take_requests().iter().map(Asked::function).collect()
}

fn words(values: &[u16]) -> Result<Reply> {
    Ok(Reply::Words(values.into()))
}

/// A device that sends `flaw` in place of its reply to each first request with `function`.
fn glitching(scheme: &'static str, function: u8, flaw: fn(&Asked) -> Vec<Vec<u8>>) -> Device {
    let mut spared = false;
    Device::start(scheme, move |asked: &Asked| {
        if asked.function() == function && !std::mem::replace(&mut spared, true) {
            return flaw(asked);
        }
        vec![asked.answer()]
    })
}

#[test]
fn an_echo_alone_confirms_no_safe_value_and_is_no_reading() {
    on_each(&SERIAL, |scheme| {
        let device = Device::start(scheme, |asked: &Asked| vec![asked.frame(&asked.body)]);
        for more in ["", "echo = true"] {
            let access = granted(&device, "200ms", more);
            assert!(access.drive_safe(&[], soon()).is_err());
            // With RTU, the echo of this read is a well-formed reply to it.
            let read = access.open().request(&running(), Request::Read(0x300, 24, Table::Coils));
            assert!(read.is_err(), "{read:?}");
        }
        eventually(|| functions(&device).contains(&5).then_some(()));
    });
}

#[test]
fn behind_an_echo_every_address_is_read_and_written() {
    on_each(&SERIAL, |scheme| {
        let device = Device::start(scheme, |asked: &Asked| {
            asked.frame(&asked.body).chunks(3).map(Vec::from).chain([asked.answer()]).collect()
        });
        let access = granted(&device, "8s", "");
        access.drive_safe(&[], soon()).unwrap();
        for address in [0x200, 0x3100, 0xff00, 0] {
            assert_eq!(read(&access.open(), address), words(&[address]));
        }
    });
}

#[test]
fn a_line_is_probed_for_its_echo_once_unless_the_site_states_it() {
    let device = Device::healthy("rtu");
    for (more, sent) in [("", &[1, 5, 5][..]), ("echo = false", &[5, 5])] {
        let unit = granted(&device, "8s", more).open();
        for level in [true, false] {
            assert_eq!(unit.request(&running(), Request::WriteCoil(0, level)), Ok(Reply::Written));
        }
        assert_eq!(functions(&device), sent);
    }
}

#[test]
fn writes_are_confirmed_by_a_unit_that_ignores_reads_or_starts_each_reply_with_noise() {
    let deaf =
        Device::start(
            "rtu",
            |asked: &Asked| {
                if asked.function() < 5 { vec![] } else { vec![asked.answer()] }
            },
        );
    let noisy = Device::start("rtu", |asked: &Asked| vec![vec![0], asked.answer()]);
    for device in [deaf, noisy] {
        let access = granted(&device, "200ms", "");
        eventually(|| access.drive_safe(&[], soon()).ok());
    }
}

#[test]
fn a_lost_echo_does_not_let_the_next_one_confirm_a_write() {
    for lost in [&[0][..], &[0, 1], &[0, 2]] {
        let adapter = || {
            let mut frames = 0..;
            Device::start("rtu", move |asked: &Asked| {
                let is_lost = frames.next().is_some_and(|frame| lost.contains(&frame));
                if is_lost { vec![] } else { vec![asked.frame(&asked.body)] }
            })
        };
        let device = adapter();
        assert!(granted(&device, "200ms", "").drive_safe(&[], soon()).is_err(), "{lost:?}");
        let device = adapter();
        let unit = granted(&device, "200ms", "").open();
        assert!(unit.request(&running(), Request::WriteCoil(0, false)).is_err(), "{lost:?}");
    }
}

#[test]
fn a_refusal_shows_that_a_unit_which_ignores_reads_has_no_echo() {
    let device = Device::start("rtu", |asked: &Asked| match asked.function() {
        5 | 6 => vec![asked.answer()],
        15 | 16 => vec![asked.exception(1)],
        _ => vec![],
    });
    granted(&device, "500ms", "").drive_safe(&[], soon()).unwrap();
}

#[test]
fn a_unit_that_only_ever_sends_copies_needs_the_setting_that_the_reason_names() {
    let device = Device::start("rtu", |asked: &Asked| match asked.function() {
        5 | 6 => vec![asked.answer()],
        _ => vec![],
    });
    let reason = granted(&device, "500ms", "").drive_safe(&[], soon()).unwrap_err().to_string();
    assert!(reason.contains("set echo = false"), "{reason}");
    granted(&device, "8s", "echo = false").drive_safe(&[], soon()).unwrap();
}

#[test]
fn a_lost_or_damaged_reply_is_retried_and_counted() {
    on_each(&["tcp", "udp", "rtu", "ascii", "rtu-over-tcp"], |scheme| {
        let lost = glitching(scheme, 3, |_| vec![]);
        let cut = glitching(scheme, 3, |asked| vec![asked.answer()[..5].into()]);
        for (device, timeouts, crc_errors) in [(lost, 1, 0), (cut, 0, 1)] {
            let access = granted(&device, "2s", "");
            assert_eq!(read(&access.open(), 4), words(&[4]));
            let it = access.status().unwrap().counters;
            assert_eq!((it.requests, it.retries), (2, 1));
            assert_eq!((it.timeouts, it.crc_errors), (timeouts, crc_errors));
        }
    });
}

#[test]
fn a_gateway_that_missed_its_unit_once_is_asked_again() {
    let device = glitching("tcp", 3, |asked| vec![asked.exception(0x0b)]);
    let access = granted(&device, "8s", "");
    assert_eq!(read(&access.open(), 4), words(&[4]));
    assert_eq!(access.status().unwrap().counters.exceptions, 1);
}

#[test]
fn stray_bytes_before_a_reply_cost_no_retry() {
    on_each(&["tcp", "rtu", "ascii"], |scheme| {
        // With RTU, they announce a frame of 250 bytes.
        let device = glitching(scheme, 3, |asked| vec![vec![1, 3, 250], asked.answer()]);
        assert_eq!(read(&granted(&device, "8s", "retries = 0").open(), 4), words(&[4]));
    });
}

#[test]
fn only_a_write_to_an_address_with_a_safe_value_is_retried() {
    for (coil, outcome, sent) in [(0, Ok(Reply::Written), 2), (1, Err(DeviceError::Timeout), 1)] {
        let device = glitching("tcp", 5, |_| vec![]);
        let unit = granted(&device, "2s", "").open();
        assert_eq!(unit.request(&running(), Request::WriteCoil(coil, true)), outcome);
        assert_eq!(functions(&device), vec![5; sent]);
    }
}

#[test]
fn a_write_is_not_retried_after_a_stop() {
    let call = running();
    let gate = call.gate.clone();
    let device = Device::start("tcp", move |asked: &Asked| {
        gate.set(Position::Closed);
        vec![asked.exception(0x0b)]
    });
    let outcome = granted(&device, "8s", "").open().request(&call, Request::WriteCoil(0, true));
    assert!(matches!(outcome, Err(DeviceError::Denied(_))), "{outcome:?}");
    assert_eq!(functions(&device), [5]);
}

#[test]
fn a_server_that_closes_after_each_reply_takes_even_writes_that_are_not_repeated() {
    let device = Device::healthy("tcp");
    let unit = granted(&device, "8s", "").open();
    read(&unit, 0).unwrap();
    // It is slow to close, so the next request meets a connection that seems open.
    device.hang_up_once();
    read(&unit, 1).unwrap();
    for _ in 0..3 {
        assert_eq!(unit.request(&running(), Request::WriteCoil(1, true)), Ok(Reply::Written));
    }
    assert_eq!(device.connections(), 5);
}

#[test]
fn a_delay_follows_the_connection_and_each_reply() {
    for delay in [40, 300] {
        let (times, arrivals) = std::sync::mpsc::channel();
        let device = Device::start("tcp", move |asked: &Asked| {
            times.send(Instant::now()).unwrap();
            vec![asked.answer()]
        });
        let unit = granted(&device, "8s", &format!("delay = '{delay}ms'")).open();
        let mut last = Instant::now();
        for address in 0..3 {
            read(&unit, address).unwrap();
            let arrival = arrivals.recv().unwrap();
            assert!(
                arrival - std::mem::replace(&mut last, arrival) >= Duration::from_millis(delay)
            );
        }
    }
}

#[test]
fn safe_values_that_a_delay_spreads_over_several_attempts_are_confirmed() {
    let device = Device::healthy("tcp");
    let access = granted(&device, "8s", "delay = '1200ms'");
    eventually(|| access.drive_safe(&[], after(1000)).ok());
    assert_eq!(device.connections(), 1);
    let sent = functions(&device);
    assert!(sent.contains(&5) && sent.contains(&6), "{sent:?}");
}

#[test]
fn padding_and_wrong_lengths_are_taken_where_the_meaning_is_clear() {
    const READ: Request = Request::Read(0, 2, Table::HoldingRegisters);
    const COILS: Request = Request::Read(0, 2, Table::Coils);
    let cases: [(Request, u8, &'static [u8], Reply); 8] = [
        (READ, 4, &[1, 0x83, 2], Reply::Exception(2)),
        (READ, 2, &[1, 0x83, 2], Reply::Exception(2)),
        (READ, 6, &[1, 3, 4, 0, 5, 0, 6], Reply::Words(vec![5, 6])),
        (READ, 13, &[1, 3, 4, 0, 5, 0, 6], Reply::Words(vec![5, 6])),
        (READ, 10, &[1, 3, 4, 0, 5, 0, 6, 0, 0, 0], Reply::Words(vec![5, 6])),
        (READ, 7, &[1, 3, 2, 0, 5, 0, 6], Reply::Words(vec![5, 6])),
        (READ, 7, &[255, 3, 4, 0, 5, 0, 6], Reply::Words(vec![5, 6])),
        (COILS, 6, &[1, 1, 3, 2, 0, 0], Reply::Bits(vec![false, true])),
    ];
    for (request, length, body, reply) in cases {
        let device = Device::start("tcp", move |asked: &Asked| {
            let mut frame = asked.frame(body);
            frame[5] = length;
            vec![frame]
        });
        let unit = granted(&device, "8s", "retries = 0").open();
        for _ in 0..3 {
            assert_eq!(unit.request(&running(), request).as_ref(), Ok(&reply), "{length} {body:?}");
        }
    }
    on_each(&SERIAL, |scheme| {
        let device = Device::start(scheme, |asked: &Asked| vec![asked.frame(&[1, 1, 3, 2, 0, 0])]);
        let reply = granted(&device, "8s", "").open().request(&running(), COILS);
        assert_eq!(reply, Ok(Reply::Bits(vec![false, true])));
    });
}

#[test]
fn a_wrong_transaction_number_is_named_with_the_key_that_accepts_it() {
    let device =
        Device::start("tcp", |asked: &Asked| vec![[&[0, 0], &asked.answer()[2..]].concat()]);
    let error = read(&granted(&device, "2s", "retries = 0").open(), 4).unwrap_err().describe();
    for words in ["the read of h4 from unit 1", "transaction number", "check-transaction = false"] {
        assert!(error.contains(words), "{error}");
    }
    let unit = granted(&device, "8s", "check-transaction = false").open();
    (0..3).for_each(|address| assert_eq!(read(&unit, address), words(&[address])));
}

#[test]
fn a_block_that_is_ignored_is_retried_only_at_first_and_costs_the_others_nothing() {
    let device = Device::start("tcp", |asked: &Asked| {
        vec![if asked.address() == 100 { asked.exception(0x0b) } else { asked.answer() }]
    });
    let unit = granted(&device, "8s", "").open();
    for tries in [3, 1, 1] {
        assert_eq!(read(&unit, 100), Ok(Reply::Exception(0x0b)));
        assert_eq!(read(&unit, 0), words(&[0]));
        assert_eq!(functions(&device).len(), tries + 1);
    }
}

#[test]
fn a_call_that_ends_before_the_unit_had_its_time_does_not_blame_the_unit() {
    let device = glitching("tcp", 4, |_| vec![]);
    let unit = granted(&device, "8s", "").open();
    read(&unit, 0).unwrap();
    let request = Request::Read(3, 1, Table::InputRegisters);
    let error = unit.request(&running_for(20), request).unwrap_err();
    assert!(is_out_of_time(&error) && error.describe().contains("the read of i3"), "{error:?}");
}
