//! The benchmark's provider on the SDK. It can also fail on cue, to time what follows.

#[allow(dead_code, reason = "each contender uses its own part")]
#[path = "../../board.rs"]
mod board;

use std::array::from_fn;

use board::Image;
use dinrail_sdk::gpio::{Input, Lines, Output};
use dinrail_sdk::{AnalogInput, AnalogOutput, DigitalInput, DigitalOutput};
use dinrail_sdk::{Inputs, Layout, Outputs, Provider, Result};

/// The input word on which it fails.
const CUE: u64 = 0xdead;

#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Failure {
    #[default]
    None,
    Trap,
    Spin,
}

#[derive(Default, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Config {
    fail: Failure,
}

struct Board {
    lines: Lines,
    inputs: ([DigitalInput; 16], [AnalogInput; 8]),
    outputs: ([DigitalOutput; 16], [AnalogOutput; 8]),
    fail: Failure,
}

impl Provider for Board {
    const ID: &str = "bench";
    type Config = Config;

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let inputs: [_; 16] = from_fn(|line| Input::new(line as u32));
        let outputs: [_; 16] = from_fn(|line| Output::new(16 + line as u32));
        Ok(Self {
            lines: Lines::open("pins", &inputs, &outputs)?,
            inputs: (
                from_fn(|n| layout.digital_input(format!("di{n}")).add()),
                from_fn(|n| layout.analog_input(format!("ai{n}")).add()),
            ),
            outputs: (
                from_fn(|n| layout.digital_output(format!("do{n}")).add()),
                from_fn(|n| layout.analog_output(format!("ao{n}")).add()),
            ),
            fail: config.fail,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        let word = self.lines.read()?;
        match self.fail {
            Failure::Trap if word == CUE => panic!("on cue"),
            Failure::Spin if word == CUE => loop {
                std::hint::spin_loop();
            },
            _ => {}
        }
        let image = Image::of_word(word);
        self.inputs.0.iter().zip(image.digital).for_each(|(input, on)| inputs.set(*input, on));
        self.inputs.1.iter().zip(image.analog).for_each(|(input, value)| inputs.set(*input, value));
        Ok(())
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        let image = Image {
            digital: self.outputs.0.map(|output| outputs.get(output)),
            analog: self.outputs.1.map(|output| outputs.get(output)),
        };
        self.lines.write(image.word(), 0xffff)
    }
}

dinrail_sdk::export!(Board);
