//! dinrail as a library in this process, with logic that copies each input to its output.

use std::fmt::Write;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use dinrail_host::plugin::Catalog;
use dinrail_host::{Distribution, Host, Image, Input, Output, Plan, Scan, ScanStats, Site};

use crate::Setup;
use crate::device::Chips;

/// The priority of the measures that ask for one.
pub const PRIORITY: u8 = 50;

pub fn plan(setup: &Setup, text: &str) -> Result<Plan> {
    let site = Site::parse(
        &format!("plugin-dirs = [\"plugins\"]\n{text}"),
        setup.peers.join("site.toml"),
    )?;
    let catalog = Catalog::for_site(&site)?;
    Ok(Plan::new(site, &catalog)?)
}

/// The benchmark's provider as `b0`, `b1`, …, each on a chip of that name.
pub fn boards(count: usize) -> String {
    let (inputs, outputs): (Vec<u32>, Vec<u32>) = (0..16).map(|line| (line, line + 16)).unzip();
    (0..count).fold(String::new(), |mut text, n| {
        let pins = format!("{{ gpio = \"b{n}\", inputs = {inputs:?}, outputs = {outputs:?} }}");
        let _ = writeln!(text, "[provider.b{n}]\nplugin = \"bench\"\ngrant.pins = {pins}");
        text
    })
}

pub fn scan_table(period: Duration, real_time: bool) -> String {
    let priority = if real_time { format!("priority = {PRIORITY}") } else { String::new() };
    format!("[scan]\nperiod = \"{}us\"\n{priority}\n", period.as_micros())
}

pub struct Running {
    pub host: Host,
    pub chips: Chips,
    scan: Scan,
    digital: Vec<(Input<bool>, Output<bool>)>,
    analog: Vec<(Input<f64>, Output<f64>)>,
}

impl Running {
    /// Each input `…i<n>` is copied to `…o<n>`. It returns once every input is good.
    pub fn start(setup: &Setup, text: &str) -> Result<Self> {
        let chips = Chips::default();
        let (host, scan) = Host::builder(plan(setup, text)?).hardware(chips.hardware()).start()?;
        let (mut digital, mut analog) = (Vec::new(), Vec::new());
        for channel in
            host.channels().iter().filter(|channel| !channel.description.kind.is_output())
        {
            let output = channel.name.replace(".di", ".do").replace(".ai", ".ao");
            if channel.description.kind.is_digital() {
                digital.push((host.input(&channel.name)?, host.output(&output)?));
            } else {
                analog.push((host.input(&channel.name)?, host.output(&output)?));
            }
        }
        let mut running = Self { host, chips, scan, digital, analog };
        let deadline = Instant::now() + Duration::from_secs(60);
        while running.host.channels().iter().any(|channel| channel.sample.good().is_none()) {
            ensure!(
                Instant::now() < deadline,
                "the providers did not start: {:?}",
                running.host.providers()
            );
            // The first scan, or this looking, must not count as a scan that is late.
            running.scan_at_once();
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(running)
    }

    pub fn scan_at_once(&mut self) {
        self.scan.now().into_iter().for_each(|image| copy(image, &self.digital, &self.analog));
    }

    /// Runs `count` scans on time, and gives the figures of those alone.
    pub fn scan(&mut self, count: usize, mut before_each: impl FnMut(&Chips, usize)) -> Figures {
        let before = self.host.stats();
        self.scan_at_once();
        for number in 0..count {
            before_each(&self.chips, number);
            self.scan.wait().into_iter().for_each(|image| copy(image, &self.digital, &self.analog));
        }
        Figures::between(&before, &self.host.stats())
    }
}

fn copy(
    mut image: Image,
    digital: &[(Input<bool>, Output<bool>)],
    analog: &[(Input<f64>, Output<f64>)],
) {
    digital
        .iter()
        .for_each(|(input, output)| image.write(output, image.read(input).good() == Some(true)));
    analog
        .iter()
        .for_each(|(input, output)| image.write(output, image.read(input).good().unwrap_or(0.0)));
}

/// Each scan's microseconds, to the host's 3 %.
#[derive(Default)]
pub struct Figures {
    pub busy: Vec<f64>,
    pub late: Vec<f64>,
    pub overruns: u64,
}

impl Figures {
    fn between(before: &ScanStats, after: &ScanStats) -> Self {
        Self {
            busy: samples_between(&before.busy_us, &after.busy_us),
            late: samples_between(&before.late_us, &after.late_us),
            overruns: after.overruns - before.overruns,
        }
    }

    pub fn add(&mut self, other: Self) {
        self.busy.extend(other.busy);
        self.late.extend(other.late);
        self.overruns += other.overruns;
    }

    pub fn overrun_percent(&self) -> f64 {
        100.0 * self.overruns as f64 / (self.late.len() as u64 + self.overruns) as f64
    }
}

fn samples_between(before: &Distribution, after: &Distribution) -> Vec<f64> {
    let earlier =
        |end| before.buckets.iter().find(|bucket| bucket.0 == end).map_or(0, |bucket| bucket.1);
    after
        .buckets
        .iter()
        .flat_map(|&(end, count)| (earlier(end)..count).map(move |_| end as f64))
        .collect()
}

/// Runs `work` on a thread of its own, so that the priority which it takes ends with it.
pub fn apart<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|threads| {
        threads.spawn(work).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
