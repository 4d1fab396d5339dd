//! Between a file's text and a channel's value. Text that is not understood is a fault, never a zero.

use dinrail_sdk::{Error, Result};
use dinrail_validity::Raw;

use crate::config::File;

impl File {
    pub fn state_text(&self, on: bool) -> &str {
        if on { self.on.as_deref().unwrap_or("1") } else { self.off.as_deref().unwrap_or("0") }
    }

    pub fn number_text(&self, value: f64) -> Result<String> {
        let raw = (value - self.offset.unwrap_or(0.0)) / self.scale.unwrap_or(1.0);
        if !raw.is_finite() {
            return Err(Error::Invalid(format!("{value} cannot be written")));
        }
        let decimals = self.decimals.unwrap_or(0).into();
        // Formatting alone would round a half to even.
        let text = format!("{:.decimals$}", if decimals == 0 { raw.round() } else { raw });
        // The kernel refuses "-0" where it wants an unsigned number.
        let negative_zero = text
            .strip_prefix('-')
            .filter(|digits| digits.bytes().all(|byte| b"0.".contains(&byte)));
        Ok(negative_zero.unwrap_or(&text).into())
    }

    pub fn state(&self, text: &str) -> Result<bool> {
        let word = self.word(text)?;
        if let Some(state) =
            [true, false].into_iter().find(|&state| self.state_text(state).trim() == word)
        {
            return Ok(state);
        }
        // A lit LED reads back as its brightness.
        let zero_is_off = self.state_text(false).trim() == "0";
        let state = number(word).filter(|_| zero_is_off).map(|raw| raw.number != 0.0);
        state.ok_or_else(|| {
            Error::Device(format!("{} holds `{word:.40}`, which is neither on nor off", self.path))
        })
    }

    pub fn number(&self, text: &str) -> Result<f64> {
        let word = self.word(text)?;
        let raw = number(word).ok_or_else(|| {
            Error::Device(format!("{} holds `{word:.40}`, not a number", self.path))
        })?;
        let scale = self.scale.unwrap_or(1.0);
        let value = raw.number * scale + self.offset.unwrap_or(0.0);
        self.validity().check(&raw, value, scale).map_err(|why| Error::Device(why.to_string()))
    }

    fn word<'a>(&self, text: &'a str) -> Result<&'a str> {
        let Some(field) = self.field else { return Ok(text) };
        let word = text.split_ascii_whitespace().nth(field.into());
        word.ok_or_else(|| Error::Device(format!("{} has no field {field}", self.path)))
    }
}

fn number(word: &str) -> Option<Raw> {
    let whole = match word.strip_prefix("0x").or(word.strip_prefix("0X")) {
        Some(hex) => Some(u64::from_str_radix(hex, 16).ok()?.into()),
        None => word.parse::<u64>().map(i128::from).or(word.parse::<i64>().map(i128::from)).ok(),
    };
    match whole {
        Some(whole) => Some(Raw::integer(whole, whole, is_extreme(whole))),
        None => word.parse().ok().filter(|number: &f64| number.is_finite()).map(Raw::untyped),
    }
}

/// Text has no type, so it may be any of those that drivers print. 0 and the ends of a byte are
/// left out: in a wider type they are ordinary readings.
fn is_extreme(whole: i128) -> bool {
    let ends = |half: i128| [-half, half - 1, 2 * half - 1];
    whole == -1 || [1 << 15, 1 << 31, 1 << 63].into_iter().any(|half| ends(half).contains(&whole))
}
