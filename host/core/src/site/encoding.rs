//! Reads a site file as editors save it: with a byte-order mark, in UTF-16, with any line ends.

use std::io::Read;
use std::path::Path;

use super::{Place, Problem};

const MAX_BYTES: u64 = 16 << 20;
const SAVE_AS_UTF8: &str = "save the file as UTF-8";

pub(super) fn read(path: &Path) -> Result<String, Problem> {
    let at = |line| Place { file: path.into(), line };
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            at(0).problem(
                format!("cannot read the site file: {error}"),
                "name a readable site file, such as site.toml",
            )
        })?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(at(0).problem(
            "this is over 16 MiB, too large for a site file",
            "name the site's .toml file",
        ));
    }
    let text = decode(&bytes).map_err(|(line, cause)| at(line).problem(cause, SAVE_AS_UTF8))?;
    // A failed copy leaves this. Taken as a site, it would remove every provider or make none safe.
    if normalise(&text).trim().is_empty() {
        return Err(
            at(1).problem("the site file is empty", "restore it, or start it with format = 1")
        );
    }
    Ok(text)
}

pub(super) fn normalise(text: &str) -> String {
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}

/// `text` in the encoding and with the line ends of `original`, if that holds `expected`.
pub(super) fn encode_like(original: &[u8], expected: &str, text: &str) -> Option<Vec<u8>> {
    let before = decode(original).ok().filter(|before| normalise(before) == expected)?;
    let mark = if before.starts_with('\u{feff}') { "\u{feff}" } else { "" };
    let text =
        mark.to_owned() + &text.replace('\n', if before.contains("\r\n") { "\r\n" } else { "\n" });
    Some(match original {
        [0xff, 0xfe, ..] | [_, 0, ..] => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [0xfe, 0xff, ..] | [0, _, ..] => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.into_bytes(),
    })
}

/// The text, or the line at which decoding fails and why.
fn decode(bytes: &[u8]) -> Result<String, (usize, String)> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => Err((1, "the file is in UTF-32, or is not text".into())),
        // Without a mark, the zero half of an ASCII character gives UTF-16 away.
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let (good, bad) = bytes.split_at(error.utf8_error().valid_up_to());
            let line = 1 + good.iter().filter(|&&byte| byte == b'\n').count();
            // Nothing in the file says which code page, and a wrong guess would corrupt a path or unit.
            let cause = format!(
                "byte {:#04x} is not UTF-8: the file's encoding seems to be a legacy code page such as Windows-1252",
                bad[0]
            );
            (line, cause)
        }),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, (usize, String)> {
    let damaged =
        |text: &str| (1 + text.matches('\n').count(), "the file is damaged UTF-16".to_owned());
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| damaged(&text))?);
    }
    if odd.is_empty() { Ok(text) } else { Err(damaged(&text)) }
}
