//! Measures a document before it is built. A few YAML aliases can stand for gigabytes, a byte of
//! MessagePack for a hundred, and whatever walks a value, if only to drop it, recurses to its depth.

use std::cell::Cell;
use std::fmt;

use serde::de::{
    DeserializeOwned, DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor,
};
use serde_json::Value as Json;

use super::{DEPTH, ENTRIES, PATH_BYTES, VALUES};

/// A value counts as one more for each so many bytes of its text, and of the keys that lead to it:
/// a site file repeats those in its headers, and its reader for each value.
const VALUE_BYTES: usize = 64;

/// Fails if `document`, which is written in so many `bytes`, is too deep or too large to be held.
pub fn check_size<'de, D: Deserializer<'de>>(document: D, bytes: usize) -> Result<(), D::Error> {
    let left = Cell::new(VALUES + bytes / VALUE_BYTES);
    Position { left: &left, depth: 0, path_bytes: 0 }.deserialize(document).map(drop)
}

/// Reads JSON that is within the limits.
pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> serde_json::Result<T> {
    check_size(&mut serde_json::Deserializer::from_slice(bytes), bytes.len())?;
    serde_json::from_slice(bytes)
}

/// Fails if `value` would be too deep or too large in the tables that `path` leads through.
pub(crate) fn check_value(path: &[&str], value: &Json) -> serde_json::Result<()> {
    let left = Cell::new(VALUES + super::SITE_BYTES / VALUE_BYTES);
    let top = Position { left: &left, depth: 0, path_bytes: 0 };
    let end = path.iter().try_fold(top, |at, key| at.inside::<serde_json::Error>(key.len()))?;
    end.deserialize(value).map(drop)
}

/// Where in a document a value stands. Visiting the value gives the length of its text.
#[derive(Clone, Copy)]
struct Position<'a> {
    /// How many more values the document may have.
    left: &'a Cell<usize>,
    depth: usize,
    path_bytes: usize,
}

impl Position<'_> {
    fn spend<E: Error>(self, values: usize) -> Result<(), E> {
        let left = self.left.get().checked_sub(values);
        let too_many = || E::custom(format!("it has over {VALUES} values"));
        left.map(|left| self.left.set(left)).ok_or_else(too_many)
    }

    /// That of an entry of the list or table which stands here.
    fn inside<E: Error>(self, key_bytes: usize) -> Result<Self, E> {
        let (depth, path_bytes) = (self.depth + 1, self.path_bytes + key_bytes);
        if depth > DEPTH {
            Err(E::custom(format!("it is nested over {DEPTH} levels deep")))
        } else if path_bytes > PATH_BYTES {
            Err(E::custom(format!("the keys that lead to a value have over {PATH_BYTES} bytes")))
        } else {
            Ok(Self { depth, path_bytes, ..self })
        }
    }
}

/// An element of the list, or a key of the table, at this position. An empty one has no depth.
struct Entry<'a>(Position<'a>);

impl<'de> DeserializeSeed<'de> for Entry<'_> {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, value: D) -> Result<usize, D::Error> {
        self.0.inside::<D::Error>(0)?.deserialize(value)
    }
}

impl<'de> DeserializeSeed<'de> for Position<'_> {
    type Value = usize;

    fn deserialize<D: Deserializer<'de>>(self, value: D) -> Result<usize, D::Error> {
        self.spend::<D::Error>(1 + self.path_bytes / VALUE_BYTES)?;
        value.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Position<'_> {
    type Value = usize;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a value that JSON has too")
    }

    fn visit_unit<E: Error>(self) -> Result<usize, E> {
        Ok(0)
    }

    fn visit_none<E: Error>(self) -> Result<usize, E> {
        Ok(0)
    }

    fn visit_bool<E: Error>(self, _: bool) -> Result<usize, E> {
        Ok(0)
    }

    fn visit_i64<E: Error>(self, _: i64) -> Result<usize, E> {
        Ok(0)
    }

    fn visit_u64<E: Error>(self, _: u64) -> Result<usize, E> {
        Ok(0)
    }

    fn visit_f64<E: Error>(self, _: f64) -> Result<usize, E> {
        Ok(0)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<usize, E> {
        self.spend(text.len() / VALUE_BYTES).map(|()| text.len())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<usize, A::Error> {
        for _ in 0..=ENTRIES {
            if list.next_element_seed(Entry(self))?.is_none() {
                return Ok(0);
            }
        }
        Err(Error::custom(format!("a list has over {ENTRIES} entries")))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut table: A) -> Result<usize, A::Error> {
        for _ in 0..=ENTRIES {
            let Some(key_bytes) = table.next_key_seed(Entry(self))? else { return Ok(0) };
            table.next_value_seed(self.inside::<A::Error>(key_bytes)?)?;
        }
        Err(Error::custom(format!("a table has over {ENTRIES} entries")))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_limit_is_reached_but_not_passed() {
        type Shape = fn(usize) -> Json;
        let shapes: [(usize, Shape); 5] = [
            (DEPTH, |depth| (0..depth).fold(json!(1), |inner, _| json!([inner]))),
            (DEPTH, |depth| (0..depth).fold(json!(1), |inner, _| json!({ "a": inner }))),
            (PATH_BYTES, |bytes| json!({ "a": [{ "b".repeat(bytes - 1): 1 }] })),
            (ENTRIES, |count| (0..count).collect()),
            (ENTRIES, |count| (0..count).map(|key| (key.to_string(), 1)).collect()),
        ];
        for (limit, shape) in shapes {
            let read = |size| from_json::<Json>(shape(size).to_string().as_bytes());
            assert_eq!(read(limit).unwrap(), shape(limit));
            assert!(read(limit + 1).unwrap_err().to_string().contains(&format!("over {limit} ")));
        }
    }
}
