//! Makes a provider's config from the map that its device came with: a register table or a DBC file.
//!
//! Nothing is guessed in silence. What a file leaves open is asked, what is assumed is said, and
//! what is left out is named with its line.

mod dbc;
mod names;
mod outputs;
mod report;
pub mod table;
mod text;

use std::path::PathBuf;

use anyhow::Result;
use dinrail_host::plugin::Plugin;
use outputs::Output;
pub use outputs::SafeValues;
use report::Report;
use serde_json::{Map, Value as Json};

use crate::exit::wrong_call;

type Object = Map<String, Json>;

/// Until the plugin has accepted a point, frame or signal, this key holds its line in the file.
const LINE: &str = "#line";

#[derive(clap::Args)]
#[group(id = "import")]
#[command(next_help_heading = "Importing a map")]
pub struct Args {
    /// Read the points of `modbus` from a register table, as a spreadsheet saves it
    #[arg(long, value_name = "FILE", group = "map")]
    points: Option<PathBuf>,
    /// Read the frames of `can` from a DBC file
    #[arg(long, value_name = "FILE", group = "map")]
    dbc: Option<PathBuf>,
    /// The file's code page, such as windows-1251
    #[arg(long, value_name = "NAME", requires = "map", value_parser = text::encoding)]
    encoding: Option<&'static encoding_rs::Encoding>,
    /// Make this row or frame an output. SAFE is a number, on, off or hold [default for a row: hold]
    #[arg(long, value_name = "NAME[=SAFE]", requires = "map")]
    output: Vec<Output>,
    /// Go on without the lines that cannot be used. They are still named
    #[arg(long, requires = "map")]
    skip_unusable: bool,
    #[command(flatten)]
    table: table::Options,
    #[command(flatten)]
    frames: dbc::Options,
}

impl Args {
    /// Adds to `config` what the file describes, if one was named.
    pub fn read_into(&self, config: &mut Object, plugin: &Plugin) -> Result<SafeValues> {
        let Some(path) = self.points.as_ref().or(self.dbc.as_ref()) else {
            return Ok(SafeValues::default());
        };
        let mut report = Report::new(path);
        let text = text::read(path, self.encoding, &mut report)?;
        let (lists, mut safe) = match self.points {
            Some(_) => table::read(&text, &self.table, &self.output, &mut report)?,
            None => dbc::read(&text, &self.frames, &self.output, &mut report)?,
        };
        if let Some(key) = lists.keys().find(|key| config.contains_key(*key)) {
            return Err(wrong_call(format!("the file gives the {key}; remove --config {key}")));
        }
        let mut whole = config.clone();
        whole.extend(lists);
        *config = accepted(whole.into(), plugin, &mut report)?;

        let channels = channel_names(config);
        safe.0.retain(|name, _| channels.contains(&name.as_str()));
        report.finish(channels.len(), self.skip_unusable)?;
        Ok(safe)
    }
}

/// Takes out each entry that the plugin refuses, so that its rules need no copy here.
fn accepted(mut config: Json, plugin: &Plugin, report: &mut Report) -> Result<Object> {
    loop {
        let mut plain = config.clone();
        forget_lines(&mut plain);
        let mut refused = Vec::new();
        for error in plugin.validate(&plugin.complete_config(&plain)?)? {
            let mut path = error.path.as_str();
            while !path.is_empty() {
                if let Some(line) = config.pointer(path).and_then(|entry| entry[LINE].as_u64()) {
                    report.unusable(line as usize, &error.message);
                    refused.push(line);
                    break;
                }
                path = path.rsplit_once('/').map_or("", |(parent, _)| parent);
            }
        }
        if refused.is_empty() {
            return Ok(plain.as_object().cloned().unwrap_or_default());
        }
        remove_lines(&mut config, &refused);
    }
}

fn forget_lines(value: &mut Json) {
    match value {
        Json::Array(entries) => entries.iter_mut().for_each(forget_lines),
        Json::Object(members) => {
            members.shift_remove(LINE);
            members.values_mut().for_each(forget_lines);
        }
        _ => {}
    }
}

fn remove_lines(value: &mut Json, lines: &[u64]) {
    match value {
        Json::Array(entries) => {
            entries.retain(|entry| entry[LINE].as_u64().is_none_or(|line| !lines.contains(&line)));
            entries.iter_mut().for_each(|entry| remove_lines(entry, lines));
        }
        Json::Object(members) => members.values_mut().for_each(|it| remove_lines(it, lines)),
        _ => {}
    }
}

fn channel_names(config: &Object) -> Vec<&str> {
    let list = |key| config.get(key).and_then(Json::as_array).into_iter().flatten();
    let signals = list("frames").filter_map(|frame| frame["signals"].as_array()).flatten();
    list("points").chain(signals).filter_map(|entry| entry["name"].as_str()).collect()
}

/// A whole number is written without a fraction.
fn number(value: f64) -> Json {
    if value.fract() == 0.0 && value.abs() < 1e15 { (value as i64).into() } else { value.into() }
}
