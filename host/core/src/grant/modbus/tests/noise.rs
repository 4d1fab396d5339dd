//! Ten thousand requests on a line that loses, delays, doubles, cuts and corrupts frames.
//!
//! The line has a clock of its own, so a run is the same however busy the machine is.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use super::device::Asked;
use super::*;
use crate::grant::modbus::clock::Clock;
use crate::grant::modbus::{Exchange, ask};
use crate::grant::socket::{self, Endpoint, Link, Listener};
use crate::grant::{Admission, DeviceError};

const REQUESTS: u32 = 10_000;
/// The host starts anew after so many, and knows nothing of the line.
const COLD_EVERY: u32 = 100;
/// The last is not on the line.
const UNITS: [u8; 3] = [1, 2, 9];
/// At 0x200 a read of one register looks like its reply, and at 0x300 one of 17 to 24 coils does.
const ADDRESSES: [u16; 5] = [0, 1, 0x200, 0x300, 0x3100];

fn ms(count: u32) -> Duration {
    Duration::from_millis(count.into())
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
enum Fault {
    RequestLost,
    ReplyLost,
    Late,
    Doubled,
    DoubledLater,
    Cut,
    Corrupted,
    StrayBytes,
}

const FAULTS: [Fault; 8] = {
    use Fault::*;
    [RequestLost, ReplyLost, Late, Doubled, DoubledLater, Cut, Corrupted, StrayBytes]
};

struct Wire {
    scheme: &'static str,
    echoes: bool,
    rng: TestRng,
    /// Bytes on their way to the host, in the order of their times.
    coming: VecDeque<(Instant, Vec<u8>)>,
    /// A reply that comes again after the first request that follows it.
    double: Option<(Instant, Vec<u8>)>,
    /// When each unit has dealt with the requests that it has.
    free_at: HashMap<u8, Instant>,
    /// Every input changes with this, so that an old reply is a wrong one.
    epoch: u32,
    written: HashMap<(u8, Table, u16), u16>,
    faults: HashMap<Fault, u32>,
}

fn input(unit: u8, address: u16, epoch: u32) -> u16 {
    let mixed =
        (epoch ^ u32::from(address) << 16 ^ u32::from(unit) << 14).wrapping_mul(0x9e37_79b9);
    (mixed >> 16) as u16
}

impl Wire {
    fn below(&mut self, limit: usize) -> usize {
        self.rng.next_u32() as usize % limit
    }

    fn deliver(&mut self, at: Instant, bytes: &[u8]) {
        let size = 1 + self.below(2 * bytes.len());
        for piece in bytes.chunks(size) {
            let place = self.coming.partition_point(|(earlier, _)| *earlier <= at);
            self.coming.insert(place, (at, piece.into()));
        }
    }

    fn damage(&mut self, fault: Fault, bytes: &mut Vec<u8>) {
        let at = self.below(bytes.len());
        match fault {
            Fault::Cut => bytes.truncate(at.max(1)),
            // TCP has a checksum of its own.
            Fault::Corrupted if self.scheme != "tcp" => bytes[at] ^= 1 << self.below(8),
            Fault::StrayBytes => {
                let stray: Vec<u8> = (0..=at % 4).map(|_| self.rng.next_u32() as u8).collect();
                bytes.splice(..0, stray);
            }
            _ => {}
        }
    }

    fn fault(&mut self) -> Option<Fault> {
        FAULTS.get(self.below(5 * FAULTS.len())).copied()
    }

    fn carry(&mut self, request: &[u8], now: Instant) {
        if self.echoes {
            let mut echo = request.to_vec();
            if let Some(fault) = self.fault() {
                self.damage(fault, &mut echo);
            }
            self.deliver(now + ms(1), &echo);
        }
        if let Some((_, double)) = self.double.take_if(|(first, _)| *first <= now) {
            self.deliver(now + ms(2), &double);
        }
        let asked = Asked::parse(self.scheme, request).expect("the host sent no proper frame");
        let (unit, fault) = (asked.body[0], self.fault());
        if unit == UNITS[2] {
            return;
        }
        if let Some(fault) = fault {
            *self.faults.entry(fault).or_default() += 1;
        }
        if fault == Some(Fault::RequestLost) {
            return;
        }
        let mut reply = self.obey(&asked);
        // Up to twice the reply timeout, which is what the host's count of replies stands.
        let takes =
            if fault == Some(Fault::Late) { 230 + self.below(170) } else { 4 + self.below(4) };
        let at = self.free_at.get(&unit).map_or(now, |free| now.max(*free)) + ms(takes as u32);
        self.free_at.insert(unit, at);
        match fault {
            Some(Fault::ReplyLost) => return,
            Some(Fault::Doubled) => self.deliver(at, &reply),
            Some(Fault::DoubledLater) => self.double = Some((at, reply.clone())),
            Some(fault) => self.damage(fault, &mut reply),
            None => {}
        }
        self.deliver(at, &reply);
    }

    fn obey(&mut self, asked: &Asked) -> Vec<u8> {
        let (body, first) = (&asked.body, asked.address());
        let word = |at: usize| u16::from_be_bytes([body[at], body[at + 1]]);
        let inputs = (first..).map(|address| input(body[0], address, self.epoch));
        let inputs = inputs.take(word(4).into());
        let data: Vec<u8> = match asked.function() {
            1 | 2 => {
                let bits: Vec<u8> = inputs.map(|value| value as u8 & 1).collect();
                let pack = |bits: &[u8]| bits.iter().rev().fold(0, |byte, bit| byte << 1 | bit);
                bits.chunks(8).map(pack).collect()
            }
            3 | 4 => inputs.flat_map(u16::to_be_bytes).collect(),
            function => {
                let count = if function < 15 { 1 } else { word(4) };
                for offset in 0..usize::from(count) {
                    let (table, value) = match function {
                        5 => (Table::Coils, u16::from(body[4] & 1)),
                        6 => (Table::HoldingRegisters, word(4)),
                        15 => (Table::Coils, u16::from(body[7 + offset / 8] >> (offset % 8) & 1)),
                        _ => (Table::HoldingRegisters, word(7 + 2 * offset)),
                    };
                    self.written.insert((body[0], table, first + offset as u16), value);
                }
                return asked.answer();
            }
        };
        asked.frame(&[&body[..2], &[data.len() as u8], &data].concat())
    }
}

#[derive(Clone)]
struct NoisyLink {
    wire: Arc<Mutex<Wire>>,
    now: Arc<Mutex<Instant>>,
}

impl socket::Backend for NoisyLink {
    fn connect(&self, endpoint: &Endpoint, _: Instant) -> Result<Arc<dyn Link>> {
        if endpoint.serial().is_none() {
            let mut wire = self.wire.lock();
            (wire.coming, wire.double) = Default::default();
        }
        Ok(Arc::new(self.clone()))
    }

    fn listen(&self, _: SocketAddr) -> Result<Arc<dyn Listener>> {
        unreachable!("a bus does not listen")
    }
}

impl Link for NoisyLink {
    fn send(&self, data: &[u8], _: Instant) -> Result<()> {
        self.wire.lock().carry(data, *self.now.lock());
        Ok(())
    }

    fn receive(&self, _: usize, until: Instant) -> Result<Option<Vec<u8>>> {
        let mut now = self.now.lock();
        let until = until.max(*now);
        let next = self.wire.lock().coming.pop_front_if(|(at, _)| *at <= until);
        let (at, bytes) = next.unwrap_or((until, Vec::new()));
        *now = at.max(*now);
        Ok(Some(bytes))
    }
}

/// Panics on a wrong value or a false confirmation.
fn run(scheme: &'static str, echoes: bool, seed: u8) {
    let wire = Wire {
        scheme,
        echoes,
        rng: TestRng::from_seed(RngAlgorithm::XorShift, &[seed; 16]),
        coming: VecDeque::new(),
        double: None,
        free_at: HashMap::new(),
        epoch: 0,
        written: HashMap::new(),
        faults: HashMap::new(),
    };
    let link = NoisyLink { wire: Arc::new(wire.into()), now: Arc::new(Instant::now().into()) };
    let clock = Clock::Scripted(link.now.clone());
    let place = if scheme == "tcp" { "scripted" } else { "scripted:115200:8:E:1" };
    let scopes = UNITS.map(|unit| scope(&format!("{scheme}:{place}"), &format!("unit = {unit}")));
    let start_cold = || Linux::on(Arc::new(link.clone()), clock.clone()).bus(&scopes[0].target);
    let mut bus = start_cold();

    let (mut made, mut answered) = (0, 0);
    while made < REQUESTS {
        let mut wire = link.wire.lock();
        wire.epoch += 1;
        // The first is a safe value for the absent unit, on a line of which nothing is known.
        let is_first = wire.epoch % COLD_EVERY == 1;
        if is_first {
            (wire.coming, wire.double, wire.free_at) = Default::default();
            bus = start_cold();
        }
        let scope = &scopes[if is_first || wire.below(20) == 0 { 2 } else { wire.below(2) }];
        let (epoch, unit, first) = (wire.epoch, scope.unit, ADDRESSES[wire.below(ADDRESSES.len())]);
        let words = [(); 2].map(|()| wire.below(4) as u16);
        let bits = words.map(|word| word & 1 == 1);
        let request = match if is_first { 4 } else { wire.below(8) } {
            0 | 1 => Request::Read(first, 1 + words[0] / 3, Table::HoldingRegisters),
            2 => Request::Read(first, 1, Table::InputRegisters),
            3 => Request::Read(first, 17 + 4 * words[0], Table::Coils),
            4 => Request::WriteCoil(first, bits[0]),
            5 => Request::WriteRegister(first, words[0]),
            6 => Request::WriteCoils(first, &bits),
            _ => Request::WriteRegisters(first, &words),
        };
        let urgent = request.is_write() && (is_first || wire.below(4) == 0);
        *link.now.lock() += ms(wire.below(20) as u32);
        drop(wire);

        let exchange = scope.exchange(request, clock.now() + ms(950));
        let exchange = Exchange { urgent, repeatable: true, ..exchange };
        let outcome = ask(&*bus, exchange, || Ok::<_, DeviceError>(Admission::Write)).unwrap();
        made += u32::from(unit != UNITS[2]);
        let Ok(reply) = outcome else { continue };
        answered += 1;
        let case =
            format!("{scheme}, echo {echoes}, seed {seed}, {epoch}: {request:?} of unit {unit}");
        assert_ne!(unit, UNITS[2], "an absent unit answered: {case}");
        let (table, _, count) = request.extent();
        let addresses = (first..).take(count);
        let inputs = addresses.clone().map(|address| input(unit, address, epoch));
        if request.is_write() {
            let written = &link.wire.lock().written;
            let held = addresses.map(|address| written.get(&(unit, table, address)).copied());
            let wanted = (0..count).map(|offset| request.value(offset));
            assert!(reply == Reply::Written && held.eq(wanted), "a false confirmation: {case}");
        } else if table.holds_bits() {
            assert_eq!(reply, Reply::Bits(inputs.map(|it| it & 1 == 1).collect()), "{case}");
        } else {
            assert_eq!(reply, Reply::Words(inputs.collect()), "{case}");
        }
    }
    let faults = &link.wire.lock().faults;
    assert!(FAULTS.iter().all(|fault| faults[fault] > 200), "{faults:?}");
    println!("{scheme}, echo {echoes}, seed {seed}: {answered} of {REQUESTS} were answered");
    assert!(
        answered > REQUESTS * 95 / 100,
        "{scheme}, echo {echoes}: only {answered} were answered"
    );
}

#[test]
fn a_noisy_rtu_line_gives_no_wrong_value_and_no_false_confirmation() {
    (1..=2).for_each(|seed| run("rtu", false, seed));
}

#[test]
fn nor_does_one_with_an_echo() {
    (1..=2).for_each(|seed| run("rtu", true, seed));
}

#[test]
fn nor_does_an_ascii_line_with_or_without_one() {
    run("ascii", false, 3);
    run("ascii", true, 4);
}

#[test]
fn nor_does_a_tcp_gateway() {
    run("tcp", false, 5);
}
