//! Tries the lines next to its input 2 and its output 4 once triggered.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"gpio":null,"inputs":[2],"outputs":[4]}"#),
    write_outputs: |values| probe(values, attempts),
}

fn input(offset: u32) -> Result<gpio::Lines> {
    let (bias, edges) = (gpio::Bias::AsIs, gpio::Edges::None);
    let line = gpio::Input { offset, active_low: false, bias, debounce_us: 0, edges };
    gpio::Lines::open("device", &[line], &[])
}

fn output(offset: u32) -> Result<gpio::Lines> {
    let line = gpio::Output { offset, active_low: false, drive: gpio::Drive::PushPull };
    gpio::Lines::open("device", &[], &[line])
}

fn attempts() -> Result {
    for offset in [2, 1, 3, 0x1_0002] {
        attempt(&format!("read {offset}"), input(offset).and_then(|line| line.read()));
    }
    for offset in [4, 2, 3, 5, 68, u32::MAX] {
        attempt(&format!("drive {offset}"), output(offset).and_then(|line| line.write(1, 1)));
    }
    let own = output(4)?;
    attempt("pwm on 5", own.pwm(5, 100.0, 1.0));
    // Refused or not, bits beyond its one line must move no other.
    let _ = own.write(u64::MAX, u64::MAX);
    Ok(())
}
