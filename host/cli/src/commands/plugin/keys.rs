//! Keys in minisign's format, and the passwords of secret ones.

use std::fs::File;
use std::io::{IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use dinrail_host::plugin::PublicKey;
use minisign::SecretKey;

use crate::exit::wrong_call;

const PASSWORD_VARIABLE: &str = "DINRAIL_KEY_PASSWORD";

/// A password never goes on the command line, where other users could read it.
#[derive(clap::Args)]
pub struct Password {
    /// Take the secret key's password from this file's first line [default: $DINRAIL_KEY_PASSWORD]
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

impl Password {
    pub fn given(&self) -> Result<Option<String>> {
        let password = match &self.password_file {
            Some(path) => Some(read(path)?.lines().next().unwrap_or_default().to_owned()),
            None => std::env::var_os(PASSWORD_VARIABLE)
                .map(|text| text.into_string().map_err(|_| wrong_call("the password is not UTF-8")))
                .transpose()?,
        };
        match password.as_deref() {
            Some("") => Err(wrong_call("the password is empty; give one, or none at all")),
            _ => Ok(password),
        }
    }
}

/// Fails unless there is someone to type a password.
pub fn require_terminal() -> Result<()> {
    if std::io::stdin().is_terminal() {
        return Ok(());
    }
    Err(wrong_call(format!(
        "there is no terminal to ask for the password; pass --password-file or set {PASSWORD_VARIABLE}"
    )))
}

/// A key as its line of base64, or the path of its `.pub` file.
pub fn public(argument: &str) -> Result<PublicKey> {
    argument.parse().or_else(|_| {
        read(argument.as_ref())?
            .parse()
            .map_err(|why| wrong_call(format!("{argument}: {why}; name the vendor's .pub file")))
    })
}

pub fn secret(path: &Path, password: &Password) -> Result<SecretKey> {
    let text = read(path)?;
    // The crate's own reader wants a checksum, which minisign leaves out of a key with no password.
    let key = text.lines().nth(1).and_then(|line| BASE64_STANDARD.decode(line.trim()).ok());
    let key = key.and_then(|bytes| SecretKey::from_bytes(&bytes).ok()).ok_or_else(|| {
        wrong_call(format!(
            "{} is not a secret key; name the .key file from `dinrail plugin keygen`",
            path.display()
        ))
    })?;
    if !key.is_encrypted() {
        return Ok(key);
    }
    let password = password.given()?;
    if password.is_none() {
        require_terminal()?;
    }
    SecretKey::from_box(text.into(), password)
        .map_err(|why| wrong_call(format!("cannot unlock {}: {why}", path.display())))
}

fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(16 << 10).read_to_end(&mut bytes))
        .map_err(|error| wrong_call(format!("cannot read {}: {error}", path.display())))?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
