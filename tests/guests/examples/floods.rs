//! Writes 100 log lines, events and lines of standard output in every read while triggered.

use misbehave::*;

guest! { read_inputs: || { if triggered() { flood() } honest::read_inputs() } }

fn flood() {
    let stdout = wasi::cli::stdout::get_stdout();
    for _ in 0..100 {
        report::log(report::Level::Warn, "flood");
        report::event("flood", "{}");
        let _ = stdout.blocking_write_and_flush(b"flood\n");
    }
}
