use proptest::prelude::*;

use crate::address::{Address, Table};

#[test]
fn malformed_addresses_are_refused() {
    for text in [
        "", "h", "x1", "h-1", "h+1", "h65536", "h0x", "h0x10000", "h1f", " h1", "h1-2", "é1",
        "40000",
    ] {
        assert!(text.parse::<Address>().is_err(), "{text}");
    }
}

#[test]
fn a_manual_s_numbering_is_translated_in_the_error() {
    for (text, address) in
        [("40001", "h0"), ("30011", "i10"), ("10002", "d1"), ("00001", "c0"), ("465536", "h65535")]
    {
        let message = text.parse::<Address>().unwrap_err().to_string();
        assert!(message.ends_with(&format!("a manual's {text} is \"{address}\"")), "{message}");
    }
}

proptest! {
    #![proptest_config(super::seeded())]

    #[test]
    fn every_spelling_names_the_same_address(table in 0..4_usize, number: u16) {
        let (letter, address) = (["c", "d", "h", "i"][table], Address { table: Table::ALL[table], number });
        prop_assert_eq!(address.to_string(), format!("{letter}{number}"));
        for text in [format!("{letter}{number}"), format!("{letter}{number:#x}"), format!("{letter}0x{number:04x}")] {
            prop_assert_eq!(text.parse(), Ok(address));
            prop_assert_eq!(text.to_uppercase().parse(), Ok(address));
        }
    }

    #[test]
    fn any_text_is_parsed_or_explained(text in "[cdhi0-4é]?(0x)?[0-9a-f+é-]{0,6}") {
        match text.parse::<Address>() {
            Ok(address) => prop_assert_eq!(address.to_string().parse(), Ok(address)),
            Err(error) => prop_assert!(error.to_string().contains(&text)),
        }
    }
}
