//! A scripted GPIO chip. The test sees physical levels, and the provider logical ones.

use std::collections::HashMap;

use super::{Bench, Scripted};
use crate::gpio::{Edge, Input};

/// GPIO lines, all low at first. Bias and debounce are recorded but have no effect.
#[derive(Default)]
pub struct GpioChip {
    high: HashMap<u32, bool>,
    pwm: HashMap<u32, (f64, f64)>,
    inputs: HashMap<u32, Input>,
    edges: Vec<Edge>,
    lost: u32,
}

impl Bench {
    /// The chip behind a `gpio` grant.
    pub fn gpio(&self, grant: &str) -> Scripted<GpioChip> {
        self.grant(grant)
    }
}

impl Scripted<GpioChip> {
    /// Drives a line from outside. A change queues an edge, if the provider asked for it.
    pub fn set(&self, offset: u32, high: bool) {
        let chip = &mut *self.state();
        let was_high = chip.high.insert(offset, high).unwrap_or_default();
        if let Some(input) = chip.inputs.get(&offset).filter(|_| high != was_high) {
            let rising = high != input.active_low;
            if input.edges.includes(rising) {
                chip.edges.push(Edge { offset, rising, at_ns: super::host::clock::now() });
            }
        }
    }

    /// Whether a line is high.
    pub fn is_high(&self, offset: u32) -> bool {
        self.state().high.get(&offset) == Some(&true)
    }

    /// The frequency and duty of the PWM on a line.
    pub fn pwm(&self, offset: u32) -> Option<(f64, f64)> {
        self.state().pwm.get(&offset).copied()
    }

    /// How the provider opened an input.
    pub fn input(&self, offset: u32) -> Option<Input> {
        self.state().inputs.get(&offset).copied()
    }

    /// Has the queue of edges overflow.
    pub fn lose_edges(&self, count: u32) {
        self.state().lost += count;
    }
}

pub mod host {
    use super::{Edge, GpioChip, Input, Scripted};
    use crate::gpio::Output;
    use crate::{Error, Result};

    #[derive(Debug)]
    pub struct Lines {
        chip: Scripted<GpioChip>,
        inputs: Vec<Input>,
        outputs: Vec<Output>,
    }

    impl Lines {
        pub fn open(grant: &str, inputs: &[Input], outputs: &[Output]) -> Result<Self> {
            if inputs.len().max(outputs.len()) > 64 {
                return Err(Error::invalid("a handle holds at most 64 inputs and 64 outputs"));
            }
            let chip = Scripted::<GpioChip>::behind(grant)?;
            chip.access()?.inputs.extend(inputs.iter().map(|input| (input.offset, *input)));
            Ok(Self { chip, inputs: inputs.into(), outputs: outputs.into() })
        }

        pub fn read(&self) -> Result<u64> {
            let chip = self.chip.access()?;
            let on =
                |input: &Input| (chip.high.get(&input.offset) == Some(&true)) != input.active_low;
            Ok(self.inputs.iter().enumerate().map(|(bit, input)| u64::from(on(input)) << bit).sum())
        }

        pub fn write(&self, levels: u64, mask: u64) -> Result<()> {
            let mut chip = self.chip.access()?;
            for (bit, output) in
                self.outputs.iter().enumerate().filter(|(bit, _)| mask >> bit & 1 == 1)
            {
                chip.high.insert(output.offset, (levels >> bit & 1 == 1) != output.active_low);
                chip.pwm.remove(&output.offset);
            }
            Ok(())
        }

        pub fn pwm(&self, offset: u32, hertz: f64, duty: f64) -> Result<()> {
            if !self.outputs.iter().any(|output| output.offset == offset)
                || !(0.0..=1.0).contains(&duty)
            {
                return Err(Error::invalid("PWM needs an open output, and a duty from 0 to 1"));
            }
            self.chip.access()?.pwm.insert(offset, (hertz, duty));
            Ok(())
        }

        pub fn take_edges(&self) -> Result<(Vec<Edge>, u32)> {
            let chip = &mut *self.chip.access()?;
            let ours =
                |edge: &mut Edge| self.inputs.iter().any(|input| input.offset == edge.offset);
            Ok((chip.edges.extract_if(.., ours).collect(), std::mem::take(&mut chip.lost)))
        }
    }
}
