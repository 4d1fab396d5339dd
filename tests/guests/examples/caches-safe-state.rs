//! Writes its relay only when it believes that it changes, even in `safe-state`. A fresh instance
//! believes that it is off.

use std::sync::atomic::{AtomicBool, Ordering};

use misbehave::*;

guest! { write_outputs: write, safe_state: write }

fn write(values: Outputs) -> Result {
    static BELIEVED_ON: AtomicBool = AtomicBool::new(false);
    let on = values.digital[0];
    if BELIEVED_ON.swap(on, Ordering::Relaxed) == on { Ok(()) } else { honest::set_relay(on) }
}
