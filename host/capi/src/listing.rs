//! A listed channel, with its texts as C needs them.

use std::ffi::CString;

use dinrail_exchange::{Kind, Listed};

use crate::types::ChannelInfo;

pub(crate) struct Entry {
    name: CString,
    label: CString,
    unit: CString,
    writer: Option<CString>,
    min: f64,
    max: f64,
    kind: Kind,
}

impl From<Listed> for Entry {
    fn from(Listed { binding, label, unit, min, max, writer }: Listed) -> Self {
        let text = |text: String| CString::new(text).unwrap_or_default();
        Self {
            name: text(binding.name),
            label: text(label),
            unit: text(unit),
            writer: writer.map(text),
            min: min.unwrap_or(f64::NEG_INFINITY),
            max: max.unwrap_or(f64::INFINITY),
            kind: binding.kind,
        }
    }
}

impl Entry {
    /// Its pointers last as long as `self`.
    pub(crate) fn info(&self) -> ChannelInfo {
        ChannelInfo {
            name: self.name.as_ptr(),
            label: self.label.as_ptr(),
            unit: self.unit.as_ptr(),
            writer: self.writer.as_ref().map_or(std::ptr::null(), |writer| writer.as_ptr()),
            min: self.min,
            max: self.max,
            kind: self.kind,
            reserved: 0,
        }
    }
}
