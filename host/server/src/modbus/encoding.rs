//! Numbers as registers: their type, byte order and scaling.

use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Type {
    #[default]
    U16,
    I16,
    U32,
    I32,
    F32,
    F64,
}

/// How it departs from big-endian.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Order {
    words_reversed: bool,
    bytes_swapped: bool,
}

/// A channel's value is the number in the registers × `scale` + `offset`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Encoding {
    number: Type,
    order: Order,
    scale: f64,
    offset: f64,
}

const TYPES: [(&str, Type); 6] = [
    ("u16", Type::U16),
    ("i16", Type::I16),
    ("u32", Type::U32),
    ("i32", Type::I32),
    ("f32", Type::F32),
    ("f64", Type::F64),
];

const ORDERS: [(&str, Order); 4] = [
    ("abcd", Order { words_reversed: false, bytes_swapped: false }),
    ("cdab", Order { words_reversed: true, bytes_swapped: false }),
    ("badc", Order { words_reversed: false, bytes_swapped: true }),
    ("dcba", Order { words_reversed: true, bytes_swapped: true }),
];

impl Default for Encoding {
    fn default() -> Self {
        Self { number: Type::default(), order: Order::default(), scale: 1.0, offset: 0.0 }
    }
}

impl Encoding {
    pub(super) fn parse(table: &Section) -> Result<Self, Problem> {
        let scale = table.optional("scale", |field| {
            let scale = Some(field.number()?).filter(|scale| scale.is_normal());
            scale.ok_or_else(|| field.expected("a number other than 0", "0.1"))
        })?;
        Ok(Self {
            number: table.optional("type", |field| field.choice(&TYPES))?.unwrap_or_default(),
            order: table.optional("order", |field| field.choice(&ORDERS))?.unwrap_or_default(),
            scale: scale.unwrap_or(1.0),
            offset: table.optional("offset", Field::number)?.unwrap_or(0.0),
        })
    }

    /// How many addresses it takes.
    pub(super) fn width(&self) -> usize {
        match self.number {
            Type::U16 | Type::I16 => 1,
            Type::U32 | Type::I32 | Type::F32 => 2,
            Type::F64 => 4,
        }
    }

    /// The registers, and whether they could hold the value. If not, they are at the type's limit.
    pub(super) fn encode(&self, value: f64) -> (Vec<u16>, bool) {
        let exact = (value - self.offset) / self.scale;
        let (raw, min, max) = match self.number {
            Type::U16 => (exact.round(), 0.0, u16::MAX.into()),
            Type::I16 => (exact.round(), i16::MIN.into(), i16::MAX.into()),
            Type::U32 => (exact.round(), 0.0, u32::MAX.into()),
            Type::I32 => (exact.round(), i32::MIN.into(), i32::MAX.into()),
            Type::F32 => (exact, f32::MIN.into(), f32::MAX.into()),
            Type::F64 => (exact, f64::MIN, f64::MAX),
        };
        let held = raw.clamp(min, max);
        let bits = match self.number {
            Type::F32 => (held as f32).to_bits().into(),
            Type::F64 => held.to_bits(),
            _ => held as i64 as u64,
        };
        let words = (0..self.width()).rev().map(|word| (bits >> (16 * word)) as u16);
        (self.rearrange(words.collect()), held == raw)
    }

    /// `words` has [`Self::width`] registers. The result may be infinite or NaN.
    pub(super) fn decode(&self, words: &[u16]) -> f64 {
        let words = self.rearrange(words.into());
        let bits = words.iter().fold(0, |bits, word| bits << 16 | u64::from(*word));
        let raw = match self.number {
            Type::U16 | Type::U32 => bits as f64,
            Type::I16 => (bits as i16).into(),
            Type::I32 => (bits as i32).into(),
            // By way of its shortest decimal, so that the client's 0.1 is not 0.10000000149.
            Type::F32 => f32::from_bits(bits as u32).to_string().parse().unwrap_or(f64::NAN),
            Type::F64 => f64::from_bits(bits),
        };
        if (self.scale, self.offset) == (1.0, 0.0) {
            return raw;
        }
        // Likewise 3 × 0.1, which would otherwise be past the end of a range up to 0.3.
        format!("{:.12e}", raw * self.scale + self.offset).parse().unwrap_or(f64::NAN)
    }

    /// To or from big-endian.
    fn rearrange(&self, mut words: Vec<u16>) -> Vec<u16> {
        if self.order.words_reversed {
            words.reverse();
        }
        if self.order.bytes_swapped {
            words.iter_mut().for_each(|word| *word = word.swap_bytes());
        }
        words
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_order_lays_out_a_float_its_own_way() {
        let layouts = [[0x42f6, 0xe979], [0xe979, 0x42f6], [0xf642, 0x79e9], [0x79e9, 0xf642]];
        for ((name, order), words) in ORDERS.into_iter().zip(layouts) {
            let encoding = Encoding { number: Type::F32, order, ..Encoding::default() };
            assert_eq!(encoding.encode(123.456), (words.into(), true), "{name}");
            assert_eq!(encoding.decode(&words), 123.456, "{name}");
        }
    }

    #[test]
    fn a_value_that_its_type_cannot_hold_is_marked() {
        let tenths = |number| Encoding { number, scale: 0.1, ..Encoding::default() };
        assert_eq!(tenths(Type::I16).encode(-0.3), (vec![0xfffd], true));
        assert_eq!(tenths(Type::I16).decode(&[0xfffd]), -0.3);
        assert_eq!(tenths(Type::I32).decode(&[0xffff, 0xfffd]), -0.3);
        assert_eq!(tenths(Type::U16).encode(-0.3), (vec![0], false));
        assert_eq!(tenths(Type::U16).encode(6553.6), (vec![0xffff], false));
        assert_eq!(tenths(Type::U32).encode(6553.6), (vec![1, 0], true));
        assert!(!tenths(Type::F32).encode(1e38).1 && !tenths(Type::F64).encode(f64::MAX).1);
    }
}
