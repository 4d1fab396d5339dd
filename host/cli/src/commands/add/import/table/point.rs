//! One row as a point of the `modbus` provider.

use serde_json::{Value as Json, json};

use super::address::{self, Addresses, Located};
use super::columns::{Role, folded};
use super::scaling::Scaling;
use super::sheet::{Row, Sheet};
use super::words::{self, Table, Type};
use super::{Options, VERBATIM_KEYS};
use crate::commands::add::assignment;
use crate::commands::add::import::{Object, number};

/// All that is known of a table before its rows are read.
pub struct Reader<'a> {
    pub sheet: &'a Sheet,
    pub addresses: Addresses,
    pub scaling: Scaling,
    pub options: &'a Options,
    /// How many bits the size column counts as one.
    pub size_unit: u32,
}

/// A point or a string, without its name.
pub struct Entry {
    pub keys: Object,
    pub is_text: bool,
    pub is_digital: bool,
    /// It has several registers, and nothing said in which order.
    pub lacks_order: bool,
}

/// A column headed "size" or "length" counts registers, bytes or bits. The rows with a type tell which.
pub fn size_unit(sheet: &Sheet) -> u32 {
    let heading = sheet.heading(Role::Size);
    let units = sheet.rows.iter().filter_map(|row| {
        let size: u32 = sheet.get(row, Role::Size).parse().ok()?;
        match words::kind(sheet.get(row, Role::Type))? {
            Type::Number(_, Some(bits @ 16..)) => bits.checked_div(size),
            _ => None,
        }
    });
    let units: Vec<_> = units.collect();
    let is_all = |unit| !units.is_empty() && units.iter().all(|it| *it == unit);
    let may_differ = ["size", "len", "lange"].iter().any(|word| heading.contains(word));
    match () {
        () if heading.contains("byte") || may_differ && is_all(8) => 8,
        () if heading.contains("bit") || may_differ && is_all(1) => 1,
        () => 16,
    }
}

impl Reader<'_> {
    pub fn entry(&self, row: &Row) -> Result<Entry, String> {
        let cell = |role| self.sheet.get(row, role);
        let place = self.addresses.locate(self.sheet, row)?;
        let kind = match cell(Role::Type) {
            "" => None,
            name => Some(words::kind(name).ok_or(format!(
                "\"{name}\" is not a type such as u16, int32, float, bool or string"
            ))?),
        };
        let size = match cell(Role::Size) {
            "" => place.registers.map(|count| count.saturating_mul(16)),
            size => Some(self.whole(size)?.saturating_mul(self.size_unit)),
        };
        let mut entry = Entry {
            keys: Object::from_iter([("at".into(), place.at.as_str().into())]),
            is_text: kind == Some(Type::Text),
            is_digital: place.table.holds_bits(),
            lacks_order: false,
        };
        let mut bits = 16;
        if entry.is_text {
            let size = size.ok_or("a string needs its length, in a column headed \"registers\"")?;
            entry.keys.insert("registers".into(), size.div_ceil(16).into());
        } else if entry.is_digital {
            let is_one_bit =
                matches!(kind, None | Some(Type::Bool | Type::Number(_, None | Some(..=16))));
            if !is_one_bit || size.is_some_and(|size| size > 16) || place.bit.is_some() {
                return Err(format!("{} is one bit: check its type and --numbering", place.at));
            }
        } else {
            bits = self.layout(row, &place, kind, size, &mut entry)?;
        }
        let order = match (cell(Role::Order), &self.options.order) {
            _ if place.table.holds_bits() => None,
            ("", stated) => stated.as_deref().filter(|_| bits > 16),
            (text, stated) => Some(words::order(text).or(stated.as_deref()).ok_or(format!(
                "the order \"{text}\" is not clear: pass --order abcd, cdab, badc or dcba for it"
            ))?),
        };
        entry.lacks_order = bits > 16 && order.is_none();
        entry.keys.extend(order.map(|order| ("order".into(), order.into())));
        if !entry.is_digital && !entry.is_text {
            self.scale(row, &mut entry.keys)?;
        } else if !matches!(cell(Role::Scale), "") && self.own_factor(row, Role::Scale)? != 1.0 {
            return Err("a bit or a string cannot have a factor: check its type and table".into());
        }
        for (column, key) in self.verbatim_columns() {
            if !row.cell(column).is_empty() {
                entry.keys.insert(key.into(), assignment::parse(row.cell(column))?);
            }
        }
        Ok(entry)
    }

    pub fn verbatim_columns(&self) -> impl Iterator<Item = (usize, &'static str)> {
        let headings = self.sheet.header.cells.iter().enumerate();
        headings.filter(|_| self.sheet.is_exported).filter_map(|(column, heading)| {
            Some((
                column,
                VERBATIM_KEYS.into_iter().find(|key| heading.trim().eq_ignore_ascii_case(key))?,
            ))
        })
    }

    fn whole(&self, cell: &str) -> Result<u32, String> {
        let value = self.scaling.number(cell).ok().filter(|it| it.fract() == 0.0 && *it >= 0.0);
        value.map(|value| value as u32).ok_or(format!("\"{cell}\" is not a whole number"))
    }

    /// Sets the type and the bits of a point in registers, and gives its width.
    fn layout(
        &self,
        row: &Row,
        place: &Located,
        kind: Option<Type>,
        size: Option<u32>,
        entry: &mut Entry,
    ) -> Result<u32, String> {
        let cell = self.sheet.get(row, Role::Bit).to_lowercase().replace("..", "-");
        let cell = cell.trim_start_matches("bits").trim_start_matches("bit");
        let (bit, field) = match cell.split_once(['-', '–', ':', '~']) {
            _ if cell.is_empty() => (place.bit, None),
            None => (Some(self.whole(cell)?), None),
            Some((one, other)) => (None, Some((self.whole(one)?, self.whole(other)?))),
        };
        if let Some(bit) = bit {
            if matches!(kind, Some(Type::Number(_, Some(17..)))) || size.is_some_and(|it| it > 16) {
                return Err("name the one register that holds this bit, with the type bool".into());
            }
            entry.is_digital = true;
            entry.keys.insert("bit".into(), bit.into());
            return Ok(16);
        }
        let says_input = folded(self.sheet.get(row, Role::Table)) == "input";
        let width = match kind {
            Some(Type::Number(family, stated)) => {
                let width = stated.or(size).unwrap_or(if family == "f" { 32 } else { 16 });
                if stated.is_none() && family == "f" && width < 32 {
                    return Err(
                        "a float has two or four registers: name its type, as f16 or i16".into()
                    );
                }
                entry.keys.insert("type".into(), format!("{family}{width}").into());
                width
            }
            Some(_) if says_input && place.table == Table::Input => {
                return Err("for a bool, write \"discrete input\" or \"input register\"".into());
            }
            // Devices differ in what they send for true, so a whole register stays a number.
            _ => 16,
        };
        if let Some(size) = size.filter(|size| size.div_ceil(16) != width.div_ceil(16)) {
            let [has, needs] = [size, width].map(|bits| bits.div_ceil(16));
            return Err(format!("it has {has} registers, but its type has {needs}"));
        }
        if let Some((one, other)) = field {
            entry.keys.insert("bits".into(), json!([one.min(other), one.max(other)]));
        }
        Ok(width)
    }

    fn own_factor(&self, row: &Row, role: Role) -> Result<f64, String> {
        self.scaling.factor(self.sheet.get(row, role), role)
    }

    /// The address of the register that a cell names as its power of ten, as SunSpec's tables do.
    fn factor_register(&self, cell: &str) -> Option<String> {
        if address::is_exact(cell) && self.sheet.is_exported {
            return Some(cell.into());
        }
        let name =
            self.sheet.column(Role::Name).filter(|_| cell.starts_with(char::is_alphabetic))?;
        let mut named = self.sheet.rows.iter().filter(|row| row.cell(name) == cell);
        let row = named.next().filter(|_| named.next().is_none())?;
        Some(self.addresses.locate(self.sheet, row).ok()?.at)
    }

    fn scale(&self, row: &Row, keys: &mut Object) -> Result<(), String> {
        let cell = |role| self.sheet.get(row, role);
        let mut scale = None;
        for role in [Role::Scale, Role::ScaleFactor].into_iter().filter(|it| !cell(*it).is_empty())
        {
            if let Some(register) = self.factor_register(cell(role)) {
                keys.insert("scale-factor".into(), register.into());
            } else if scale.replace(self.own_factor(row, role)?).is_some() {
                return Err("it has two factors: pass --column ignore=HEADING for one".into());
            }
        }
        let mut unit = cell(Role::Unit);
        if let Some((factor, rest)) = self.scaling.in_unit(unit).filter(|_| !self.sheet.is_exported)
        {
            if scale.is_some_and(|scale| scale != 1.0 && scale != factor) {
                return Err(format!("its factor is not the one in its unit, \"{unit}\""));
            }
            (scale, unit) = (Some(factor), rest);
        }
        let value = |role| match cell(role) {
            "" => Ok(None),
            text => self.scaling.number(text).map(Some),
        };
        let is_needed = |default| move |value: &f64| self.sheet.is_exported || *value != default;
        let numbers = [
            ("scale", scale.filter(is_needed(1.0))),
            ("offset", value(Role::Offset)?.filter(is_needed(0.0))),
            ("min", value(Role::Min)?),
            ("max", value(Role::Max)?),
        ];
        keys.extend(numbers.into_iter().filter_map(|(key, it)| Some((key.into(), number(it?)))));
        if !unit.is_empty() {
            keys.insert("unit".into(), unit.into());
        }
        if !cell(Role::NoValue).is_empty() {
            let codes = match assignment::parse(cell(Role::NoValue))? {
                list @ Json::Array(_) => list,
                code => json!([code]),
            };
            keys.insert("no-value".into(), codes);
        }
        Ok(())
    }
}
