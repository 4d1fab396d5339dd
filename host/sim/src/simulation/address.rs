//! Numbers and Modbus addresses, as site files spell them.

use std::ops::RangeInclusive;

use dinrail_host::grant::modbus::Table;

pub(super) const TABLES: [(char, Table); 4] = [
    ('d', Table::DiscreteInputs),
    ('i', Table::InputRegisters),
    ('c', Table::Coils),
    ('h', Table::HoldingRegisters),
];

/// `17` or `0x11`.
pub(crate) fn number<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let text = text.to_ascii_lowercase();
    let (digits, radix) = text.strip_prefix("0x").map_or((&*text, 10), |hex| (hex, 16));
    u64::from_str_radix(digits, radix).ok()?.try_into().ok()
}

/// `h16` or `c0-3`.
pub(super) fn span(text: &str) -> Option<(Table, RangeInclusive<u16>)> {
    let text = text.to_ascii_lowercase();
    let (table, range) =
        TABLES.into_iter().find_map(|(letter, table)| Some((table, text.strip_prefix(letter)?)))?;
    let (first, last) = range.split_once('-').unwrap_or((range, range));
    Some((table, number(first)?..=number(last)?))
}

pub(super) fn holds_bits(table: Table) -> bool {
    matches!(table, Table::Coils | Table::DiscreteInputs)
}
