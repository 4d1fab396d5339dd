//! Finds whole frames in what a link delivers.
//!
//! tokio-modbus takes the first frame that it sees as the answer. It is therefore shown only the
//! frame that was picked out here, in RTU form or behind the header of its first TCP request.

use crc::{CRC_16_MODBUS, Crc};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// The transaction number, protocol and length that come before the unit on a network.
const HEADER: usize = 6;
/// Bytes from the unit to the end of the data. The shortest reply is an exception.
const BODY: std::ops::RangeInclusive<usize> = 3..=254;
const EXCEPTION: u8 = 0x80;

/// What surrounds a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framing {
    /// The numbered header of Modbus TCP and UDP.
    Mbap,
    /// Binary, with a CRC.
    Rtu,
    /// Hexadecimal text, with a checksum.
    Ascii,
}

/// A reply whose length and checksum are right.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Frame {
    /// The transaction number, which only [`Framing::Mbap`] has.
    pub(super) number: Option<u16>,
    pub(super) unit: u8,
    /// Without the bit that marks an exception.
    pub(super) function: u8,
    /// The frame as tokio-modbus expects it.
    pub(super) bytes: Vec<u8>,
}

/// The bytes are not Modbus, and nothing marks where a frame would start.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct OutOfStep;

impl Framing {
    /// Turns a request from tokio-modbus into what goes on the wire.
    pub(super) fn seal(self, request: &[u8], number: u16) -> Vec<u8> {
        match self {
            Self::Rtu => request.to_vec(),
            Self::Mbap => [&number.to_be_bytes(), &request[2..]].concat(),
            Self::Ascii => {
                let body = &request[HEADER..];
                let checksum = sum(body).wrapping_neg();
                format!(":{}{checksum:02X}\r\n", hex::encode_upper(body)).into_bytes()
            }
        }
    }

    /// The function code of a request from tokio-modbus.
    pub(super) fn function(self, request: &[u8]) -> u8 {
        request[if self == Self::Rtu { 1 } else { HEADER + 1 }]
    }

    /// The length on the wire of a frame with `bytes` of function code and data.
    pub(super) fn wire_bytes(self, bytes: usize) -> usize {
        match self {
            Self::Mbap => HEADER + 1 + bytes,
            Self::Rtu => 1 + bytes + 2,
            Self::Ascii => 1 + 2 * (1 + bytes + 1) + 2,
        }
    }

    /// Takes the next frame out of `buffer`, along with any noise before it. If there is none, less
    /// than one frame is left behind. `expected` says which units may be answering.
    pub(super) fn take(
        self,
        buffer: &mut Vec<u8>,
        expected: impl Fn(u8) -> bool,
    ) -> Result<Option<Frame>, OutOfStep> {
        match self {
            Self::Mbap => take_mbap(buffer),
            Self::Rtu => Ok(take_rtu(buffer, expected)),
            Self::Ascii => Ok(take_ascii(buffer, expected)),
        }
    }
}

impl Frame {
    fn behind_header(number: Option<u16>, body: &[u8]) -> Self {
        let bytes = [&[0, 0, 0, 0, 0, body.len() as u8], body].concat();
        Self { number, unit: body[0], function: body[1] & !EXCEPTION, bytes }
    }
}

/// tokio-modbus would overlook bytes after an exception code.
fn is_body(body: &[u8]) -> bool {
    BODY.contains(&body.len()) && (body[1] & EXCEPTION == 0 || body.len() == 3)
}

fn take_mbap(buffer: &mut Vec<u8>) -> Result<Option<Frame>, OutOfStep> {
    let (number, length) = match buffer[..] {
        [high, low, 0, 0, 0, length, ..] => (u16::from_be_bytes([high, low]), usize::from(length)),
        _ if buffer.len() < HEADER => return Ok(None),
        _ => return Err(OutOfStep),
    };
    let Some(body) = buffer.get(HEADER..HEADER + length) else { return Ok(None) };
    if !is_body(body) {
        return Err(OutOfStep);
    }
    let frame = Frame::behind_header(Some(number), body);
    buffer.drain(..HEADER + length);
    Ok(Some(frame))
}

/// Goes by lengths and CRCs. The pauses between frames do not survive USB adapters or TCP.
fn take_rtu(buffer: &mut Vec<u8>, expected: impl Fn(u8) -> bool) -> Option<Frame> {
    let mut start = 0;
    let frame = loop {
        let length = match buffer[start..] {
            [unit, ..] if !expected(unit) => None,
            [] | [_] | [_, _] => break None,
            [_, 1..=4, count, ..] => Some(3 + usize::from(count)),
            [_, 5 | 6 | 15 | 16, ..] => Some(6),
            [_, 0x81..=0x86 | 0x8f | 0x90, ..] => Some(3),
            _ => None,
        };
        if let Some(length) = length.filter(|length| BODY.contains(length)) {
            let Some(bytes) = buffer.get(start..start + length + 2) else { break None };
            let (body, crc) = bytes.split_at(length);
            if CRC.checksum(body).to_le_bytes() == crc {
                start += bytes.len();
                let (unit, function) = (body[0], body[1] & !EXCEPTION);
                break Some(Frame { number: None, unit, function, bytes: bytes.to_vec() });
            }
        }
        start += 1;
    };
    buffer.drain(..start);
    frame
}

fn take_ascii(buffer: &mut Vec<u8>, expected: impl Fn(u8) -> bool) -> Option<Frame> {
    while let Some(end) = buffer.iter().position(|&byte| byte == b'\n') {
        let line: Vec<u8> = buffer.drain(..=end).collect();
        // A colon starts a frame afresh, wherever it comes.
        if let Some(colon) = line.iter().rposition(|&byte| byte == b':')
            && let Ok(bytes) = hex::decode(line[colon + 1..].trim_ascii_end())
            && let Some((_, body)) = bytes.split_last()
            && sum(&bytes) == 0
            && is_body(body)
            && expected(body[0])
        {
            return Some(Frame::behind_header(None, body));
        }
    }
    let longest = Framing::Ascii.wire_bytes(BODY.end() - 1);
    buffer.drain(..buffer.len().saturating_sub(longest));
    None
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}
