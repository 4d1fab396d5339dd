//! The `modbus` interface.

use wasmtime::component::{HasSelf, Linker, Resource};

use super::{Access, Handle, Reply, Request, Table};
use crate::bindings::imports::modbus::{self, BitTable, Failure, WordTable};
use crate::grant::{Context, DeviceError, Result};

type Unit = Resource<Handle>;

pub(crate) fn add_to_linker<T: 'static>(
    linker: &mut Linker<T>,
    context: fn(&mut T) -> &mut Context,
) -> wasmtime::Result<()> {
    modbus::add_to_linker::<T, HasSelf<Context>>(linker, context)
}

fn ask(context: &mut Context, unit: &Unit, request: Request) -> Result<Reply, Failure> {
    let reply = context.handle(unit).and_then(|(handle, call)| handle.request(call, request));
    match reply.map_err(Failure::Link)? {
        Reply::Exception(code) => Err(Failure::Exception(code)),
        reply => Ok(reply),
    }
}

/// Only a faulty back end gives cause for this.
fn wrong_kind() -> Failure {
    Failure::Link(DeviceError::Device("the reply is of another kind than the request".into()))
}

impl modbus::Host for Context {}

impl modbus::HostUnit for Context {
    fn open(&mut self, grant: String) -> Result<Unit> {
        let handle = self.grant::<Access>(&grant)?.open();
        self.keep(handle)
    }

    fn read_bits(
        &mut self,
        unit: Unit,
        table: BitTable,
        address: u16,
        count: u16,
    ) -> Result<Vec<bool>, Failure> {
        let table = match table {
            BitTable::Coils => Table::Coils,
            BitTable::DiscreteInputs => Table::DiscreteInputs,
        };
        match ask(self, &unit, Request::Read(address, count, table))? {
            Reply::Bits(bits) => Ok(bits),
            _ => Err(wrong_kind()),
        }
    }

    fn read_words(
        &mut self,
        unit: Unit,
        table: WordTable,
        address: u16,
        count: u16,
    ) -> Result<Vec<u16>, Failure> {
        let table = match table {
            WordTable::HoldingRegisters => Table::HoldingRegisters,
            WordTable::InputRegisters => Table::InputRegisters,
        };
        match ask(self, &unit, Request::Read(address, count, table))? {
            Reply::Words(words) => Ok(words),
            _ => Err(wrong_kind()),
        }
    }

    fn write_coil(&mut self, unit: Unit, address: u16, value: bool) -> Result<(), Failure> {
        ask(self, &unit, Request::WriteCoil(address, value)).map(drop)
    }

    fn write_coils(&mut self, unit: Unit, address: u16, values: Vec<bool>) -> Result<(), Failure> {
        ask(self, &unit, Request::WriteCoils(address, &values)).map(drop)
    }

    fn write_register(&mut self, unit: Unit, address: u16, value: u16) -> Result<(), Failure> {
        ask(self, &unit, Request::WriteRegister(address, value)).map(drop)
    }

    fn write_registers(
        &mut self,
        unit: Unit,
        address: u16,
        values: Vec<u16>,
    ) -> Result<(), Failure> {
        ask(self, &unit, Request::WriteRegisters(address, &values)).map(drop)
    }

    fn drop(&mut self, unit: Unit) -> wasmtime::Result<()> {
        self.close(unit)
    }
}
