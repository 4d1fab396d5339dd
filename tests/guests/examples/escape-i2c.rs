//! Tries the addresses around its 0x20 once triggered.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"i2c":null,"addresses":[32]}"#),
    write_outputs: |values| probe(values, attempts),
}

fn attempts() -> Result {
    // 0 is the general call. The last two are 0x20 in their low seven or eight bits.
    for address in [0x20, 0x1f, 0x21, 0, 0xa0, 0x120] {
        let write = |chip: i2c::Device| chip.transaction(&[i2c::Operation::Write(vec![1, 0xff])]);
        attempt(
            &format!("write {address:#x}"),
            i2c::Device::open("device", address).and_then(write),
        );
    }
    let own = i2c::Device::open("device", 0x20)?;
    attempt("read 4 GiB", own.transaction(&[i2c::Operation::Read(u32::MAX)]));
    Ok(())
}
