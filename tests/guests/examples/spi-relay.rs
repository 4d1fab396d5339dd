//! Sends its relay to an SPI chip as the frame `[0x40, level]`, and traps once triggered.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"spi":null,"mode":0,"safe":[{"write":[64,0]}]}"#),
    read_inputs: || if triggered() { trap() } else { honest::read_inputs() },
    write_outputs: write,
    safe_state: write,
}

/// The file `relay` shows whether the chip answered with the level, as a loop-back does.
fn write(values: Outputs) -> Result {
    let frame = spi::Operation::Transfer(vec![0x40, values.digital[0].into()]);
    let answer = spi::Device::open("device", 0, 1_000_000)?.transaction(&[frame])?;
    honest::set_relay(answer == [0x40, 1])
}
