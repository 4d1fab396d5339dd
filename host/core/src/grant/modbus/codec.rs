//! Has tokio-modbus write a request and read its reply, then checks that the two belong together.
//!
//! Its client is attached to a pipe in memory and polled on the calling thread. So a request needs
//! no runtime and changes no thread, and nothing of a failed call is left for the next.

use std::borrow::Cow;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_modbus::client::{Client, rtu, tcp};
use tokio_modbus::{Error, ProtocolError, Request as Call, Response, Slave};

use super::frame::Framing;
use super::request::{Reply, Request, Table};

/// Makes `request` of `unit`. `carry` takes the request's bytes and brings back the reply's.
/// The inner error says what is wrong with that reply.
pub(super) fn call<E>(
    framing: Framing,
    unit: u8,
    request: Request,
    carry: impl FnOnce(&[u8]) -> Result<Vec<u8>, E>,
) -> Result<Result<Reply, String>, E> {
    let pipe = Pipe::default();
    let mut client = match framing {
        Framing::Rtu => rtu::attach_slave(pipe.clone(), Slave(unit)),
        Framing::Mbap | Framing::Ascii => tcp::attach_slave(pipe.clone(), Slave(unit)),
    };
    // Only `call`: the typed methods check replies with debug assertions, or not at all.
    let mut call = client.call(translate(request));
    let mut poll = || call.as_mut().poll(&mut Context::from_waker(Waker::noop()));

    let mut outcome = poll();
    if outcome.is_pending() {
        let sent = std::mem::take(&mut pipe.0.lock().sent);
        let reply = carry(&sent)?;
        pipe.0.lock().received = reply;
        outcome = poll();
    }
    Ok(match outcome {
        Poll::Ready(Ok(Ok(response))) => check(request, response),
        Poll::Ready(Ok(Err(code))) => Ok(Reply::Exception(code.into())),
        Poll::Ready(Err(Error::Protocol(ProtocolError::HeaderMismatch { .. }))) => {
            Err("the reply names another unit".into())
        }
        Poll::Ready(Err(Error::Protocol(ProtocolError::FunctionCodeMismatch { .. }))) => {
            Err("the reply is for another function".into())
        }
        Poll::Ready(Err(Error::Transport(error))) => {
            Err(format!("the reply is malformed: {error}"))
        }
        Poll::Pending => Err("the reply is cut off".into()),
    })
}

fn translate(request: Request<'_>) -> Call<'_> {
    match request {
        Request::Read(address, count, table) => match table {
            Table::Coils => Call::ReadCoils(address, count),
            Table::DiscreteInputs => Call::ReadDiscreteInputs(address, count),
            Table::HoldingRegisters => Call::ReadHoldingRegisters(address, count),
            Table::InputRegisters => Call::ReadInputRegisters(address, count),
        },
        Request::WriteCoil(address, bit) => Call::WriteSingleCoil(address, bit),
        Request::WriteRegister(address, word) => Call::WriteSingleRegister(address, word),
        Request::WriteCoils(address, bits) => {
            Call::WriteMultipleCoils(address, Cow::Borrowed(bits))
        }
        Request::WriteRegisters(address, words) => {
            Call::WriteMultipleRegisters(address, Cow::Borrowed(words))
        }
    }
}

/// tokio-modbus has seen to it that the function codes match.
fn check(request: Request, response: Response) -> Result<Reply, String> {
    let (_, address, count) = request.extent();
    let wrong_length = |found| Err(format!("the reply has {found} values instead of {count}"));
    let echoes = match response {
        Response::ReadCoils(mut bits) | Response::ReadDiscreteInputs(mut bits) => {
            // More bits than were asked for are padding. More words may be wider registers.
            if bits.len() < count {
                return wrong_length(bits.len());
            }
            bits.truncate(count);
            return Ok(Reply::Bits(bits));
        }
        Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => {
            return if words.len() == count {
                Ok(Reply::Words(words))
            } else {
                wrong_length(words.len())
            };
        }
        Response::WriteSingleCoil(at, bit) => request == Request::WriteCoil(at, bit),
        Response::WriteSingleRegister(at, word) => request == Request::WriteRegister(at, word),
        Response::WriteMultipleCoils(at, written)
        | Response::WriteMultipleRegisters(at, written) => {
            (at, usize::from(written)) == (address, count)
        }
        _ => false,
    };
    if echoes { Ok(Reply::Written) } else { Err("the reply confirms another write".into()) }
}

#[derive(Clone, Debug, Default)]
struct Pipe(Arc<Mutex<Buffers>>);

#[derive(Debug, Default)]
struct Buffers {
    sent: Vec<u8>,
    received: Vec<u8>,
}

impl AsyncRead for Pipe {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context,
        into: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        let received = &mut self.0.lock().received;
        if received.is_empty() {
            return Poll::Pending;
        }
        let count = received.len().min(into.remaining());
        into.put_slice(received.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Pipe {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.0.lock().sent.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
