//! What a plugin did wrong, where, and in which call.

use std::fmt;

use wasmtime::component::ResourceTableError;
use wasmtime::{Trap, WasmBacktrace};

use super::meter::Exceeded;
use crate::limits;
use crate::text::printable;

macro_rules! exports {
    ($($variant:ident = $name:literal),*) => {
        /// A way into a plugin's code.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Export { $($variant),* }

        impl Export {
            pub(crate) fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub(super) fn from_index(index: u8) -> Self {
                [$(Self::$variant),*][usize::from(index)]
            }
        }
    };
}

exports!(
    Instantiation = "instantiation",
    Metadata = "metadata",
    DefaultConfig = "default-config",
    ConfigSchema = "config-schema",
    Validate = "validate",
    Requests = "requests",
    Initialize = "initialize",
    ReadInputs = "read-inputs",
    WriteOutputs = "write-outputs",
    SafeState = "safe-state",
    Command = "command",
    Shutdown = "shutdown"
);

/// A plugin trapped, overran a limit or broke the protocol. Its instance is never called again.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// Such as "over its 2ms budget".
    pub cause: String,
    /// The function of the WIT, or "instantiation".
    pub call: &'static str,
    /// The guest's functions, innermost first. Empty if it had already returned.
    pub backtrace: Vec<String>,
}

impl Fault {
    pub(crate) fn new(export: Export, cause: impl AsRef<str>) -> Self {
        Self { cause: printable(cause.as_ref()), call: export.name(), backtrace: Vec::new() }
    }

    /// `panic` is what the guest last logged about one.
    pub(super) fn from_trap(
        export: Export,
        error: &wasmtime::Error,
        panic: Option<String>,
    ) -> Self {
        let cause = match (error.downcast_ref::<Exceeded>(), error.downcast_ref::<Trap>(), panic) {
            (Some(exceeded), ..) => exceeded.to_string(),
            (_, Some(Trap::UnreachableCodeReached), Some(panic)) => panic,
            (_, Some(Trap::StackOverflow), _) => {
                format!("over its {} KiB stack", limits::STACK >> 10)
            }
            (_, Some(trap), _) => {
                format!("trapped ({})", trap.to_string().trim_start_matches("wasm trap: "))
            }
            _ => describe_refusal(error),
        };
        let frames = error.downcast_ref::<WasmBacktrace>().map_or(&[][..], WasmBacktrace::frames);
        Self { backtrace: frames.iter().map(describe_frame).collect(), ..Self::new(export, cause) }
    }
}

/// Names the limit where wasmtime's own words would not.
fn describe_refusal(error: &wasmtime::Error) -> String {
    let said = error.root_cause().to_string();
    if matches!(error.downcast_ref(), Some(ResourceTableError::Full)) {
        format!("over the limit of {} handles", limits::HANDLES)
    } else if said.contains("fuel allocated for hostcalls") {
        // The error's type is private. A test fails if an upgrade changes its words.
        format!("over the limit of {} MiB in one hostcall or result", limits::HOSTCALL_BYTES >> 20)
    } else {
        format!("stopped by the sandbox ({said})")
    }
}

fn describe_frame(frame: &wasmtime::FrameInfo) -> String {
    match frame.func_name() {
        Some(name) => printable(&format!("{:#}", rustc_demangle::demangle(name))),
        None => format!("function {}", frame.func_index()),
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in {}", self.cause, self.call)
    }
}

impl std::error::Error for Fault {}
