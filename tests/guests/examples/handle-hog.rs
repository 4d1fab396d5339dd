//! Opens one file until the host refuses, once triggered.

use misbehave::*;

guest! { write_outputs: |values| probe(values, attempts) }

fn attempts() -> Result {
    let open = |_| sysfs::Attribute::open("files", "trigger");
    attempt("a million handles", (0..1_000_000).map(open).collect::<Result<Vec<_>>>());
    attempt("one more, after closing them", open(0));
    Ok(())
}
