use proptest::prelude::*;
use proptest::sample::select;

use crate::codec::{Codec, Order, Type, Words};
use crate::scaling::Scaling;

const ORDERS: [Order; 4] = [Order::Abcd, Order::Cdab, Order::Badc, Order::Dcba];
const INTEGERS: [(Type, f64, f64); 4] = [
    (Type::U16, 0.0, 65535.0),
    (Type::I16, -32768.0, 32767.0),
    (Type::U32, 0.0, 4294967295.0),
    (Type::I32, -2147483648.0, 2147483647.0),
];

/// The registers in each of `ORDERS`, from Python's `struct`.
const WORKED: [(Type, f64, [&str; 4]); 6] = [
    (Type::U16, 4660.0, ["1234", "1234", "3412", "3412"]),
    (Type::I16, -2.0, ["fffe", "fffe", "feff", "feff"]),
    (Type::U32, 2309737967.0, ["89ab cdef", "cdef 89ab", "ab89 efcd", "efcd ab89"]),
    (Type::I32, -123456789.0, ["f8a4 32eb", "32eb f8a4", "a4f8 eb32", "eb32 a4f8"]),
    (Type::F32, -1234.5625, ["c49a 5200", "5200 c49a", "9ac4 0052", "0052 9ac4"]),
    (
        Type::F64,
        123.456,
        [
            "405e dd2f 1a9f be77",
            "be77 1a9f dd2f 405e",
            "5e40 2fdd 9f1a 77be",
            "77be 9f1a 2fdd 5e40",
        ],
    ),
];

fn decode(codec: Codec, words: &[u16]) -> Option<f64> {
    codec.decode(words).ok().map(|raw| raw.number)
}

#[test]
fn worked_examples_hold_both_ways() {
    for (kind, value, registers) in WORKED {
        for (order, registers) in ORDERS.into_iter().zip(registers) {
            let words: Vec<_> =
                registers.split(' ').map(|word| u16::from_str_radix(word, 16).unwrap()).collect();
            let codec = Codec::new(kind, order);
            assert_eq!(decode(codec, &words), Some(value), "{codec:?}");
            assert_eq!(codec.encode(value).unwrap()[..words.len()], words, "{codec:?}");
            assert_eq!(decode(codec, &words[1..]), None);
        }
    }
}

#[test]
fn values_round_and_saturate() {
    for (kind, scale, value, expected) in [
        (Type::U16, 0.1, 0.3, [3, 0]),
        (Type::U16, 1.0, 2.5, [3, 0]),
        (Type::I16, 1.0, -2.5, [0xfffd, 0]),
        (Type::U16, 1.0, -1.0, [0, 0]),
        (Type::U16, 0.1, 6553.6, [0xffff, 0]),
        (Type::I32, 1.0, f64::NEG_INFINITY, [0x8000, 0]),
        (Type::F32, 1.0, 1e300, [0x7f7f, 0xffff]),
        (Type::F32, -1.0, 0.0, [0, 0]),
        (Type::F16, 1.0, -1e9, [0xfbff, 0]),
        (Type::I8, 1.0, -300.0, [0x80, 0]),
        (Type::Sm16, 1.0, -4e4, [0xffff, 0]),
        (Type::Sm16, 1.0, -0.2, [0, 0]),
        (Type::Bcd16, 1.0, 1e4, [0x9999, 0]),
    ] {
        let codec = Codec::new(kind, Order::Abcd);
        let raw = Scaling::linear(scale, 0.0).raw(value);
        assert_eq!(codec.encode(raw).unwrap()[..2], expected, "{value} as {codec:?}");
        assert!(codec.encode(f64::NAN).is_err());
    }
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn scaled_integers_write_back_as_they_were_read(
        (kind, ..) in select(&INTEGERS),
        order in select(&ORDERS),
        scale in prop_oneof![-100.0..-0.001, 0.001..100.0],
        offset in -1e4..1e4,
        words: [u16; 2],
    ) {
        let (codec, words) = (Codec::new(kind, order), &words[..kind.registers()]);
        let scaling = Scaling::linear(scale, offset);
        let value = scaling.value(decode(codec, words).unwrap());
        prop_assert_eq!(&codec.encode(scaling.raw(value)).unwrap()[..words.len()], words);
    }

    #[test]
    fn any_field_writes_back_exactly_or_not_at_all(
        kind in select(&Type::ALL),
        order in select(&ORDERS),
        bits in [0..64_u8, 0..64],
        words: Words,
    ) {
        let whole = Codec::new(kind, order);
        let codec = whole.field(bits[0], bits[1]).unwrap_or(whole);
        let Some(raw) = codec.decode(&words).ok().filter(|raw| raw.number.is_normal()) else {
            return Ok(());
        };
        let own: Words = std::array::from_fn(|index| words[index] & codec.mask()[index]);
        let is_exact = raw.whole.is_none_or(|whole| whole.abs() < 1 << 53);
        prop_assert_eq!(codec.encode(raw.number).ok(), is_exact.then_some(own));
    }

    #[test]
    fn an_integer_reads_back_as_the_nearest_in_range(
        (kind, min, max) in select(&INTEGERS),
        order in select(&ORDERS),
        value in prop_oneof![-7e4..7e4_f64, -5e9..5e9_f64],
    ) {
        let codec = Codec::new(kind, order);
        let read = decode(codec, &codec.encode(value).unwrap()).unwrap();
        prop_assert!((read - value.clamp(min, max)).abs() <= 0.5);
    }

    #[test]
    fn floats_read_back_exactly(order in select(&ORDERS), single: f32, double: f64) {
        for (kind, value) in [(Type::F32, single.into()), (Type::F64, double)] {
            let codec = Codec::new(kind, order);
            prop_assert_eq!(decode(codec, &codec.encode(value).unwrap()), Some(value));
        }
    }
}
