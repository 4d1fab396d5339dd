//! Loads sites and plugins as every command does: compiling in a child, under limits.

use std::path::Path;

use anyhow::Result;
use dinrail_host::plugin::{Catalog, Compiler, Search};
use dinrail_host::site::SiteError;
use dinrail_host::{Plan, Site};
use dinrail_server::Files;

pub const COMPILE_SUBCOMMAND: &str = "__compile";

/// This very binary, even if an upgrade has replaced its file since it started.
pub const OWN_PROGRAM: &str = "/proc/self/exe";

/// The search that `site` asks for, or with none, the standard one.
pub fn search(site: Option<&Site>) -> Search {
    let mut search = site.map(Search::for_site).unwrap_or_default();
    search.compiler =
        Compiler::Child { program: OWN_PROGRAM.into(), arguments: vec![COMPILE_SUBCOMMAND.into()] };
    search
}

/// The search for a command that shows or handles any plugin, in the folders of the site at `path`.
pub fn search_all(path: Option<&Path>) -> Result<Search> {
    let site = path.map(Site::load).transpose()?;
    let mut search = search(site.as_ref());
    search.wanted = None;
    Ok(search)
}

pub fn check(site: Site) -> Result<Checked> {
    let catalog = Catalog::new(&search(Some(&site)).stock()?);
    Ok(Checked::new(site, &catalog, &mut Files::from_disk())?)
}

/// A site that every layer has read and found sound.
pub struct Checked {
    pub plan: Plan,
    pub control: dinrail_control::Settings,
    pub front_ends: dinrail_server::Settings,
}

impl Checked {
    pub fn new(site: Site, catalog: &Catalog, files: &mut Files) -> Result<Self, SiteError> {
        let control = dinrail_control::Settings::parse(&site)?;
        let front_ends = dinrail_server::Settings::parse(&site, files)?;
        let plan = Plan::new(site, catalog)?;
        control.check(&plan)?;
        front_ends.check(&plan, &control)?;
        Ok(Self { plan, control, front_ends })
    }
}
