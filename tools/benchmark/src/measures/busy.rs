//! How long a scan is busy, and how that and its memory grow.

use anyhow::{Result, ensure};

use super::timer::{self, TEN_MS};
use crate::Setup;
use crate::embedded::{Figures, Running, apart, boards};
use crate::peers::{Contender, bare, native::Native};
use crate::process::{Folder, virtual_providers};
use crate::report::{Report, median};

const PROVIDERS: usize = 64;
const ROUND: usize = 100;

pub fn take(setup: &Setup, report: &mut Report) -> Result<()> {
    let compiled = bare::Compiled::new(setup)?;
    let mut instances = (0..PROVIDERS).map(|_| compiled.instance()).collect::<Result<Vec<_>>>()?;
    let (mut library, mut inputs) = (Native::new(setup)?, Vec::new());
    let mut running = Running::start(setup, &boards(PROVIDERS))?;
    let [mut ours, mut bare, mut native] = std::array::from_fn(|_| Figures::default());
    for _ in 0..setup.samples(10) {
        let before = running.chips.device("b63").reads();
        ours.add(running.scan(ROUND, |_, _| {}));
        ensure!(
            running.chips.device("b63").reads() - before > ROUND as u64 * 9 / 10,
            "providers were left out of scans"
        );
        // As a PLC does it: every read, then the logic, then every write.
        bare.add(timer::run(TEN_MS, false, ROUND, || {
            instances
                .iter_mut()
                .try_for_each(|instance| instance.read().map(|read| inputs.push(read)))?;
            instances
                .iter_mut()
                .zip(inputs.drain(..))
                .try_for_each(|(instance, read)| instance.write(read))
        })?);
        native.add(timer::run(TEN_MS, false, ROUND / 4, || {
            (0..PROVIDERS).try_for_each(|_| library.cycle())
        })?);
    }
    for (name, figures) in
        [("dinrail", &ours), ("bare wasmtime in turn", &bare), ("native library in turn", &native)]
    {
        report.figure(
            format!("busy time of 64 providers, median: {name}"),
            median(&figures.busy),
            "µs",
        );
    }
    report.at_most(
        "  dinrail over bare wasmtime",
        median(&ours.busy) / median(&bare.busy),
        "×",
        2.5,
    );
    Ok(())
}

pub fn scale(setup: &Setup, report: &mut Report) -> Result<()> {
    let busy = |site: String| {
        apart(|| {
            Ok(median(&Running::start(setup, &site)?.scan(setup.samples(300), |_, _| {}).busy))
        })
    };
    let memory = |providers, channels| {
        Folder::new(&virtual_providers(providers, channels))?.run(providers)?.resident_mib()
    };
    let mut compare = |what: &str, small: [f64; 2], large: [f64; 2]| {
        report.figure(format!("{what}: busy time"), large[0], "µs");
        report.at_most("  over a tenth of them", large[0] / small[0], "×", 12.0);
        report.figure(format!("{what}: resident memory"), large[1], "MiB");
        report.at_most("  over a tenth of them", large[1] / small[1], "×", 12.0);
    };
    memory(1, 48)?;
    compare(
        "120 providers",
        [busy(boards(12))?, memory(12, 48)?],
        [busy(boards(120))?, memory(120, 48)?],
    );
    let channels = |count| anyhow::Ok([busy(virtual_providers(1, count))?, memory(1, count)?]);
    compare("10,000 channels", channels(1000)?, channels(10_000)?);
    Ok(())
}
