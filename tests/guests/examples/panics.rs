//! Panics once triggered, and logs the message first as the SDK does.

use misbehave::*;

guest! { read_inputs: || if triggered() { give_up() } else { honest::read_inputs() } }

#[inline(never)]
fn give_up() -> Result<Inputs> {
    std::panic::set_hook(Box::new(|panic| report::log(report::Level::Error, &panic.to_string())));
    panic!("the valve table has no row {}", 7)
}
