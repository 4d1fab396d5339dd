//! Hands a DBC file to `can-dbc` one statement at a time.
//!
//! That parser wants Vector's own spacing and order of sections, and knows no line numbers. Files
//! that people have edited have neither, and a fault in one statement should not cost the rest.

use anyhow::Result;
use can_dbc::Dbc;

use super::Report;

/// Statements that end with their line.
const ONE_LINE: &str = "VERSION BS_ BO_ SG_";
/// Statements that go on until a semicolon or the next keyword.
const LONGER: &str = "NS_ BU_ CM_ BA_ BA_DEF_ BA_DEF_DEF_ BA_REL_ BA_DEF_REL_ BA_DEF_DEF_REL_ \
    BA_SGTYPE_ BA_DEF_SGTYPE_ VAL_ VAL_TABLE_ BO_TX_BU_ EV_ EV_DATA_ ENVVAR_DATA_ SGTYPE_ SGTYPE_VAL_ \
    SIG_TYPE_REF_ SIG_GROUP_ SIG_VALTYPE_ SIGTYPE_VALTYPE_ SG_MUL_VAL_ CAT_ CAT_DEF_ FILTER NS_DESC_ \
    BU_SG_REL_ BU_EV_REL_ BU_BO_REL_";
const PUNCTUATION: &str = ":;,|@()[]";
const EXTENDED: u32 = 1 << 31;

pub struct Statement {
    pub line: usize,
    /// Words, punctuation, and strings with their quotes. There is at least one.
    pub tokens: Vec<String>,
}

fn is_in(list: &str, word: &str) -> bool {
    list.split(' ').any(|keyword| keyword == word)
}

pub fn split(text: &str, report: &Report) -> Result<Vec<Statement>> {
    let mut statements: Vec<Statement> = Vec::new();
    let (mut rest, mut line, mut starts_line) = (text, 1, true);
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '"' => string_length(rest).ok_or_else(|| {
                report.refusal(
                    line,
                    "a quote here or above is not closed",
                    "close it, or write \\\"",
                )
            })?,
            '/' if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            _ if first.is_whitespace() || PUNCTUATION.contains(first) => first.len_utf8(),
            _ => (rest
                .find(|it: char| it.is_whitespace() || it == '"' || PUNCTUATION.contains(it)))
            .unwrap_or(rest.len()),
        };
        let token;
        (token, rest) = rest.split_at(length);
        if !first.is_whitespace() && !token.starts_with("//") {
            let is_keyword = is_in(ONE_LINE, token) || is_in(LONGER, token);
            match statements.last_mut() {
                Some(open)
                    if open.tokens.last().is_some_and(|last| last != ";")
                        && (!starts_line || !is_keyword && is_in(LONGER, open.keyword())) =>
                {
                    open.tokens.push(token.into());
                }
                _ => statements.push(Statement { line, tokens: vec![token.into()] }),
            }
            starts_line = false;
        }
        starts_line |= first == '\n';
        line += token.matches('\n').count();
    }
    // `NS_` lists bare keywords.
    statements
        .retain(|it| it.tokens.len() > 1 || !is_in(LONGER, it.keyword()) && it.keyword() != ";");
    Ok(statements)
}

fn string_length(text: &str) -> Option<usize> {
    let mut quotes = text.match_indices('"').skip(1);
    quotes.find(|(at, _)| !text[..*at].ends_with('\\')).map(|(at, _)| at + 1)
}

/// A string that the parser gave, as it was meant.
pub fn unescaped(text: &str) -> String {
    text.replace("\\\"", "\"").replace("\\\\", "\\")
}

impl Statement {
    pub fn keyword(&self) -> &str {
        &self.tokens[0]
    }

    pub fn token(&self, index: usize) -> &str {
        self.tokens.get(index).map_or("", String::as_str)
    }

    pub fn is_known(&self) -> bool {
        is_in(ONE_LINE, self.keyword()) || is_in(LONGER, self.keyword())
    }

    /// A file that holds only this statement. A signal is in a frame of its own.
    pub fn parse(&self) -> Option<Dbc> {
        let (before, tokens, after) = match self.keyword() {
            // Receivers do not matter here, and come in many spellings.
            "SG_" => {
                let unit = self.tokens.iter().position(|token| token.starts_with('"'))?;
                ("BO_ 0 Frame: 8 Node\n", &self.tokens[..=unit], " Node")
            }
            "BO_" if self.tokens.len() <= 6 => ("", self.tokens.get(..5)?, " Node"),
            _ => ("", self.tokens.strip_suffix(&[";".into()]).unwrap_or(&self.tokens), ";"),
        };
        let mut text = format!("VERSION \"\"\nNS_ :\n{before}");
        let mut previous = "(";
        for (index, token) in tokens.iter().enumerate() {
            // Some files have no colon here.
            if self.keyword() == "SIG_VALTYPE_" && index == 3 && token != ":" {
                text += " :";
            }
            let is_tight = ["(", "[", "|", "@", ",", "-"].contains(&previous) && token != "("
                || [")", "]", "|", "@", ",", "+", "-"].contains(&token.as_str())
                || token == ":" && self.keyword() == "BO_";
            text += if is_tight { "" } else { " " };
            let is_id = ["BO_", "SG_", "SIG_VALTYPE_", "SG_MUL_VAL_"].contains(&previous);
            match token.parse::<u32>() {
                // The parser would cut such an id to 16 bits.
                Ok(id @ 0x800..) if is_id => text += &(id | EXTENDED).to_string(),
                // It takes a backslash only before a quote or another backslash.
                _ => text += &token.replace('\\', "\\\\").replace("\\\\\"", "\\\""),
            }
            previous = token;
        }
        Dbc::try_from(format!("{text}{after}\n").as_str()).ok()
    }
}
