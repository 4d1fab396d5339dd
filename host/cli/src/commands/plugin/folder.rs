//! The plugins folder that `install` and `remove` work in.

use std::fs;
use std::path::{self, Path, PathBuf};

use anyhow::Result;
use dinrail_host::Site;
use dinrail_host::plugin::{
    Catalog, Plugin, PluginFile, Search, installed_signature_path, search_folders, system_folder,
    user_folder,
};

use crate::exit::wrong_call;
use crate::loading;

#[derive(clap::Args)]
pub struct Choice {
    /// Use the folder for all users, rather than your own
    #[arg(long, conflicts_with = "dir")]
    system: bool,
    /// Use this folder
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Apply this site file's [trust] and pins, and by default use the first of its plugin-dirs
    #[arg(long, value_name = "SITE")]
    site: Option<PathBuf>,
}

pub struct Folder {
    pub path: PathBuf,
    pub site: Option<Site>,
    /// The site's search or the standard one, with this folder in it.
    pub search: Search,
}

impl Choice {
    pub fn open(&self) -> Result<Folder> {
        let site = self.site.as_ref().map(Site::load).transpose()?;
        let path = (self.system.then(system_folder))
            .or_else(|| self.dir.clone())
            .or_else(|| site.as_ref()?.plugin_dirs.first().cloned())
            .or_else(user_folder)
            .ok_or_else(|| wrong_call("there is no home folder; pass --dir or --system"))?;
        let path = path::absolute(path)?;
        let mut search = loading::search(site.as_ref());
        search.wanted = None;
        if !search_folders(&search.plugin_dirs).contains(&path) {
            search.plugin_dirs.push(path.clone());
        }
        Ok(Folder { path, site, search })
    }
}

impl Folder {
    pub fn file_of(&self, id: &str) -> PathBuf {
        self.path.join(format!("{id}.wasm"))
    }

    /// Every usable plugin with this id, in any folder of the search. The first one wins.
    pub fn plugins_with_id(&self, id: &str) -> Result<Vec<Plugin>> {
        let mut search = self.search.clone();
        search.wanted = Some(vec![id.into()]);
        let catalog = Catalog::new(&search.stock()?);
        Ok(catalog.get(id).into_iter().chain(catalog.shadowed(id)).cloned().collect())
    }

    /// Removes the installed signature of a file that has gone, unless a copy still needs it.
    pub fn forget_signature(&self, gone: &PluginFile) {
        let is_copy =
            |path: &Path| PluginFile::read(path).is_ok_and(|file| file.sha256() == gone.sha256());
        let mut entries = fs::read_dir(&self.path).into_iter().flatten().flatten();
        if !entries.any(|entry| is_copy(&entry.path())) {
            let signature = installed_signature_path(&self.path, gone.sha256());
            let _ = fs::remove_file(&signature);
            // This succeeds only once it is empty.
            let _ = fs::remove_dir(super::files::folder_of(&signature));
        }
    }
}
