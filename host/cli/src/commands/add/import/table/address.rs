//! Addresses as manuals write them, and how a table numbers them.

use anyhow::Result;
use clap::ValueEnum;

use super::columns::{Role, folded};
use super::sheet::{Row, Sheet};
use super::words::{self, Table, Type};
use super::{Options, Report};
use crate::commands::add::question;

/// A map whose lowest reference is further in than this may as well hold addresses as they are sent.
const FIRST_REFERENCES: u32 = 256;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Numbering {
    /// As sent to the device: 100 is address 100, and 40001 is address 40001
    #[value(name = "from-0")]
    FromZero,
    /// 100 is address 99
    #[value(name = "from-1")]
    FromOne,
    /// The first digit is the table: 40001 and 400001 are holding register 0
    Modicon,
}

/// An address cell, before the numbering is known.
#[derive(Default)]
struct Written {
    number: u32,
    digits: usize,
    is_hex: bool,
    /// From `4x0001` or `h0`.
    table: Option<Table>,
    /// As a site file has it, and so from zero.
    is_exact: bool,
    bit: Option<u32>,
    /// From `40001-40002`.
    registers: Option<u32>,
}

pub struct Located {
    pub table: Table,
    /// As the provider takes it.
    pub at: String,
    pub bit: Option<u32>,
    pub registers: Option<u32>,
}

/// The column of addresses, and how to read it.
pub struct Addresses {
    pub column: usize,
    is_hex: bool,
    /// Beside `4x0001`, `0x0001` is a coil.
    has_prefixes: bool,
    /// Beside `40001.3`, `40001.0` is a bit.
    has_bits: bool,
    numbering: Numbering,
    /// For the rows that name none.
    table: Option<Table>,
}

/// Decimal, `0x1F`, `1Fh`, `$1F` or `16#1F`.
pub fn number(text: &str) -> Option<u32> {
    let text = text.to_lowercase();
    hex_digits(&text).map_or_else(|| text.parse().ok(), |hex| u32::from_str_radix(hex, 16).ok())
}

fn hex_digits(text: &str) -> Option<&str> {
    ["0x", "$", "16#"].iter().find_map(|it| text.strip_prefix(it)).or(text.strip_suffix('h'))
}

/// Whether it is an address in some column.
pub fn is_one(cell: &str) -> bool {
    cell.contains(|it: char| it.is_ascii_digit())
        && [false, true].into_iter().any(|hex| written(cell, hex, true).is_some())
}

pub fn is_exact(cell: &str) -> bool {
    written(cell, false, false).is_some_and(|it| it.is_exact)
}

fn written(cell: &str, is_hex: bool, has_prefixes: bool) -> Option<Written> {
    let text: String = cell.to_lowercase().split_whitespace().collect();
    if let Some((first, last)) =
        text.split_once(['-', '–', '~', '/', '+', '…']).or(text.split_once(".."))
    {
        let [first, last] = [first, last].map(|it| single(it, is_hex, has_prefixes));
        let (first, last) = (first?, last?);
        let registers = last.number.checked_sub(first.number)?.checked_add(1);
        return Some(Written { registers, ..first });
    }
    match text.split_once(['.', ',', '\'']) {
        // A spreadsheet's 40,001.
        Some((thousands, rest)) if thousands.len() <= 3 && rest.len() == 3 => {
            single(&format!("{thousands}{rest}"), is_hex, has_prefixes)
        }
        Some((register, bit)) if !text.contains(',') || bit.bytes().all(|it| it == b'0') => {
            Some(Written {
                bit: Some(bit.parse().ok()?),
                ..single(register, is_hex, has_prefixes)?
            })
        }
        Some(_) => None,
        None => single(&text, is_hex, has_prefixes),
    }
}

fn single(text: &str, is_hex: bool, has_prefixes: bool) -> Option<Written> {
    let plain = |number| Written { number, digits: text.len(), ..Written::default() };
    if let [digit @ b'0'..=b'4', b'x' | b':', ..] = text.as_bytes()
        && (has_prefixes || !text.starts_with("0x"))
    {
        let table = Table::of_reference((digit - b'0').into())?;
        return Some(Written { table: Some(table), ..plain(text[2..].parse().ok()?) });
    }
    if let Some(hex) = hex_digits(text).or(is_hex.then_some(text)) {
        return Some(Written { is_hex: true, ..plain(u32::from_str_radix(hex, 16).ok()?) });
    }
    match Table::value_variants().iter().find(|table| text.starts_with(table.letter())) {
        Some(table) => {
            Some(Written { table: Some(*table), is_exact: true, ..plain(number(&text[1..])?) })
        }
        None => text.parse().ok().map(plain),
    }
}

impl Written {
    /// Its table and its number from one, if it is like 40001 or 400001.
    fn as_reference(&self) -> Option<(Table, u32)> {
        let span = if self.digits >= 6 { 100_000 } else { 10_000 };
        let table = Table::of_reference(self.number / span).filter(|_| !self.is_hex)?;
        Some((table, self.number % span)).filter(|(_, number)| *number > 0)
    }
}

impl Addresses {
    pub fn find(sheet: &Sheet, options: &Options, report: &mut Report) -> Result<Self> {
        let mut candidates: Vec<_> =
            sheet.address_columns().into_iter().map(|it| Self::in_column(sheet, it)).collect();
        // Of several columns, one that needs no question. The flag's choice comes first.
        candidates.sort_by_key(|it| {
            let is_clear = options.numbering.is_none() && it.evident_numbering(sheet).is_some();
            let tells_table = sheet.rows.iter().any(|row| it.tells_table(sheet, row));
            (!sheet.is_stated(it.column), !is_clear, !(is_clear && tells_table))
        });
        let Some(mut found) = candidates.into_iter().next() else {
            let fix = "fill it in, or pass --column address=HEADING";
            return Err(report.refusal(sheet.header.line, "no column holds addresses", fix));
        };
        found.refuse_unmarked_hex(sheet, report)?;

        let is_open = |row: &&Row| found.parse(sheet, row).is_some_and(|it| !it.is_exact);
        let example = sheet.rows.iter().find(is_open);
        if let Some(row) = example {
            let cause = format!("\"{}\" does not say how it is counted", row.cell(found.column));
            found.numbering = match options.numbering.or_else(|| found.evident_numbering(sheet)) {
                Some(numbering) => numbering,
                None => question::choose(&report.at(row.line, cause), "--numbering")?,
            };
        }
        let heading = folded(sheet.header.cell(found.column));
        found.table = options.table.or(words::table(&heading));
        let lacks_table = |row: &&Row| {
            found
                .parse(sheet, row)
                .is_some_and(|it| it.table.is_none() && found.numbering != Numbering::Modicon)
                && matches!(stated_table(sheet, row), Ok(None))
        };
        if let (None, Some(row)) = (found.table, sheet.rows.iter().find(lacks_table)) {
            let cause = format!("\"{}\" does not say which table it is in", row.cell(found.column));
            found.table = Some(question::choose(&report.at(row.line, cause), "--table")?);
        }
        if let (None, Some(row)) = (options.numbering, example)
            && let Ok(Located { at, .. }) = found.locate(sheet, row)
        {
            let cell = row.cell(found.column);
            report.note(row.line, format!("{cell} is read as {at}; if not, pass --numbering"));
        }
        Ok(found)
    }

    fn in_column(sheet: &Sheet, column: usize) -> Self {
        let cells = || sheet.cells(column).filter_map(|(_, cell)| written(cell, false, false));
        Self {
            column,
            is_hex: sheet.role(column) == Some(Role::HexAddress),
            has_prefixes: cells().any(|it| it.table.is_some() && !it.is_exact),
            has_bits: cells().any(|it| it.bit.is_some_and(|bit| bit > 0)),
            numbering: Numbering::FromZero,
            table: None,
        }
    }

    /// Beside `001A`, `0010` is 16. And `D100` may be a PLC's name for a register.
    fn refuse_unmarked_hex(&self, sheet: &Sheet, report: &Report) -> Result<()> {
        let is_unmarked = |(_, cell): &(usize, &str)| {
            cell.len() <= 4
                && cell.bytes().all(|it| it.is_ascii_hexdigit())
                && cell.contains(|it: char| it.is_ascii_digit())
                && cell.parse::<u32>().is_err()
                && !(is_exact(cell) && self.takes_exact(sheet, cell))
        };
        match sheet.cells(self.column).find(is_unmarked) {
            Some((line, cell)) if !self.is_hex && !sheet.is_stated(self.column) => {
                let heading = sheet.header.cell(self.column);
                let fix = format!(
                    "if the column is, pass --column 'hex-address={heading}', and otherwise --column 'address={heading}'"
                );
                Err(report.refusal(line, format!("\"{cell}\" looks hexadecimal"), &fix))
            }
            _ => Ok(()),
        }
    }

    /// In a manual, `H10` is 16 and `D100` a data register.
    fn takes_exact(&self, sheet: &Sheet, cell: &str) -> bool {
        sheet.is_exported || cell.starts_with(char::is_lowercase)
    }

    fn parse(&self, sheet: &Sheet, row: &Row) -> Option<Written> {
        let cell = sheet.value(row, self.column);
        written(cell, self.is_hex, self.has_prefixes)
            .filter(|it| !it.is_exact || self.takes_exact(sheet, cell))
    }

    fn tells_table(&self, sheet: &Sheet, row: &Row) -> bool {
        self.parse(sheet, row).is_some_and(|it| it.table.is_some() || it.number > 30_000)
    }

    fn evident_numbering(&self, sheet: &Sheet) -> Option<Numbering> {
        let parsed = sheet.rows.iter().filter_map(|row| Some((row, self.parse(sheet, row)?)));
        let open: Vec<_> = parsed.filter(|(_, it)| !it.is_exact).collect();
        let heading = folded(sheet.header.cell(self.column));
        let says = |words: &[&str]| words.iter().any(|word| heading.contains(word));
        let references = open.iter().map(|(row, it)| {
            let (table, number) = it.as_reference().filter(|_| it.table.is_none())?;
            let stated = stated_table(sheet, row).ok().flatten();
            // A spreadsheet drops the zeros of 00001.
            let is_bool = words::kind(sheet.get(row, Role::Type)) == Some(Type::Bool);
            let is_whole = it.digits >= 5 || is_bool || stated.is_some();
            (is_whole && stated.is_none_or(|stated| stated == table)).then_some((table, number))
        });
        let references: Vec<_> = references.collect::<Option<_>>().unwrap_or_default();
        let registers = references.iter().filter(|(table, _)| !table.holds_bits());
        if let Some(lowest) = registers.map(|(_, number)| *number).min() {
            // SunSpec's 40001 is address 40000.
            let is_sunspec = sheet.cells_of(Role::Type).any(|(_, it)| folded(it) == "sunssf");
            let is_sure = open.iter().any(|(_, it)| it.number > 65_536)
                || lowest <= FIRST_REFERENCES && !is_sunspec && !says(&["0based", "base0", "pdu"]);
            return is_sure.then_some(Numbering::Modicon);
        }
        let has_large = open.iter().any(|(_, it)| !it.is_hex && it.number >= 30_000);
        if open.iter().any(|(_, it)| it.number == 0) && !has_large
            || says(&["0based", "zerobased", "base0", "pdu"])
        {
            Some(Numbering::FromZero)
        } else if says(&["1based", "onebased", "base1"]) && !has_large
            || open.iter().all(|(_, it)| it.table.is_some())
        {
            Some(Numbering::FromOne)
        } else {
            open.iter().all(|(_, it)| it.is_hex).then_some(Numbering::FromZero)
        }
    }

    pub fn locate(&self, sheet: &Sheet, row: &Row) -> Result<Located, String> {
        let cell = sheet.value(row, self.column);
        let written = self.parse(sheet, row).ok_or_else(|| match cell {
            "" => "it has no address".into(),
            _ => format!("\"{cell}\" is not an address such as 40001, 4x0001, 100 or 0x64"),
        })?;
        let (own, number) = match self.numbering {
            _ if written.is_exact => (written.table, Some(written.number)),
            Numbering::FromZero => (written.table, Some(written.number)),
            Numbering::Modicon if written.table.is_none() => {
                let (table, number) = (written.as_reference())
                    .ok_or(format!("{cell} is not a reference such as 40001: check --numbering"))?;
                (Some(table), Some(number - 1))
            }
            _ => (written.table, written.number.checked_sub(1)),
        };
        let number = (number.filter(|number| *number <= 0xffff))
            .ok_or(format!("{cell} is outside addresses 0 to 65535: check --numbering"))?;
        let stated = stated_table(sheet, row)?;
        if own.zip(stated).is_some_and(|(own, stated)| own != stated) {
            return Err(format!(
                "{cell} is not in the table that the row names: check --numbering"
            ));
        }
        let table = own.or(stated).or(self.table).ok_or("it names no table: pass --table")?;
        let is_bool = words::kind(sheet.get(row, Role::Type)) == Some(Type::Bool);
        let is_bit = |bit: &u32| {
            *bit > 0
                || !table.holds_bits()
                    && (is_bool || self.has_bits && sheet.get(row, Role::Type).is_empty())
        };
        let is_verbatim =
            written.is_exact && !cell.contains(|it: char| !it.is_ascii_alphanumeric());
        Ok(Located {
            table,
            at: if is_verbatim { cell.into() } else { format!("{}{number}", table.letter()) },
            bit: written.bit.filter(is_bit),
            registers: written.registers,
        })
    }
}

fn stated_table(sheet: &Sheet, row: &Row) -> Result<Option<Table>, String> {
    match (sheet.get(row, Role::Table), sheet.get(row, Role::Function)) {
        ("", "") => Ok(None),
        ("", code) => (words::function(code).or_else(|| words::table(code)).map(Some))
            .ok_or(format!("\"{code}\" is not a function that reads or writes a table")),
        (name, _) => words::table(name).map(Some).ok_or(format!(
            "\"{name}\" is not holding, input, coil or discrete: for function codes, pass --column function=HEADING"
        )),
    }
}
