//! Looks at a plugin's writes one address at a time: to record them, or to keep them from outputs
//! that nobody has set.
//!
//! The plugin interface hands over every output at once, and has no way to say "leave this one".

use std::collections::HashMap;
use std::fmt::Display;

use super::Effect;

/// The smallest thing that a write sets, on whichever device.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Address {
    /// Such as `h5 of unit 1 at tcp:192.0.2.10:502`.
    pub(crate) name: String,
    pub(crate) form: Form,
}

/// How outputs can share an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Form {
    /// Bit by bit, and the host can read it back to keep some of them.
    Register,
    /// Bit by bit.
    Bits,
    /// Its value means something only as a whole, as a file's text does.
    Whole,
    /// The host does not know what the bytes mean, so each message is an address of its own.
    Message,
}

/// What a plugin sends to one address.
#[derive(Clone, Debug)]
pub(crate) struct Write {
    pub(crate) address: Address,
    pub(crate) value: Vec<u8>,
    /// What the host writes there in the safe state.
    pub(crate) safe: Option<Vec<u8>>,
    pub(crate) grant: String,
}

impl Write {
    pub(super) fn new(
        grant: &str,
        (form, name): (Form, String),
        value: &[u8],
        safe: Option<&[u8]>,
    ) -> Self {
        let (address, safe) = (Address { name, form }, safe.map(Vec::from));
        Self { address, value: value.into(), safe, grant: grant.into() }
    }

    /// Its value is 1, and so is its safe value if it is one of the host's safe messages.
    pub(super) fn message(grant: &str, device: impl Display, bytes: &[u8], effect: Effect) -> Self {
        let name = format!("the message \"{}\" to {device}", bytes.escape_ascii());
        let safe = (effect != Effect::Unguarded).then_some([u8::from(effect == Effect::Safe)]);
        Self::new(grant, (Form::Message, name), &[1], safe.as_ref().map(|safe| &safe[..]))
    }
}

/// How much of an address must stay as the device has it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Withheld {
    All,
    /// These bits of a [`Form::Register`].
    Bits(u16),
}

#[derive(Debug, Default)]
pub(super) struct Screen {
    pub(super) recorded: Option<Vec<Write>>,
    pub(super) withheld: HashMap<Address, Withheld>,
}

impl Screen {
    pub(super) fn is_in_use(&self) -> bool {
        self.recorded.is_some() || !self.withheld.is_empty()
    }

    pub(super) fn pass(&mut self, write: Write) -> Option<Withheld> {
        let withheld = self.withheld.get(&write.address).cloned();
        self.recorded.iter_mut().for_each(|recorded| recorded.push(write.clone()));
        withheld
    }
}
