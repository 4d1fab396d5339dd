//! An answer as CSV, in which text stays text.

use dinrail_control::items::ItemValue;
use jiff::Timestamp;

use super::Series;
use crate::notifier::queue::microseconds;

/// A header, and then a row for each point of each item. Times are in UTC.
pub fn to_csv(answer: &[Series]) -> String {
    let mut table = csv::Writer::from_writer(Vec::new());
    // Writing to memory does not fail, and each row has the header's length.
    let _ = table.write_record(["time", "item", "status", "value", "quality"]);
    for Series { item, points } in answer {
        for point in points {
            let time = Timestamp::from_microsecond(microseconds(point.time)).ok();
            let cells = [
                time.map(|time| format!("{time:.6}")),
                Some(item.to_string()),
                point.status.map(|status| status.to_string()),
                point.value.as_ref().map(cell),
                point.quality.map(|quality| quality.to_string()),
            ];
            let _ = table.write_record(cells.map(Option::unwrap_or_default));
        }
    }
    String::from_utf8_lossy(&table.into_inner().unwrap_or_default()).into()
}

/// Text gets an apostrophe before it if a spreadsheet would take it for a formula. Control
/// characters are spelt out, since the table may go to a terminal.
fn cell(value: &ItemValue) -> String {
    let ItemValue::Text(text) = value else { return value.to_string() };
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) && value.number().is_none();
    let mut cell = String::from(if is_formula { "'" } else { "" });
    for character in text.chars() {
        match character.is_control() && character != '\n' {
            true => cell.extend(character.escape_default()),
            false => cell.push(character),
        }
    }
    cell
}
