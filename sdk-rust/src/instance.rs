//! A running provider with its process image. The component's exports and the test rig both drive
//! a provider through this, so they cannot differ.

use crate::bindings::wit;
use crate::{Commands, Error, Inputs, Layout, Outputs, Provider, Result, Value, config, json};

pub(crate) struct Instance<P> {
    provider: P,
    inputs: Inputs,
    outputs: Outputs,
    /// Channel names, by kind and index.
    names: [Vec<String>; 4],
}

impl<P: Provider> Instance<P> {
    pub fn initialize(config: &str) -> Result<(Self, wit::Layout)> {
        let config = config::check::<P>(config).map_err(config::Problems::into_error)?;
        let mut layout = Layout::new();
        let instance = Self {
            provider: P::initialize(config, &mut layout)?,
            inputs: Inputs::new(&layout),
            outputs: Outputs::new(&layout),
            names: Layout::KINDS.map(|kind| layout.names(kind)),
        };
        Ok((instance, layout.0))
    }

    #[inline]
    pub fn read_inputs(&mut self) -> Result<wit::Inputs> {
        self.provider.read_inputs(&mut self.inputs)?;
        Ok(self.inputs.snapshot(&self.outputs))
    }

    #[inline]
    pub fn write_outputs(&mut self, values: wit::Outputs) -> Result<()> {
        self.outputs.load(values)?;
        self.provider.write_outputs(&mut self.outputs)
    }

    pub fn safe_state(&mut self, values: wit::Outputs) -> Result<()> {
        self.outputs.load(values)?;
        self.provider.safe_state(&mut self.outputs)
    }

    pub fn command(&mut self, name: &str, arguments: &str) -> Result<Value> {
        match name {
            "help" => Ok(Commands::<P>::of_provider().help()),
            "self-test" => self.self_test(),
            _ => Commands::of_provider().run(&mut self.provider, name, arguments),
        }
    }

    fn self_test(&mut self) -> Result<Value> {
        self.provider.self_test(&mut self.inputs)?;
        let describe = |fault: &wit::ChannelFault| json!({ "channel": self.name(fault), "reason": fault.reason });
        let faults: Vec<_> =
            self.inputs.snapshot(&self.outputs).faults.iter().map(describe).collect();
        Ok(json!({ "ok": faults.is_empty(), "faults": faults }))
    }

    pub fn name(&self, fault: &wit::ChannelFault) -> &str {
        &self.names[fault.kind as usize][fault.index as usize]
    }

    pub fn shutdown(self) {
        self.provider.shutdown();
    }
}

#[cold]
pub(crate) fn not_initialized() -> Error {
    Error::invalid("the provider is not initialized")
}
