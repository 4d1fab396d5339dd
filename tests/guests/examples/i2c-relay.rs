//! Keeps its relay in register 1 of the I2C chip at 0x48, and traps once triggered.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"i2c":null,"addresses":[72],"safe":[{"address":72,"write":[1,0]}]}"#),
    read_inputs: || if triggered() { trap() } else { honest::read_inputs() },
    write_outputs: write,
    safe_state: write,
}

/// The file `relay` shows what the chip then answers.
fn write(values: Outputs) -> Result {
    use i2c::Operation::{Read, Write};
    let chip = i2c::Device::open("device", 0x48)?;
    chip.transaction(&[Write(vec![1, values.digital[0].into()])])?;
    honest::set_relay(chip.transaction(&[Write(vec![1]), Read(1)])? == [1])
}
