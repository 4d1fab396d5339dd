//! `dinrail plugin install`
//!
//! The file is read once: the bytes that were verified and loaded are the bytes that are installed.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use dinrail_host::plugin::{
    Plugin, PluginFile, Source, detached_signature_path, installed_signature_path,
};
use serde_json::json;

use super::folder::{Choice, Folder};
use super::{files, keys};
use crate::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// The .wasm file, with its .minisig signature beside it if it has one
    file: PathBuf,
    /// Require a signature by this key: its .pub file, or the key itself
    #[arg(long)]
    key: Vec<String>,
    /// Refuse it unless this is its id
    #[arg(long)]
    id: Option<String>,
    /// Print JSON: the plugin, or why it was `refused`
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    folder: Choice,
}

pub fn run(args: &Args) -> Result<()> {
    let mut folder = args.folder.open()?;
    let required = args.key.iter().map(|key| keys::public(key)).collect::<Result<Vec<_>>>()?;
    let file = files::read_plugin(&args.file)?;
    let refused = || format!("{} was not installed", args.file.display());
    let signer = (!required.is_empty()).then(|| file.verify(&required)).transpose();
    let admitted = signer
        .map_err(anyhow::Error::from)
        .and_then(|signer| Ok((signer, admit(&file, &folder, args.id.as_deref())?)));
    if let (Err(why), true) = (&admitted, args.json) {
        print(json!({ "refused": format!("{why:#}") }))?;
    }
    let (signer, plugin) = admitted.with_context(refused)?;

    let about = plugin.metadata();
    let path = folder.file_of(&about.id);
    place(&file, &path, &folder).with_context(refused)?;
    let signer = signer.map(ToString::to_string).or(plugin.signer().map(String::from));
    let signed = match (&signer, file.signature()) {
        (Some(signer), _) => format!("signed by {signer}"),
        (None, Some(_)) => "with a signature that no trusted key vouches for".into(),
        (None, None) => "unsigned".into(),
    };
    print(if args.json {
        let source = path.to_string_lossy();
        json!({ "id": about.id, "version": about.version, "source": source, "signer": signer })
            .to_string()
    } else {
        format!("installed {} {} as {}, {signed}", about.id, about.version, path.display())
    })?;

    if !required.is_empty() {
        // Whoever asks for signatures does not want the folders' other files compiled unverified.
        folder.search.trust.keys.extend(required);
        folder.search.trust.require_signatures = true;
    }
    if let Some(first) = folder.plugins_with_id(&about.id)?.first()
        && matches!(first.source(), Source::File(_))
        && first.sha256() != file.sha256()
    {
        tracing::warn!("{first:?} is found first, and shadows it; remove that file");
    }
    Ok(())
}

/// Loads it as the site would.
fn admit(file: &PluginFile, folder: &Folder, id: Option<&str>) -> Result<Plugin> {
    let plugin = Plugin::load(&folder.search.stock_file(file)?)?;
    if let Some(id) = id.filter(|id| *id != plugin.metadata().id) {
        bail!("its id is {}, not {id:?}", plugin.metadata().id);
    }
    for provider in folder.site.iter().flat_map(|site| &site.providers) {
        if provider.plugin == plugin.metadata().id
            && provider.sha256.as_ref().is_some_and(|pin| pin != file.sha256())
        {
            bail!(
                "{}: {} pins another file; if this one is right, first set sha256 = \"{}\"",
                provider.place,
                provider.name,
                file.sha256()
            );
        }
    }
    Ok(plugin)
}

/// The signature goes first, so that one rename brings in both.
fn place(file: &PluginFile, path: &Path, folder: &Folder) -> Result<()> {
    let make = |folder: &Path| {
        fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))
    };
    make(&folder.path)?;
    let replaced = PluginFile::read(path).ok().filter(|old| old.sha256() != file.sha256());
    if let Some(signature) = file.signature() {
        let installed = installed_signature_path(&folder.path, file.sha256());
        make(files::folder_of(&installed))?;
        files::replace(&installed, signature.as_bytes())?;
    }
    files::replace(path, file.bytes())?;
    if let Some(replaced) = replaced {
        let _ = fs::remove_file(detached_signature_path(path));
        folder.forget_signature(&replaced);
    }
    Ok(())
}
