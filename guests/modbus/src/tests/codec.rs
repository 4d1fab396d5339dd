use proptest::prelude::*;
use proptest::sample::select;

use crate::codec::{Codec, Order, Type};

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

fn plain(kind: Type, order: Order) -> Codec {
    Codec { kind, order, scale: 1.0, offset: 0.0 }
}

#[test]
fn worked_examples_hold_both_ways() {
    for (kind, value, registers) in WORKED {
        for (order, registers) in ORDERS.into_iter().zip(registers) {
            let words: Vec<_> =
                registers.split(' ').map(|word| u16::from_str_radix(word, 16).unwrap()).collect();
            let codec = plain(kind, order);
            assert_eq!(codec.decode(&words), Some(value), "{codec:?}");
            assert_eq!(codec.encode(value).unwrap()[..words.len()], words, "{codec:?}");
            assert_eq!(codec.decode(&words[1..]), None);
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
    ] {
        let codec = Codec { scale, ..plain(kind, Order::Abcd) };
        assert_eq!(codec.encode(value).unwrap()[..2], expected, "{value} as {codec:?}");
        assert_eq!(codec.encode(f64::NAN), None);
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
        let (codec, words) = (Codec { kind, order, scale, offset }, &words[..kind.registers()]);
        prop_assert_eq!(&codec.encode(codec.decode(words).unwrap()).unwrap()[..words.len()], words);
    }

    #[test]
    fn an_integer_reads_back_as_the_nearest_in_range(
        (kind, min, max) in select(&INTEGERS),
        order in select(&ORDERS),
        value in prop_oneof![-7e4..7e4_f64, -5e9..5e9_f64],
    ) {
        let codec = plain(kind, order);
        let read = codec.decode(&codec.encode(value).unwrap()).unwrap();
        prop_assert!((read - value.clamp(min, max)).abs() <= 0.5);
    }

    #[test]
    fn floats_read_back_exactly(order in select(&ORDERS), single: f32, double: f64) {
        for (kind, value) in [(Type::F32, single.into()), (Type::F64, double)] {
            let codec = plain(kind, order);
            prop_assert_eq!(codec.decode(&codec.encode(value).unwrap()), Some(value));
        }
    }
}
