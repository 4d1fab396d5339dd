//! A request to one module, read as strictly as the services read it.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use serde_json::{Value as Json, json};

use crate::Point;
use crate::http::Request;

/// A status and a message.
pub(super) struct Refusal(pub u16, pub Cow<'static, str>);

pub(super) type Answer = Result<Json, Refusal>;

pub(super) const NOT_FOUND: Refusal = Refusal::new(404, "Not Found");
pub(super) const INVALID: Refusal = Refusal::new(400, "Parameter validation failed");
const UNPROCESSABLE: Refusal = Refusal::new(422, "Unprocessable Entity");

impl Refusal {
    pub(super) const fn new(status: u16, message: &'static str) -> Self {
        Self(status, Cow::Borrowed(message))
    }
}

pub(super) fn done() -> Answer {
    Ok(json!({ "status": "success" }))
}

pub(super) struct Call<'a> {
    pub request: &'a Request,
    /// What follows the slot.
    pub route: &'a str,
}

impl Call<'_> {
    pub(super) fn target(&self) -> (&str, &str) {
        (&self.request.method, self.route)
    }

    fn body(&self) -> Answer {
        serde_json::from_slice(&self.request.body).map_err(|_| Refusal::new(400, "Bad Request"))
    }

    /// The body must have exactly so many fields.
    pub(super) fn fields(&self, count: usize) -> Result<(), Refusal> {
        let fits = self.body()?.as_object().is_some_and(|fields| fields.len() == count);
        fits.then_some(()).ok_or(UNPROCESSABLE)
    }

    pub(super) fn field<T: serde::de::DeserializeOwned>(&self, key: &str) -> Result<T, Refusal> {
        T::deserialize(&self.body()?[key]).map_err(|_| UNPROCESSABLE)
    }

    /// Which of `words` a field is.
    pub(super) fn choice(
        &self,
        key: &str,
        words: &[&'static str],
    ) -> Result<&'static str, Refusal> {
        let given: String = self.field(key)?;
        words.iter().copied().find(|word| *word == given).ok_or(INVALID)
    }

    pub(super) fn word(&self, key: &str, word: &'static str) -> Result<(), Refusal> {
        self.choice(key, &[word]).map(drop)
    }

    /// A number, refused as the mainboard and the power module do it.
    pub(super) fn within(&self, key: &str, range: RangeInclusive<u32>) -> Result<u32, Refusal> {
        let number = Some(self.field(key)?).filter(|number| range.contains(number));
        number.ok_or_else(|| Refusal(422, format!("{key} out of range").into()))
    }
}

/// The numbers of a reply that the plant sets, each a point under its own key.
pub(super) struct Sensors(pub Vec<(&'static str, Json)>);

impl Sensors {
    pub(super) fn reply(&self, route: &str) -> Answer {
        self.0.iter().find(|(own, _)| *own == route).map(|it| it.1.clone()).ok_or(NOT_FOUND)
    }

    pub(super) fn points(&self) -> impl Iterator<Item = Point> {
        let fields = self.0.iter().filter_map(|(_, reply)| reply.as_object()).flatten();
        fields.map(|(key, number)| Point::input(key, number.as_f64().unwrap_or_default()))
    }

    pub(super) fn set(&mut self, key: &str, value: &crate::Value) -> Result<(), String> {
        for number in self.0.iter_mut().filter_map(|(_, reply)| reply.get_mut(key)) {
            *number = match number.is_f64() {
                true => ((value.number() * 1000.0).round() / 1000.0).into(),
                false => value.whole::<u32>()?.into(),
            };
        }
        Ok(())
    }
}
