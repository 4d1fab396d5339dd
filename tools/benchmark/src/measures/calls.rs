//! One read and one write, in a tight loop.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use dinrail_host::probe::{Probe, Session};

use crate::Setup;
use crate::device::{Chips, Device};
use crate::embedded::{boards, plan};
use crate::peers::{Contender, bare, extism::Extism, native::Native, pipes::Pipes};
use crate::report::{Report, median, micros};

const CYCLES: u32 = 5000;

/// The path that a provider's thread takes: the SDK, both clocks, the limits, the grant and its gate.
struct Sandboxed(Session, Arc<Device>);

impl Contender for Sandboxed {
    fn cycle(&mut self) -> Result<()> {
        self.0.echo().map_err(|failure| anyhow!("{failure}"))
    }

    fn did_its_work(&mut self) -> bool {
        self.1.echoes()
    }
}

pub fn take(setup: &Setup, report: &mut Report) -> Result<()> {
    let chips = Chips::default();
    let probe = Probe::new(&plan(setup, &boards(1))?.providers()[0], &chips.hardware());
    let session = probe.start().map_err(|failure| anyhow!("{failure}"))?;
    let mut contenders: [(&str, Box<dyn Contender>, Vec<f64>); 5] = [
        ("dinrail", Box::new(Sandboxed(session, chips.device("b0"))), Vec::new()),
        ("bare wasmtime", Box::new(bare::Compiled::new(setup)?.instance()?), Vec::new()),
        ("native library", Box::new(Native::new(setup)?), Vec::new()),
        ("Extism", Box::new(Extism::new(setup)?), Vec::new()),
        ("child process", Box::new(Pipes::new()?), Vec::new()),
    ];
    for _ in 0..setup.samples(25) {
        for (name, contender, times) in &mut contenders {
            let began = Instant::now();
            (0..CYCLES).try_for_each(|_| contender.cycle())?;
            times.push(micros(began.elapsed()) / f64::from(CYCLES));
            ensure!(contender.did_its_work(), "{name} did not write back what it read");
        }
    }
    let [ours, bare, _, extism, child] = contenders.map(|(name, _, times)| {
        report.figure(format!("one read and one write: {name}"), median(&times), "µs");
        median(&times)
    });
    report.at_most("  dinrail over bare wasmtime", ours / bare, "×", 1.5);
    report.at_least("  Extism over dinrail", extism / ours, "×", 10.0);
    report.at_least("  child process over dinrail", child / ours, "×", 7.0);
    Ok(())
}
