//! `dinrail plugin remove`

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result};
use dinrail_host::plugin::{Plugin, PluginFile, Source, detached_signature_path, is_id};

use super::folder::Choice;
use crate::exit::wrong_call;
use crate::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// The plugin's id, as `dinrail plugin list` shows it
    id: String,
    #[command(flatten)]
    folder: Choice,
}

pub fn run(Args { id, folder }: &Args) -> Result<()> {
    if !is_id(id) {
        return Err(wrong_call(format!("{id:?} is not an id; `dinrail plugin list` shows those")));
    }
    let folder = folder.open()?;
    let file_here = |plugin: &Plugin| match plugin.source() {
        Source::File(path) if path.parent() == Some(&folder.path) => Some(path.clone()),
        _ => None,
    };
    let found = folder.plugins_with_id(id)?;
    let successor = found.iter().find(|plugin| file_here(plugin).is_none());
    // A file that was copied in may have any name, and one that is damaged has only its name.
    let mut paths: Vec<PathBuf> = found.iter().filter_map(file_here).collect();
    let named = folder.file_of(id);
    if !paths.contains(&named) && named.symlink_metadata().is_ok() {
        paths.push(named);
    }

    if paths.is_empty() {
        let fix = match successor.map(Plugin::source) {
            Some(Source::File(path)) => format!("it is {}: pass --dir or --system", path.display()),
            Some(_) => "the bundled one cannot be removed".into(),
            None => "choose another folder with --site, --dir or --system".into(),
        };
        return Err(wrong_call(format!("{id} is not in {}; {fix}", folder.path.display())));
    }
    let mut providers = folder.site.iter().flat_map(|site| &site.providers);
    if let Some(user) = providers.find(|provider| provider.plugin == *id && successor.is_none()) {
        return Err(wrong_call(format!(
            "{}: {} needs {id}, and the site would not start without it; remove that provider first",
            user.place, user.name
        )));
    }

    for path in paths {
        let file = PluginFile::read(&path);
        fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
        let _ = fs::remove_file(detached_signature_path(&path));
        file.iter().for_each(|file| folder.forget_signature(file));
        print(format!("removed {}", path.display()))?;
    }
    if let Some(successor) = successor {
        print(format!("{successor:?} remains"))?;
    }
    Ok(())
}
