//! Whether a busy API makes scans late: 100 subscribers and 1,000 requests a second.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::timer::{self, TEN_MS};
use crate::Setup;
use crate::embedded::scan_table;
use crate::process::{Folder, virtual_providers};
use crate::report::{Report, percentile};

const SUBSCRIBERS: usize = 100;
const CLIENTS: u32 = 4;
const BETWEEN_REQUESTS: Duration = Duration::from_millis(CLIENTS as u64);
const WAVE: &str = r#"[provider.wave]
plugin = "virtual"
config.channels = [{ name = "level", type = "analog", wave = "sine" }]
"#;

struct Api {
    address: SocketAddr,
    key: String,
}

pub fn take(setup: &Setup, report: &mut Report) -> Result<()> {
    if !timer::may_be_real_time()? {
        println!("real-time priority is not permitted here, so the API's load is not measured");
        return Ok(());
    }
    let address = TcpListener::bind("127.0.0.1:0")?.local_addr()?;
    let providers = virtual_providers(3, 48);
    let folder = Folder::new(&format!(
        "{}[api]\nlisten = \"{address}\"\n{WAVE}{providers}",
        scan_table(TEN_MS, true)
    ))?;
    let key = folder.command(&["key", "add", "bench", "--role", "operator"])?.output()?.stdout;
    let api = Api { address, key: String::from_utf8(key)?.trim().into() };
    let _process = folder.run(4)?;

    let (mut idle, mut loaded, mut requests, mut fewest_events) =
        (Vec::new(), Vec::new(), 0, usize::MAX);
    let (rounds, round) = (setup.samples(5), Duration::from_secs(4));
    for _ in 0..rounds {
        idle.extend(api.lateness_during(|| {
            std::thread::sleep(round);
            Ok(())
        })?);
        loaded.extend(api.lateness_during(|| {
            let (answered, events) = api.load(Instant::now() + round)?;
            (requests, fewest_events) = (requests + answered, fewest_events.min(events));
            Ok(())
        })?);
    }
    ensure!(fewest_events > 100, "a subscriber got only {fewest_events} events");
    let [idle, loaded] = [idle, loaded].map(|micros| percentile(&micros, 99.0));
    report.figure(
        "requests a second, half of them writes, beside 100 subscribers",
        requests as f64 / round.as_secs_f64() / rounds as f64,
        "",
    );
    report.figure("lateness, p99, real-time priority: API idle", idle, "µs");
    report.figure("lateness, p99, real-time priority: API loaded", loaded, "µs");
    report.at_most("  loaded over idle", loaded / idle, "×", 2.0);
    Ok(())
}

impl Api {
    /// The requests that were answered, and the fewest events that a subscriber got.
    fn load(&self, until: Instant) -> Result<(usize, usize)> {
        std::thread::scope(|threads| {
            let subscribers: Vec<_> =
                (0..SUBSCRIBERS).map(|_| threads.spawn(|| self.subscribe(until))).collect();
            let clients: Vec<_> =
                (0..CLIENTS).map(|_| threads.spawn(|| self.keep_asking(until))).collect();
            let counts = |threads: Vec<std::thread::ScopedJoinHandle<Result<usize>>>| {
                threads
                    .into_iter()
                    .map(|thread| thread.join().ok().context("a client panicked")?)
                    .collect::<Result<Vec<_>>>()
            };
            Ok((counts(clients)?.iter().sum(), counts(subscribers)?.into_iter().min().unwrap_or(0)))
        })
    }

    fn subscribe(&self, until: Instant) -> Result<usize> {
        let mut stream = self.connect()?;
        self.send(&mut stream, "GET", "events", "")?;
        let lines = stream.lines().map_while(Result::ok).take_while(|_| Instant::now() < until);
        Ok(lines.filter(|line| line.starts_with("data:")).count())
    }

    fn keep_asking(&self, until: Instant) -> Result<usize> {
        let (mut stream, mut due, mut count) = (self.connect()?, Instant::now(), 0);
        while Instant::now() < until {
            let (method, body) = if count % 2 == 0 {
                ("GET", String::new())
            } else {
                ("PUT", format!("{{\"value\": {count}}}"))
            };
            self.ask(&mut stream, method, "channels/v0.ao0", &body)?;
            (count, due) = (count + 1, due + BETWEEN_REQUESTS);
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
        }
        Ok(count)
    }

    fn lateness_during(&self, work: impl FnOnce() -> Result<()>) -> Result<Vec<f64>> {
        let buckets = || {
            let scan: Value =
                serde_json::from_slice(&self.ask(&mut self.connect()?, "GET", "scan", "")?)?;
            let buckets: Vec<(u64, u64)> = serde_json::from_value(scan["late_histogram"].clone())?;
            anyhow::Ok(BTreeMap::from_iter(buckets))
        };
        let before = buckets()?;
        work()?;
        let fresh =
            |(end, count)| (before.get(&end).copied().unwrap_or(0)..count).map(move |_| end as f64);
        Ok(buckets()?.into_iter().flat_map(fresh).collect())
    }

    fn connect(&self) -> Result<BufReader<TcpStream>> {
        Ok(BufReader::new(TcpStream::connect(self.address)?))
    }

    fn send(
        &self,
        stream: &mut BufReader<TcpStream>,
        method: &str,
        route: &str,
        body: &str,
    ) -> Result<()> {
        let Self { address, key } = self;
        let length = body.len();
        let request = format!(
            "{method} /api/v1/{route} HTTP/1.1\r\nHost: {address}\r\nAuthorization: Bearer {key}\r\nContent-Length: {length}\r\n\r\n{body}"
        );
        Ok(stream.get_mut().write_all(request.as_bytes())?)
    }

    fn ask(
        &self,
        stream: &mut BufReader<TcpStream>,
        method: &str,
        route: &str,
        body: &str,
    ) -> Result<Vec<u8>> {
        self.send(stream, method, route, body)?;
        let head: Vec<String> =
            stream.lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
        ensure!(
            head.first().is_some_and(|status| status.starts_with("HTTP/1.1 2")),
            "{method} {route}: {head:?}"
        );
        let length =
            head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let mut body = vec![0; length.unwrap_or(0)];
        stream.read_exact(&mut body)?;
        Ok(body)
    }
}
