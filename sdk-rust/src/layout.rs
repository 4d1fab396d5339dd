//! Channels are declared once and known by typed handles afterwards, so a scan looks up no name
//! and cannot mix up an input with an output.

use std::marker::PhantomData;

use crate::bindings::wit::{self, ChannelKind};

pub(crate) mod sealed {
    use super::ChannelKind;

    pub trait Handle: Copy {
        const KIND: ChannelKind;

        fn at(index: usize) -> Self;
        fn index(self) -> usize;
    }

    pub trait Sample: Copy {
        /// Whichever of the two lists holds this type.
        fn select<'a>(digital: &'a [bool], analog: &'a [f64]) -> &'a [Self];
        fn select_mut<'a>(digital: &'a mut [bool], analog: &'a mut [f64]) -> &'a mut [Self];
    }

    impl Sample for bool {
        #[inline(always)]
        fn select<'a>(digital: &'a [bool], _: &'a [f64]) -> &'a [bool] {
            digital
        }

        #[inline(always)]
        fn select_mut<'a>(digital: &'a mut [bool], _: &'a mut [f64]) -> &'a mut [bool] {
            digital
        }
    }

    impl Sample for f64 {
        #[inline(always)]
        fn select<'a>(_: &'a [bool], analog: &'a [f64]) -> &'a [f64] {
            analog
        }

        #[inline(always)]
        fn select_mut<'a>(_: &'a mut [bool], analog: &'a mut [f64]) -> &'a mut [f64] {
            analog
        }
    }
}

/// A handle to a channel of any kind.
pub trait Channel: sealed::Handle {
    /// `bool` for a digital channel, `f64` for an analog one.
    type Value: sealed::Sample;
}

/// A handle to an input.
pub trait Input: Channel {}

/// A handle to an output.
pub trait Output: Channel {}

macro_rules! handle {
    ($doc:literal, $name:ident: $direction:ident, $value:ty) => {
        #[doc = $doc]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name(usize);

        impl sealed::Handle for $name {
            const KIND: ChannelKind = ChannelKind::$name;

            fn at(index: usize) -> Self {
                Self(index)
            }

            #[inline(always)]
            fn index(self) -> usize {
                self.0
            }
        }

        impl Channel for $name {
            type Value = $value;
        }

        impl $direction for $name {}
    };
}

handle!("An input that is on or off.", DigitalInput: Input, bool);
handle!("An output that is on or off.", DigitalOutput: Output, bool);
handle!("An input that is a number.", AnalogInput: Input, f64);
handle!("An output that is a number.", AnalogOutput: Output, f64);

/// The channels of a provider.
///
/// A name is 1 to 64 ASCII letters, digits, `_` and `-`, and is unique within the provider.
#[derive(Debug)]
pub struct Layout(pub(crate) wit::Layout);

impl Layout {
    pub(crate) const KINDS: [ChannelKind; 4] = [
        ChannelKind::DigitalInput,
        ChannelKind::DigitalOutput,
        ChannelKind::AnalogInput,
        ChannelKind::AnalogOutput,
    ];

    pub(crate) fn new() -> Self {
        Self(wit::Layout {
            digital_inputs: Vec::new(),
            digital_outputs: Vec::new(),
            analog_inputs: Vec::new(),
            analog_outputs: Vec::new(),
        })
    }

    /// Begins a digital input.
    pub fn digital_input(&mut self, name: impl Into<String>) -> NewChannel<'_, DigitalInput> {
        self.begin(name.into())
    }

    /// Begins a digital output.
    pub fn digital_output(&mut self, name: impl Into<String>) -> NewChannel<'_, DigitalOutput> {
        self.begin(name.into())
    }

    /// Begins an analog input.
    pub fn analog_input(&mut self, name: impl Into<String>) -> NewChannel<'_, AnalogInput> {
        self.begin(name.into())
    }

    /// Begins an analog output.
    pub fn analog_output(&mut self, name: impl Into<String>) -> NewChannel<'_, AnalogOutput> {
        self.begin(name.into())
    }

    fn begin<C>(&mut self, name: String) -> NewChannel<'_, C> {
        let channel = wit::AnalogChannel {
            name,
            label: String::new(),
            unit: String::new(),
            min: None,
            max: None,
        };
        NewChannel { layout: self, channel, handle: PhantomData }
    }

    fn push(&mut self, kind: ChannelKind, mut channel: wit::AnalogChannel) -> usize {
        fn append<T>(list: &mut Vec<T>, item: T) -> usize {
            list.push(item);
            list.len() - 1
        }
        let digital = |wit::AnalogChannel { name, label, .. }| wit::DigitalChannel { name, label };

        if channel.label.is_empty() {
            channel.label.clone_from(&channel.name);
        }
        match kind {
            ChannelKind::DigitalInput => append(&mut self.0.digital_inputs, digital(channel)),
            ChannelKind::DigitalOutput => append(&mut self.0.digital_outputs, digital(channel)),
            ChannelKind::AnalogInput => append(&mut self.0.analog_inputs, channel),
            ChannelKind::AnalogOutput => append(&mut self.0.analog_outputs, channel),
        }
    }

    pub(crate) fn names(&self, kind: ChannelKind) -> Vec<String> {
        let digital = |list: &[wit::DigitalChannel]| list.iter().map(|c| c.name.clone()).collect();
        let analog = |list: &[wit::AnalogChannel]| list.iter().map(|c| c.name.clone()).collect();
        match kind {
            ChannelKind::DigitalInput => digital(&self.0.digital_inputs),
            ChannelKind::DigitalOutput => digital(&self.0.digital_outputs),
            ChannelKind::AnalogInput => analog(&self.0.analog_inputs),
            ChannelKind::AnalogOutput => analog(&self.0.analog_outputs),
        }
    }
}

/// A channel being described. [`add`](Self::add) puts it in the layout.
#[derive(Debug)]
#[must_use = "a channel exists only once `add` is called"]
pub struct NewChannel<'a, C> {
    layout: &'a mut Layout,
    channel: wit::AnalogChannel,
    handle: PhantomData<C>,
}

impl<C: Channel> NewChannel<'_, C> {
    /// What people see. The name serves where this is empty.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.channel.label = label.into();
        self
    }

    /// Adds the channel and returns its handle.
    pub fn add(self) -> C {
        C::at(self.layout.push(C::KIND, self.channel))
    }
}

impl<C: Channel<Value = f64>> NewChannel<'_, C> {
    /// The unit of its values, such as `bar`.
    pub fn unit(mut self, unit: impl Into<String>) -> Self {
        self.channel.unit = unit.into();
        self
    }

    /// The ends of its range. Either may be `None`.
    pub fn range(mut self, min: impl Into<Option<f64>>, max: impl Into<Option<f64>>) -> Self {
        (self.channel.min, self.channel.max) = (min.into(), max.into());
        self
    }
}
