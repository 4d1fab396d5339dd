//! Everything that a provider tells the host besides its channels: events, log lines and panics.

use std::panic::PanicHookInfo;
use std::sync::Once;

use crate::Value;
use crate::host::report::{self as host, Level};

/// Reports something that happened once and is not a level, such as a card read.
///
/// The name follows the rule for channel names. The host limits the rate, and counts what it drops.
pub fn event(name: &str, data: Value) {
    host::event(name, &data.to_string());
}

pub(crate) fn install_hooks() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        // Natively, panics belong to the test harness.
        if cfg!(target_arch = "wasm32") {
            std::panic::set_hook(Box::new(report_panic));
        }
        if log::set_logger(&HostLog).is_ok() {
            log::set_max_level(log::LevelFilter::Debug);
        }
    });
}

/// The host attaches a last error line that starts with "panicked" to its fault report.
fn report_panic(panic: &PanicHookInfo<'_>) {
    let message = panic.payload_as_str().unwrap_or("no message");
    let line = match panic.location() {
        Some(at) => format!("panicked at {}:{}: {message}", at.file(), at.line()),
        None => format!("panicked: {message}"),
    };
    host::log(Level::Error, &line);
}

struct HostLog;

impl log::Log for HostLog {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.level() <= log::max_level()
    }

    fn log(&self, record: &log::Record<'_>) {
        let level = match record.level() {
            log::Level::Error => Level::Error,
            log::Level::Warn => Level::Warn,
            log::Level::Info => Level::Info,
            log::Level::Debug | log::Level::Trace => Level::Debug,
        };
        host::log(level, &record.args().to_string());
    }

    fn flush(&self) {}
}
