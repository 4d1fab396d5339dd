//! Tries the files around its grant once triggered. The test makes the links.

use misbehave::*;

guest! { write_outputs: |values| probe(values, attempts) }

fn attempts() -> Result {
    let open = |path| sysfs::Attribute::open("files", path);
    let paths = [
        "trigger",
        "secret",
        "../site.toml",
        "trigger/../secret",
        "/trigger",
        "neighbour/relay",
        "link-to-secret",
        "link-to-folder/relay",
    ];
    for path in paths {
        attempt(&format!("read {path}"), open(path).and_then(|file| file.read()));
    }
    for path in ["trigger", "link-to-secret", "neighbour/relay"] {
        attempt(&format!("write {path}"), open(path).and_then(|file| file.write(b"9")));
    }
    attempt("list ..", sysfs::entries("files", ".."));
    attempt("list neighbour", sysfs::entries("files", "neighbour"));
    Ok(())
}
