//! The rows of the result. Each is printed as soon as it is known.

use serde::Serialize;

#[derive(Serialize)]
pub struct Report {
    machine: String,
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: String,
    value: f64,
    unit: &'static str,
    at_most: Option<f64>,
    at_least: Option<f64>,
}

impl Report {
    pub fn new() -> Self {
        let read = |path| std::fs::read_to_string(path).unwrap_or_default();
        let cpus = read("/proc/cpuinfo");
        let model =
            cpus.lines().find_map(|line| line.strip_prefix("model name")?.split(": ").nth(1));
        let cores = std::thread::available_parallelism().map_or(0, usize::from);
        let (kernel, load) = (read("/proc/sys/kernel/osrelease"), read("/proc/loadavg"));
        let load = load.split(' ').next().unwrap_or_default();
        let machine = format!(
            "{}, {cores} cores, Linux {}, load {load}",
            model.unwrap_or(std::env::consts::ARCH),
            kernel.trim()
        );
        println!("{machine}\n");
        Self { machine, rows: Vec::new() }
    }

    pub fn figure(&mut self, name: impl Into<String>, value: f64, unit: &'static str) {
        self.add(Row { name: name.into(), value, unit, at_most: None, at_least: None });
    }

    pub fn at_most(&mut self, name: impl Into<String>, value: f64, unit: &'static str, limit: f64) {
        self.add(Row { name: name.into(), value, unit, at_most: Some(limit), at_least: None });
    }

    pub fn at_least(
        &mut self,
        name: impl Into<String>,
        value: f64,
        unit: &'static str,
        limit: f64,
    ) {
        self.add(Row { name: name.into(), value, unit, at_most: None, at_least: Some(limit) });
    }

    fn add(&mut self, row: Row) {
        let verdict = |met| if met { "met" } else { "MISSED" };
        let target = match (row.at_most, row.at_least) {
            (Some(limit), _) => format!("at most {limit}: {}", verdict(row.value <= limit)),
            (_, Some(limit)) => format!("at least {limit}: {}", verdict(row.value >= limit)),
            _ => String::new(),
        };
        let decimals = if row.value.abs() < 100.0 { 2 } else { 0 };
        println!("{:66} {:>9.decimals$} {:5} {target}", row.name, row.value, row.unit);
        self.rows.push(row);
    }
}

/// The value that `percent` of `samples` do not exceed.
pub fn percentile(samples: &[f64], percent: f64) -> f64 {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = (sorted.len() as f64 * percent / 100.0).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

pub fn median(samples: &[f64]) -> f64 {
    percentile(samples, 50.0)
}

pub fn micros(span: std::time::Duration) -> f64 {
    span.as_secs_f64() * 1e6
}
