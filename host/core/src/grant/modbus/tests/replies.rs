//! Proper, late, cut-off and malformed replies on every transport.

use std::time::{Duration, Instant};

use super::device::{Asked, Device, SCHEMES};
use super::*;
use crate::grant::DeviceError;
use crate::grant::socket::testing::{eventually, running_for};

const PATIENT: &str =
    "write = ['c0-1999', 'h0-199']\nread = ['d0-9', 'i0-9']\nreply-timeout = '8s'";
const HASTY: &str = "write = 'h0-9'\nreply-timeout = '50ms'\nretries = 0";

#[test]
fn every_function_works_on_every_transport() {
    on_each(&SCHEMES, |scheme| {
        let device = Device::healthy(scheme);
        let unit = access(&linux(), &device.target, &format!("unit = 17\n{PATIENT}")).open();
        let odd = |count| Reply::Bits((0..count).map(|bit| bit % 2 == 1).collect());
        let cases: [(_, &[u8], _); 8] = [
            (Request::Read(0, 2000, Table::Coils), &[1, 0, 0, 7, 0xd0], odd(2000)),
            (Request::Read(2, 3, Table::DiscreteInputs), &[2, 0, 2, 0, 3], odd(3)),
            (
                Request::Read(9, 125, Table::HoldingRegisters),
                &[3, 0, 9, 0, 125],
                Reply::Words((9..134).collect()),
            ),
            (Request::Read(4, 1, Table::InputRegisters), &[4, 0, 4, 0, 1], Reply::Words(vec![4])),
            (Request::WriteCoil(258, true), &[5, 1, 2, 0xff, 0], Reply::Written),
            (Request::WriteRegister(1, 0x1234), &[6, 0, 1, 0x12, 0x34], Reply::Written),
            (Request::WriteCoils(1, &[true, false, true]), &[15, 0, 1, 0, 3, 1, 5], Reply::Written),
            (Request::WriteRegisters(1, &[2, 3]), &[16, 0, 1, 0, 2, 4, 0, 2, 0, 3], Reply::Written),
        ];
        for (request, sent, reply) in cases {
            assert_eq!(unit.request(&running(), request), Ok(reply));
            assert_eq!(device.take_requests()[0].body, [&[17], sent].concat());
        }
    });
}

#[test]
fn a_reply_may_come_a_byte_at_a_time() {
    on_each(&["tcp", "rtu-over-tcp", "rtu", "ascii"], |scheme| {
        let device = Device::start(scheme, |asked: &Asked| {
            asked.answer().chunks(1).map(Vec::from).collect()
        });
        assert_eq!(
            read(&access(&linux(), &device.target, PATIENT).open(), 7),
            Ok(Reply::Words(vec![7]))
        );
    });
}

#[test]
fn a_late_reply_is_never_taken_for_the_next_answer() {
    // The worst case: it comes just after the next request, which the busy device may have missed.
    for answers_both in [true, false] {
        on_each(&SCHEMES, |scheme| {
            let mut withheld = None;
            let device = Device::start(scheme, move |asked: &Asked| match withheld.take() {
                _ if asked.address() == 1 => {
                    withheld = Some(asked.answer());
                    vec![]
                }
                Some(late) if answers_both && scheme == "udp" => vec![late, asked.answer()],
                Some(late) if answers_both => vec![[late, asked.answer()].concat()],
                Some(late) => vec![late],
                None => vec![asked.answer()],
            });
            let unit = access(&linux(), &device.target, HASTY).open();
            assert_eq!(eventually(|| read(&unit, 0).ok()), Reply::Words(vec![0]));
            assert_eq!(read(&unit, 1), Err(DeviceError::Timeout));
            for address in 2..6 {
                assert_eq!(eventually(|| read(&unit, address).ok()), Reply::Words(vec![address]));
            }
        });
    }
}

#[test]
fn a_bad_reply_is_an_error_and_the_link_recovers() {
    type Flaw = fn(&Asked) -> Vec<u8>;
    const READ: Request = Request::Read(9, 1, Table::HoldingRegisters);
    let flaws: [(Request, Flaw); 8] = [
        (READ, |asked| asked.answer()[..5].to_vec()),
        (READ, |_| b"HTTP/1.1 400 Bad Request\r\n".to_vec()),
        (READ, |asked| asked.frame(&[1, 3, 4, 0, 9, 0, 9])),
        (READ, |asked| asked.frame(&[1, 3, 0])),
        (READ, |asked| asked.frame(&[1, 4, 2, 0, 9])),
        (READ, |asked| asked.frame(&[2, 3, 2, 0, 9])),
        (Request::WriteRegister(9, 1), |asked| asked.frame(&[1, 6, 0, 9, 0, 0])),
        (Request::WriteRegisters(9, &[1]), |asked| asked.frame(&[1, 16, 0, 9, 0, 2])),
    ];
    on_each(&SCHEMES, |scheme| {
        for (request, flaw) in flaws {
            let device = Device::start(scheme, move |asked: &Asked| {
                vec![if asked.address() == 9 { flaw(asked) } else { asked.answer() }]
            });
            let unit = access(&linux(), &device.target, HASTY).open();
            // On a busy machine the device can be late as well as wrong.
            eventually(|| match unit.request(&running(), request) {
                Ok(reply) => panic!("{request:?} gave {reply:?}"),
                Err(error) => matches!(error, DeviceError::Device(_)).then_some(()),
            });
            assert_eq!(eventually(|| read(&unit, 3).ok()), Reply::Words(vec![3]));
        }
    });
}

#[test]
fn a_frame_that_answers_nothing_is_passed_over() {
    on_each(&["rtu-over-tcp", "rtu", "ascii"], |scheme| {
        let stray = |asked: &Asked| vec![asked.frame(&[1, 4, 2, 0, 9]), asked.answer()];
        let device = Device::start(scheme, stray);
        assert_eq!(
            read(&access(&linux(), &device.target, PATIENT).open(), 7),
            Ok(Reply::Words(vec![7]))
        );
    });
}

#[test]
fn an_exception_reaches_the_provider() {
    on_each(&SCHEMES, |scheme| {
        let device = Device::start(scheme, |asked: &Asked| vec![asked.exception(2)]);
        assert_eq!(
            read(&access(&linux(), &device.target, PATIENT).open(), 0),
            Ok(Reply::Exception(2))
        );
    });
}

#[test]
fn the_calls_deadline_cuts_the_reply_timeout_short() {
    on_each(&SCHEMES, |scheme| {
        let device = Device::start(scheme, |_: &Asked| vec![]);
        let unit = access(&linux(), &device.target, "write = 'c0'\nreply-timeout = '60s'").open();
        let began = Instant::now();
        assert_eq!(
            unit.request(&running_for(700), Request::Read(0, 1, Table::Coils)),
            Err(DeviceError::Timeout)
        );
        assert!(began.elapsed() < Duration::from_secs(30));
    });
}

#[test]
fn after_a_hang_up_a_read_is_repeated_but_a_write_is_not() {
    let device = Device::healthy("tcp");
    let unit = access(&linux(), &device.target, PATIENT).open();
    assert_eq!(device.connections(), 0);
    read(&unit, 0).unwrap();
    device.hang_up_once();
    assert_eq!(read(&unit, 1), Ok(Reply::Words(vec![1])));
    device.hang_up_once();
    let write = unit.request(&running(), Request::WriteCoil(0, true));
    assert!(matches!(write, Err(DeviceError::Unavailable(_))), "{write:?}");
    assert_eq!(
        device.take_requests().iter().map(Asked::function).collect::<Vec<_>>(),
        [3, 3, 3, 5]
    );
}

#[test]
fn rtu_leaves_a_silence_before_each_frame() {
    let (times, arrivals) = std::sync::mpsc::channel();
    let device = Device::start("rtu", move |asked: &Asked| {
        times.send(Instant::now()).unwrap();
        vec![asked.answer()]
    });
    let unit = access(&linux(), &device.target.replace("115200", "1200"), PATIENT).open();
    read(&unit, 0).and_then(|_| read(&unit, 1)).unwrap();
    let [first, second] = [(); 2].map(|()| arrivals.recv().unwrap());
    // Three and a half characters of 11 bits.
    assert!(second - first >= Duration::from_millis(32));
}
