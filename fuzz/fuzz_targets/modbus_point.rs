//! The `modbus` provider's addresses and values read back as they were written.
#![no_main]

use dinrail_provider_modbus::address::Address;
use dinrail_provider_modbus::codec::{Codec, Order, Type};
use dinrail_provider_modbus::scaling::Scaling;

const ORDERS: [Order; 4] = [Order::Abcd, Order::Cdab, Order::Badc, Order::Dcba];

libfuzzer_sys::fuzz_target!(|input: ([u8; 4], [u16; 5], [f64; 3], &str)| {
    let ([kind, order, lowest, highest], [factor, words @ ..], [scale, offset, value], text) =
        input;
    match text.parse::<Address>() {
        Ok(address) => assert_eq!(address.to_string().parse(), Ok(address)),
        Err(error) => assert!(error.to_string().contains(text)),
    }

    let kind = Type::ALL[usize::from(kind) % Type::ALL.len()];
    let whole = Codec::new(kind, ORDERS[usize::from(order) % ORDERS.len()]);
    let codec = whole.field(lowest, highest).unwrap_or(whole);
    if let Some(held) = codec.decode(&words).ok().filter(|held| held.number.is_finite()) {
        match codec.encode(held.number) {
            Ok(sent) => {
                let read = codec.decode(&sent).unwrap();
                assert_eq!((read.number, read.whole), (held.number, held.whole));
            }
            Err(_) => assert!(held.whole.unwrap().abs() >= 1 << 53),
        }
    }
    // However absurd the scaling, a device is sent only a finite number, and only in the point's bits.
    let scaling = Scaling::linear(scale, offset);
    if let Ok(sent) = codec.encode(scaling.with_factor(factor).unwrap_or(scaling).raw(value)) {
        assert!(codec.decode(&sent).unwrap().number.is_finite());
        assert!(sent.iter().zip(codec.mask()).all(|(word, own)| word & !own == 0));
    }
});
