//! Channel names from what a map calls its values.

use std::collections::HashSet;

use dinrail_host::{is_name, limits};

/// `text` if it can name a channel, and otherwise its words in ASCII. It may come out empty.
pub fn from_text(text: &str) -> String {
    if is_name(text) {
        return text.into();
    }
    let mut spelt = text.to_lowercase();
    for (sign, letters) in [("ä", "ae"), ("ö", "oe"), ("ü", "ue"), ("\u{308}", "e"), ("°", " ")]
    {
        spelt = spelt.replace(sign, letters);
    }
    let ascii = deunicode::deunicode(&spelt).to_lowercase();
    let words = ascii.split(|it: char| !it.is_ascii_alphanumeric() && it != '_');
    let mut name = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    name.truncate(limits::NAME_BYTES);
    name.trim_end_matches('-').into()
}

/// Makes ASCII names distinct. Each comes with what tells it from its namesakes, such as its address.
///
/// All namesakes get their suffix, so that no name depends on the order of the rows.
pub fn distinct(wanted: &[(String, String)]) -> Vec<String> {
    let mut seen = HashSet::new();
    let shared: HashSet<_> = wanted.iter().map(|it| &it.0).filter(|it| !seen.insert(*it)).collect();
    let mut taken: HashSet<String> = seen.difference(&shared).map(|it| (*it).clone()).collect();
    let rename = |(name, suffix): &(String, String)| {
        let mut candidate = name.clone();
        let mut attempt = 0;
        while shared.contains(name) && (attempt == 0 || !taken.insert(candidate.clone())) {
            attempt += 1;
            let count = if attempt > 1 { format!("-{attempt}") } else { String::new() };
            let room = limits::NAME_BYTES.saturating_sub(name.len() + 1).clamp(12, 40);
            let end = format!("-{suffix:.room$}{count}");
            candidate = format!("{name:.*}{end}", limits::NAME_BYTES - end.len());
        }
        candidate
    };
    wanted.iter().map(rename).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_spelt_in_ascii_and_kept_apart() {
        for (text, name) in [
            ("Flow_1", "Flow_1"),
            ("Außentemperatur Süd (°C)", "aussentemperatur-sued-c"),
            ("Su\u{308}d", "sued"),
            ("Ток L1", "tok-l1"),
            ("?", ""),
        ] {
            assert_eq!(from_text(text), name);
        }
        let long = "x".repeat(64);
        let wanted = [("a", "h1"), ("a", "h1"), ("a-h2", "h9"), ("a", "h2"), (&long, "h3")];
        let mut wanted = wanted.map(|(name, at)| (name.to_owned(), at.to_owned())).to_vec();
        wanted.push((long.clone(), "h4".into()));
        let names = distinct(&wanted);
        assert_eq!(names[..4], ["a-h1", "a-h1-2", "a-h2", "a-h2-2"]);
        assert_eq!(names[5], format!("{}-h4", &long[..61]));
    }
}
