//! Installs and removes plugins for the API, by running `dinrail plugin`: that has to run a plugin
//! to learn its id, which the guardian itself never does. It looks for devices likewise.

use std::ffi::OsStr;
use std::io::{self, Read};
use std::process::{Command, Stdio};
use std::time::Duration;

use dinrail_control::{Error, Result};
use dinrail_host::plugin::detached_signature_path;
use dinrail_host::{Site, is_name, limits};
use serde_json::Value as Json;

use crate::loading::OWN_PROGRAM;

const LONGEST_SEARCH: Duration = Duration::from_secs(30);

pub fn install(
    site: &Site,
    component: impl Read,
    signature: Option<&str>,
    id: Option<&str>,
) -> Result<String> {
    let folder = tempfile::tempdir().map_err(failed)?;
    let path = folder.path().join("upload.wasm");
    let mut file = std::fs::File::create(&path).map_err(failed)?;
    io::copy(&mut component.take(limits::PLUGIN_SIZE as u64 + 1), &mut file).map_err(failed)?;
    if let Some(signature) = signature {
        std::fs::write(detached_signature_path(&path), signature).map_err(failed)?;
    }
    let id = id.map(|id| format!("--id={id}"));
    let mut arguments = vec!["install".as_ref(), "--json".as_ref(), path.as_os_str()];
    arguments.extend(id.as_ref().map(OsStr::new));
    let answer = plugin_command(site, &arguments);
    let answer = answer.map_err(|error| match error {
        Error::Invalid(why) => Error::Invalid(why.replace(&*path.to_string_lossy(), "the upload")),
        other => other,
    })?;
    answer["id"]
        .as_str()
        .map(String::from)
        .ok_or_else(|| Error::Failed("the installer did not name the plugin".into()))
}

pub fn remove(site: &Site, id: &str) -> Result<()> {
    if !is_name(id) || id.starts_with('-') {
        return Err(Error::Invalid(format!("{id:?} is not a plugin's id")));
    }
    plugin_command(site, &["remove".as_ref(), id.as_ref()]).map(drop)
}

pub fn discover(site: &Site, nexus: Option<Duration>) -> Result<Vec<Json>> {
    let mut command = Command::new(OWN_PROGRAM);
    command.args(["discover", "--json"]);
    if let Some(wait) = nexus {
        let wait = humantime::format_duration(wait.min(LONGEST_SEARCH));
        command.args(["--nexus", "--wait", &wait.to_string()]);
    }
    Ok(run(site, &mut command)?["devices"].as_array().cloned().unwrap_or_default())
}

fn plugin_command(site: &Site, arguments: &[&OsStr]) -> Result<Json> {
    run(site, Command::new(OWN_PROGRAM).arg("plugin").args(arguments).arg("--site").arg(&site.path))
}

fn run(site: &Site, command: &mut Command) -> Result<Json> {
    if site.reader()?.root().get("api").is_none() {
        return Err(Error::Forbidden("this site has no [api]; use `dinrail` on the host".into()));
    }
    let output = command.stdin(Stdio::null()).output().map_err(failed)?;
    let said = String::from_utf8_lossy(&output.stderr);
    let why = said.split_once("error: ").map_or(&*said, |(_, why)| why).trim().to_owned();
    let answer: Json = serde_json::from_slice(&output.stdout).unwrap_or_default();
    match (output.status.code(), answer["refused"].as_str()) {
        (Some(0), _) => Ok(answer),
        (_, Some(why)) => Err(Error::Invalid(format!("the upload was not installed: {why}"))),
        (Some(2), _) => Err(Error::Invalid(why)),
        _ => Err(Error::Failed(why)),
    }
}

fn failed(error: io::Error) -> Error {
    Error::Failed(format!("cannot run the installer: {error}"))
}
