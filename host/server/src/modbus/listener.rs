//! Accepts the allowed peers, up to a limit, and answers their requests on a thread of its own.

use std::cell::{Cell, RefCell};
use std::future::{Ready, ready};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use dinrail_control::{Control, Error};
use dinrail_host::grant::modbus::Table::{
    self, Coils, DiscreteInputs, HoldingRegisters, InputRegisters,
};
use parking_lot::Mutex;
use tokio::io::DuplexStream;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::time::sleep;
use tokio_modbus::server::{Service, tcp};
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use super::image::{Client, Image};
use super::journal::Journal;
use super::map::Address;
use super::settings::{Access, Settings};
use super::{Tables, frames};

const TENDING: Duration = Duration::from_millis(250);

/// Dropping it frees the port, and makes the mapped outputs safe.
pub(super) struct Listening(Option<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Drop for Listening {
    fn drop(&mut self) {
        if let Some((closing, thread)) = self.0.take() {
            drop(closing);
            let _ = thread.join();
        }
    }
}

pub(super) fn start(
    settings: &Settings,
    control: &Arc<Control>,
    tables: &Tables,
) -> io::Result<Listening> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = runtime.block_on(TcpListener::bind(settings.listen))?;
    tracing::info!("the Modbus server listens on {}", listener.local_addr()?);
    let (journal, settings) = (Journal::start(Arc::downgrade(control))?, settings.clone());
    let image = Arc::new(Image::new(control, settings.map.clone(), settings.silence, journal));
    *tables.0.lock() = Arc::downgrade(&image);

    let (closing, closed) = oneshot::channel();
    let thread = std::thread::Builder::new().name("modbus-server".into()).spawn(move || {
        let server = Server { settings, image, open: RefCell::default(), admitted: Cell::new(0) };
        runtime.block_on(async {
            tokio::select! {
                _ = closed => {}
                () = server.serve(listener) => {}
                () = server.tend() => {}
            }
        });
        server.image.release();
    })?;
    Ok(Listening(Some((closing, thread))))
}

struct Server {
    settings: Settings,
    image: Arc<Image>,
    open: RefCell<Vec<Open>>,
    admitted: Cell<u64>,
}

struct Open {
    last_heard: Arc<Mutex<Instant>>,
    relay: tokio::task::JoinHandle<io::Result<()>>,
}

impl Server {
    async fn serve(&self, listener: TcpListener) {
        let (server, admit) =
            (tcp::Server::new(listener), |stream, peer| ready(Ok(self.admit(stream, peer))));
        while let Err(error) = server.serve(&admit, drop).await {
            tracing::warn!("the Modbus server cannot accept clients: {error}");
            self.open.borrow_mut().drain(..).for_each(|open| open.relay.abort());
            sleep(Duration::from_secs(1)).await;
        }
    }

    async fn tend(&self) {
        loop {
            sleep(TENDING).await;
            self.image.tend();
        }
    }

    fn admit(&self, stream: TcpStream, peer: SocketAddr) -> Option<(Connection, DuplexStream)> {
        let address = peer.ip().to_canonical();
        let unlisted = || Error::Forbidden("it is not among modbus-server.peers".into());
        let access = self
            .settings
            .access(address)
            .ok_or_else(unlisted)
            .and_then(|access| self.make_room().map(|()| access));
        let access =
            access.map_err(|why| self.image.journal.refuse(address, "connect", why)).ok()?;

        let _ = stream.set_nodelay(true);
        let (ours, theirs) = tokio::io::duplex(frames::LONGEST);
        let last_heard = Arc::new(Mutex::new(Instant::now()));
        let relay = tokio::spawn(frames::relay(stream, ours));
        self.open.borrow_mut().push(Open { last_heard: last_heard.clone(), relay });
        let client = Client { number: self.admitted.replace(self.admitted.get() + 1), address };
        Some((
            Connection {
                image: self.image.clone(),
                client,
                access,
                unit: self.settings.unit,
                last_heard,
            },
            theirs,
        ))
    }

    /// A client that lost power never closes its connection, so one that has fallen silent gives way.
    fn make_room(&self) -> Result<(), Error> {
        let mut open = self.open.borrow_mut();
        open.retain(|open| !open.relay.is_finished());
        if open.len() < self.settings.connections {
            return Ok(());
        }
        let silences = open.iter().map(|open| open.last_heard.lock().elapsed()).zip(0..);
        let (_, quietest) = (silences
            .max()
            .filter(|(silence, _)| *silence >= self.settings.silence))
        .ok_or_else(|| Error::Unavailable("modbus-server.max-connections are in use".into()))?;
        open.swap_remove(quietest).relay.abort();
        Ok(())
    }
}

struct Connection {
    image: Arc<Image>,
    client: Client,
    access: Access,
    unit: Option<u8>,
    last_heard: Arc<Mutex<Instant>>,
}

impl Service for Connection {
    type Request = SlaveRequest<'static>;
    type Response = Response;
    type Exception = ExceptionCode;
    type Future = Ready<Result<Response, ExceptionCode>>;

    fn call(&self, SlaveRequest { slave, request }: Self::Request) -> Self::Future {
        if self.unit.is_some_and(|unit| unit != slave) {
            return ready(Err(ExceptionCode::GatewayTargetDevice));
        }
        *self.last_heard.lock() = Instant::now();
        self.image.hear_from(self.client);
        ready(self.answer(request).map_err(|error| match error {
            Error::Forbidden(_) => ExceptionCode::IllegalFunction,
            Error::NotFound(_) => ExceptionCode::IllegalDataAddress,
            Error::Invalid(_) => ExceptionCode::IllegalDataValue,
            _ => ExceptionCode::ServerDeviceFailure,
        }))
    }
}

impl Connection {
    fn answer(&self, request: Request) -> Result<Response, Error> {
        let words = |table, first, count| self.image.read(table, first, count);
        let bits = |table, first, count| {
            words(table, first, count).map(|it| it.iter().map(|word| *word != 0).collect())
        };
        match request {
            Request::ReadCoils(first, count) => bits(Coils, first, count).map(Response::ReadCoils),
            Request::ReadDiscreteInputs(first, count) => {
                bits(DiscreteInputs, first, count).map(Response::ReadDiscreteInputs)
            }
            Request::ReadHoldingRegisters(first, count) => {
                words(HoldingRegisters, first, count).map(Response::ReadHoldingRegisters)
            }
            Request::ReadInputRegisters(first, count) => {
                words(InputRegisters, first, count).map(Response::ReadInputRegisters)
            }
            Request::WriteSingleCoil(at, on) => {
                self.write(Coils, at, &[on.into()]).map(|_| Response::WriteSingleCoil(at, on))
            }
            Request::WriteSingleRegister(at, word) => self
                .write(HoldingRegisters, at, &[word])
                .map(|_| Response::WriteSingleRegister(at, word)),
            Request::WriteMultipleCoils(first, coils) => {
                let values: Vec<u16> = coils.iter().map(|on| (*on).into()).collect();
                self.write(Coils, first, &values)
                    .map(|count| Response::WriteMultipleCoils(first, count))
            }
            Request::WriteMultipleRegisters(first, values) => self
                .write(HoldingRegisters, first, &values)
                .map(|count| Response::WriteMultipleRegisters(first, count)),
            Request::ReadWriteMultipleRegisters(first, count, first_written, values) => {
                // An exception must mean that nothing was written.
                let before = words(HoldingRegisters, first, count)?;
                self.write(HoldingRegisters, first_written, &values)?;
                Ok(Response::ReadWriteMultipleRegisters(
                    words(HoldingRegisters, first, count).unwrap_or(before),
                ))
            }
            _ => Err(Error::Forbidden("there is no such function".into())),
        }
    }

    /// Gives how many it wrote.
    fn write(&self, table: Table, first: u16, values: &[u16]) -> Result<u16, Error> {
        let outcome = match self.access {
            Access::Write => self.image.write(self.client, table, first, values),
            Access::Read => {
                Err(Error::Forbidden("it is among modbus-server.read-only-peers".into()))
            }
        };
        outcome.map(|()| values.len() as u16).inspect_err(|why| {
            let what = format!("write at {}", Address(table, first.into()));
            self.image.journal.refuse(self.client.address, &what, why.clone());
        })
    }
}
