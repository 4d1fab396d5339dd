//! Channels resolved by name once, and then used in every scan at no cost.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Cell, Kind};

/// What a channel can carry: `bool` for digital, `f64` for analog.
pub trait Signal: Copy + sealed::Sealed {}

impl Signal for bool {}
impl Signal for f64 {}

mod sealed {
    use super::Kind;

    pub trait Sealed: Into<f64> {
        const INPUT: Kind;
        const OUTPUT: Kind;

        fn from_cell(value: f64) -> Self;
    }

    impl Sealed for bool {
        const INPUT: Kind = Kind::DigitalInput;
        const OUTPUT: Kind = Kind::DigitalOutput;

        fn from_cell(value: f64) -> Self {
            value != 0.0
        }
    }

    impl Sealed for f64 {
        const INPUT: Kind = Kind::AnalogInput;
        const OUTPUT: Kind = Kind::AnalogOutput;

        fn from_cell(value: f64) -> Self {
            value
        }
    }
}

/// An input. It stays valid while its provider restarts or is replaced.
#[derive(Clone)]
pub struct Input<T> {
    pub(crate) cell: Arc<Cell>,
    signal: PhantomData<T>,
}

/// The right to write an output. Dropping it returns the output to its safe value.
pub struct Output<T> {
    pub(crate) cell: Arc<Cell>,
    signal: PhantomData<T>,
}

impl<T> Input<T> {
    pub(crate) fn new(cell: Arc<Cell>) -> Self {
        Self { cell, signal: PhantomData }
    }
}

impl<T> Output<T> {
    /// `None` if another handle has it.
    pub(crate) fn claim(cell: Arc<Cell>) -> Option<Self> {
        let taken = cell.claimed.swap(true, Ordering::AcqRel);
        (!taken).then(|| Self { cell, signal: PhantomData })
    }
}

impl<T> Drop for Output<T> {
    fn drop(&mut self) {
        self.cell.withdraw();
        self.cell.claimed.store(false, Ordering::Release);
    }
}

impl<T> fmt::Debug for Input<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Input").field(&self.cell.name).finish()
    }
}

impl<T> fmt::Debug for Output<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Output").field(&self.cell.name).finish()
    }
}
