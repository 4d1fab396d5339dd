//! Text in registers. No channel holds text, so a command reads it.

use std::collections::BTreeMap;

use dinrail_sdk::{Error, Problems, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::address::{Address, Span};
use crate::codec::Order;
use crate::link::Link;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Text {
    /// Its name in the command's answer.
    pub name: String,
    /// Its first register: "h16" or "i0x10".
    pub at: Address,
    /// How many registers it takes, at two bytes each.
    #[schemars(range(min = 1))]
    pub registers: u16,
    /// "badc" if the low byte of each register comes first.
    #[serde(default)]
    pub order: Order,
}

impl Text {
    pub(crate) fn span(&self) -> Option<Span> {
        Span::new(self.at, self.registers.into())
    }

    fn read(&self, link: &mut Link, max_registers: u16) -> Result<String> {
        let addresses: Vec<_> = self.span().into_iter().flat_map(Span::addresses).collect();
        let mut words = Vec::new();
        for part in addresses.chunks(max_registers.into()) {
            let span = Span { first: part[0], last: part[part.len() - 1].number };
            words.extend(link.read(span)?.map_err(|refusal| Error::Device(refusal.reason))?);
        }
        if matches!(self.order, Order::Cdab | Order::Dcba) {
            words.reverse();
        }
        let bytes = words.into_iter().flat_map(|word| self.order.word(word).to_be_bytes());
        let text = String::from_utf8(bytes.take_while(|byte| *byte != 0).collect())
            .unwrap_or_else(|latin| latin.into_bytes().into_iter().map(char::from).collect());
        Ok(text.trim().into())
    }
}

pub fn validate(texts: &[Text], problems: &mut Problems) {
    for (index, text) in texts.iter().enumerate() {
        problems.check_name(format!("/strings/{index}/name"), &text.name);
        if text.at.table.holds_bits() {
            problems.add(format!("/strings/{index}/at"), "text is in registers: use h or i");
        } else if text.span().is_none() {
            let message = "`registers` is 1 or more, and must not run past address 65535";
            problems.add(format!("/strings/{index}/registers"), message);
        }
    }
}

pub fn read(
    texts: &[Text],
    link: &mut Link,
    max_registers: u16,
) -> Result<BTreeMap<String, String>> {
    texts.iter().map(|text| Ok((text.name.clone(), text.read(link, max_registers)?))).collect()
}
