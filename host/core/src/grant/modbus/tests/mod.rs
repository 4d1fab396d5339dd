mod device;
mod frames;
mod noise;
mod quirks;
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

fn on_each(schemes: &[&'static str], test: impl Fn(&'static str) + Sync) {
    std::thread::scope(|threads| {
        for &scheme in schemes {
            let test = &test;
            let thread = std::thread::Builder::new().name(scheme.into());
            thread.spawn_scoped(threads, move || test(scheme)).unwrap();
        }
    });
}
