//! Sixteen Modbus TCP devices that each take 2 ms to answer: all at once, against one after another.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use anyhow::Result;
use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;

use super::timer::{self, TEN_MS};
use crate::Setup;
use crate::embedded::Running;
use crate::report::{Report, median, percentile};

const READ: [u8; 12] = [0, 0, 0, 0, 0, 6, 1, 4, 0, 0, 0, 1];
const WRITE: [u8; 12] = [0, 0, 0, 0, 0, 6, 1, 6, 0, 0, 0, 1];

pub fn take(setup: &Setup, report: &mut Report) -> Result<()> {
    let devices =
        (0..16).map(|_| ModbusDevice::listen("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
    devices.iter().for_each(|device| device.set_delay(Duration::from_millis(2)));
    let provider = |(n, device): (usize, &ModbusDevice)| {
        format!(
            r#"[provider.m{n}]
            plugin = "modbus"
            config.points = [{{ name = "ai0", at = "i0" }}, {{ name = "ao0", at = "h0", output = true }}]
            grant.link = {{ modbus = "tcp:{}", read = ["i0"], write = ["h0"], safe = {{ h0 = 0 }} }}
            "#,
            device.address()
        )
    };
    let mut running =
        Running::start(setup, &devices.iter().enumerate().map(provider).collect::<String>())?;
    running.scan(20, |_, _| {});
    devices.iter().for_each(|device| drop(device.take_requests()));

    // Outputs are written when they change, so the inputs that they follow change in every scan.
    let scans = setup.samples(1000);
    let ours = running.scan(scans, |_, number| {
        devices
            .iter()
            .for_each(|device| device.set(Table::InputRegisters, 0, &[number as u16 + 1]));
    });
    // The last write is still on its way. With the inputs at rest, this adds none.
    running.scan(1, |_, _| {});
    let writes = |device: &ModbusDevice| {
        device.take_requests().iter().filter(|request| !request.written.is_empty()).count()
    };
    let fewest = devices.iter().map(writes).min().unwrap_or(0);
    drop(running);

    let mut links = devices
        .iter()
        .map(|device| TcpStream::connect(device.address()))
        .collect::<Result<Vec<_>, _>>()?;
    let native = timer::run(TEN_MS, false, setup.samples(50), || {
        for (request, reply_length) in [(READ, 11), (WRITE, 12)] {
            for link in &mut links {
                link.write_all(&request)?;
                link.read_exact(&mut [0; 12][..reply_length])?;
            }
        }
        Ok(())
    })?;

    report.figure("16 Modbus devices, median: dinrail", median(&ours.busy) / 1e3, "ms");
    report.at_most(
        "16 Modbus devices, p99: dinrail",
        percentile(&ours.busy, 99.0) / 1e3,
        "ms",
        10.0,
    );
    report.at_least(
        "  scans in which the slowest was read and written",
        100.0 * fewest as f64 / scans as f64,
        "%",
        100.0,
    );
    report.figure("16 Modbus devices, median: native, in turn", median(&native.busy) / 1e3, "ms");
    report.at_least("  native over dinrail", median(&native.busy) / median(&ours.busy), "×", 5.0);
    Ok(())
}
