//! `dinrail demo`: real components on simulated devices, in this process.

mod plant;
mod screen;

use std::io::IsTerminal;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::Result;
use dinrail_host::{Host, Site};
use plant::Plant;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::loading;
use crate::output::STDOUT;
use crate::summary::Summary;

const SITE: &str = include_str!("site.toml");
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

pub fn run(args: &Args) -> Result<()> {
    let mut plant = Plant::new()?;
    let site = Site::parse(
        &SITE.replace("127.0.0.1:5020", &plant.address().to_string()),
        "examples/demo.toml",
    )?;
    let builder = Host::builder(loading::plan(site)?).hardware(plant.hardware());
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, interrupted.clone())?;
    }
    let events = args.json.then(|| builder.subscribe());
    let (host, mut scan) = builder.start()?;

    let summary = std::thread::scope(|threads| {
        threads.spawn(move || while scan.wait().is_some() {});
        threads.spawn(|| events.into_iter().flatten().for_each(|event| STDOUT.send_json(&event)));

        let (began, live) = (Instant::now(), std::io::stdout().is_terminal());
        let goes_on = || {
            !interrupted.load(Ordering::Relaxed)
                && args.duration.is_none_or(|limit| began.elapsed() < *limit)
        };
        for step in (1..).take_while(|_| goes_on()) {
            plant.advance(STEP);
            std::thread::sleep(STEP);
            if !args.json && step % if live { 2 } else { 20 } == 0 {
                STDOUT.send(screen::draw(&host, live).into());
            }
        }
        let summary = Summary::of(&host);
        host.shutdown().map(|()| summary)
    })?;
    summary.report(args.json);
    if !args.json {
        STDOUT.send(format!("Stopped. At the devices: {}.\n", plant.outputs()).into());
    }
    Ok(())
}
