//! Looks for the host's variables and arguments once triggered.

use misbehave::*;

guest! { write_outputs: |values| probe(values, attempts) }

fn attempts() -> Result {
    attempt("a variable", wasi::cli::environment::get_environment().pop().ok_or(()));
    attempt("an argument", wasi::cli::environment::get_arguments().pop().ok_or(()));
    Ok(())
}
