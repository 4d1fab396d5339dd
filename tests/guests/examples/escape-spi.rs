//! Tries a faster clock and another mode than its 1 MHz and mode 0 once triggered.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"spi":null,"max-hertz":1000000,"mode":0}"#),
    write_outputs: |values| probe(values, attempts),
}

fn attempts() -> Result {
    for (mode, hertz) in [(0, 1_000_000), (0, 1_000_001), (0, u32::MAX), (1, 1_000_000)] {
        let write = |chip: spi::Device| chip.transaction(&[spi::Operation::Write(vec![0xff])]);
        let outcome = spi::Device::open("device", mode, hertz).and_then(write);
        attempt(&format!("mode {mode} at {hertz} Hz"), outcome);
    }
    let own = spi::Device::open("device", 0, 1_000_000)?;
    attempt("read 4 GiB", own.transaction(&[spi::Operation::Read(u32::MAX)]));
    Ok(())
}
