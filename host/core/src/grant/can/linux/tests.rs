//! Bus-off, with a socket pair for the driver and the loopback interface for its flags.

use std::os::unix::net::UnixDatagram;

use libc::{CAN_ERR_BUSOFF, CAN_ERR_CRTL, CAN_ERR_RESTARTED};

use super::*;
use crate::grant::fixtures::soon;

fn connected() -> (Socket, UnixDatagram) {
    let (ours, driver) = UnixDatagram::pair().unwrap();
    ours.set_nonblocking(true).unwrap();
    (Socket::new(ours.into(), "lo"), driver)
}

fn frame(id: u32) -> Frame {
    Frame { id, extended: false, remote: false, fd: false, data: vec![0; 8] }
}

fn announce(driver: &UnixDatagram, classes: u32) {
    driver.send(&encode(&frame(CAN_ERR_FLAG | classes))).unwrap();
}

#[track_caller]
fn fails<T>(outcome: Result<T>, words: &str) {
    let error = outcome.err();
    assert!(matches!(&error, Some(DeviceError::Device(why)) if why.contains(words)), "{error:?}");
}

#[test]
fn in_bus_off_every_call_fails_until_the_controller_is_back() {
    let (mut socket, driver) = connected();
    driver.send(&encode(&frame(1))).unwrap();
    announce(&driver, CAN_ERR_BUSOFF | CAN_ERR_CRTL);
    fails(socket.send(&frame(2), soon()), "lo is bus-off");
    fails(socket.take(), "lo is bus-off");
    fails(socket.discard(), "lo is bus-off");
    fails(socket.deliver(&[frame(3)], soon()), "lo is bus-off");

    announce(&driver, CAN_ERR_RESTARTED);
    socket.discard().unwrap();
    socket.send(&frame(2), soon()).unwrap();
    assert_eq!(socket.take().unwrap(), (vec![], 0));
}

#[test]
fn a_bus_off_between_two_reads_is_told_once() {
    for end in [CAN_ERR_FLAG | CAN_ERR_RESTARTED, 1] {
        let (mut socket, driver) = connected();
        announce(&driver, CAN_ERR_BUSOFF);
        driver.send(&encode(&frame(end))).unwrap();
        fails(socket.take(), "lo was bus-off");
        assert_eq!(socket.take().unwrap(), (vec![], 0));
    }
}

#[test]
fn a_bus_off_during_a_delivery_fails_it_even_if_it_is_over() {
    let (mut socket, driver) = connected();
    announce(&driver, CAN_ERR_BUSOFF);
    announce(&driver, CAN_ERR_RESTARTED);
    // With no frames there is no echo to wait for.
    fails(socket.send_and_await_echoes(&[], soon()), "lo was bus-off");
    socket.send_and_await_echoes(&[], soon()).unwrap();
}

#[test]
fn the_running_flag_shows_a_bus_off_that_no_frame_announced_and_its_end() {
    let (mut state, now) = (BusOff::default(), Instant::now());
    assert!(state.lasts(false, now) && !state.lasts(true, now));
    fails(state.none_since(0, "can0"), "can0 was bus-off");

    state.note_error_frame(CAN_ERR_BUSOFF, now);
    assert!(state.lasts(true, now) && state.lasts(false, now) && !state.lasts(true, now));
}

#[test]
fn a_return_that_nothing_announces_is_assumed_in_the_end() {
    let (mut state, now) = (BusOff::default(), Instant::now());
    state.note_error_frame(CAN_ERR_BUSOFF, now);
    let after = |seconds| now + Duration::from_secs(seconds);
    assert!(state.lasts(true, after(9)) && !state.lasts(true, after(10)));
}

#[test]
fn an_interface_that_is_gone_stays_unavailable() {
    let (mut socket, _driver) = connected();
    socket.interface = "no-such-can".into();
    let outcome = socket.take();
    assert!(
        matches!(outcome, Err(DeviceError::Unavailable(why)) if why.contains("no CAN interface"))
    );
}
