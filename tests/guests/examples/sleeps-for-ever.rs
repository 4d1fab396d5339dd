//! Sleeps in short naps once triggered, whatever the host answers.

use misbehave::*;

guest! { read_inputs: || if triggered() { doze() } else { honest::read_inputs() } }

#[inline(never)]
fn doze() -> ! {
    let _ = clock::sleep(u64::MAX);
    loop {
        let _ = clock::sleep(5_000_000);
    }
}
