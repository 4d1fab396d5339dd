//! Reads a register table into the `points` and `strings` of the `modbus` provider.

mod address;
mod columns;
mod point;
mod scaling;
mod sheet;
mod words;

use anyhow::Result;
use columns::{Role, folded};
use dinrail_host::site::suggest;
use point::{Entry, Reader};
use serde_json::Value as Json;
use sheet::{Row, Sheet};
use words::Access;

use super::outputs::{Output, Safe};
use super::{LINE, Object, Report, SafeValues, names};

/// Keys of a point whose cells, in an exported table, are TOML values.
pub const VERBATIM_KEYS: [&str; 5] = ["bits", "byte", "raw", "valid", "period"];
/// Rows with these names stand for gaps in a map.
const GAPS: [&str; 6] = ["reserved", "reserve", "reserviert", "notused", "unused", "spare"];

#[derive(clap::Args)]
#[group(id = "table-options", requires = "points", conflicts_with = "dbc", multiple = true)]
pub struct Options {
    /// How the table counts its addresses
    #[arg(long)]
    numbering: Option<address::Numbering>,
    /// The table of the rows that name none
    #[arg(long)]
    table: Option<words::Table>,
    /// The byte order of values of several registers, where the row names none [default: abcd]
    #[arg(long, value_parser = ["abcd", "cdab", "badc", "dcba"])]
    order: Option<String>,
    /// What the table's factors do to a raw number
    #[arg(long)]
    factor: Option<scaling::Factor>,
    /// The table's decimal mark
    #[arg(long)]
    decimal: Option<scaling::Decimal>,
    /// Say what a column holds, such as address=Reg or ignore=Offset
    #[arg(long, value_name = "ROLE=HEADING")]
    column: Vec<columns::Stated>,
}

pub fn read(
    text: &str,
    options: &Options,
    outputs: &[Output],
    report: &mut Report,
) -> Result<(Object, SafeValues)> {
    let sheet = &Sheet::parse(text, &options.column, report)?;
    refuse_several_units(sheet, report)?;
    let reader = Reader {
        sheet,
        addresses: address::Addresses::find(sheet, options, report)?,
        scaling: scaling::Scaling::find(sheet, options, report)?,
        options,
        size_unit: point::size_unit(sheet),
    };
    note_unread_columns(&reader, report);
    let entries = entries(&reader, report);
    let names = names::distinct(&Vec::from_iter(entries.iter().map(|it| wanted_name(sheet, it))));
    let is_for = |output: &Output, index: usize| {
        output.name == names[index] || output.name == title(sheet, entries[index].0)
    };
    for output in outputs {
        let found: Vec<_> = (0..names.len()).filter(|index| is_for(output, *index)).collect();
        // The report says why such a row cannot be used.
        let is_named = |row| {
            [title(sheet, row), &names::from_text(title(sheet, row))]
                .contains(&output.name.as_str())
        };
        if found.len() > 1 || found.is_empty() && !sheet.rows.iter().any(is_named) {
            let cause = format!("{} rows are named {:?}", found.len(), output.name);
            let fix = match found.first() {
                Some(index) => format!("name one, as in --output {}", names[*index]),
                None => suggest(&output.name, names.iter().map(String::as_str)),
            };
            return Err(report.refusal(0, cause, &fix));
        }
    }

    let (mut points, mut strings, mut safe) = (Vec::new(), Vec::new(), SafeValues::default());
    let mut writable = Vec::new();
    for (index, ((row, entry), name)) in entries.iter().zip(&names).enumerate() {
        let flag = outputs.iter().rfind(|output| is_for(output, index));
        let access = words::access(sheet.get(row, Role::Access));
        let mut keys = Object::from_iter([("name".into(), name.as_str().into())]);
        keys.extend(entry.keys.clone());
        match safe_value(&reader, row, entry, flag) {
            Ok(Some(value)) => {
                keys.insert("output".into(), true.into());
                safe.0.insert(name.clone(), value);
            }
            Ok(None) if access == Some(Access::Write) => {
                report.unusable(row.line, format!("it is write-only: pass --output {name}"));
                continue;
            }
            Ok(None) => writable.extend((access == Some(Access::Both)).then_some(name)),
            Err(cause) => {
                report.unusable(row.line, cause);
                continue;
            }
        }
        let title = title(sheet, row);
        if title != name {
            report.note(row.line, format!("\"{title}\" is named {name}"));
        }
        let label = match sheet.get(row, Role::Description) {
            "" if title != name => title,
            description => description,
        };
        if !label.is_empty() && !entry.is_text {
            let words = || label.split_whitespace().collect::<Vec<_>>().join(" ");
            keys.insert(
                "label".into(),
                if sheet.is_exported { label.into() } else { words() }.into(),
            );
        }
        keys.insert(LINE.into(), row.line.into());
        if entry.is_text { &mut strings } else { &mut points }.push(Json::from(keys));
    }
    if let Some(name) = writable.first() {
        let how = format!("such as {name}, are only read; --output NAME makes one an output");
        report.note(0, format!("rows that can be written, {how}"));
    }
    let mut lists = Object::from_iter([("points".into(), points.into())]);
    if !strings.is_empty() {
        lists.insert("strings".into(), strings.into());
    }
    Ok((lists, safe))
}

fn entries<'a>(reader: &Reader<'a>, report: &mut Report) -> Vec<(&'a Row, Entry)> {
    let sheet = reader.sheet;
    let mut entries = Vec::new();
    for row in &sheet.rows {
        let mut filled = row.cells.iter().map(|cell| cell.trim()).filter(|cell| !cell.is_empty());
        let first = filled.next().unwrap_or_default();
        if filled.next().is_none() && !address::is_one(first) {
            report.note(row.line, format!("\"{first}\" has no address, and is left out"));
        } else if !sheet.is_exported && GAPS.contains(&folded(title(sheet, row)).as_str()) {
            report.note(row.line, format!("\"{}\" is left out", title(sheet, row)));
        } else {
            match (reader.entry(row), title(sheet, row)) {
                (Ok(entry), _) => entries.push((row, entry)),
                (Err(cause), "") => report.unusable(row.line, cause),
                (Err(cause), title) => report.unusable(row.line, format!("{title}: {cause}")),
            }
        }
    }
    let mut assumed = entries.iter().filter(|_| !sheet.is_exported);
    if let Some((row, _)) = assumed.clone().find(|(_, entry)| entry.lacks_order) {
        let how = "are read with the high word first; if the low one is, pass --order cdab";
        report.note(row.line, format!("values of several registers {how}"));
    }
    if let Some((row, _)) =
        assumed.find(|(_, it)| !it.is_digital && !it.is_text && !it.keys.contains_key("type"))
    {
        report.note(row.line, "whole registers with no numeric type are read as u16");
    }
    entries
}

/// What the table calls a row.
fn title<'a>(sheet: &Sheet, row: &'a Row) -> &'a str {
    match sheet.get(row, Role::Name) {
        "" => sheet.get(row, Role::Description),
        name => name,
    }
}

fn wanted_name(sheet: &Sheet, (row, entry): &(&Row, Entry)) -> (String, String) {
    let mut place = entry.keys["at"].as_str().unwrap_or_default().to_owned();
    place.extend(entry.keys.get("bit").map(|bit| format!("-{bit}")));
    match names::from_text(title(sheet, row)) {
        name if name.is_empty() => (place.clone(), place),
        name => (name, place),
    }
}

/// `None` for an input. An output holds unless it is told otherwise, since 0 can be a set point.
fn safe_value(
    reader: &Reader,
    row: &Row,
    entry: &Entry,
    flag: Option<&Output>,
) -> Result<Option<Json>, String> {
    let cell = |role| reader.sheet.get(row, role);
    match folded(cell(Role::Output)).as_str() {
        _ if flag.is_some() => {}
        "yes" | "y" | "true" | "1" | "x" | "ja" | "wahr" => {}
        "" | "no" | "n" | "false" | "0" | "nein" | "falsch" => return Ok(None),
        _ => return Err(format!("under output, write yes or no, not \"{}\"", cell(Role::Output))),
    }
    if words::access(cell(Role::Access)) == Some(Access::Read) || entry.is_text {
        return Err("it is read-only, and cannot be an output".into());
    }
    let safe = match (flag.and_then(|flag| flag.safe), cell(Role::Safe)) {
        (Some(safe), _) => safe,
        (None, "") => Safe::Hold,
        (None, text) => reader.scaling.number(text).map(Safe::Value).or_else(|_| text.parse())?,
    };
    let [min, max] = ["min", "max"].map(|key| entry.keys.get(key).and_then(Json::as_f64));
    if let Safe::Value(value) = safe
        && let Some(limit) = min.filter(|min| value < *min).or(max.filter(|max| value > *max))
    {
        return Err(format!("its safe value {value} is beyond its limit of {limit}"));
    }
    safe.for_channel(entry.is_digital).map(Some)
}

fn refuse_several_units(sheet: &Sheet, report: &Report) -> Result<()> {
    let mut units = sheet.cells_of(Role::UnitId);
    let Some((_, first)) = units.next() else { return Ok(()) };
    units.find(|(_, unit)| *unit != first).map_or(Ok(()), |(line, other)| {
        let cause = format!("it has rows of the units {first} and {other}");
        Err(report.refusal(line, cause, "a provider has one unit, so make a table for each"))
    })
}

fn note_unread_columns(reader: &Reader, report: &mut Report) {
    let sheet = reader.sheet;
    let is_read = |column: usize| match sheet.role(column) {
        _ if reader.verbatim_columns().any(|(verbatim, _)| verbatim == column) => true,
        Some(Role::Address | Role::HexAddress) => column == reader.addresses.column,
        Some(Role::Ignore) => true,
        Some(Role::UnitId) | None => sheet.cells(column).next().is_none(),
        Some(role) => sheet.column(role) == Some(column),
    };
    let unread = (0..sheet.header.cells.len()).filter(|column| !is_read(*column));
    let unread: Vec<_> = unread.map(|it| format!("\"{}\"", sheet.header.cell(it))).collect();
    if !unread.is_empty() {
        let how = "--column ROLE=HEADING says what one holds";
        report.note(sheet.header.line, format!("columns not read: {}; {how}", unread.join(", ")));
    }
}
