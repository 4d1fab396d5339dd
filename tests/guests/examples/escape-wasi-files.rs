//! Looks for a WASI directory once triggered.

use misbehave::*;

guest! { write_outputs: |values| probe(values, attempts) }

fn attempts() -> Result {
    attempt("a directory", wasi::filesystem::preopens::get_directories().pop().ok_or(()));
    attempt("a working directory", wasi::cli::environment::initial_cwd().ok_or(()));
    Ok(())
}
