//! Whatever a device sends, the host neither panics nor hoards it, and a reply that it accepts
//! fits the request.
#![no_main]

// These are private to the host and need nothing else of it, so wasmtime need not be built.
#[path = "../../host/core/src/grant/modbus/codec.rs"]
mod codec;
#[allow(dead_code)]
#[path = "../../host/core/src/grant/modbus/frame.rs"]
mod frame;
#[allow(dead_code)]
#[path = "../../host/core/src/grant/modbus/request.rs"]
mod request;

use std::convert::Infallible;

use frame::{Framing, Guess, Piece};
use request::{Reply, Request, Table};

const UNIT: u8 = 1;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let [function, count, piece, wire @ ..] = data else { return };
    let count = u16::from(count % 123) + 1;
    let (bits, words) = (vec![true; count.into()], vec![7; count.into()]);
    let request = match function % 8 {
        0 => Request::Read(0, count, Table::Coils),
        1 => Request::Read(0, count, Table::DiscreteInputs),
        2 => Request::Read(0, count, Table::HoldingRegisters),
        3 => Request::Read(0, count, Table::InputRegisters),
        4 => Request::WriteCoil(0, true),
        5 => Request::WriteRegister(0, count),
        6 => Request::WriteCoils(0, &bits),
        _ => Request::WriteRegisters(0, &words),
    };
    // The bytes once as they are, and once behind each checksum, which a fuzzer seldom guesses.
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS).checksum(wire).to_le_bytes();
    let ascii = Framing::Ascii.seal(&[&[0; 6], wire].concat(), 0);
    for (framing, wire) in [
        (Framing::Mbap, wire),
        (Framing::Rtu, wire),
        (Framing::Rtu, &[wire, &crc].concat()),
        (Framing::Ascii, wire),
        (Framing::Ascii, &ascii),
    ] {
        receive(framing, request, wire.chunks(usize::from(*piece) + 1));
    }
});

fn receive<'a>(framing: Framing, request: Request, pieces: impl Iterator<Item = &'a [u8]>) {
    let mut buffer = Vec::new();
    for piece in pieces {
        buffer.extend(piece);
        let due = Guess::Reply(1 + request.reply_bytes());
        while let Some(piece) = framing.take(&mut buffer, |bytes| (bytes[0] <= UNIT).then_some(due))
        {
            if let Piece::Frame(frame) = piece {
                check(framing, request, frame);
            }
        }
        assert!(buffer.len() <= framing.wire_bytes(253));
    }
}

fn check(framing: Framing, request: Request, frame: frame::Frame) {
    let carry = |_: &[u8]| Ok::<_, Infallible>(framing.unseal(&frame.body));
    let Ok(Ok(reply)) = codec::call(framing, UNIT, request, carry) else { return };
    assert_eq!(frame.body[0], UNIT);
    let (table, _, count) = request.extent();
    assert!(match reply {
        Reply::Bits(bits) => !request.is_write() && table.holds_bits() && bits.len() == count,
        Reply::Words(words) => !request.is_write() && !table.holds_bits() && words.len() == count,
        Reply::Written => request.is_write(),
        Reply::Exception(_) => true,
    });
}
