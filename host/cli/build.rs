//! Embeds `template/`, which `dinrail plugin new` copies.
//!
//! The SDK is in it by symlinks, which `cargo package` follows. That leaves out hidden files and any
//! folder with a `Cargo.toml`, so such files are kept under other names.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=template");
    let root = Path::new("template");
    let mut table = String::from("&[\n");
    for file in files_under(root)? {
        let stored = file.strip_prefix(root).map_err(io::Error::other)?.to_string_lossy();
        let name = stored.trim_end_matches(".in").replace("gitignore", ".gitignore");
        let source = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {file:?})");
        table += &format!("({name:?}, include_str!({source})),\n");
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?);
    fs::write(out.join("template.rs"), table + "]")
}

fn files_under(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.path().is_dir() {
            files.extend(files_under(&entry.path())?);
        } else if !entry.file_name().to_string_lossy().starts_with('.') {
            files.push(entry.path());
        }
    }
    files.sort();
    Ok(files)
}
