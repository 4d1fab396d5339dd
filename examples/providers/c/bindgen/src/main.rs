//! `c-bindgen WIT_DIR OUT_DIR` writes the C bindings of the `io-provider` world.
//!
//! It equals `wit-bindgen c --world io-provider --out-dir OUT_DIR WIT_DIR`, without the time that
//! building that tool's other languages takes.

use std::error::Error;
use std::path::PathBuf;

use wit_bindgen_core::{Files, wit_parser::Resolve};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<_> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [wit, out] = &arguments[..] else { return Err("usage: c-bindgen WIT_DIR OUT_DIR".into()) };

    let mut resolve = Resolve::default();
    let (package, _) = resolve.push_path(wit)?;
    let world = resolve.select_world(&[package], Some("io-provider"))?;
    let mut files = Files::default();
    wit_bindgen_c::Opts::default().build().generate(&mut resolve, world, &mut files)?;

    std::fs::create_dir_all(out)?;
    for (name, contents) in files.iter() {
        std::fs::write(out.join(name), contents)?;
    }
    Ok(())
}
