//! The values of one scan, and which of them cannot be trusted.
//!
//! Values and faults both last until the provider changes them. An input begins at fault, so one
//! that was never read never looks good.

use std::collections::BTreeMap;
use std::fmt::Display;

use crate::bindings::wit::{self, ChannelKind};
use crate::layout::sealed::Sample;
use crate::{Input, Layout, Output};

/// The reasons for the channels at fault. Empty in a healthy scan, and then it costs one test.
#[derive(Debug, Default)]
struct Faults(BTreeMap<(ChannelKind, usize), String>);

impl Faults {
    fn raise(&mut self, kind: ChannelKind, index: usize, reason: &dyn Display) {
        self.0.insert((kind, index), reason.to_string());
    }

    #[inline(always)]
    fn clear(&mut self, kind: ChannelKind, index: usize) {
        if !self.0.is_empty() {
            self.remove(kind, index);
        }
    }

    #[cold]
    fn remove(&mut self, kind: ChannelKind, index: usize) {
        self.0.remove(&(kind, index));
    }

    #[cold]
    fn list(&self, list: &mut Vec<wit::ChannelFault>) {
        for (&(kind, index), reason) in &self.0 {
            list.push(wit::ChannelFault { kind, index: index as u32, reason: reason.clone() });
        }
    }
}

/// The inputs that a provider reports. Each keeps its value, or its fault, until it is given another.
#[derive(Debug)]
pub struct Inputs {
    digital: Vec<bool>,
    analog: Vec<f64>,
    faults: Faults,
}

impl Inputs {
    pub(crate) fn new(layout: &Layout) -> Self {
        let (digital, analog) = (layout.0.digital_inputs.len(), layout.0.analog_inputs.len());
        let unread = [(ChannelKind::DigitalInput, digital), (ChannelKind::AnalogInput, analog)]
            .into_iter()
            .flat_map(|(kind, count)| {
                (0..count).map(move |index| ((kind, index), "not read yet".into()))
            });
        Self {
            digital: vec![false; digital],
            analog: vec![0.0; analog],
            faults: Faults(unread.collect()),
        }
    }

    /// Gives an input a value, and ends any fault on it.
    #[inline(always)]
    pub fn set<C: Input>(&mut self, input: C, value: C::Value) {
        C::Value::select_mut(&mut self.digital, &mut self.analog)[input.index()] = value;
        self.faults.clear(C::KIND, input.index());
    }

    /// Marks an input as not to be trusted until it is next [`set`](Self::set).
    pub fn fault<C: Input>(&mut self, input: C, reason: impl Display) {
        self.faults.raise(C::KIND, input.index(), &reason);
    }

    /// Sets an input from a reading, or faults it if the reading failed.
    pub fn update<C: Input>(&mut self, input: C, reading: Result<C::Value, impl Display>) {
        match reading {
            Ok(value) => self.set(input, value),
            Err(reason) => self.fault(input, reason),
        }
    }

    /// What the host gets. The faults of outputs travel with it.
    #[inline]
    pub(crate) fn snapshot(&self, outputs: &Outputs) -> wit::Inputs {
        let mut faults = Vec::new();
        if !(self.faults.0.is_empty() && outputs.faults.0.is_empty()) {
            self.faults.list(&mut faults);
            outputs.faults.list(&mut faults);
        }
        wit::Inputs { digital: self.digital.clone(), analog: self.analog.clone(), faults }
    }
}

/// The values that the outputs should take.
#[derive(Debug)]
pub struct Outputs {
    digital: Vec<bool>,
    analog: Vec<f64>,
    faults: Faults,
}

impl Outputs {
    pub(crate) fn new(layout: &Layout) -> Self {
        Self {
            digital: vec![false; layout.0.digital_outputs.len()],
            analog: vec![0.0; layout.0.analog_outputs.len()],
            faults: Faults::default(),
        }
    }

    #[inline]
    pub(crate) fn load(&mut self, values: wit::Outputs) -> crate::Result<()> {
        if values.digital.len() != self.digital.len() || values.analog.len() != self.analog.len() {
            return Err(crate::Error::Invalid("the outputs do not match the layout".into()));
        }
        (self.digital, self.analog) = (values.digital, values.analog);
        Ok(())
    }

    /// The value that an output should take.
    #[inline(always)]
    pub fn get<C: Output>(&self, output: C) -> C::Value {
        C::Value::select(&self.digital, &self.analog)[output.index()]
    }

    /// Marks an output as not following its value, until [`clear_fault`](Self::clear_fault).
    pub fn fault<C: Output>(&mut self, output: C, reason: impl Display) {
        self.faults.raise(C::KIND, output.index(), &reason);
    }

    /// Ends any fault on an output.
    pub fn clear_fault<C: Output>(&mut self, output: C) {
        self.faults.clear(C::KIND, output.index());
    }

    /// Faults an output if its write failed, and ends its fault if not.
    pub fn update<C: Output>(&mut self, output: C, write: Result<(), impl Display>) {
        match write {
            Ok(()) => self.clear_fault(output),
            Err(reason) => self.fault(output, reason),
        }
    }
}
