//! Several grants on one bus.

use std::time::{Duration, Instant};

use super::device::{Asked, Device};
use super::*;
use crate::grant::DeviceError;
use crate::grant::socket::testing::{after, eventually, soon};

fn unit(backend: &Arc<dyn Backend>, target: &str, unit: u8, timeout: &str) -> Handle {
    let more = format!("unit = {unit}\nread = 'h0-9'\nreply-timeout = '{timeout}'\nretries = 0");
    access(backend, target, &more).open()
}

#[test]
fn grants_on_one_device_share_a_connection_that_outlives_their_handles() {
    let (device, backend) = (Device::healthy("tcp"), linux());
    let grants = [device.target.clone(), device.target.replace("127.0.0.1", "localhost")]
        .map(|target| access(&backend, &target, "read = 'h0'\nreply-timeout = '8s'"));
    for grant in grants.iter().cycle().take(6) {
        read(&grant.open(), 0).unwrap();
    }
    assert_eq!(device.connections(), 1);
}

#[test]
fn a_provider_that_gives_up_the_bus_goes_to_the_back_of_the_queue() {
    let bus = linux().bus(&scope("rtu:absent:9600:8:E:1", "").target);
    let order = parking_lot::Mutex::new(Vec::new());
    // Nothing shows when a thread has joined the queue, so a busy machine may need another round.
    eventually(|| {
        std::thread::scope(|threads| {
            let held = bus.turn(soon()).unwrap();
            let take_turn = |name| {
                let _turn = bus.turn(soon()).unwrap();
                order.lock().push(name);
            };
            for name in 1..=4 {
                threads.spawn(move || take_turn(name));
                std::thread::sleep(Duration::from_millis(30));
            }
            assert!(matches!(bus.turn(after(1)), Err(DeviceError::Timeout)));
            drop(held);
            take_turn(5);
        });
        (std::mem::take(&mut *order.lock()) == [1, 2, 3, 4, 5]).then_some(())
    });
}

#[test]
fn a_dead_unit_backs_off_while_its_neighbour_runs_and_is_found_again() {
    for scheme in ["rtu", "tcp"] {
        let mut ignored = 0;
        let device = Device::start(scheme, move |asked: &Asked| {
            ignored += usize::from(asked.body[0] == 2);
            if asked.body[0] == 2 && ignored <= 3 { vec![] } else { vec![asked.answer()] }
        });
        let backend = linux();
        let [alive, dead] = [(1, "8s"), (2, "50ms")]
            .map(|(id, timeout)| unit(&backend, &device.target, id, timeout));
        let mut rounds = 0;
        let reply = eventually(|| {
            rounds += 1;
            assert_eq!(read(&alive, 1), Ok(Reply::Words(vec![1])));
            // The second of these comes while the unit is left alone.
            read(&dead, 2).or_else(|_| read(&dead, 2)).ok()
        });
        assert_eq!(reply, Reply::Words(vec![2]));
        let asked = device.take_requests().iter().filter(|asked| asked.body[0] == 2).count();
        assert!(asked <= rounds, "{scheme}: {asked} requests in {rounds} rounds");
    }
}

#[test]
fn a_neighbours_late_reply_is_passed_over() {
    for scheme in ["rtu", "ascii", "rtu-over-tcp", "tcp"] {
        let mut late = Vec::new();
        let device = Device::start(scheme, move |asked: &Asked| {
            late.extend(asked.answer());
            if asked.body[0] == 2 { vec![] } else { vec![std::mem::take(&mut late)] }
        });
        let backend = linux();
        let [prompt, slow] = [(1, "8s"), (2, "20ms")]
            .map(|(id, timeout)| unit(&backend, &device.target, id, timeout));
        assert_eq!(read(&slow, 2), Err(DeviceError::Timeout));
        assert_eq!(read(&prompt, 1), Ok(Reply::Words(vec![1])), "{scheme}");
    }
}

#[test]
fn a_changed_grant_shares_the_port_with_the_one_it_replaces() {
    let (device, backend) = (Device::healthy("rtu"), linux());
    let old = unit(&backend, &device.target, 1, "8s");
    let new = unit(&backend, &device.target.replace("115200", "57600"), 1, "8s");
    for (address, unit) in (0..4).zip([&old, &new].into_iter().cycle()) {
        assert_eq!(read(unit, address), Ok(Reply::Words(vec![address])));
    }
}

#[test]
fn safe_writes_to_dead_units_leave_half_of_the_bus_and_reach_each_in_turn() {
    const COST: Duration = Duration::from_millis(50);
    let (times, arrivals) = std::sync::mpsc::channel();
    let device = Device::start("udp", move |asked: &Asked| match asked.body[0] {
        1 => vec![asked.answer()],
        unit => times.send(unit).map(|()| vec![]).unwrap(),
    });
    let backend = linux();
    read(&unit(&backend, &device.target, 1, "8s"), 0).unwrap();
    let (began, done) = (Instant::now(), std::sync::atomic::AtomicBool::new(false));
    let (asked, took) = std::thread::scope(|threads| {
        for unit in 2..6 {
            let more = format!("unit = {unit}\nwrite = 'c0'\nsafe.c0 = 0\nreply-timeout = '50ms'");
            let (dead, done) = (access(&backend, &device.target, &more), &done);
            threads.spawn(move || {
                while !done.load(std::sync::atomic::Ordering::SeqCst) {
                    dead.drive_safe(&[], after(1000)).unwrap_err();
                }
            });
        }
        let asked: Vec<u8> = arrivals.iter().take(32).collect();
        done.store(true, std::sync::atomic::Ordering::SeqCst);
        (asked, began.elapsed())
    });
    // The first miss of all is retried at once, and so is the first of those that count as dead.
    assert!(took >= (2 * 32 - 8) * COST, "{took:?}");
    assert!((2..6).all(|unit| asked[16..].contains(&unit)), "{asked:?}");
}

#[test]
fn a_safe_value_for_a_unit_that_answers_goes_before_all_that_wait() {
    let device = Device::start("tcp", |asked: &Asked| {
        vec![if asked.body[0] == 3 { asked.exception(0x0b) } else { asked.answer() }]
    });
    let backend = linux();
    let grants = [1, 2, 3].map(|unit| {
        let more = format!("unit = {unit}\nwrite = 'h0'\nsafe.h0 = 0\nreply-timeout = '8s'");
        access(&backend, &device.target, &more)
    });
    let [stopped, reading, dead] = &grants;
    let bus = backend.bus(&scope(&device.target, "").target);
    // Nothing shows when a thread has joined the queue, so a busy machine may need another round.
    eventually(|| {
        dead.drive_safe(&[], soon()).unwrap_err();
        device.take_requests();
        std::thread::scope(|threads| {
            let _held = bus.turn(soon()).unwrap();
            threads.spawn(|| dead.drive_safe(&[], soon()));
            threads.spawn(|| read(&reading.open(), 0));
            std::thread::sleep(Duration::from_millis(50));
            threads.spawn(|| stopped.drive_safe(&[], soon()));
            std::thread::sleep(Duration::from_millis(50));
        });
        (device.take_requests()[0].body[0] == 1).then_some(())
    });
}
