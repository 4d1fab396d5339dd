//! A file's text, in whichever encoding it was saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::Result;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::Report;
use crate::commands::add::question;

const MAX_BYTES: u64 = 32 << 20;
/// What Western European maps hold beyond ASCII. Other code pages give other characters.
const WESTERN: &str = "°²³µ±×÷·½€‰–—’“”…®™\u{a0}äöüÄÖÜßàáâãçèéÉêíîñóôõúû";

pub fn encoding(name: &str) -> Result<&'static Encoding, String> {
    Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| {
        "use a name such as windows-1250, gbk, shift_jis or macintosh, or save the file as UTF-8"
            .into()
    })
}

/// Every line of the result ends in `\n` alone.
pub fn read(path: &Path, stated: Option<&'static Encoding>, report: &mut Report) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)).map_err(
        |error| report.refusal(0, format!("cannot read it: {error}"), "name a readable file"),
    )?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(report.refusal(0, "it is over 32 MiB", "name the device's map"));
    }
    let (encoding, mark) = match bytes[..] {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err(report.refusal(0, "it is a workbook", "save its sheet as CSV"));
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] | [b'%', b'P', b'D', b'F', ..] => {
            return Err(report.refusal(0, "it is in UTF-32, or is not text", "save it as UTF-8"));
        }
        _ => match Encoding::for_bom(&bytes) {
            Some(marked) => marked,
            None => (stated.map_or_else(|| unmarked(&bytes, report), Ok)?, 0),
        },
    };
    let (text, is_damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = with_plain_line_ends(&text);
    if is_damaged {
        let line = text.lines().position(|line| line.contains('\u{fffd}')).map_or(0, |at| at + 1);
        let cause = format!("this is not valid {}", encoding.name());
        return Err(report.refusal(line, cause, "save it as UTF-8, or pass its --encoding"));
    }
    // DOS programs end a file with Ctrl-Z, and fixed-width exports pad with NUL.
    let text = text.replace(['\x1a', '\0', '\u{feff}'], "");
    if text.trim().is_empty() {
        return Err(report.refusal(0, "it is empty", "save it again"));
    }
    Ok(text)
}

fn with_plain_line_ends(text: &str) -> String {
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

fn unmarked(bytes: &[u8], report: &mut Report) -> Result<&'static Encoding> {
    match bytes {
        // The zero half of an ASCII character gives UTF-16 away.
        [_, 0, ..] => return Ok(UTF_16LE),
        [0, _, ..] => return Ok(UTF_16BE),
        _ if str::from_utf8(bytes).is_ok() => return Ok(UTF_8),
        _ => {}
    }
    let text = with_plain_line_ends(&WINDOWS_1252.decode_without_bom_handling(bytes).0);
    let mut words = (1..).zip(text.lines()).flat_map(|(line, text)| {
        let words = text.split([' ', '\t', ',', ';', '"']).filter(|word| !word.is_ascii());
        words.map(move |word| (line, word))
    });
    let (line, first) = words.clone().next().unwrap_or_default();
    // Cyrillic, Greek and Chinese come as long runs of such bytes.
    let is_western =
        |run: &str| run.chars().count() <= 2 && run.chars().all(|it| WESTERN.contains(it));
    match words.find(|(_, word)| !word.split(|it: char| it.is_ascii()).all(is_western)) {
        None => {
            let how = "read as windows-1252; --encoding names another code page";
            report.note(line, format!("\"{first}\" is {how}"));
            Ok(WINDOWS_1252)
        }
        Some((line, word)) => question::settle(
            &report.at(line, format!("this is not UTF-8, and in windows-1252 it reads \"{word}\"")),
            "Which code page is it (windows-1250, windows-1251, windows-1252, gbk, ...)?",
            "--encoding NAME, such as windows-1252, windows-1251 or gbk; or save the file as UTF-8",
            |name| encoding(name).ok(),
        ),
    }
}
