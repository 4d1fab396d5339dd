//! What vendors call tables, types, byte orders and access rights.

use clap::ValueEnum;

use super::columns::folded;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Table {
    /// Holding registers: 4x, read with function 3
    Holding,
    /// Input registers: 3x, function 4
    Input,
    /// Coils: 0x, function 1
    Coil,
    /// Discrete inputs: 1x, function 2
    Discrete,
}

impl Table {
    /// By the first digit of a reference such as 40001.
    pub fn of_reference(digit: u32) -> Option<Self> {
        [Some(Self::Coil), Some(Self::Discrete), None, Some(Self::Input), Some(Self::Holding)]
            .get(digit as usize)
            .copied()?
    }

    pub fn letter(self) -> char {
        match self {
            Self::Holding => 'h',
            Self::Input => 'i',
            Self::Coil => 'c',
            Self::Discrete => 'd',
        }
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }
}

fn look_up<T: Copy>(list: &[(T, &str)], key: &str) -> Option<T> {
    list.iter().find(|(_, words)| words.split(' ').any(|word| word == key)).map(|(it, _)| *it)
}

/// A bare 3 or 4 is none: as a function code it means one table, and as a prefix the other.
pub fn table(text: &str) -> Option<Table> {
    let tables = [
        (Table::Holding, "holding holdingregister holdingreg hr h 4x 4xxxx"),
        (Table::Input, "input inputregister inputreg ir i 3x 3xxxx"),
        (Table::Coil, "coil coilstatu co c 0x 0xxxx"),
        (Table::Discrete, "discrete discreteinput inputstatu di d 1x 1xxxx"),
    ];
    let key = folded(text.split('(').next().unwrap_or_default());
    let key = key.trim_start_matches("read").trim_end_matches('s');
    look_up(&tables, key).or_else(|| function(text).filter(|_| key.starts_with("fc")))
}

/// From codes such as `3`, `FC04`, `0x03`, `03H` or `3/6/16`.
pub fn function(text: &str) -> Option<Table> {
    let text = text.to_lowercase().replace("fc", " ");
    let words = text.trim_end_matches(".0").split(|it: char| !it.is_ascii_alphanumeric());
    let codes: Vec<_> = words.filter_map(super::address::number).collect();
    let tables = [
        (Table::Holding, &[3][..]),
        (Table::Input, &[4]),
        (Table::Coil, &[1]),
        (Table::Discrete, &[2]),
        (Table::Holding, &[6, 16, 23]),
        (Table::Coil, &[5, 15]),
    ];
    tables.into_iter().find(|(_, its)| its.iter().any(|it| codes.contains(it))).map(|it| it.0)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Write,
    Both,
}

pub fn access(text: &str) -> Option<Access> {
    let rights = [
        (Access::Read, "r ro read readonly lesen"),
        (Access::Write, "w wo write writeonly schreiben"),
        (Access::Both, "rw wr readwrite readandwrite lesenschreiben"),
    ];
    look_up(&rights, &folded(text))
}

/// "Little-endian" is none: to some it means `cdab`, and to others `dcba`.
pub fn order(text: &str) -> Option<&'static str> {
    let orders = [
        ("abcd", "abcd ab abcdefgh big bigendian be msw mswfirst highwordfirst hilo"),
        ("cdab", "cdab ghefcdab wordswap wordswapped lsw lswfirst lowwordfirst lohi"),
        ("badc", "badc ba badcfehg byteswap byteswapped"),
        ("dcba", "dcba hgfedcba"),
    ];
    look_up(&orders, &folded(text))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Bool,

    Text,
    /// The provider's prefix for it, and its bits if its name says.
    Number(&'static str, Option<u32>),
}

pub fn is_type(text: &str) -> bool {
    kind(text).is_some()
}

pub fn kind(text: &str) -> Option<Type> {
    let sized = [
        (Type::Bool, "bool boolean bit binary digital coil flag"),
        (Type::Number("u", Some(8)), "byte usint uchar"),
        (Type::Number("i", Some(8)), "sint"),
        (Type::Number("u", Some(16)), "word uword ushort unsignedshort"),
        (Type::Number("i", Some(16)), "short sword signedshort signedword sunssf"),
        (Type::Number("u", Some(32)), "dword udword udint ulong unsignedlong doubleword"),
        (Type::Number("i", Some(32)), "dint sdword long signedlong"),
        (Type::Number("u", Some(64)), "qword lword ulint"),
        (Type::Number("i", Some(64)), "lint"),
        (Type::Number("f", Some(32)), "single singlefloat floatsingle"),
        (Type::Number("f", Some(64)), "double lreal doublefloat floatdouble"),
    ];
    let families = [
        ("u", "u ui uint intu unsigned unsignedint unsignedinteger word enum bitfield bitmap acc"),
        ("i", "i s int sint ints integer signed signedint signedinteger"),
        ("f", "f fp float real floatingpoint"),
        ("sm", "sm signmagnitude"),
        ("bcd", "bcd"),
        ("text", "string str ascii text char utf"),
    ];
    let key = folded(text);
    let key = match key.replace("ieee754", "").replace("ieee", "") {
        rest if rest != key && !rest.contains(['f', 'r', 'd', 'g']) => format!("float{rest}"),
        rest => rest,
    };
    if let Some(found) = look_up(&sized, &key) {
        return Some(found);
    }
    // The width can come anywhere: `uint16_t`, `INT32U`, `16-bit signed`.
    let (before, rest) =
        key.split_at(key.find(|it: char| it.is_ascii_digit()).unwrap_or(key.len()));
    let after = rest.trim_start_matches(|it: char| it.is_ascii_digit());
    let width = rest[..rest.len() - after.len()].parse().ok();
    let after = ["bits", "bit", "t"].iter().find_map(|it| after.strip_prefix(it)).unwrap_or(after);
    match look_up(&families, &format!("{before}{after}"))? {
        "text" => Some(Type::Text),
        family => {
            let is_known = width.is_none_or(|bits| [8, 16, 32, 48, 64].contains(&bits));
            is_known.then_some(Type::Number(family, width))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn types_are_known_by_their_usual_names() {
        for (family, bits, names) in [
            ("u", Some(16), "UINT16|U16|uint16_t|WORD|Unsigned 16|16-bit unsigned integer|INT16U"),
            ("i", Some(32), "S32|int32|DINT|Signed 32 bit|long"),
            ("f", Some(32), "float32|F32|32-bit IEEE 754 float|IEEE 754 single|IEEE754 (32 bit)"),
            ("f", None, "IEEE 754|Float|REAL|IEEE-754 floating point"),
            ("f", Some(64), "double|IEEE 754 double|FLOAT64"),
            ("u", Some(64), "U64|acc64"),
        ] {
            for name in names.split('|') {
                assert_eq!(kind(name), Some(Type::Number(family, bits)), "{name}");
            }
        }
        for name in ["16 bit", "int12", "uint16[4]", "datetime", "float swapped", ""] {
            assert_eq!(kind(name), None, "{name}");
        }
    }
}
