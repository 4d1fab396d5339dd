//! The driver of the dosing valve in `dinrail demo`, with a switch for each way to misbehave.
//!
//! It never closes the valve before it does. That is left to the host.

use dinrail_sdk::config::Empty;
use dinrail_sdk::modbus::Unit;
use dinrail_sdk::{DigitalOutput, Inputs, Layout, Outputs, Provider, Request, Result, json};

const GRANT: &str = "link";
const VALVE: u16 = 2;
/// Another driver's coil, on the same controller.
const PUMP: u16 = 0;

/// The provider.
pub struct Dosing {
    controller: Unit,
    valve: DigitalOutput,
    spin: DigitalOutput,
    crash: DigitalOutput,
    trespass: DigitalOutput,
}

impl Provider for Dosing {
    const ID: &str = "dosing";
    type Config = Empty;

    fn requests(_: &Empty) -> Vec<Request> {
        let grant = json!({ "modbus": null, "write": ["c2"], "safe": { "c2": 0 } });
        vec![Request::new(GRANT, "Opens and closes the dosing valve", grant)]
    }

    fn initialize(_: Empty, layout: &mut Layout) -> Result<Self> {
        let mut output = |name, label| layout.digital_output(name).label(label).add();
        Ok(Self {
            controller: Unit::open(GRANT)?,
            valve: output("valve", "Dosing valve"),
            spin: output("spin", "Try it: this driver loops for ever"),
            crash: output("crash", "Try it: this driver crashes"),
            trespass: output("trespass", "Try it: this driver reaches for the pump"),
        })
    }

    fn read_inputs(&mut self, _: &mut Inputs) -> Result<()> {
        Ok(())
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        while outputs.get(self.spin) {
            std::hint::black_box(());
        }
        assert!(!outputs.get(self.crash), "the dosing driver crashed, as it was asked to");
        if outputs.get(self.trespass) {
            self.controller.write_coil(PUMP, true)?;
        }
        Ok(self.controller.write_coil(VALVE, outputs.get(self.valve))?)
    }
}

dinrail_sdk::export!(Dosing);
