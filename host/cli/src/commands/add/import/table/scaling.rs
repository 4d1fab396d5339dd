//! A table's numbers: its decimal mark, and what its factors mean.

use anyhow::Result;
use clap::ValueEnum;

use super::columns::Role;
use super::sheet::Sheet;
use super::{Options, Report, address};
use crate::commands::add::question;

const NUMERIC: [Role; 6] =
    [Role::Scale, Role::ScaleFactor, Role::Offset, Role::Min, Role::Max, Role::Safe];

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Decimal {
    /// 1.500 is one and a half, and 1,500 is fifteen hundred
    Point,
    /// 1,500 is one and a half, and 1.500 is fifteen hundred
    Comma,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Factor {
    /// With 10, a register that holds 235 means 2350
    Multiply,
    /// With 10, it means 23.5
    Divide,
    /// With -1, it means 23.5
    Exponent,
    /// With 1, it means 23.5
    Decimals,
}

pub struct Scaling {
    decimal: Decimal,
    scale: Factor,
    scale_factor: Factor,
}

impl Scaling {
    pub fn find(sheet: &Sheet, options: &Options, report: &Report) -> Result<Self> {
        let decimal = options.decimal.map_or_else(|| decimal_of(sheet, report), Ok)?;
        let mut found = Self { decimal, scale: Factor::Multiply, scale_factor: Factor::Multiply };
        let meaning = |role| options.factor.map_or_else(|| found.meaning(sheet, role, report), Ok);
        (found.scale, found.scale_factor) = (meaning(Role::Scale)?, meaning(Role::ScaleFactor)?);
        Ok(found)
    }

    fn meaning(&self, sheet: &Sheet, role: Role, report: &Report) -> Result<Factor> {
        let heading = sheet.heading(role);
        let is = |words: &[&str]| words.iter().any(|word| heading.starts_with(word));
        if is(&["divi", "teiler"]) {
            return Ok(Factor::Divide);
        }
        if is(&["decimal"]) {
            return Ok(Factor::Decimals);
        }
        if sheet.is_exported || is(&["multipli", "resolution", "auflosung"]) {
            return Ok(Factor::Multiply);
        }
        let numbers = sheet
            .cells_of(role)
            .filter_map(|(line, cell)| Some((line, cell, self.number(without_times(cell)).ok()?)));
        let numbers: Vec<_> = numbers.collect();
        // Nobody divides by 0.1. But 10 or x10 is as often what the device has multiplied by.
        let has_fraction = numbers.iter().any(|(.., value)| value.abs() < 1.0 && *value != 0.0);
        match numbers.iter().find(|(.., value)| *value != 1.0) {
            Some((line, cell, _)) if !has_fraction => {
                let cause = format!("the factor \"{cell}\" can be meant in several ways");
                question::choose(&report.at(*line, cause), "--factor")
            }
            _ => Ok(Factor::Multiply),
        }
    }

    /// What a cell of the column with this role multiplies the raw number by.
    pub fn factor(&self, cell: &str, role: Role) -> Result<f64, String> {
        let wrong = |_| format!("\"{cell}\" is not a factor such as 0.1, x10 or 1/10");
        let number = |text: &str| self.number(without_times(text)).map_err(wrong);
        // Parsed, since `powi` can be off in the last digit.
        let power = |exponent: f64| format!("1e{exponent}").parse().map_err(|_| wrong(cell.into()));
        let meaning = if role == Role::Scale { self.scale } else { self.scale_factor };
        let factor = if let Some((above, below)) = cell.split_once(['/', '÷']) {
            (if above.trim().is_empty() { 1.0 } else { number(above)? }) / number(below)?
        } else if let Some(exponent) = without_times(cell).strip_prefix("10^") {
            power(number(exponent)?)?
        } else {
            match meaning {
                Factor::Multiply => number(cell)?,
                Factor::Divide => 1.0 / number(cell)?,
                Factor::Exponent => power(number(cell)?)?,
                Factor::Decimals => power(-number(cell)?)?,
            }
        };
        if factor.is_normal() { Ok(factor) } else { Err(wrong(cell.into())) }
    }

    pub fn number(&self, cell: &str) -> Result<f64, String> {
        let text: String = cell.replace(['−', '–'], "-").split_whitespace().collect();
        let text = text.replace(['\'', '’'], "");
        let (point, group) = match mark_in(&text).unwrap_or(self.decimal) {
            Decimal::Point => ('.', ','),
            Decimal::Comma => (',', '.'),
        };
        let whole = text.split(point).next().unwrap_or_default();
        let is_grouped_well = whole.split(group).skip(1).all(|digits| digits.len() == 3);
        let decimal = text.replace(group, "").replace(point, ".").parse::<f64>().ok();
        let hex = || address::number(&text).filter(|_| text.contains(['x', 'X'])).map(f64::from);
        (decimal.filter(|value| value.is_finite() && is_grouped_well).or_else(hex))
            .ok_or(format!("\"{cell}\" is not a number"))
    }

    /// Splits a unit such as `0.1 °C`.
    pub fn in_unit<'a>(&self, cell: &'a str) -> Option<(f64, &'a str)> {
        let (factor, unit) = cell.split_at(cell.find(|it| !matches!(it, '0'..='9' | '.' | ','))?);
        let unit = unit.trim_start();
        let is_unit = unit.starts_with(|it: char| it.is_alphabetic() || "°%℃".contains(it));
        let is_clear = mark_in(factor).is_some() || !factor.contains(['.', ',']);
        Some((self.number(factor).ok().filter(|it| is_unit && is_clear && *it != 0.0)?, unit))
    }
}

fn without_times(cell: &str) -> &str {
    cell.trim_matches(['x', 'X', '×', '*', ' '])
}

/// The decimal mark that a number shows to be in use. `1.500` shows none.
fn mark_in(text: &str) -> Option<Decimal> {
    let (before, after) = text.rsplit_once(['.', ','])?;
    let last = char::from(text.as_bytes()[before.len()]);
    let whole = before.trim_start_matches(|it: char| !it.is_ascii_digit());
    let may_group = (1..=3).contains(&whole.len())
        && !whole.starts_with('0')
        && after.len() == 3
        && after.bytes().all(|it| it.is_ascii_digit());
    let is_point = (last == '.') != before.contains(last);
    (!may_group).then_some(if is_point { Decimal::Point } else { Decimal::Comma })
}

fn decimal_of(sheet: &Sheet, report: &Report) -> Result<Decimal> {
    let cells = NUMERIC.into_iter().flat_map(|role| sheet.cells_of(role));
    let is_number = |cell: &str| cell.contains(|it: char| it.is_ascii_digit());
    let marked: Vec<_> = cells.filter(|(_, it)| it.contains(['.', ',']) && is_number(it)).collect();
    let Some((line, cell)) = marked.iter().find(|(_, cell)| mark_in(cell).is_none()) else {
        return Ok(Decimal::Point);
    };
    let shown: Vec<_> = marked.iter().filter_map(|(_, cell)| mark_in(cell)).collect();
    let has_commas = marked.iter().any(|(_, cell)| cell.contains(','));
    match shown.first() {
        Some(first) if shown.iter().all(|mark| mark == first) => Ok(*first),
        None if sheet.separator == b',' && !has_commas => Ok(Decimal::Point),
        // An exported table has no thousands.
        None if sheet.is_exported && has_commas && sheet.separator == b';' => Ok(Decimal::Comma),
        _ => {
            let cause = format!("\"{cell}\" can be a fraction or thousands; the decimal mark is");
            question::choose(&report.at(*line, cause), "--decimal")
        }
    }
}
