//! Text from outside stays text: it cannot move a cursor, forge a log line or fill a screen.

use crate::limits;

/// `text` on one line of bounded length, with control characters spelt out.
pub fn printable(text: &str) -> String {
    let mut shown = String::new();
    let mut characters = text.chars();
    for character in characters.by_ref().take(limits::TEXT_CHARS) {
        if character.is_control() || reorders_or_breaks(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    if characters.next().is_some() {
        shown.push('…');
    }
    shown
}

/// Makes every string in `json` [`printable`], keys included.
pub(crate) fn printable_json(json: serde_json::Value) -> serde_json::Value {
    use serde_json::Value;
    // JSON escapes C0 controls itself, and `printable` would damage a legitimate line break.
    let tame = |text: String| {
        let harmful = |c: char| (c.is_control() && c >= ' ') || reorders_or_breaks(c);
        if text.contains(harmful) { printable(&text) } else { text }
    };
    match json {
        Value::String(text) => tame(text).into(),
        Value::Array(values) => values.into_iter().map(printable_json).collect(),
        Value::Object(members) => {
            members.into_iter().map(|(key, value)| (tame(key), printable_json(value))).collect()
        }
        other => other,
    }
}

fn reorders_or_breaks(character: char) -> bool {
    matches!(character, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// What [`is_name`] asks for, in words.
pub(crate) const NAME_RULE: &str = "1 to 64 letters, digits, _ and -";

/// Whether `name` can name a provider, grant, channel or event.
pub fn is_name(name: &str) -> bool {
    (1..=limits::NAME_BYTES).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
}

/// Enough of a name that failed [`is_name`] to recognise it.
pub(crate) fn excerpt(name: &str) -> String {
    let start: String = name.chars().take(limits::NAME_BYTES).collect();
    let more = if start.len() < name.len() { "…" } else { "" };
    format!("\"{}{more}\"", printable(&start))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_line_breaks_are_spelt_out() {
        assert_eq!(printable("a\x1b[2J\nb\u{9b}\u{202e}°C"), r"a\u{1b}[2J\nb\u{9b}\u{202e}°C");
    }

    #[test]
    fn long_text_is_cut_between_characters() {
        assert_eq!(printable(&"é".repeat(5000)), "é".repeat(1024) + "…");
    }

    #[test]
    fn json_keeps_line_breaks_and_loses_terminal_controls() {
        let json = serde_json::json!({ "a\u{9b}": ["x\ny", "\u{202e}z"] });
        assert_eq!(printable_json(json), serde_json::json!({ r"a\u{9b}": ["x\ny", r"\u{202e}z"] }));
    }
}
