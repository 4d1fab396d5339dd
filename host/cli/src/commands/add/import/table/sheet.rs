//! Finds the separator, the header and the rows of a table, and gives each column its role.

use anyhow::Result;

use super::columns::{Role, Stated, folded, role_of};
use super::{Report, address, words};

/// What vendors write in a cell that has no value.
const BLANKS: [&str; 9] = ["-", "--", "---", "–", "—", "/", "n/a", "na", "none"];
/// How far down the header may be.
const TITLE_ROWS: usize = 200;

pub struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

pub struct Sheet {
    pub header: Row,
    pub rows: Vec<Row>,
    pub separator: u8,
    /// Its addresses are headed `at`, as `dinrail export` writes them. Its cells are then a site file's values.
    pub is_exported: bool,
    /// For each column, with its rank among those that have that role.
    roles: Vec<Option<(Role, usize)>>,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| cell.trim())
    }

    fn filled(&self) -> impl Iterator<Item = &str> {
        self.cells.iter().map(|cell| cell.trim()).filter(|cell| !cell.is_empty())
    }
}

impl Sheet {
    pub fn parse(text: &str, stated: &[Stated], report: &mut Report) -> Result<Self> {
        let sheets = b"|\t;,".iter().filter_map(|separator| Self::split(text, *separator, stated));
        let Some(mut sheet) = sheets.max_by_key(|it| it.roles.iter().flatten().count()) else {
            return Err(report.refusal(
                0,
                "no row is a header with a column of addresses, such as: name,address,type,scale,unit",
                "add one, or pass --column address=HEADING and --column name=HEADING",
            ));
        };
        let is_there = |it: &&Stated| sheet.header.filled().any(|heading| it.matches(heading));
        if let Some(Stated { heading, .. }) = stated.iter().find(|it| !is_there(it)) {
            let fix = format!("name one of {}", Vec::from_iter(sheet.header.filled()).join(", "));
            return Err(report.refusal(
                sheet.header.line,
                format!("no column is {heading:?}"),
                &fix,
            ));
        }
        sheet.keep_sound_rows(report);
        sheet.correct_roles();
        Ok(sheet)
    }

    fn split(text: &str, separator: u8, stated: &[Stated]) -> Option<Self> {
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(separator).has_headers(false).flexible(true);
        let records = reader.from_reader(text.as_bytes()).into_records().map_while(Result::ok);
        let rows = records.filter_map(|record| {
            // A record's position is that of the empty lines before it.
            let position = record.position()?;
            let rest = text.get(position.byte() as usize..)?;
            let line = position.line() as usize + rest.len() - rest.trim_start_matches('\n').len();
            Some(Row { line, cells: record.iter().map(String::from).collect() })
        });
        let mut rows: Vec<_> = rows.filter(|row| row.filled().next().is_some()).collect();
        let roles_in = |row: &Row| -> Vec<_> {
            row.cells.iter().map(|heading| role_of(heading.trim(), stated)).collect()
        };
        let candidates = rows.iter().take(TITLE_ROWS).map(roles_in).enumerate();
        let candidates = candidates.filter(|(_, roles)| {
            let places = [Role::Address, Role::HexAddress, Role::Offset];
            let known = || roles.iter().flatten();
            known().count() >= 2 && known().any(|(role, _)| places.contains(role))
        });
        // A title can hold such words too, but fewer.
        let (index, roles) = candidates.rev().max_by_key(|(_, it)| it.iter().flatten().count())?;
        let header = rows.drain(..=index).next_back()?;
        let is_exported = header.filled().any(|heading| folded(heading) == "at");
        Some(Self { header, rows, separator, is_exported, roles })
    }

    fn keep_sound_rows(&mut self, report: &mut Report) {
        let width = self.header.cells.len();
        // Some programs end each row with a separator, but not the header.
        let usual = self.rows.iter().map(|row| row.cells.len()).min().unwrap_or(0).max(width);
        let separator = char::from(self.separator);
        let is_a_row = |line: &str| line.matches(separator).count() + 1 >= width;
        self.rows.retain(|row| {
            let first = row.filled().next().unwrap_or_default();
            if row.filled().eq(self.header.filled()) {
                report.note(row.line, "the header again");
            } else if first.starts_with('#')
                && !first.starts_with("# of")
                && self.header.cell(0) != "#"
                && !self.is_exported
            {
                report.note(row.line, format!("a comment, left out: {first}"));
            } else if row.cells.len() > usual || (width..usual).any(|it| !row.cell(it).is_empty()) {
                let fix = format!("put quotes around a cell that holds {separator:?}");
                report.unusable(row.line, format!("it has more cells than the header: {fix}"));
            } else if !self.is_exported && row.filled().any(|it| it.lines().skip(1).any(is_a_row)) {
                report.unusable(row.line, "a quote is not closed, and takes in the rows below");
            } else {
                return true;
            }
            false
        });
    }

    /// Some headings mean one thing to one vendor and another to the next. Their cells tell which.
    fn correct_roles(&mut self) {
        for column in 0..self.roles.len() {
            let Some((role, 1..)) = self.roles[column] else { continue };
            let cells: Vec<_> = self.cells(column).map(|(_, cell)| cell).collect();
            let most = |test: &dyn Fn(&str) -> bool| {
                2 * cells.iter().filter(|cell| test(cell)).count() > cells.len()
            };
            let is_numeric = most(&|cell| cell.starts_with(|it: char| it.is_ascii_digit()));
            let corrected = match role {
                _ if cells.is_empty() && !self.is_exported => Role::Ignore,
                _ if self.is_exported => continue,
                Role::Type if most(&|cell| words::table(cell).is_some()) => Role::Table,
                Role::Type | Role::Table if most(&|it| words::access(it).is_some()) => Role::Access,
                Role::Table
                    if most(&|cell| words::is_type(cell) && words::table(cell).is_none()) =>
                {
                    Role::Type
                }
                Role::Function if most(&|cell| words::function(cell).is_some()) => continue,
                Role::Function if !is_numeric => Role::Description,
                Role::Address
                    if self.address_columns().len() > 1
                        && !cells.iter().any(|cell| address::is_one(cell)) =>
                {
                    Role::Name
                }
                // A running number names a row only if nothing else does.
                Role::Name if most(&|cell| cell.parse::<f64>().is_ok()) => Role::Name,
                Role::Offset if self.offset_is_address(column) => Role::Address,
                _ => continue,
            };
            self.roles[column] = Some((corrected, usize::MAX));
        }
    }

    /// It is, if there is no other, or if it keeps step with another.
    fn offset_is_address(&self, column: usize) -> bool {
        let others = self.address_columns();
        let keeps_step = |other: &usize| {
            let pairs = self.rows.iter().filter_map(|row| {
                let [offset, address] = [column, *other].map(|it| address::number(row.cell(it)));
                Some((i64::from(offset?), i64::from(address?)))
            });
            let pairs: Vec<_> = pairs.collect();
            pairs.iter().any(|(offset, _)| *offset != pairs[0].0)
                && pairs.iter().all(|(it, at)| (at - it - pairs[0].1 + pairs[0].0) % 10_000 == 0)
        };
        others.is_empty() || others.iter().any(keeps_step)
    }

    fn columns(&self, roles: &[Role]) -> Vec<usize> {
        let has_role = |it: &usize| self.roles[*it].is_some_and(|(role, _)| roles.contains(&role));
        let mut columns: Vec<_> = (0..self.roles.len()).filter(has_role).collect();
        columns.sort_by_key(|column| self.roles[*column].map(|(_, rank)| rank));
        columns
    }

    pub fn address_columns(&self) -> Vec<usize> {
        self.columns(&[Role::Address, Role::HexAddress])
    }

    pub fn column(&self, role: Role) -> Option<usize> {
        self.columns(&[role]).first().copied()
    }

    pub fn role(&self, column: usize) -> Option<Role> {
        self.roles[column].map(|(role, _)| role)
    }

    /// Whether `--column` gave it its role.
    pub fn is_stated(&self, column: usize) -> bool {
        matches!(self.roles[column], Some((_, 0)))
    }

    /// The folded heading of the column with this role.
    pub fn heading(&self, role: Role) -> String {
        self.column(role).map(|column| folded(self.header.cell(column))).unwrap_or_default()
    }

    /// The cells of a column that have a value, with their lines.
    pub fn cells(&self, column: usize) -> impl Iterator<Item = (usize, &str)> {
        let cells = self.rows.iter().map(move |row| (row.line, self.value(row, column)));
        cells.filter(|(_, cell)| !cell.is_empty())
    }

    pub fn cells_of(&self, role: Role) -> impl Iterator<Item = (usize, &str)> {
        self.column(role).into_iter().flat_map(|column| self.cells(column))
    }

    /// Empty if the row or the table has none.
    pub fn get<'a>(&self, row: &'a Row, role: Role) -> &'a str {
        self.column(role).map_or("", |column| self.value(row, column))
    }

    pub fn value<'a>(&self, row: &'a Row, column: usize) -> &'a str {
        let cell = row.cell(column);
        let whole = row.cells.get(column).map_or("", String::as_str);
        match whole.strip_prefix('\'') {
            // A spreadsheet's mark for text that is to stay as it is.
            Some(text) => text,
            None if self.is_exported => cell,
            None if BLANKS.iter().any(|blank| blank.eq_ignore_ascii_case(cell)) => "",
            // Quotes after a space, and ="0001", which keeps a spreadsheet from dropping zeros.
            None => (cell.strip_prefix("=\"").or(cell.strip_prefix('"')))
                .and_then(|rest| rest.strip_suffix('"'))
                .unwrap_or(cell),
        }
    }
}
