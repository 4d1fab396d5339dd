//! `dinrail plugin sign`

use std::io::Cursor;
use std::path::PathBuf;

use anyhow::Result;
use dinrail_host::plugin::detached_signature_path;

use super::{files, keys};
use crate::exit::wrong_call;
use crate::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// The .wasm file. Its signature is written beside it, as FILE.minisig
    file: PathBuf,
    /// The secret key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    #[command(flatten)]
    password: keys::Password,
}

pub fn run(args: &Args) -> Result<()> {
    let file = files::read_plugin(&args.file)?;
    let secret = keys::secret(&args.key, &args.password)?;
    let public = minisign::PublicKey::from_secret_key(&secret)?;
    // Given the public half, signing checks its own result.
    let comment = Some("signature of a dinrail plugin");
    let signature =
        minisign::sign(Some(&public), &secret, Cursor::new(file.bytes()), None, comment).map_err(
            |_| wrong_call(format!("{} is damaged; restore it from a backup", args.key.display())),
        )?;
    let path = detached_signature_path(&args.file);
    files::replace(&path, &signature.to_bytes())?;
    Ok(print(format!("wrote {}, signed by {}", path.display(), public.to_base64()))?)
}
