//! `dinrail plugin build`

use std::env;
use std::ffi::OsString;
use std::path::{self, Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, bail};
use dinrail_host::plugin::{Plugin, PluginFile, detached_signature_path};
use serde_json::Value;

use super::files;
use crate::exit::wrong_call;
use crate::loading;
use crate::output::print;

const TARGET: &str = "wasm32-unknown-unknown";
/// It wraps the module as it links, so cargo yields a component.
const LINKER: &str = "wasm-component-ld";
const LINKER_VARIABLE: &str = "CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER";

#[derive(clap::Args)]
pub struct Args {
    /// The folder with the provider's Cargo.toml
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// Where to write the component [default: DIR/<id>.wasm]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(Args { dir, output }: &Args) -> Result<()> {
    if !dir.join("Cargo.toml").is_file() {
        return Err(wrong_call(format!(
            "there is no Cargo.toml in {}; name a provider's folder, or make one with `dinrail plugin new`",
            dir.display()
        )));
    }
    let built = build(dir)?;
    let load = || {
        let file = PluginFile::read(&built)?;
        Plugin::load(&loading::search(None).stock_file(&file)?).map(|plugin| (file, plugin))
    };
    let (file, plugin) =
        load().with_context(|| format!("{} was built, but is not a plugin", built.display()))?;

    let about = plugin.metadata();
    let output = output.clone().unwrap_or_else(|| dir.join(format!("{}.wasm", about.id)));
    let changed = PluginFile::read(&output).is_ok_and(|old| old.sha256() != file.sha256());
    files::replace(&output, file.bytes())?;
    if changed && detached_signature_path(&output).exists() {
        tracing::warn!("the signature beside it is of an earlier build; sign it again");
    }
    Ok(print(format!("built {} {}: {}", about.id, about.version, output.display()))?)
}

/// Runs cargo, and gives the component that it made.
fn build(dir: &Path) -> Result<PathBuf> {
    let rustc = program("RUSTC", "rustc")?;
    if !ask(&rustc, dir, &["--print", "target-libdir", "--target", TARGET])?.is_dir() {
        bail!(
            "this Rust compiler has no {TARGET} target; get it with `rustup target add {TARGET}`, or set RUSTC to a compiler that has it"
        );
    }
    let linker = env::var_os(LINKER_VARIABLE).map(PathBuf::from).or_else(|| linker(&rustc, dir));
    let linker = linker.ok_or_else(|| {
        anyhow!("there is no {LINKER}; rustup's Rust has it, or run `cargo install {LINKER}`")
    })?;

    let mut cargo = Command::new(program("CARGO", "cargo")?);
    // As a crate that is also an rlib, it would get no link-time optimisation.
    cargo.args(["rustc", "--lib", "--crate-type", "cdylib", "--release", "--target", TARGET]);
    cargo.arg("--message-format=json-render-diagnostics");
    cargo.current_dir(dir).stderr(Stdio::inherit()).env(LINKER_VARIABLE, &linker);
    // The linker runs rust-lld, which lies beside it.
    let beside = linker.parent().filter(|folder| folder.is_absolute()).map(PathBuf::from);
    cargo.env("PATH", env::join_paths(beside.into_iter().chain(search_path()))?);
    if env::var_os("RUSTC").is_some() {
        cargo.env("RUSTC", &rustc);
    }
    if let Some(target_dir) = env::var_os("CARGO_TARGET_DIR") {
        cargo.env("CARGO_TARGET_DIR", path::absolute(target_dir)?);
    }

    let outcome =
        cargo.output().context("cannot run cargo; install Rust from https://rustup.rs")?;
    if !outcome.status.success() {
        bail!("cargo could not build {}", dir.display());
    }
    let component = |message: &str| {
        let message: Value = serde_json::from_str(message).ok()?;
        let mut names = message["filenames"].as_array()?.iter().filter_map(Value::as_str);
        names.find(|name| name.ends_with(".wasm")).map(PathBuf::from)
    };
    let messages = String::from_utf8_lossy(&outcome.stdout);
    messages.lines().rev().find_map(component).context("cargo made no .wasm file")
}

/// The program that `variable` names, in a form that holds in any working folder.
fn program(variable: &str, usual: &str) -> Result<OsString> {
    let program = env::var_os(variable).unwrap_or(usual.into());
    let is_path = program.as_encoded_bytes().contains(&b'/');
    Ok(if is_path { path::absolute(program)?.into() } else { program })
}

/// A distribution's compiler may lack the linker, where the usual one beside it has it.
fn linker(rustc: &OsString, dir: &Path) -> Option<PathBuf> {
    let tools = |rustc: &OsString| {
        Some(ask(rustc, dir, &["--print", "target-libdir"]).ok()?.with_file_name("bin"))
    };
    let folders = tools(rustc).into_iter().chain(tools(&"rustc".into())).chain(search_path());
    folders.map(|folder| folder.join(LINKER)).find(|linker| linker.is_file())
}

fn search_path() -> Vec<PathBuf> {
    env::var_os("PATH").map(|path| env::split_paths(&path).collect()).unwrap_or_default()
}

/// Asks in `dir`, where a `rust-toolchain.toml` may choose the compiler.
fn ask(rustc: &OsString, dir: &Path, question: &[&str]) -> Result<PathBuf> {
    let answer =
        Command::new(rustc).args(question).current_dir(dir).output().with_context(|| {
            format!("cannot run {}; install Rust from https://rustup.rs", rustc.display())
        })?;
    if !answer.status.success() {
        bail!("{} failed: {}", rustc.display(), String::from_utf8_lossy(&answer.stderr).trim());
    }
    Ok(String::from_utf8_lossy(&answer.stdout).trim().into())
}
