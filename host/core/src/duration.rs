//! Durations as people write them.

use std::time::Duration;

/// Reads one such as `10ms` or `1h 30min`.
pub fn parse_duration(text: &str) -> Option<Duration> {
    let text = text.trim_end().replace('µ', "u");
    // Term by term, because `humantime` panics where nanoseconds carry its sum past the largest.
    let is_one_term = |a: &u8, b: &u8| !a.is_ascii_alphabetic() || b.is_ascii_alphabetic();
    let terms = text.as_bytes().chunk_by(is_one_term);
    let terms = terms.map(|term| humantime::parse_duration(str::from_utf8(term).ok()?).ok());
    terms.reduce(|sum, term| sum?.checked_add(term?))?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_add_up_until_they_overflow() {
        for (text, micros) in [("0", 0), (" 1.5 ms ", 1500), ("1m30s 7µs", 90_000_007)] {
            assert_eq!(parse_duration(text), Some(Duration::from_micros(micros)), "{text}");
        }
        for wrong in ["", "5", "s", "1s 5", "-1s", "18446744073709551615s 1000000000ns"] {
            assert_eq!(parse_duration(wrong), None, "{wrong}");
        }
    }
}
