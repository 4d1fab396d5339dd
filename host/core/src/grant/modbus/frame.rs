//! Finds whole frames in what a link delivers.
//!
//! tokio-modbus takes the first frame that it sees as the answer. It is therefore shown only the
//! frame that was picked out here, in RTU form or behind the header of its first TCP request.

use crc::{CRC_16_MODBUS, Crc};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// The transaction number, protocol and length that come before the unit on a network.
pub(super) const HEADER: usize = 6;
/// Bytes from the unit to the end of the data.
const LONGEST_BODY: usize = 254;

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

/// A reply whose checksum is right, without any padding.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Frame {
    /// The transaction number, which only [`Framing::Mbap`] has.
    pub(super) number: Option<u16>,
    /// The unit, the function code and the data.
    pub(super) body: Vec<u8>,
}

/// The next thing that a link has delivered.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Piece {
    Frame(Frame),
    Echo(Vec<u8>),
    Noise(Vec<u8>),
}

/// What some bytes start with, as far as the requests that were sent can tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Guess {
    /// A reply that is awaited. Unless it is an exception, its body should have this length.
    Reply(usize),
    /// So many bytes of an echo.
    Echo(usize),
    /// An echo whose rest is yet to come.
    PartOfEcho,
}

enum Parsed {
    /// And its length on the wire.
    Whole(Frame, usize),
    Unfinished,
    NoFrame,
}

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

    /// Turns the body of a reply into what tokio-modbus expects.
    pub(super) fn unseal(self, body: &[u8]) -> Vec<u8> {
        match self {
            Self::Rtu => [body, &CRC.checksum(body).to_le_bytes()].concat(),
            Self::Mbap | Self::Ascii => [&[0, 0, 0, 0, 0, body.len() as u8], body].concat(),
        }
    }

    /// The length on the wire of a frame with `bytes` of function code and data.
    pub(super) fn wire_bytes(self, bytes: usize) -> usize {
        match self {
            Self::Mbap => HEADER + 1 + bytes,
            Self::Rtu => 1 + bytes + 2,
            Self::Ascii => 1 + 2 * (1 + bytes + 1) + 2,
        }
    }

    /// Takes the next piece out of `buffer`. If there is none, less than one frame is left behind.
    pub(super) fn take(
        self,
        buffer: &mut Vec<u8>,
        guess: impl Fn(&[u8]) -> Option<Guess>,
    ) -> Option<Piece> {
        let mut unfinished = None;
        for start in 0..buffer.len() {
            let (bytes, guess) = (&buffer[start..], guess(&buffer[start..]));
            let parsed = match guess {
                Some(Guess::Echo(length)) if start == 0 => {
                    return Some(Piece::Echo(buffer.drain(..length).collect()));
                }
                Some(Guess::Echo(_)) => return Some(Piece::Noise(buffer.drain(..start).collect())),
                Some(Guess::PartOfEcho) => Parsed::Unfinished,
                Some(Guess::Reply(due)) => self.parse(bytes, Some(due)),
                None => self.parse(bytes, None),
            };
            match parsed {
                Parsed::Whole(frame, length) if start == 0 => {
                    buffer.drain(..length);
                    return Some(Piece::Frame(frame));
                }
                Parsed::Whole(..) => return Some(Piece::Noise(buffer.drain(..start).collect())),
                Parsed::Unfinished => {
                    unfinished.get_or_insert(start);
                    // Noise that looks like the start of a long frame must not hide a reply behind
                    // it, but nor may the data of a long reply be searched for frames.
                    if guess.is_some() {
                        break;
                    }
                }
                Parsed::NoFrame => {}
            }
        }
        let noise = unfinished.unwrap_or(buffer.len());
        (noise > 0).then(|| Piece::Noise(buffer.drain(..noise).collect()))
    }

    /// The frame that `bytes` start with, and its length on the wire.
    pub(super) fn first(self, bytes: &[u8]) -> Option<(Frame, usize)> {
        match self.parse(bytes, None) {
            Parsed::Whole(frame, length) => Some((frame, length)),
            Parsed::Unfinished | Parsed::NoFrame => None,
        }
    }

    fn parse(self, bytes: &[u8], due: Option<usize>) -> Parsed {
        match self {
            Self::Mbap => parse_mbap(bytes, due),
            Self::Rtu => parse_rtu(bytes),
            Self::Ascii => parse_ascii(bytes),
        }
    }
}

/// The length that the first three bytes of a body call for, if they can start a reply.
fn implied(body: &[u8]) -> Option<usize> {
    let length = match *body {
        [_, 1..=4, count, ..] => 3 + usize::from(count),
        [_, 5 | 6 | 15 | 16, _, ..] => 6,
        [_, 0x81..=0x86 | 0x8f | 0x90, _, ..] => 3,
        _ => return None,
    };
    (length <= LONGEST_BODY).then_some(length)
}

/// Goes by the function code and the byte count, since devices get the header's length wrong.
/// Whatever they add is left behind as noise.
fn parse_mbap(bytes: &[u8], due: Option<usize>) -> Parsed {
    if bytes.iter().take(4).skip(2).any(|&protocol| protocol != 0) {
        return Parsed::NoFrame;
    }
    let Some((header, body)) = bytes.split_at_checked(HEADER).filter(|(_, body)| body.len() >= 3)
    else {
        return Parsed::Unfinished;
    };
    let stated = usize::from(u16::from_be_bytes([header[4], header[5]]));
    let Some(implied) = implied(body) else { return Parsed::NoFrame };
    // Some count registers where they should count bytes.
    let miscounted = matches!(body[1], 1..=4) && due == Some(stated) && implied < stated;
    if due.is_none() && !(2..=LONGEST_BODY).contains(&stated) {
        return Parsed::NoFrame;
    }
    let length = if miscounted { stated } else { implied };
    let Some(mut body) = body.get(..length).map(Vec::from) else { return Parsed::Unfinished };
    if miscounted {
        body[2] = (length - 3) as u8;
    }
    let number = Some(u16::from_be_bytes([header[0], header[1]]));
    Parsed::Whole(Frame { number, body }, HEADER + length)
}

/// Goes by lengths and CRCs. The pauses between frames do not survive USB adapters or TCP.
fn parse_rtu(bytes: &[u8]) -> Parsed {
    if bytes.len() < 3 {
        return Parsed::Unfinished;
    }
    let Some(length) = implied(bytes) else { return Parsed::NoFrame };
    match bytes.get(..length + 2).map(|frame| frame.split_at(length)) {
        Some((body, crc)) if CRC.checksum(body).to_le_bytes() == crc => {
            Parsed::Whole(Frame { number: None, body: body.into() }, length + 2)
        }
        Some(_) => Parsed::NoFrame,
        None => Parsed::Unfinished,
    }
}

fn parse_ascii(bytes: &[u8]) -> Parsed {
    let [b':', text @ ..] = bytes else { return Parsed::NoFrame };
    // A colon starts a frame afresh, wherever it comes.
    let Some(end) = text.iter().position(|byte| b":\n".contains(byte)) else {
        let fits = bytes.len() < Framing::Ascii.wire_bytes(LONGEST_BODY - 1);
        return if fits { Parsed::Unfinished } else { Parsed::NoFrame };
    };
    if text[end] == b'\n'
        && let Ok(bytes) = hex::decode(text[..end].strip_suffix(b"\r").unwrap_or(&text[..end]))
        && let Some((_, body)) = bytes.split_last()
        && sum(&bytes) == 0
        && implied(body) == Some(body.len())
    {
        return Parsed::Whole(Frame { number: None, body: body.into() }, end + 2);
    }
    Parsed::NoFrame
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}
