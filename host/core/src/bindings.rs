//! The host's side of `wit/`, generated.
#![allow(missing_docs)]

wasmtime::component::bindgen!({
    world: "io-provider",
    path: "wit",
    additional_derives: [PartialEq],
    with: {
        "dinrail:io/gpio.lines": crate::grant::gpio::Handle,
        "dinrail:io/i2c.device": crate::grant::i2c::Handle,
        "dinrail:io/spi.device": crate::grant::spi::Handle,
        "dinrail:io/sysfs.attribute": crate::grant::sysfs::Handle,
        "dinrail:io/socket.connection": crate::grant::socket::Handle,
        "dinrail:io/modbus.unit": crate::grant::modbus::Handle,
        "dinrail:io/can.bus": crate::grant::can::Handle,
    },
});

pub use dinrail::io as imports;
pub use exports::dinrail::io::provider;
