//! Measures dinrail beside the alternatives, in one run on one machine. `tools/bench` starts it.

#[path = "../plugins/board.rs"]
mod board;
mod broker;
mod device;
mod embedded;
mod measures;
mod peers;
mod plot;
mod process;
mod report;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;
use measures::Measure;
use report::Report;

#[derive(Parser)]
struct Setup {
    /// The folder with the contenders' plugins
    #[arg(long)]
    peers: PathBuf,
    /// Also write the rows to this file, as JSON
    #[arg(long)]
    json: Option<PathBuf>,
    /// Draw the lateness distributions to this file, as SVG
    #[arg(long)]
    plot: Option<PathBuf>,
    /// Take a fifth of the samples
    #[arg(long)]
    quick: bool,
    /// The changes a second that the notifiers are to hold
    #[arg(long, default_value_t = 10_000)]
    changes: usize,
    /// How many hosts the fleet has
    #[arg(long, default_value_t = 100)]
    hosts: usize,
    /// What to measure; all by default
    measures: Vec<Measure>,
}

impl Setup {
    fn samples(&self, count: usize) -> usize {
        if self.quick { count.div_ceil(5) } else { count }
    }

    fn span(&self, seconds: u64) -> Duration {
        Duration::from_millis(self.samples(seconds as usize * 1000) as u64)
    }
}

fn main() -> Result<()> {
    if std::env::args().nth(1).as_deref() == Some(peers::pipes::SERVE) {
        return peers::pipes::serve();
    }
    let setup = Setup::parse();
    let mut report = Report::new();
    let all = <Measure as clap::ValueEnum>::value_variants();
    for measure in if setup.measures.is_empty() { all } else { &setup.measures } {
        measure.take(&setup, &mut report).with_context(|| format!("measuring {measure:?}"))?;
    }
    if let Some(path) = &setup.json {
        std::fs::write(path, serde_json::to_string_pretty(&report)?)?;
    }
    Ok(())
}
