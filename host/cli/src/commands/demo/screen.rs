//! The demo's table, fed over the control socket as `dinrail status` is.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use anyhow::Result;
use dinrail_control::ChannelState;
use dinrail_host::channel::Value;
use dinrail_host::{Mode, State};
use serde::Deserialize;
use serde_json::json;

use crate::control::{Request, ask};
use crate::output::STDOUT;
use crate::state_dir::StateDir;
use crate::table;

const BAR: usize = 40;
const MISCHIEF: [&str; 3] = ["dosing.spin", "dosing.crash", "dosing.trespass"];

pub struct Screen {
    state_dir: StateDir,
    heading: String,
    /// With `--json`: the link that is yet to be announced.
    link: Option<String>,
    style: Style,
    drawn_at: Option<Instant>,
}

#[derive(PartialEq)]
enum Style {
    Json,
    /// Each table overwrites the last.
    Terminal,
    Log,
}

#[derive(Deserialize)]
struct Status {
    mode: Mode,
    scans: u64,
    overruns: u64,
    providers: Vec<Provider>,
}

#[derive(Deserialize)]
struct Provider {
    name: String,
    plugin: String,
    state: State,
    reason: Option<String>,
    cpu_us: Median,
}

#[derive(Deserialize)]
struct Median {
    p50: u64,
}

impl Screen {
    pub fn new(link: Option<String>, state_dir: &StateDir, json: bool) -> Result<Self> {
        let invitation = match &link {
            Some(link) => format!("Make one spin, crash or trespass in the console:\n{link}"),
            None => format!(
                "Make one spin, crash or trespass from another shell:\ndinrail set dosing.crash on --state-dir {}",
                state_dir.path()?.display()
            ),
        };
        let heading = format!(
            "dinrail demo: three sandboxed drivers run a simulated tank. Ctrl-C stops it.\n{invitation}\n\n"
        );
        let people = if std::io::stdout().is_terminal() { Style::Terminal } else { Style::Log };
        let style = if json { Style::Json } else { people };
        Ok(Self { state_dir: state_dir.clone(), heading, link, style, drawn_at: None })
    }

    /// Shows nothing while no scan process answers, so the link works once it is shown.
    pub fn refresh(&mut self) {
        let due = match self.style {
            Style::Json => self.link.is_some(),
            Style::Terminal => true,
            Style::Log => self.drawn_at.is_none_or(|then| then.elapsed() >= Duration::from_secs(1)),
        };
        let Some(Ok(table)) = due.then(|| self.table()) else { return };
        let is_first = self.drawn_at.replace(Instant::now()).is_none();
        match self.style {
            Style::Json => {
                STDOUT.send_json(&json!({ "event": "console", "url": self.link.take() }))
            }
            Style::Terminal => STDOUT.send(overwrite(&self.heading, &table).into()),
            Style::Log => {
                let heading = if is_first { self.heading.as_str() } else { "" };
                STDOUT.send(format!("{heading}{table}\n\n").into());
            }
        }
    }

    fn table(&self) -> Result<String> {
        let Status { mode, scans, overruns, providers } = ask(&self.state_dir, &Request::Status)?;
        let mut channels: Vec<ChannelState> =
            ask(&self.state_dir, &Request::Channels { provider: None })?;
        channels.retain(|channel| !MISCHIEF.contains(&channel.name.as_str()));
        let level = channels.iter().find(|channel| channel.name == "tank.level");
        let filled =
            match level.filter(|level| level.quality.is_usable()).and_then(|level| level.value) {
                Some(Value::Analog(percent)) => ((percent / 100.0 * BAR as f64) as usize).min(BAR),
                _ => 0,
            };
        let providers =
            providers.into_iter().map(|Provider { name, plugin, state, reason, cpu_us }| {
                [
                    name,
                    plugin,
                    state.to_string(),
                    format!("{} µs", cpu_us.p50),
                    reason.unwrap_or_default(),
                ]
            });
        Ok(format!(
            "tank [{}{}]  {mode}, {scans} scans, {overruns} overruns\n{}\n\n{}",
            "█".repeat(filled),
            "·".repeat(BAR - filled),
            table::render(["PROVIDER", "PLUGIN", "STATE", "CPU A SCAN", ""], providers),
            table::render(["CHANNEL", "TYPE", "VALUE       ", "QUALITY"], channels.iter().map(row)),
        ))
    }
}

fn row(ChannelState { name, kind, value, unit, quality, .. }: &ChannelState) -> [String; 4] {
    let value = match value {
        Some(Value::Analog(number)) => format!("{number:.1} {unit}"),
        Some(digital) => digital.to_string(),
        None => "-".into(),
    };
    [name.clone(), kind.to_string(), value, quality.to_string()]
}

/// The table is cut to the window, since scrolling would carry the link away.
fn overwrite(heading: &str, table: &str) -> String {
    let window =
        rustix::termios::tcgetwinsize(std::io::stdout()).ok().filter(|size| size.ws_col > 1);
    let (rows, columns) = window.map_or((24, 80), |size| (size.ws_row.into(), size.ws_col.into()));
    let taken: usize = heading.lines().map(|line| line.len().div_ceil(columns).max(1)).sum();
    let lines = table.lines().take(usize::saturating_sub(rows, taken + 1));
    let table: String =
        lines.flat_map(|line| line.chars().take(columns - 1).chain(['\n'])).collect();
    // Home, then clear to the end of each line and of the screen: that does not flicker.
    format!("\x1b[H{}\x1b[J", format!("{heading}{table}").replace('\n', "\x1b[K\n"))
}
