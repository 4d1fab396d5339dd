//! A new provider's tables. They go after the site file's text, which stays as it is.

use anyhow::Result;
use dinrail_host::plugin::Request;
use dinrail_host::site::to_toml;
use serde_json::{Map, Value as Json};
use toml_edit::{DocumentMut, Item, Table, Value, value};

pub struct Block {
    name: String,
    table: Table,
}

impl Block {
    pub fn new(name: &str, plugin: &str, config: &Map<String, Json>) -> Self {
        let mut table = Table::new();
        table["plugin"] = value(plugin);
        if !config.is_empty() {
            table["config"] = laid_out(config).into();
        }
        Self { name: name.into(), table }
    }

    pub fn grant(&mut self, request: &Request, grant: &Map<String, Json>) {
        let mut table = laid_out(grant);
        // A reason is printable, so it cannot end its comment.
        table.decor_mut().set_prefix(format!("\n# {}\n", request.reason));
        self.table.entry("grant").or_insert_with(without_header)[&request.name] = table.into();
    }

    pub fn added_to(&self, text: &str) -> Result<String> {
        let mut site: DocumentMut = text.parse()?;
        // TOML lets no header add to `provider = { … }`.
        if let Some(providers) = site.get_mut("provider").and_then(Item::as_inline_table_mut) {
            providers.insert(&self.name, self.table.clone().into_inline_table().into());
            return Ok(site.to_string());
        }
        let mut addition = DocumentMut::new();
        addition["provider"] = without_header();
        addition["provider"][&self.name] = self.table.clone().into();
        let gap = match text {
            _ if text.is_empty() || text.ends_with("\n\n") => "",
            _ if text.ends_with('\n') => "\n",
            _ => "\n\n",
        };
        Ok(format!("{text}{gap}{addition}"))
    }
}

fn without_header() -> Item {
    let mut table = Table::new();
    table.set_implicit(true);
    table.into()
}

/// A list of tables gets a line for each.
fn laid_out(members: &Map<String, Json>) -> Table {
    let mut table = to_toml(members);
    for list in table.iter_mut().filter_map(|(_, item)| item.as_array_mut()) {
        if list.len() > 1 && list.iter().all(Value::is_inline_table) {
            list.iter_mut().for_each(|entry| entry.decor_mut().set_prefix("\n  "));
            list.set_trailing_comma(true);
            list.set_trailing("\n");
        }
    }
    table
}
