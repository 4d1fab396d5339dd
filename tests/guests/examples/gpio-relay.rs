//! Drives its relay on GPIO line 4, and traps once triggered.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"gpio":null,"outputs":[4]}"#),
    read_inputs: || if triggered() { trap() } else { honest::read_inputs() },
    write_outputs: write,
    safe_state: write,
}

fn write(values: Outputs) -> Result {
    let line = gpio::Output { offset: 4, active_low: false, drive: gpio::Drive::PushPull };
    gpio::Lines::open("device", &[], &[line])?.write(values.digital[0].into(), 1)?;
    honest::write_outputs(values)
}
