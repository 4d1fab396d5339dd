//! `dinrail demo`: `dinrail run` on a site of its own, in a folder that goes away afterwards.
//!
//! The tank is a Modbus TCP server in this process, the guardian. So what reaches it when a plugin
//! or the whole scan process fails is what would reach a real one.

mod plant;
mod screen;

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use dinrail_control::{Key, Keys, Role};
use dinrail_host::Site;
use plant::Plant;
use screen::Screen;

use crate::control::{self, Request};
use crate::guardian;
use crate::output::STDOUT;
use crate::protocol::World;
use crate::state_dir::StateDir;

const SITE: &str = concat!(
    "plugin-dirs = [\"plugins\"]\n",
    include_str!("site.toml"),
    include_str!("dosing.toml")
);
const DOSING: &[u8] = include_bytes!("dosing.wasm");
const STEP: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Args {
    /// Stop after this long, such as 5s
    #[arg(long = "for", value_name = "DURATION")]
    duration: Option<humantime::Duration>,
    /// Write each event as a line of JSON, in place of the table
    #[arg(long)]
    json: bool,
}

pub fn run(&Args { duration, json }: &Args) -> Result<()> {
    let folder = tempfile::Builder::new().prefix("dinrail-demo-").tempdir();
    let folder = folder.context("cannot make a folder for the demo; set TMPDIR")?;
    let state_dir = StateDir::at(folder.path().join("state"));
    let mut plant = Plant::new()?;
    let mut text = SITE.replace("127.0.0.1:5020", &plant.address().to_string());
    let link = cfg!(feature = "console").then(|| add_console(&mut text, &state_dir)).transpose()?;
    let site = install(folder.path(), &text)?;

    let mut screen = Screen::new(link, &state_dir, json)?;
    let (duration, ended) = (duration.map(Into::into), AtomicBool::new(false));
    let options =
        guardian::Options { duration, json, world: World::Demo, state_dir, program: None };
    let repeat = |work: &mut dyn FnMut()| {
        while !ended.load(Ordering::Relaxed) {
            work();
            thread::sleep(STEP);
        }
    };
    thread::scope(|threads| {
        threads.spawn(|| repeat(&mut || plant.advance(STEP)));
        threads.spawn(|| repeat(&mut || screen.refresh()));
        threads.spawn(|| repeat(&mut operator(&options.state_dir)));
        let outcome = guardian::run(site, &options);
        ended.store(true, Ordering::Relaxed);
        outcome
    })?;
    if !json {
        STDOUT.send(format!("Stopped. At the controller: {}.\n", plant.outputs()).into());
    }
    Ok(())
}

/// Gives a link that is signed in. The port is chosen here so that it outlasts a scan process.
fn add_console(site: &mut String, state_dir: &StateDir) -> Result<String> {
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    site.push_str(&format!("\n[api]\nlisten = \"{address}\"\n"));
    let secret = Keys::in_folder(&state_dir.create()?).add(Key::new("demo", Role::Admin))?;
    Ok(format!("http://{address}/#key={secret}"))
}

fn install(folder: &Path, site: &str) -> Result<Site> {
    fs::create_dir(folder.join("plugins"))?;
    fs::write(folder.join("plugins/dosing.wasm"), DOSING)?;
    fs::write(folder.join("site.toml"), site)?;
    Ok(Site::load(folder.join("site.toml"))?)
}

/// Presses the panel's button for half a second in every eight.
fn operator(state_dir: &StateDir) -> impl FnMut() {
    let (mut elapsed, mut held) = (Duration::ZERO, false);
    move || {
        elapsed += STEP;
        let pressed = (4000..4500).contains(&(elapsed.as_millis() % 8000));
        let press = Request::Simulate { name: "panel.button".into(), value: pressed.into() };
        if pressed != held && control::ask::<serde_json::Value>(state_dir, &press).is_ok() {
            held = pressed;
        }
    }
}
