//! `dinrail plugin list`

use std::path::PathBuf;

use anyhow::Result;
use dinrail_host::plugin::{Catalog, Plugin};
use serde_json::{Value, json};

use crate::output::{STDERR, print};
use crate::{loading, table};

#[derive(clap::Args)]
pub struct Args {
    /// Also look in this site file's plugin-dirs, and apply its [trust]
    #[arg(long, value_name = "SITE")]
    site: Option<PathBuf>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<()> {
    let catalog = Catalog::new(&loading::search_all(args.site.as_deref())?.stock()?);
    if args.json {
        return Ok(print(as_json(&catalog))?);
    }
    for skipped in catalog.skipped() {
        STDERR.send(format!("skipped {}: {}\n", skipped.source, skipped.reason).into());
    }
    let rows = catalog.plugins().flat_map(|plugin| {
        let about = plugin.metadata();
        let row = [
            about.id.clone(),
            about.version.clone(),
            plugin.source().to_string(),
            about.summary.clone(),
        ];
        let shadowed = |other: &Plugin| {
            [
                "  shadows".into(),
                other.metadata().version.clone(),
                other.source().to_string(),
                String::new(),
            ]
        };
        std::iter::once(row).chain(catalog.shadowed(&about.id).map(shadowed))
    });
    Ok(print(table::render(["ID", "VERSION", "SOURCE", "SUMMARY"], rows))?)
}

fn as_json(catalog: &Catalog) -> Value {
    let plugins = catalog.plugins().map(|plugin| {
        let mut json = super::as_json(plugin);
        json["shadows"] = catalog.shadowed(&plugin.metadata().id).map(super::as_json).collect();
        json
    });
    let skipped = catalog
        .skipped()
        .iter()
        .map(|skipped| json!({ "source": skipped.source.to_string(), "reason": skipped.reason }));
    json!({ "plugins": plugins.collect::<Value>(), "skipped": skipped.collect::<Value>() })
}
