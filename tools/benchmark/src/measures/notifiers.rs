//! Whether a busy site's every change reaches SQLite and an MQTT broker, in flat memory.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::thread::sleep;
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use serde_json::Value;

use crate::Setup;
use crate::broker::{Broker, Owned};
use crate::process::Folder;
use crate::report::{Report, median};

const SCANS_A_SECOND: usize = 100;
const WARM_UP: Duration = Duration::from_secs(10);

pub fn take(setup: &Setup, report: &mut Report) -> Result<()> {
    let broker = Broker::start()?;
    let (_subscriber, heard) = subscribe(&broker)?;
    // Each changes in every scan. A few more make up for scans that are skipped.
    let channels = (setup.changes * 21 / 20).div_ceil(SCANS_A_SECOND);
    let wave = |n| format!("{{ name = \"w{n}\", type = \"analog\", wave = \"sawtooth\" }},");
    let folder = Folder::new(&format!(
        r#"scan.stall-after = "5s"
        [provider.plant]
        plugin = "virtual"
        budget = "1s"
        config = {{ digital-inputs = 0, digital-outputs = 0, channels = [{}] }}
        [notifier.db]
        history = true
        [notifier.broker]
        mqtt = "mqtt://{}""#,
        (0..channels).map(wave).collect::<String>(),
        broker.address,
    ))?;
    let process = folder.run(1)?;
    sleep(WARM_UP);
    ensure!(!heard.lock().is_empty(), "no state has reached the subscriber");

    let (span, start, cpu) = (setup.span(120), now()?, process.cpu_time()?);
    let mut memory = Vec::new();
    for _ in 0..40 {
        sleep(span / 40);
        memory.push(process.resident_mib()?);
    }
    let (end, cpu) = (now()?, process.cpu_time()? - cpu);

    // Both get their events in order, so one from after the end shows that none is on its way.
    let count = |condition: String| -> Result<f64> {
        let mut sqlite = Command::new("sqlite3");
        sqlite.arg(folder.path("state/history/db.db"));
        let output = sqlite.arg(format!("SELECT count(*) FROM states WHERE {condition}")).output();
        Ok(String::from_utf8(output.context("cannot run sqlite3")?.stdout)?.trim().parse()?)
    };
    let began = Instant::now();
    while count(format!("time > {end}"))? == 0.0 || heard.lock().last() <= Some(&end) {
        ensure!(began.elapsed() < span, "the notifiers have fallen behind");
        sleep(Duration::from_millis(500));
    }
    let stored = count(format!("time > {start} AND time <= {end}"))?;
    let received =
        heard.lock().iter().filter(|time| (start + 1..=end).contains(time)).count() as f64;
    let listed = folder.command(&["notifier", "list", "--json"])?.output()?.stdout;
    let dropped: Option<f64> = serde_json::from_slice::<Vec<Value>>(&listed)?
        .iter()
        .map(|it| it["dropped"].as_f64())
        .sum();

    let (seconds, wanted) = ((end - start) as f64 / 1e6, setup.changes as f64);
    report.at_least("changes a second, counted in SQLite", stored / seconds, "", wanted);
    report.at_least("changes a second, counted by mosquitto_sub", received / seconds, "", wanted);
    report.at_most("  changes that only one of them has", (stored - received).abs(), "", 0.0);
    report.at_most(
        "  events that the host counts as dropped",
        dropped.context("no count")?,
        "",
        0.0,
    );
    let (first, last) = (median(&memory[..10]), median(&memory[30..]));
    report.figure("  resident memory, guardian included", last, "MiB");
    report.at_most("  its growth from the first quarter to the last", last - first, "MiB", 2.0);
    report.figure("  CPU", 100.0 * cpu.as_secs_f64() / seconds, "%");
    let bytes = std::fs::metadata(folder.path("state/history/db.db"))?.len() as f64;
    report.figure("  the database, for each state", bytes / count("true".into())?, "bytes");
    Ok(())
}

/// Gives the time in each state that the broker passes on, in microseconds since 1970.
fn subscribe(broker: &Broker) -> Result<(Owned, Arc<Mutex<Vec<i64>>>)> {
    let (host, port) = (broker.address.ip().to_string(), broker.address.port().to_string());
    let mut command = Command::new("mosquitto_sub");
    command.args(["-h", &host, "-p", &port, "-t", "sensor/plant/+"]).stdout(Stdio::piped());
    let mut subscriber = Owned(command.spawn().context("cannot run mosquitto_sub")?);
    let lines = BufReader::new(subscriber.0.stdout.take().context("no output")?).lines();
    let heard = Arc::<Mutex<Vec<i64>>>::default();
    let times = heard.clone();
    std::thread::spawn(move || {
        for state in lines.map_while(Result::ok) {
            let time = serde_json::from_str::<Value>(&state).ok().and_then(|it| it["t"].as_f64());
            times.lock().extend(time.map(|time| (time * 1e6).round() as i64));
        }
    });
    Ok((subscriber, heard))
}

fn now() -> Result<i64> {
    Ok(UNIX_EPOCH.elapsed()?.as_micros() as i64)
}
