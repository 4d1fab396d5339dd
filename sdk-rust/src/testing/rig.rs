//! Plays the host's part: calls a provider, and keeps its channels by name.

use std::collections::HashMap;

use crate::bindings::wit::{self, ChannelKind};
use crate::instance::Instance;
use crate::{Layout, Problems, Provider, Result, Value};

/// A provider under test. Naming a channel that it lacks panics.
pub struct Rig<P> {
    instance: Instance<P>,
    channels: HashMap<String, (ChannelKind, usize)>,
    inputs: Option<wit::Inputs>,
    outputs: wit::Outputs,
}

impl<P: Provider> Rig<P> {
    pub(super) fn initialize(config: &Value) -> Result<Self> {
        let (instance, layout) = Instance::initialize(&config.to_string())?;
        let outputs = wit::Outputs {
            digital: vec![false; layout.digital_outputs.len()],
            analog: vec![0.0; layout.analog_outputs.len()],
        };
        let layout = Layout(layout);
        let (mut channels, mut problems) = (HashMap::new(), Problems::default());
        for kind in Layout::KINDS {
            for (index, name) in layout.names(kind).into_iter().enumerate() {
                problems.check_name("", &name);
                channels.insert(name, (kind, index));
            }
        }
        problems
            .or(Self { instance, channels, inputs: None, outputs })
            .map_err(Problems::into_error)
    }

    /// Reads, then writes.
    pub fn scan(&mut self) -> Result<()> {
        self.read()?;
        self.write()
    }

    /// Calls `read_inputs`.
    pub fn read(&mut self) -> Result<()> {
        self.inputs = None;
        self.inputs = Some(self.instance.read_inputs()?);
        Ok(())
    }

    /// Calls `write_outputs` with the outputs as last set.
    pub fn write(&mut self) -> Result<()> {
        self.instance.write_outputs(self.outputs.clone())
    }

    /// Calls `safe_state` with the outputs as last set.
    pub fn safe_state(&mut self) -> Result<()> {
        self.instance.safe_state(self.outputs.clone())
    }

    /// Runs a command.
    pub fn command(&mut self, name: &str, arguments: Value) -> Result<Value> {
        self.instance.command(name, &arguments.to_string())
    }

    /// Calls `shutdown`.
    pub fn shutdown(self) {
        self.instance.shutdown();
    }

    /// Sets a digital output for the next write.
    #[track_caller]
    pub fn set_digital(&mut self, name: &str, value: bool) {
        let index = self.index(name, ChannelKind::DigitalOutput);
        self.outputs.digital[index] = value;
    }

    /// Sets an analog output for the next write.
    #[track_caller]
    pub fn set_analog(&mut self, name: &str, value: f64) {
        let index = self.index(name, ChannelKind::AnalogOutput);
        self.outputs.analog[index] = value;
    }

    /// A digital input at the last read, or why it is at fault.
    #[track_caller]
    pub fn digital(&self, name: &str) -> Result<bool, &str> {
        let index = self.index(name, ChannelKind::DigitalInput);
        self.trusted(name).map(|inputs| inputs.digital[index])
    }

    /// An analog input at the last read, or why it is at fault.
    #[track_caller]
    pub fn analog(&self, name: &str) -> Result<f64, &str> {
        let index = self.index(name, ChannelKind::AnalogInput);
        self.trusted(name).map(|inputs| inputs.analog[index])
    }

    /// Why a channel was at fault at the last read. An output's fault shows at the read after its write.
    #[track_caller]
    pub fn fault(&self, name: &str) -> Option<&str> {
        assert!(self.channels.contains_key(name), "there is no channel `{name}`");
        self.trusted(name).err()
    }

    fn trusted(&self, name: &str) -> Result<&wit::Inputs, &str> {
        let inputs = self.inputs.as_ref().ok_or("not read")?;
        let fault = inputs.faults.iter().find(|fault| self.instance.name(fault) == name);
        fault.map_or(Ok(inputs), |fault| Err(&fault.reason))
    }

    #[track_caller]
    fn index(&self, name: &str, kind: ChannelKind) -> usize {
        match self.channels.get(name) {
            Some(&(found, index)) if found == kind => index,
            _ => panic!("there is no {kind:?} named `{name}`"),
        }
    }
}
