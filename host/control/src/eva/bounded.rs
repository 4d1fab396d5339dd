//! Measures a document before it is built. A few YAML aliases can stand for gigabytes, and a byte of
//! MessagePack for a hundred.

use std::cell::Cell;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};

const MOST_VALUES: usize = 200_000;
/// Text counts as one value more for each so many bytes.
const VALUE_BYTES: usize = 64;

/// Fails if `document`, which is written in so many `bytes`, has too many values to be held.
pub fn check_size<'de, D: Deserializer<'de>>(document: D, bytes: usize) -> Result<(), D::Error> {
    let room = Cell::new(MOST_VALUES + bytes / VALUE_BYTES);
    Room(&room).deserialize(document)
}

/// How many more values there may be.
#[derive(Clone, Copy)]
struct Room<'a>(&'a Cell<usize>);

impl Room<'_> {
    fn spend<E: Error>(self, values: usize) -> Result<(), E> {
        match self.0.get().checked_sub(values) {
            Some(left) => {
                self.0.set(left);
                Ok(())
            }
            None => Err(E::custom(format!("it has over {MOST_VALUES} values"))),
        }
    }
}

impl<'de> DeserializeSeed<'de> for Room<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, value: D) -> Result<(), D::Error> {
        self.spend::<D::Error>(1)?;
        value.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Room<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON has too")
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_none<E: Error>(self) -> Result<(), E> {
        Ok(())
    }

    fn visit_bool<E: Error>(self, _: bool) -> Result<(), E> {
        Ok(())
    }

    fn visit_i64<E: Error>(self, _: i64) -> Result<(), E> {
        Ok(())
    }

    fn visit_u64<E: Error>(self, _: u64) -> Result<(), E> {
        Ok(())
    }

    fn visit_f64<E: Error>(self, _: f64) -> Result<(), E> {
        Ok(())
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<(), E> {
        self.spend(text.len() / VALUE_BYTES)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while list.next_element_seed(self)?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<(), A::Error> {
        while table.next_entry_seed(self, self)?.is_some() {}
        Ok(())
    }
}
