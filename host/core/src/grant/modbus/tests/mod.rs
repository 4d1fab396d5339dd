mod device;
mod frames;
mod replies;
mod safe;
mod scope;
mod sharing;

use std::sync::Arc;

use super::{Access, Backend, Handle, Linux, Reply, Request, Scope, Table};
use crate::grant::socket::testing::{origin, running};
use crate::grant::{Direct, Result, fixtures};

fn scope(target: &str, more: &str) -> Scope {
    fixtures::scope(&format!("modbus = '{target}'\n{more}")).unwrap()
}

fn linux() -> Arc<dyn Backend> {
    Arc::new(Linux::new(Arc::new(Direct)))
}

fn access(backend: &Arc<dyn Backend>, target: &str, more: &str) -> Arc<Access> {
    Arc::new(Access::new(origin(), scope(target, more), backend.clone()))
}

/// Reads one holding register. A test device's registers hold their own addresses.
fn read(unit: &Handle, address: u16) -> Result<Reply> {
    unit.request(&running(), Request::Read(address, 1, Table::HoldingRegisters))
}
