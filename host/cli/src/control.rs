//! The control socket in the state folder: one line of JSON in, one line out.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use anyhow::{Context, Result};
use dinrail_control::{Caller, Control, Error};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::state_dir::StateDir;

#[derive(Serialize, Deserialize)]
#[serde(tag = "request", rename_all = "kebab-case")]
pub enum Request {
    Reload,
}

pub fn ask<T: DeserializeOwned>(state_dir: &StateDir, request: &Request) -> Result<T> {
    let stream = state_dir.connect()?;
    send(&stream, request)?;
    let answer: dinrail_control::Result<T> =
        receive(&stream).context("the host ended before it answered")?;
    Ok(answer?)
}

/// Answers one client after another, for as long as the process lives.
pub fn serve(listener: &UnixListener, control: &Control) {
    for stream in listener.incoming().flatten() {
        let own_user = rustix::net::sockopt::socket_peercred(&stream)
            .is_ok_and(|peer| peer.uid == rustix::process::geteuid() || peer.uid.is_root());
        if own_user && stream.set_read_timeout(Some(Duration::from_secs(2))).is_ok() {
            let request = receive(&stream).map_err(|error| Error::Invalid(error.to_string()));
            let _ = send(&stream, &request.and_then(|request| answer(control, request)));
        }
    }
}

fn answer(control: &Control, request: Request) -> dinrail_control::Result<serde_json::Value> {
    match request {
        Request::Reload => Ok(serde_json::json!(control.reload(&Caller::local())?)),
    }
}

fn send(mut stream: &UnixStream, message: &impl Serialize) -> Result<()> {
    Ok(stream.write_all(format!("{}\n", serde_json::to_string(message)?).as_bytes())?)
}

fn receive<T: DeserializeOwned>(stream: &UnixStream) -> Result<T> {
    let mut line = String::new();
    BufReader::new(stream.take(16 << 20)).read_line(&mut line)?;
    Ok(serde_json::from_str(&line)?)
}
