//! The `modbus` provider's addresses and values read back as they were written.
#![no_main]

use dinrail_provider_modbus::address::Address;
use dinrail_provider_modbus::codec::{Codec, Order, Type};

const TYPES: [Type; 6] = [Type::U16, Type::I16, Type::U32, Type::I32, Type::F32, Type::F64];
const ORDERS: [Order; 4] = [Order::Abcd, Order::Cdab, Order::Badc, Order::Dcba];

libfuzzer_sys::fuzz_target!(|input: (u8, u8, [u16; 4], [f64; 3], &str)| {
    let (kind, order, words, [scale, offset, value], text) = input;
    match text.parse::<Address>() {
        Ok(address) => assert_eq!(address.to_string().parse(), Ok(address)),
        Err(error) => assert!(error.to_string().contains(text)),
    }

    let kind = TYPES[usize::from(kind) % TYPES.len()];
    let order = ORDERS[usize::from(order) % ORDERS.len()];
    let plain = Codec { kind, order, scale: 1.0, offset: 0.0 };
    let held = plain.decode(&words).unwrap();
    if held.is_finite() {
        assert_eq!(plain.decode(&plain.encode(held).unwrap()), Some(held));
    }
    // However absurd the scaling, a device is never sent an infinity or a NaN.
    if let Some(sent) = (Codec { scale, offset, ..plain }).encode(value) {
        assert!(plain.decode(&sent).unwrap().is_finite());
    }
});
