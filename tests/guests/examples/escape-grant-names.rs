//! Opens grants that it does not have, or as another kind, once triggered.

use misbehave::*;

guest! { write_outputs: |values| probe(values, attempts) }

fn attempts() -> Result {
    attempt("its own", sysfs::Attribute::open("files", "trigger"));
    attempt("a neighbour's", sysfs::Attribute::open("neighbour.files", "trigger"));
    attempt("no name", sysfs::Attribute::open("", "trigger"));
    attempt("as gpio", gpio::Lines::open("files", &[], &[]));
    attempt("as i2c", i2c::Device::open("files", 0x20));
    attempt("as spi", spi::Device::open("files", 0, 1000));
    attempt("as socket", socket::Connection::open("files"));
    attempt("as modbus", modbus::Unit::open("files"));
    Ok(())
}
