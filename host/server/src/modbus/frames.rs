//! Stands between a client and tokio-modbus, and passes on only requests that are well formed.
//!
//! Its decoder trusts a request's counts, and panics or hangs up where they do not add up. The
//! protocol wants an exception for those.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::TcpStream;
use tokio_modbus::ExceptionCode;

/// The transaction, the protocol, the length of the rest, and the unit.
const HEADER: usize = 7;
pub(super) const LONGEST: usize = HEADER + 253;

/// Returns when either side hangs up, or the client does not speak Modbus TCP.
pub(super) async fn relay(mut client: TcpStream, mut server: DuplexStream) -> io::Result<()> {
    loop {
        let request = read(&mut client).await?;
        let reply = match check(&request[HEADER..]) {
            Ok(()) => {
                server.write_all(&request).await?;
                read(&mut server).await?
            }
            Err(code) => {
                [&request[..4], &[0, 3, request[6], request[HEADER] | 0x80, code.into()]].concat()
            }
        };
        client.write_all(&reply).await?;
    }
}

/// A frame that has at least a function code.
async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut frame = vec![0; HEADER];
    stream.read_exact(&mut frame).await?;
    let [_, _, 0, 0, 0, length @ 2..=254, _] = frame[..] else {
        return Err(io::ErrorKind::InvalidData.into());
    };
    frame.resize(HEADER - 1 + usize::from(length), 0);
    stream.read_exact(&mut frame[HEADER..]).await.map(|_| frame)
}

fn check(request: &[u8]) -> Result<(), ExceptionCode> {
    let count = |high, low, most: usize| {
        Some(usize::from(u16::from_be_bytes([high, low]))).filter(|it| (1..=most).contains(it))
    };
    let carries = |data: &[u8], bytes: Option<usize>| {
        data.split_first().is_some_and(|(stated, rest)| {
            Some(rest.len()) == bytes && rest.len() == usize::from(*stated)
        })
    };
    let sound = match *request {
        [1 | 2, _, _, high, low] => count(high, low, 2000).is_some(),
        [3 | 4, _, _, high, low] => count(high, low, 125).is_some(),
        [5, _, _, 0 | 0xff, 0] | [6, _, _, _, _] => true,
        [15, _, _, high, low, ref data @ ..] => {
            carries(data, count(high, low, 1968).map(|bits| bits.div_ceil(8)))
        }
        [16, _, _, high, low, ref data @ ..] => {
            carries(data, count(high, low, 123).map(|words| 2 * words))
        }
        [23, _, _, 0, 1..=125, _, _, high, low, ref data @ ..] => {
            carries(data, count(high, low, 121).map(|words| 2 * words))
        }
        [1..=6 | 15 | 16 | 23, ..] => false,
        _ => return Err(ExceptionCode::IllegalFunction),
    };
    sound.then_some(()).ok_or(ExceptionCode::IllegalDataValue)
}
