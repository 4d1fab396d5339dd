use std::time::Duration;

use dinrail_sdk::embedded_hal::delay::DelayNs;
use dinrail_sdk::embedded_hal::digital::{InputPin, OutputPin};
use dinrail_sdk::embedded_hal::i2c::{Error as _, ErrorKind, I2c};
use dinrail_sdk::embedded_io::{Read, ReadReady, Write};
use dinrail_sdk::spi::SpiDevice;
use dinrail_sdk::testing::Bench;
use dinrail_sdk::{Error, Value, can, clock, gpio, http, i2c, json, modbus, socket, spi, sysfs};

#[test]
fn i2c_joins_neighbouring_operations_of_one_direction() {
    use i2c::Operation::{Read, Write};
    let bench = Bench::new();
    bench.i2c("bus").attach(0x50, |_, reply| {
        reply.copy_from_slice(&[7, 8, 9]);
        Ok(())
    });
    let mut bus = i2c::Bus::open("bus", &[0x50]).unwrap();
    let (mut first, mut rest) = ([0], [0; 2]);
    bus.transaction(0x50, &mut [Write(&[1]), Write(&[2]), Read(&mut first), Read(&mut rest)])
        .unwrap();
    assert_eq!((first, rest), ([7], [8, 9]));
    assert_eq!(bench.i2c("bus").take_writes(), [(0x50, vec![1, 2])]);
    assert!(matches!(bus.write(0x51, &[0]).unwrap_err().kind(), ErrorKind::NoAcknowledge(_)));
}

#[test]
fn spi_transfers_of_unequal_lengths_run_for_the_longer() {
    use spi::Operation::{DelayNs, Read, Transfer, TransferInPlace};
    let bench = Bench::new();
    let chip = bench.spi("adc");
    chip.respond(|_, reply| {
        reply.iter_mut().zip(10..).for_each(|(byte, position)| *byte = position)
    });
    let mut device = spi::Device::open("adc", spi::MODE_2, 500_000).unwrap();
    let (mut short, mut long, mut both, mut last) = ([0], [0; 2], [5], [0]);
    let mut operations = [
        Transfer(&mut short, &[1, 2, 3]),
        Transfer(&mut long, &[4]),
        DelayNs(70_000_001),
        TransferInPlace(&mut both),
        Read(&mut last),
    ];
    device.transaction(&mut operations).unwrap();
    assert_eq!(chip.take_sent(), [[1, 2, 3, 4, 0, 5, 0]]);
    assert_eq!((short, long, both, last), ([10], [13, 14], [15], [16]));
    assert_eq!(
        (chip.settings(), clock::now()),
        (Some((2, 500_000)), Duration::from_micros(70_001))
    );
}

#[test]
fn pins_are_logical() {
    let bench = Bench::new();
    let chip = bench.gpio("pins");
    let mut ready =
        gpio::InputPin::open("pins", gpio::Input { active_low: true, ..gpio::Input::new(4) })
            .unwrap();
    let mut reset = gpio::OutputPin::open("pins", gpio::Output::new(5)).unwrap();
    assert_eq!(ready.is_high(), Ok(true));
    chip.set(4, true);
    assert_eq!(ready.is_low(), Ok(true));
    reset.set_high().unwrap();
    assert!(chip.is_high(5));
    reset.set_low().unwrap();
    assert!(!chip.is_high(5));
}

#[test]
fn delays_move_the_clock() {
    let _bench = Bench::new();
    clock::Delay.delay_ms(5000);
    clock::Delay.delay_us(3);
    clock::Delay.delay_ns(2);
    assert_eq!(clock::now(), Duration::new(5, 3002));
}

#[test]
fn a_connection_reads_as_a_stream() {
    let bench = Bench::new();
    let peer = bench.socket("line");
    peer.respond(|_| b"12".to_vec());
    let mut line = socket::Connection::open("line").unwrap();
    assert_eq!(line.read_ready(), Ok(false));
    line.write_all(b"?").unwrap();
    peer.feed(*b"34");
    assert_eq!(line.read_ready(), Ok(true));

    let mut buffer = [0; 4];
    line.read_exact(&mut buffer).unwrap();
    assert_eq!((&buffer, peer.take_sent()), (b"1234", vec![b"?".to_vec()]));
    assert_eq!(line.read(&mut buffer), Err(Error::Timeout), "silence is not the end of the stream");
    peer.close();
    assert_eq!(line.read(&mut buffer), Ok(0));
}

#[test]
fn a_listener_accepts_each_caller_once() {
    let bench = Bench::new();
    bench.socket("port").connect();
    let accepted = || socket::Connection::accept("port").unwrap().is_some();
    assert_eq!([accepted(), accepted()], [true, false]);
}

#[test]
fn http_carries_json_both_ways() {
    let bench = Bench::new();
    let server = bench.http("web");
    let missing = http::Request::get("/state").send("web").unwrap().success();
    assert_eq!(missing, Err(Error::device("the server answered with HTTP status 404")));

    server.respond(|request| http::Response {
        status: 200,
        headers: request.headers.clone(),
        body: request.body.clone(),
    });
    let echo =
        http::Request::new("PUT", "/relay").json(&json!({ "on": true })).send("web").unwrap();
    assert_eq!(echo.header("Content-Type"), Some("application/json"));
    assert_eq!(echo.json::<Value>(), Ok(json!({ "on": true })));
    assert_eq!(server.take_requests()[1].path_and_query, "/relay");
}

#[test]
fn can_frames_pass_both_ways() {
    let bench = Bench::new();
    let nodes = bench.can("field");
    let bus = can::Bus::open("field").unwrap();
    nodes.feed(can::Frame::new(0x181, [1]));
    nodes.lose_frames(2);
    assert_eq!(bus.take_frames(), Ok((vec![can::Frame::new(0x181, [1])], 2)));
    bus.send(&can::Frame::new(0x201, [3])).unwrap();
    assert_eq!(nodes.take_sent(), [can::Frame::new(0x201, [3])]);
}

#[test]
fn sysfs_lists_one_level() {
    let bench = Bench::new();
    for path in ["w1/28-01/temperature", "w1/28-01/name", "w1/28-02/name", "w10/other"] {
        bench.sysfs("files").set(path, "");
    }
    assert_eq!(sysfs::entries("files", "w1").unwrap(), ["28-01", "28-02"]);
    assert_eq!(sysfs::entries("files", "").unwrap(), ["w1", "w10"]);
}

#[test]
fn a_gateway_exception_means_the_unit_is_away() {
    let error = |code| Error::from(modbus::Failure::Exception(code));
    assert_eq!(error(2), Error::device("Modbus exception 2 (illegal data address)"));
    assert_eq!(error(11), Error::unavailable("Modbus exception 11 (no answer behind the gateway)"));
}
