//! A simulated unit on a real TCP port.
//!
//! Like a small field device, it serves one request at a time, and answers for any unit.

use std::future::{Ready, ready};
use std::io;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::ops::Deref;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use dinrail_host::grant::DeviceError;
use dinrail_host::grant::modbus::{self, Reply};
use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;
use tokio_modbus::server::{Service, tcp::Server};
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use super::Unit;

/// A Modbus TCP server for a [`Unit`], on a thread of its own. Dropping it closes every connection.
pub struct ModbusDevice {
    address: SocketAddr,
    shared: Arc<Shared>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

#[derive(Default)]
struct Shared {
    unit: Unit,
    state: Mutex<State>,
    stopping: Condvar,
}

#[derive(Default)]
struct State {
    delay: Duration,
    stopped: bool,
}

impl ModbusDevice {
    /// Starts serving. With port 0, [`Self::address`] tells which port was free.
    pub fn listen(address: impl ToSocketAddrs) -> io::Result<Self> {
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let server = {
            let _context = runtime.enter();
            Server::new(tokio::net::TcpListener::from_std(listener)?)
        };
        let shared = Arc::new(Shared::default());
        let (stop, stopped) = oneshot::channel();
        let service = shared.clone();
        let thread = std::thread::Builder::new().name("modbus-device".into());
        let thread = thread.spawn(move || runtime.block_on(serve(server, service, stopped)))?;
        Ok(Self { address, shared, running: Some((stop, thread)) })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Makes each answer wait this long after its request has taken effect.
    pub fn set_delay(&self, delay: Duration) {
        self.shared.state.lock().delay = delay;
    }
}

impl Deref for ModbusDevice {
    type Target = Unit;

    fn deref(&self) -> &Unit {
        &self.shared.unit
    }
}

impl Drop for ModbusDevice {
    fn drop(&mut self) {
        self.shared.state.lock().stopped = true;
        self.shared.stopping.notify_all();
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            // A panic on that thread has been printed already.
            let _ = thread.join();
        }
    }
}

async fn serve(server: Server, shared: Arc<Shared>, mut stopped: oneshot::Receiver<()>) {
    let connected = |stream: tokio::net::TcpStream, _| {
        ready(Ok(stream.set_nodelay(true).ok().map(|()| (shared.clone(), stream))))
    };
    // `serve` ends when it fails to accept one client, which must not stop the device.
    loop {
        tokio::select! {
            _ = &mut stopped => return,
            _ = server.serve(&connected, drop) => tokio::task::yield_now().await,
        }
    }
}

impl Service for Shared {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        let answer = answer(&self.unit, slave, &request);
        let mut state = self.state.lock();
        let delay = state.delay;
        if !delay.is_zero() {
            // This blocks the thread, because tokio's timers round up to whole milliseconds.
            self.stopping.wait_while_for(&mut state, |state| !state.stopped, delay);
        }
        ready(answer)
    }
}

fn answer(unit: &Unit, id: u8, request: &Request) -> Result<Response, ExceptionCode> {
    use modbus::Request::{Read, WriteCoil, WriteCoils, WriteRegister, WriteRegisters};
    use modbus::Table::{Coils, DiscreteInputs, HoldingRegisters, InputRegisters};

    let asked = match *request {
        Request::ReadCoils(at, count) => Read(at, count, Coils),
        Request::ReadDiscreteInputs(at, count) => Read(at, count, DiscreteInputs),
        Request::ReadHoldingRegisters(at, count) => Read(at, count, HoldingRegisters),
        Request::ReadInputRegisters(at, count) => Read(at, count, InputRegisters),
        Request::WriteSingleCoil(at, bit) => WriteCoil(at, bit),
        Request::WriteSingleRegister(at, word) => WriteRegister(at, word),
        Request::WriteMultipleCoils(at, ref bits) => WriteCoils(at, bits),
        Request::WriteMultipleRegisters(at, ref words) => WriteRegisters(at, words),
        _ => return Err(ExceptionCode::IllegalFunction),
    };
    let reply = unit.answer(id, &asked).map_err(|error| match error {
        // The port stays open, so an absent unit looks like one behind a gateway.
        DeviceError::Unavailable(_) | DeviceError::Timeout => ExceptionCode::GatewayTargetDevice,
        _ => ExceptionCode::ServerDeviceFailure,
    })?;
    Ok(match (asked, reply) {
        (_, Reply::Exception(code)) => return Err(ExceptionCode::new(code)),
        (Read(.., Coils), Reply::Bits(bits)) => Response::ReadCoils(bits),
        (_, Reply::Bits(bits)) => Response::ReadDiscreteInputs(bits),
        (Read(.., HoldingRegisters), Reply::Words(words)) => Response::ReadHoldingRegisters(words),
        (_, Reply::Words(words)) => Response::ReadInputRegisters(words),
        (WriteCoil(at, bit), _) => Response::WriteSingleCoil(at, bit),
        (WriteRegister(at, word), _) => Response::WriteSingleRegister(at, word),
        (WriteCoils(at, bits), _) => Response::WriteMultipleCoils(at, bits.len() as u16),
        (WriteRegisters(at, words), _) => Response::WriteMultipleRegisters(at, words.len() as u16),
        _ => return Err(ExceptionCode::ServerDeviceFailure),
    })
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::TcpStream;
    use std::time::Instant;

    use dinrail_host::grant::modbus::Table;

    use super::*;

    fn connected() -> (ModbusDevice, TcpStream) {
        let device = ModbusDevice::listen("127.0.0.1:0").unwrap();
        let client = TcpStream::connect(device.address()).unwrap();
        (device, client)
    }

    /// Both the request and the reply run from the function code on.
    fn ask(client: &mut TcpStream, request: &[u8]) -> Vec<u8> {
        client
            .write_all(&[&[0, 1, 0, 0, 0, request.len() as u8 + 1, 9], request].concat())
            .unwrap();
        let mut header = [0; 7];
        client.read_exact(&mut header).unwrap();
        let mut reply = vec![0; usize::from(header[5]) - 1];
        client.read_exact(&mut reply).unwrap();
        reply
    }

    #[test]
    fn serves_all_four_tables_and_logs_the_requests() {
        let (device, mut client) = connected();
        device.set(Table::DiscreteInputs, 1, &[1, 0, 7]);
        device.set(Table::InputRegisters, 65535, &[0x1234, 5]);
        assert_eq!(ask(&mut client, &[2, 0, 0, 0, 4]), [2, 1, 0b1010]);
        assert_eq!(ask(&mut client, &[4, 255, 255, 0, 1]), [4, 2, 0x12, 0x34]);
        assert_eq!(ask(&mut client, &[15, 0, 2, 0, 2, 1, 0b10]), [15, 0, 2, 0, 2]);
        assert_eq!(ask(&mut client, &[6, 0, 8, 1, 0]), [6, 0, 8, 1, 0]);
        assert_eq!((device.get(Table::Coils, 3), device.get(Table::HoldingRegisters, 8)), (1, 256));

        let log = device.take_requests();
        assert_eq!(log.iter().map(|entry| entry.function).collect::<Vec<_>>(), [2, 4, 15, 6]);
        assert_eq!((log[2].unit, log[2].address, &log[2].written[..]), (9, 2, &[0, 1][..]));
    }

    #[test]
    fn refuses_what_it_is_told_to_and_what_the_protocol_forbids() {
        let (device, mut client) = connected();
        device.refuse(Table::HoldingRegisters, 4..=5);
        device.set_multiple_writes(false);
        assert_eq!(ask(&mut client, &[3, 0, 3, 0, 1]), [3, 2, 0, 0]);
        assert_eq!(ask(&mut client, &[3, 0, 3, 0, 2]), [0x83, 2]);
        assert_eq!(ask(&mut client, &[3, 255, 255, 0, 2]), [0x83, 2]);
        assert_eq!(ask(&mut client, &[3, 1, 0, 0, 126]), [0x83, 3]);
        assert_eq!(ask(&mut client, &[16, 0, 0, 0, 1, 2, 0, 1]), [0x90, 1]);
        device.refuse_nothing();
        assert_eq!(ask(&mut client, &[3, 0, 4, 0, 1]), [3, 2, 0, 0]);
    }

    #[test]
    fn delays_its_answers_and_frees_its_port_when_dropped() {
        let (device, mut client) = connected();
        device.set_delay(Duration::from_millis(20));
        let began = Instant::now();
        ask(&mut client, &[1, 0, 0, 0, 1]);
        assert!(began.elapsed() >= Duration::from_millis(20));

        let address = device.address();
        drop(device);
        assert_eq!(client.read(&mut [0]).unwrap(), 0);
        ModbusDevice::listen(address).unwrap();
    }
}
