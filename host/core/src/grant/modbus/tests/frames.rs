//! Framing, decoding and the ledger, with no link.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use proptest::collection::vec;
use proptest::prelude::*;

use super::device::frame;
use super::*;
use crate::grant::fixtures::seeded;
use crate::grant::modbus::frame::Piece;
use crate::grant::modbus::ledger::{Entry, Ledger, Question, Verdict};
use crate::grant::modbus::{Framing, codec};

const TIMEOUT: Duration = Duration::from_millis(100);

fn framings() -> impl Strategy<Value = (Framing, &'static str)> {
    prop::sample::select(
        &[(Framing::Mbap, "tcp"), (Framing::Rtu, "rtu"), (Framing::Ascii, "ascii")][..],
    )
}

/// What `request` to unit 1 makes of the first frame in `pieces`.
fn decode<'a>(
    framing: Framing,
    request: Request,
    mut pieces: impl Iterator<Item = &'a [u8]>,
) -> Option<Reply> {
    let mut buffer = Vec::new();
    let frame = pieces.find_map(|piece| {
        buffer.extend(piece);
        std::iter::from_fn(|| framing.take(&mut buffer, |_| None)).find_map(|piece| match piece {
            Piece::Frame(frame) => Some(frame),
            _ => None,
        })
    })?;
    codec::call(framing, 1, request, |_| Ok::<_, Infallible>(framing.unseal(&frame.body)))
        .unwrap()
        .ok()
}

#[test]
fn a_request_has_the_well_known_bytes() {
    let sent = |framing: Framing| {
        let request = Request::Read(0x6b, 3, Table::HoldingRegisters);
        codec::call(framing, 0x11, request, |bytes| Err(framing.seal(bytes, 0x0102))).unwrap_err()
    };
    assert_eq!(sent(Framing::Rtu), [0x11, 3, 0, 0x6b, 0, 3, 0x76, 0x87]);
    assert_eq!(sent(Framing::Ascii), b":1103006B00037E\r\n");
    assert_eq!(sent(Framing::Mbap), [1, 2, 0, 0, 0, 6, 0x11, 3, 0, 0x6b, 0, 3]);
}

/// A read of one register, with function 3 or 4.
fn entry(function: u8, sent: Instant) -> Entry {
    let table = if function == 3 { Table::HoldingRegisters } else { Table::InputRegisters };
    let question = Question::new(&Request::Read(0, 1, table));
    Entry { question, sent, began: sent, timeout: TIMEOUT, urgent: false, repeatable: true }
}

fn is_answer(ledger: &mut Ledger, function: u8, value: u16, now: Instant) -> bool {
    ledger.heard(&[[1, function, 2].as_slice(), &value.to_be_bytes()].concat(), now)
        == Verdict::Answer
}

#[test]
fn a_lost_request_is_written_off_only_after_the_unit_spoke_and_fell_quiet() {
    let (mut ledger, start) = (Ledger::default(), Instant::now());
    let at = |timeouts| start + TIMEOUT * timeouts;
    ledger.asked(1, entry(3, at(0)));
    ledger.heard_nothing(1);
    assert_eq!(ledger.quiet_until(1, &entry(3, at(3)), at(99)), None);
    ledger.asked(1, entry(3, at(3)));
    assert!(!is_answer(&mut ledger, 3, 1, at(3)));
    assert_eq!(ledger.quiet_until(1, &entry(3, at(5)), at(99)), Some(at(9)));
    assert_eq!(ledger.quiet_until(1, &entry(3, at(5)), at(8)), None);
    // No late reply could pass for this one's.
    assert_eq!(ledger.quiet_until(1, &entry(4, at(5)), at(99)), None);
    // A safe value during the quiet is in doubt too, but does not prolong it.
    ledger.asked(1, Entry { urgent: true, ..entry(3, at(8)) });
    assert!(!is_answer(&mut ledger, 3, 2, at(8)));
    assert_eq!(ledger.quiet_until(1, &entry(3, at(9)), at(99)), None);
    ledger.asked(1, entry(3, at(9)));
    assert!(is_answer(&mut ledger, 3, 3, at(9)));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn registers_survive_any_split((framing, scheme) in framings(), words in vec(any::<u16>(), 1..=125), size in 1..40usize) {
        let data = words.iter().flat_map(|word| word.to_be_bytes());
        let body: Vec<u8> = [1, 4, 2 * words.len() as u8].into_iter().chain(data).collect();
        let mut wire = frame(scheme, [0, 9], &body);
        let request = Request::Read(0, words.len() as u16, Table::InputRegisters);
        prop_assert_eq!(wire.len(), framing.wire_bytes(request.reply_bytes()));
        if framing != Framing::Mbap {
            // A transmitter that switches on often makes a stray byte.
            wire.insert(0, 0);
        }
        prop_assert_eq!(decode(framing, request, wire.chunks(size)), Some(Reply::Words(words)));
    }

    #[test]
    fn a_flipped_bit_never_changes_a_serial_value(ascii: bool, word: [u8; 2], at: prop::sample::Index, bit in 0..8u8) {
        let (framing, scheme) = if ascii { (Framing::Ascii, "ascii") } else { (Framing::Rtu, "rtu") };
        let mut wire = frame(scheme, [0, 0], &[1, 3, 2, word[0], word[1]]);
        *at.get_mut(&mut wire) ^= 1u8 << bit;
        if let Some(reply) = decode(framing, Request::Read(0, 1, Table::HoldingRegisters), wire.chunks(64)) {
            prop_assert_eq!(reply, Reply::Words(vec![u16::from_be_bytes(word)]));
        }
    }

    #[test]
    fn a_well_framed_reply_passes_only_if_it_fits(
        (framing, scheme) in framings(),
        function in prop_oneof![Just(1u8), 0..=0x2bu8, any::<u8>()],
        data in vec(0..4u8, 0..6),
    ) {
        let wire = frame(scheme, [0, 0], &[&[1, function], &data[..]].concat());
        let reply = decode(framing, Request::Read(0, 9, Table::Coils), wire.chunks(64));
        let fits = matches!((function, &data[..]), (1, [2, _, _] | [3, _, _, _]) | (0x81, [_]));
        let padded = matches!((function, &data[..]), (1, [2, _, _, ..] | [3, _, _, _, ..]) | (0x81, [_, ..]));
        prop_assert_eq!(reply.is_some(), if framing == Framing::Mbap { padded } else { fits });
    }

    #[test]
    fn noise_never_piles_up((framing, _) in framings(), pieces in vec(vec(any::<u8>(), 0..300), 0..8)) {
        let mut buffer = Vec::new();
        for piece in pieces {
            buffer.extend(piece);
            while framing.take(&mut buffer, |_| None).is_some() {}
            prop_assert!(buffer.len() <= framing.wire_bytes(253));
        }
    }

    /// A unit that works through its requests too slowly, taking up to half as long again for some.
    #[test]
    fn a_unit_that_is_always_late_gives_no_wrong_value(slowness in 110..1300u32, jitter in vec(0..50u32, 8)) {
        let (mut ledger, start) = (Ledger::default(), Instant::now());
        let (mut queue, mut latest) = (std::collections::VecDeque::new(), 0);
        let mut jitter = jitter.iter().cycle();
        for tick in 0..10_000 {
            let now = start + Duration::from_millis(tick.into());
            if let Some((request, _)) = queue.pop_front_if(|(_, due)| *due <= tick) {
                prop_assert!(!is_answer(&mut ledger, 3, request as u16, now) || request == latest);
            }
            if tick % 250 == 0 && ledger.quiet_until(1, &entry(3, now), now + 99 * TIMEOUT).is_none() {
                latest = tick;
                ledger.asked(1, entry(3, now));
                let begins = queue.back().map_or(tick, |&(_, due)| due);
                queue.push_back((tick, begins + slowness * (100 + jitter.next().unwrap()) / 100));
            }
        }
    }

    /// A unit that answers in order, however late, and loses what it likes.
    #[test]
    fn the_ledger_credits_only_the_latest_request(steps in vec((0..3u8, 3..5u8), 0..40)) {
        let (mut ledger, now) = (Ledger::default(), Instant::now());
        let (mut queue, mut latest) = (std::collections::VecDeque::new(), 0u16);
        for (action, function) in steps {
            if action < 2 {
                latest += 1;
                ledger.asked(1, entry(function, now + Duration::from_nanos(latest.into())));
                queue.extend((action == 0).then_some((latest, function)));
            } else if let Some((request, function)) = queue.pop_front() {
                prop_assert!(!is_answer(&mut ledger, function, request, now) || request == latest);
            }
        }
    }
}
