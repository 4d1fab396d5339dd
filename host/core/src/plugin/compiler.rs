//! Compiles a component, here or in a child process whose time and memory are bounded.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use humantime::format_duration;
use rustix::process::{Resource, Rlimit, Signal};

use super::Unusable;
use crate::sandbox;
use crate::site::CompileSettings;

const MEMORY_VARIABLE: &str = "DINRAIL_COMPILE_MEMORY";

/// Where plugins are compiled.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Compiler {
    /// In this process, with no limit on time or memory.
    #[default]
    InProcess,
    /// In a child, under the site's `[compile]` limits.
    Child {
        /// A program that calls [`Compiler::serve`].
        program: PathBuf,
        /// The arguments that make it do so.
        arguments: Vec<OsString>,
    },
}

impl Compiler {
    /// The child's side: compiles standard input to standard output.
    pub fn serve() -> Result<(), Unusable> {
        let memory = std::env::var(MEMORY_VARIABLE).ok().and_then(|bytes| bytes.parse().ok());
        let limit = |resource, most| {
            rustix::process::setrlimit(resource, Rlimit { current: most, maximum: most })
        };
        limit(Resource::Core, Some(0)).map_err(Unusable::because)?;
        if memory.is_some() {
            limit(Resource::Data, memory).map_err(Unusable::because)?;
        }
        // A reload compiles beside a running plant, and must neither slow it nor outlive it.
        let _ = rustix::process::nice(10);
        let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));

        let mut component = Vec::new();
        io::stdin().read_to_end(&mut component).map_err(Unusable::because)?;
        let mut output = io::stdout().lock();
        output
            .write_all(&compile_here(&component)?)
            .and_then(|()| output.flush())
            .map_err(Unusable::because)
    }

    pub(super) fn compile(
        &self,
        component: &[u8],
        limits: &CompileSettings,
    ) -> Result<Vec<u8>, Unusable> {
        match self {
            Self::InProcess => compile_here(component),
            Self::Child { program, arguments } => {
                let mut command = Command::new(program);
                command
                    .args(arguments)
                    .env(MEMORY_VARIABLE, limits.memory.to_string())
                    .env("RUST_BACKTRACE", "0");
                compile_in(command, component, limits).map_err(|error| {
                    Unusable::because(format!("cannot run the compiler: {error}"))
                })?
            }
        }
    }
}

fn compile_here(component: &[u8]) -> Result<Vec<u8>, Unusable> {
    sandbox::engine()?.precompile_component(component).map_err(|error| {
        let cause = error.root_cause().to_string();
        let cause = cause.lines().next().unwrap_or_default();
        Unusable::because(format!(
            "it is cut off, damaged or uses a WebAssembly feature that dinrail turns off: {cause}"
        ))
    })
}

fn compile_in(
    mut command: Command,
    component: &[u8],
    limits: &CompileSettings,
) -> io::Result<Result<Vec<u8>, Unusable>> {
    // Files in memory, unlike pipes, never make either side wait.
    let (mut input, output, errors) = (memory_file()?, memory_file()?, memory_file()?);
    input.write_all(component)?;
    input.rewind()?;
    let mut child =
        command.stdin(input).stdout(output.try_clone()?).stderr(errors.try_clone()?).spawn()?;

    let Some(status) = wait_or_kill(&mut child, limits.timeout)? else {
        let limit = format_duration(limits.timeout);
        return Ok(Err(Unusable::because(format!(
            "compiling it took over {limit}; if you trust it, raise timeout under [compile]"
        ))));
    };
    if status.success() {
        return Ok(Ok(contents(output)?));
    }
    let said =
        String::from_utf8_lossy(&contents(errors)?).trim().trim_start_matches("error: ").to_owned();
    // Out of memory, the compiler aborts or cannot start its threads; a refusal exits with 1.
    Ok(Err(Unusable::because(if status.signal().is_some() || status.code() != Some(1) {
        let limit = ByteSize(limits.memory as u64);
        let said = said.lines().next().unwrap_or_default();
        format!(
            "the compiler died, most likely over its {limit} of memory; if you trust it, raise memory under [compile] ({status}: {said})"
        )
    } else {
        said
    })))
}

fn wait_or_kill(child: &mut Child, timeout: Duration) -> io::Result<Option<ExitStatus>> {
    let deadline = Instant::now() + timeout;
    while Instant::now() < deadline {
        if let Some(status) = child.try_wait()? {
            return Ok(Some(status));
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    child.kill()?;
    child.wait()?;
    Ok(None)
}

fn memory_file() -> io::Result<File> {
    Ok(rustix::fs::memfd_create("dinrail-compile", rustix::fs::MemfdFlags::CLOEXEC)?.into())
}

fn contents(mut file: File) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}
