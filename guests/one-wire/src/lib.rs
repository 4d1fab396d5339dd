//! The `one-wire` provider: the kernel's thermometers, DHT sensors, and any device behind OWFS.
//!
//! Every read here is slow, which is why no board's provider does them. They go in rounds, and a
//! round may span several scans, so that a call's length does not grow with the number of sensors.

mod config;
mod dht;
mod file;
mod job;
mod owfs;
mod scan;
#[cfg(test)]
mod tests;
mod w1;

use std::time::Duration;

use config::{Config, Thermometer};
use dinrail_sdk::{
    Commands, Error, Inputs, Layout, Outputs, Problems, Provider, Request, Result, clock,
};
use job::Job;
use owfs::client::{self, Client};

/// `self-test` has five seconds at least, and the last read may take one.
const SELF_TEST_TIME: Duration = Duration::from_secs(3);

/// The provider.
pub struct OneWire {
    jobs: Vec<Job>,
    outputs: Vec<owfs::Output>,
    lookout: Option<w1::Lookout>,
    client: Client,
    uses_w1: bool,
    uses_server: bool,
    /// The next job of the round.
    next: usize,
    next_round: Duration,
    refresh: Duration,
    read_time: Duration,
}

impl Provider for OneWire {
    const ID: &str = "one-wire";
    const NAME: &str = "1-Wire";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let w1 = config.uses_w1().then(|| w1::request(config));
        let iio = (!config.dht.is_empty()).then(|| dht::request(&config.dht));
        [w1, iio, config.owfs.as_deref().map(owfs::request)].into_iter().flatten().collect()
    }

    fn initialize(mut config: Config, layout: &mut Layout) -> Result<Self> {
        let (uses_w1, uses_server) = (config.uses_w1(), config.owfs.is_some());
        let lookout = config.discovers().then(|| discover(&mut config)).transpose()?;
        let Config { attempts, .. } = config;
        let mut jobs = config.bulk.into_iter().map(Job::convert).collect::<Result<Vec<_>>>()?;
        for sensor in config.thermometers {
            jobs.push(Job::thermometer(sensor, attempts, layout)?);
        }
        for sensor in &config.dht {
            jobs.push(Job::dht(sensor, attempts, layout)?);
        }
        let mut outputs = Vec::new();
        for point in config.owfs.into_iter().flatten() {
            if point.output {
                let output = owfs::Output::new(point, layout);
                jobs.extend(output.is_switch().then_some(Job::ReadBack(outputs.len())));
                outputs.push(output);
            } else {
                jobs.push(Job::point(point, attempts, layout));
            }
        }
        if uses_server {
            // Shows a missing grant to `dinrail check`, and a missing server at once.
            dinrail_sdk::socket::Connection::open(client::GRANT)?;
        }
        Ok(Self {
            jobs,
            outputs,
            lookout,
            client: Client { patience: config.reply_timeout.0 },
            uses_w1,
            uses_server,
            next: 0,
            next_round: Duration::ZERO,
            refresh: config.refresh.0,
            read_time: config.read_time.0,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.lookout.iter_mut().for_each(w1::Lookout::look);
        if self.next == 0 && clock::now() < self.next_round {
            return Ok(());
        }
        self.work(self.read_time, inputs)
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.outputs.iter_mut().try_for_each(|output| output.drive(self.client, outputs))
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.outputs.iter_mut().for_each(owfs::Output::forget);
        self.write_outputs(outputs)
    }

    fn commands(commands: &mut Commands<Self>) {
        commands.add("scan", "Lists the devices, with their types and attributes", Self::scan);
    }

    fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        if self.uses_server && self.jobs.is_empty() {
            self.client.ask(&client::list(""))?.map_err(Error::Device)?;
        }
        self.work(SELF_TEST_TIME, inputs)
    }
}

impl OneWire {
    /// Carries on with the round until it ends or `time` is up, and by one job at least.
    fn work(&mut self, time: Duration, inputs: &mut Inputs) -> Result<()> {
        let began = clock::now();
        if self.next == 0 {
            self.next_round = began.saturating_add(self.refresh);
        }
        while let Some(job) = self.jobs.get_mut(self.next) {
            job.run(self.client, &mut self.outputs, inputs)?;
            self.next = (self.next + 1) % self.jobs.len();
            if self.next == 0 || clock::now() - began >= time {
                break;
            }
        }
        Ok(())
    }

    fn scan(&mut self, filter: scan::Filter) -> Result<Vec<scan::Device>> {
        let mut devices = if self.uses_w1 { filter.kernel()? } else { Vec::new() };
        if self.uses_server {
            devices.extend(filter.server(self.client)?);
        }
        Ok(devices)
    }
}

/// Adds the thermometers that the config does not name. The channels depend on this read.
fn discover(config: &mut Config) -> Result<w1::Lookout> {
    let mut known = w1::present()?;
    for id in &known {
        if !config.thermometers.iter().any(|named| named.id == *id || named.name == *id) {
            config.thermometers.push(Thermometer {
                name: id.clone(),
                id: id.clone(),
                label: String::new(),
            });
        }
    }
    if config.thermometers.is_empty() && config.dht.is_empty() && config.owfs.is_none() {
        // The host tries again, so a bus that is still being searched at boot is no trouble.
        return Err(Error::unavailable("there is no thermometer on the bus: check the wiring"));
    }
    known.extend(config.thermometers.iter().map(|named| named.id.clone()));
    Ok(w1::Lookout::new(known))
}

dinrail_sdk::export!(OneWire);
