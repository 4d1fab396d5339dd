//! A Modbus TCP device with all four tables, all zero at first.
//!
//! Like a small field device, it serves one request at a time, and answers for any unit.

use std::collections::VecDeque;
use std::future::{Ready, ready};
use std::io;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use dinrail_host::grant::modbus::Table;
use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;
use tokio_modbus::server::{Service, tcp::Server};
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

const ADDRESSES: usize = 1 << 16;
/// Requests that the log keeps.
const LOG_LENGTH: usize = 4096;

/// A simulated Modbus TCP server on a thread of its own. Dropping it closes every connection.
pub struct ModbusDevice {
    address: SocketAddr,
    shared: Arc<Shared>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

/// A request that a [`ModbusDevice`] received, whether or not it was refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModbusRequest {
    /// The unit that it named.
    pub unit: u8,
    /// Its function code.
    pub function: u8,
    /// The table that it touches.
    pub table: Table,
    /// Its first address.
    pub address: u16,
    /// How many addresses it touches.
    pub count: usize,
    /// What it writes, with 0 or 1 for a coil. Empty for a read.
    pub written: Vec<u16>,
}

struct Shared {
    state: Mutex<State>,
    stopping: Condvar,
}

struct State {
    tables: [Vec<u16>; 4],
    delay: Duration,
    refused: Vec<(Table, RangeInclusive<u16>)>,
    multiple_writes: bool,
    log: VecDeque<ModbusRequest>,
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
        let state = State {
            tables: std::array::from_fn(|_| vec![0; ADDRESSES]),
            delay: Duration::ZERO,
            refused: Vec::new(),
            multiple_writes: true,
            log: VecDeque::new(),
            stopped: false,
        };
        let shared = Arc::new(Shared { state: Mutex::new(state), stopping: Condvar::new() });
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

    /// One value, with 0 or 1 for a bit.
    pub fn get(&self, table: Table, address: u16) -> u16 {
        self.shared.state.lock().tables[table as usize][usize::from(address)]
    }

    /// Sets the values from `address` on, all at once. Any past the table's end are dropped.
    pub fn set(&self, table: Table, address: u16, values: &[u16]) {
        let holds_bits = matches!(table, Table::Coils | Table::DiscreteInputs);
        let cells = &mut self.shared.state.lock().tables[table as usize][address.into()..];
        for (cell, &value) in cells.iter_mut().zip(values) {
            *cell = if holds_bits { value.min(1) } else { value };
        }
    }

    /// Makes each answer wait this long after its request has taken effect.
    pub fn set_delay(&self, delay: Duration) {
        self.shared.state.lock().delay = delay;
    }

    /// Answers each request that touches `addresses` with exception 2, illegal data address.
    pub fn refuse(&self, table: Table, addresses: RangeInclusive<u16>) {
        self.shared.state.lock().refused.push((table, addresses));
    }

    /// Undoes every [`Self::refuse`].
    pub fn refuse_nothing(&self) {
        self.shared.state.lock().refused.clear();
    }

    /// Without multiple writes, functions 15 and 16 get exception 1, illegal function.
    pub fn set_multiple_writes(&self, supported: bool) {
        self.shared.state.lock().multiple_writes = supported;
    }

    /// The requests since the last call, oldest first. Only the newest 4096 are kept.
    pub fn take_requests(&self) -> Vec<ModbusRequest> {
        self.shared.state.lock().log.drain(..).collect()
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
        let mut state = self.state.lock();
        let answer = state.answer(slave, &request);
        let delay = state.delay;
        if !delay.is_zero() {
            // This blocks the thread, because tokio's timers round up to whole milliseconds.
            self.stopping.wait_while_for(&mut state, |state| !state.stopped, delay);
        }
        ready(answer)
    }
}

impl State {
    fn answer(&mut self, unit: u8, request: &Request) -> Result<Response, ExceptionCode> {
        let (entry, max_count) = describe(unit, request).ok_or(ExceptionCode::IllegalFunction)?;
        if self.log.len() == LOG_LENGTH {
            self.log.pop_front();
        }
        self.log.push_back(entry.clone());

        let ModbusRequest { function, table, address, count, written, .. } = entry;
        if matches!(function, 15 | 16) && !self.multiple_writes {
            return Err(ExceptionCode::IllegalFunction);
        }
        if !(1..=max_count).contains(&count) {
            return Err(ExceptionCode::IllegalDataValue);
        }
        let (start, end) = (usize::from(address), usize::from(address) + count);
        let is_refused = self.refused.iter().any(|(refused, range)| {
            *refused == table && address <= *range.end() && usize::from(*range.start()) < end
        });
        let cells = self.tables[table as usize].get_mut(start..end).filter(|_| !is_refused);
        let cells = cells.ok_or(ExceptionCode::IllegalDataAddress)?;
        cells[..written.len()].copy_from_slice(&written);

        let bits = || cells.iter().map(|&cell| cell != 0).collect();
        Ok(match function {
            1 => Response::ReadCoils(bits()),
            2 => Response::ReadDiscreteInputs(bits()),
            3 => Response::ReadHoldingRegisters(cells.to_vec()),
            4 => Response::ReadInputRegisters(cells.to_vec()),
            5 => Response::WriteSingleCoil(address, cells[0] != 0),
            6 => Response::WriteSingleRegister(address, cells[0]),
            15 => Response::WriteMultipleCoils(address, count as u16),
            _ => Response::WriteMultipleRegisters(address, count as u16),
        })
    }
}

/// The log's entry for `request`, and the most values that the protocol allows in it.
fn describe(unit: u8, request: &Request) -> Option<(ModbusRequest, usize)> {
    let function = request.function_code().value();
    let read = |table, address, count: u16| ModbusRequest {
        unit,
        function,
        table,
        address,
        count: count.into(),
        written: Vec::new(),
    };
    let write = |table, address, written: Vec<u16>| ModbusRequest {
        unit,
        function,
        table,
        address,
        count: written.len(),
        written,
    };
    Some(match *request {
        Request::ReadCoils(at, count) => (read(Table::Coils, at, count), 2000),
        Request::ReadDiscreteInputs(at, count) => (read(Table::DiscreteInputs, at, count), 2000),
        Request::ReadHoldingRegisters(at, count) => (read(Table::HoldingRegisters, at, count), 125),
        Request::ReadInputRegisters(at, count) => (read(Table::InputRegisters, at, count), 125),
        Request::WriteSingleCoil(at, bit) => (write(Table::Coils, at, vec![bit.into()]), 1),
        Request::WriteSingleRegister(at, word) => {
            (write(Table::HoldingRegisters, at, vec![word]), 1)
        }
        Request::WriteMultipleCoils(at, ref bits) => {
            (write(Table::Coils, at, bits.iter().map(|&bit| bit.into()).collect()), 1968)
        }
        Request::WriteMultipleRegisters(at, ref words) => {
            (write(Table::HoldingRegisters, at, words.to_vec()), 123)
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::TcpStream;
    use std::time::Instant;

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
