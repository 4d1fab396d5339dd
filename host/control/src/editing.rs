//! Edits a site file's text as a careful person would: only what changes is touched.

use dinrail_host::site::to_toml_value;
use serde_json::{Map, Value as Json};
use toml_edit::{DocumentMut, Item, Table, TableLike};

use crate::{Error, Result, limits};

/// Sets the value or table at `path`, or with `null` removes it. Entries that keep their value
/// keep their spelling and their comments.
pub fn put(document: &mut DocumentMut, path: &[&str], value: &Json) -> Result<()> {
    let Some((key, parents)) = path.split_last() else {
        return Err(Error::Invalid("name what to set".into()));
    };
    limits::check_value(path, value)
        .map_err(|why| Error::Invalid(format!("the change is too large: {why}")))?;
    let (mut table, mut inline): (&mut dyn TableLike, _) = (document.as_table_mut(), false);
    for parent in parents {
        if value.is_null() && !table.contains_key(parent) {
            return Ok(());
        }
        let child = table.entry(parent).or_insert_with(|| empty_table(inline, true));
        inline = child.is_inline_table();
        table = child
            .as_table_like_mut()
            .ok_or_else(|| Error::Invalid(format!("{parent} is not a table")))?;
    }
    put_entry(table, key, value, inline, path.len());
    Ok(())
}

/// Tables down to this depth get a `[header]`, as in `[provider.skid.grant.link]`.
const HEADED: usize = 4;

fn put_entry(table: &mut dyn TableLike, key: &str, value: &Json, inline: bool, depth: usize) {
    match value {
        Json::Null => drop(table.remove(key)),
        Json::Object(members) => {
            if !table.get(key).is_some_and(Item::is_table_like) {
                let holds_only_tables =
                    !members.is_empty() && members.values().all(Json::is_object);
                table.insert(
                    key,
                    empty_table(inline || depth > HEADED || key == "safe", holds_only_tables),
                );
            }
            if let Some(child) = table.get_mut(key) {
                let inline = child.is_inline_table();
                child
                    .as_table_like_mut()
                    .into_iter()
                    .for_each(|child| put_members(child, members, inline, depth + 1));
            }
        }
        _ => match (table.get_mut(key), to_toml_value(value)) {
            (Some(old), _) if same(&json_of(old), value) => {}
            (Some(Item::Value(toml_edit::Value::Array(old))), _)
                if value.as_array().is_some_and(|new| !new.is_empty()) =>
            {
                put_elements(old, value.as_array().map_or(&[], Vec::as_slice));
            }
            (Some(Item::ArrayOfTables(old)), _)
                if value.as_array().is_some_and(|new| new.iter().all(Json::is_object)) =>
            {
                let new: Vec<&Map<String, Json>> =
                    value.as_array().into_iter().flatten().filter_map(Json::as_object).collect();
                (new.len()..old.len()).rev().for_each(|index| drop(old.remove(index)));
                (old.len()..new.len()).for_each(|_| old.push(Table::new()));
                old.iter_mut()
                    .zip(new)
                    .for_each(|(old, new)| put_members(old, new, true, depth + 1));
            }
            (Some(Item::Value(old)), Some(new)) => replace(old, new),
            (_, Some(new)) => drop(table.insert(key, new.into())),
            (_, None) => {}
        },
    }
}

fn put_members(table: &mut dyn TableLike, members: &Map<String, Json>, inline: bool, depth: usize) {
    let gone: Vec<String> = table
        .iter()
        .map(|(key, _)| key.to_owned())
        .filter(|key| !members.contains_key(key))
        .collect();
    // From the end, since each removal shifts all that follows it.
    gone.iter().rev().for_each(|key| drop(table.remove(key)));
    members.iter().for_each(|(key, value)| put_entry(table, key, value, inline, depth));
}

/// Element by element, since comments stand between them.
fn put_elements(old: &mut toml_edit::Array, new: &[Json]) {
    // TOML has no `null`, so those take no place in the list.
    let new = Vec::from_iter(new.iter().filter_map(|json| Some((json, to_toml_value(json)?))));
    (new.len()..old.len()).rev().for_each(|index| drop(old.remove(index)));
    let one_to_a_line = old.iter().any(|element| {
        element
            .decor()
            .prefix()
            .and_then(|prefix| prefix.as_str())
            .is_some_and(|prefix| prefix.contains('\n'))
    });
    for (index, (json, value)) in new.into_iter().enumerate() {
        match old.get_mut(index) {
            Some(element) if same(&json_of(&Item::Value(element.clone())), json) => {}
            Some(element) => replace(element, value),
            None if one_to_a_line => old.push_formatted(value.decorated("\n  ", "")),
            None => old.push(value),
        }
    }
}

fn replace(old: &mut toml_edit::Value, mut new: toml_edit::Value) {
    *new.decor_mut() = old.decor().clone();
    *old = new;
}

fn empty_table(inline: bool, implicit: bool) -> Item {
    let mut table = Table::new();
    table.set_implicit(implicit);
    if inline { table.into_inline_table().into() } else { table.into() }
}

fn json_of(item: &Item) -> Json {
    let mut document = DocumentMut::new();
    document.insert("it", item.clone());
    let reader = dinrail_host::site::reader::Reader::parse(&document.to_string(), "".as_ref());
    reader.ok().and_then(|reader| reader.root().get("it")?.json().ok()).unwrap_or_default()
}

/// A browser sends 1 for 1.0.
fn same(one: &Json, other: &Json) -> bool {
    one == other || one.as_f64().is_some_and(|number| other.as_f64() == Some(number))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const SITE: &str = r#"# The plant
[provider.skid]   # by the door
plugin = "modbus"

[provider.skid.config]
refresh = "5s"    # its EEPROM is fine with that
max-gap = 0x10
points = [
  # Inputs
  { name = "start", at = "d0" },
  { name = "stop", at = "d1" },   # normally closed
]
"#;

    fn put(path: &[&str], value: Json) -> String {
        let mut document = SITE.parse().unwrap();
        super::put(&mut document, path, &value).unwrap();
        document.to_string()
    }

    #[test]
    fn a_changed_table_keeps_its_comments_and_spelling() {
        let points = json!([{ "name": "start", "at": "d7" }, { "name": "stop", "at": "d1" }]);
        let changed = put(
            &["provider", "skid", "config"],
            json!({ "refresh": "9s", "max-gap": 16, "points": points }),
        );
        assert_eq!(changed, SITE.replace("5s", "9s").replace("d0", "d7"));
    }

    #[test]
    fn a_null_in_a_list_keeps_no_old_element() {
        let start = json!({ "name": "start", "at": "d0" });
        let changed = put(&["provider", "skid", "config", "points"], json!([start, null]));
        assert!(changed.contains("d0") && !changed.contains("d1"), "{changed}");
    }

    #[test]
    fn a_new_table_gets_a_header_and_null_removes() {
        let added = put(&["item", "unit:a/b"], json!({ "channel": "skid.pump" }));
        assert_eq!(added, format!("{SITE}\n[item.\"unit:a/b\"]\nchannel = \"skid.pump\"\n"));
        assert_eq!(
            put(&["provider", "skid", "config", "max-gap"], Json::Null),
            SITE.replace("max-gap = 0x10\n", "")
        );
        assert_eq!(put(&["item", "unit:a/b"], Json::Null), SITE);
    }
}
