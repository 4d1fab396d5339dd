//! `dinrail plugin keygen`

use std::path::PathBuf;

use anyhow::Result;
use minisign::KeyPair;

use super::{files, keys};
use crate::exit::wrong_call;
use crate::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// Writes NAME.key, which is secret, and NAME.pub
    name: PathBuf,
    /// Ask for a password that protects the secret key
    #[arg(long, conflicts_with = "password_file")]
    ask_password: bool,
    #[command(flatten)]
    password: keys::Password,
}

pub fn run(args: &Args) -> Result<()> {
    let [secret, public] = ["key", "pub"].map(|ending| args.name.with_added_extension(ending));
    if let Some(taken) = [&secret, &public].iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(wrong_call(format!(
            "{} exists already, and a key is never overwritten; choose another name",
            taken.display()
        )));
    }
    let KeyPair { pk, sk } = if args.ask_password {
        keys::require_terminal()?;
        KeyPair::generate_encrypted_keypair(None)?
    } else if let Some(password) = args.password.given()? {
        KeyPair::generate_encrypted_keypair(Some(password))?
    } else {
        KeyPair::generate_unencrypted_keypair()?
    };
    files::create(&secret, &sk.to_box(Some("minisign secret key"))?.to_bytes(), files::SECRET)?;
    files::create(&public, &pk.to_box()?.to_bytes(), files::PUBLIC)?;
    Ok(print(format!(
        "wrote {}, which you keep secret{}, and {}. A site trusts it with:\n\n[trust]\nkeys = [\"{}\"]\nrequire-signatures = true",
        secret.display(),
        if sk.is_encrypted() { "" } else { " (it has no password)" },
        public.display(),
        pk.to_base64()
    ))?)
}
