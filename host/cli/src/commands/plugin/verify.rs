//! `dinrail plugin verify`

use std::path::PathBuf;

use anyhow::{Context, Result};
use dinrail_host::Site;

use super::{files, keys};
use crate::exit::wrong_call;
use crate::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// The .wasm file. It is neither compiled nor run
    file: PathBuf,
    /// A key to trust: its .pub file, or the key itself
    #[arg(long)]
    key: Vec<String>,
    /// Trust the keys under this site file's [trust]
    #[arg(long, value_name = "SITE")]
    site: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<()> {
    let mut trusted = args.key.iter().map(|key| keys::public(key)).collect::<Result<Vec<_>>>()?;
    if let Some(site) = &args.site {
        trusted.extend(Site::load(site)?.trust.keys);
    }
    if trusted.is_empty() {
        return Err(wrong_call(
            "there is no key to check against; pass --key, or --site with keys under [trust]",
        ));
    }
    let (file, name) = (files::read_plugin(&args.file)?, args.file.display());
    let signer = file.verify(&trusted).with_context(|| name.to_string())?;
    Ok(print(format!("{name} is signed by {signer}\nsha256 = \"{}\"", file.sha256()))?)
}
