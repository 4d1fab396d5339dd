//! A new provider's tables. They go after the site file's text, which stays as it is.

use anyhow::Result;
use dinrail_host::plugin::Request;
use dinrail_host::site::to_toml;
use serde_json::{Map, Value as Json};
use toml_edit::{DocumentMut, Item, Table, value};

pub struct Block {
    name: String,
    table: Table,
}

impl Block {
    pub fn new(
        name: &str,
        plugin: &str,
        safe: &Map<String, Json>,
        config: &Map<String, Json>,
    ) -> Self {
        let mut table = Table::new();
        table["plugin"] = value(plugin);
        for (key, members) in [("safe", safe), ("config", config)] {
            if !members.is_empty() {
                table[key] = laid_out(members).into();
            }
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

/// A list of tables gets a line for each. If those hold such lists, each gets a header.
fn laid_out(members: &Map<String, Json>) -> Table {
    let mut table = to_toml(members);
    for (key, entries) in members.iter().filter_map(|(key, it)| Some((key, it.as_array()?))) {
        let tables: Vec<_> = entries.iter().filter_map(Json::as_object).collect();
        if tables.is_empty() || tables.len() < entries.len() {
            continue;
        }
        if tables.iter().flat_map(|it| it.values()).any(|member| member[0].is_object()) {
            table[key] = Item::ArrayOfTables(tables.into_iter().map(laid_out).collect());
        } else if let Some(list) = table[key].as_array_mut().filter(|list| list.len() > 1) {
            list.iter_mut().for_each(|entry| entry.decor_mut().set_prefix("\n  "));
            list.set_trailing_comma(true);
            list.set_trailing("\n");
        }
    }
    table
}
