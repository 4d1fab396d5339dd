//! The `sysfs` provider: any file as a channel.
//!
//! Files come and go with their devices, so each one fails alone and is tried again at every scan.

mod config;
#[cfg(test)]
mod tests;
mod text;

use config::{Config, File, Kind};
use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{
    AnalogInput, AnalogOutput, DigitalInput, DigitalOutput, Error, Inputs, Layout, Outputs,
    Problems, Provider, Request, Result,
};

const GRANT: &str = "files";

/// The provider.
pub struct Sysfs {
    channels: Vec<(Handle, Port)>,
}

#[derive(Clone, Copy)]
enum Handle {
    State(DigitalInput),
    Number(AnalogInput),
    Switch(DigitalOutput),
    Level(AnalogOutput),
}

impl Handle {
    fn declare(file: &File, layout: &mut Layout) -> Self {
        let File { name, label, min, max, .. } = file;
        let unit = file.unit.as_deref().unwrap_or_default();
        match (file.kind, file.output) {
            (Kind::Digital, false) => Self::State(layout.digital_input(name).label(label).add()),
            (Kind::Digital, true) => Self::Switch(layout.digital_output(name).label(label).add()),
            (Kind::Analog, false) => Self::Number(
                layout.analog_input(name).label(label).unit(unit).range(*min, *max).add(),
            ),
            (Kind::Analog, true) => Self::Level(
                layout.analog_output(name).label(label).unit(unit).range(*min, *max).add(),
            ),
        }
    }
}

/// A file that is open while it works.
struct Port {
    file: File,
    attribute: Option<Attribute>,
    written: Option<String>,
}

impl Port {
    fn open(file: File) -> Result<Self> {
        let attribute = match Attribute::open(GRANT, &file.path) {
            Err(error @ (Error::Denied(_) | Error::Invalid(_))) => return Err(error),
            opened => opened.ok(),
        };
        Ok(Self { file, attribute, written: None })
    }

    /// A failure closes the file: a device that is plugged in again has a new one.
    fn with<T>(&mut self, access: impl FnOnce(&Attribute) -> Result<T>) -> Result<T> {
        let attribute =
            self.attribute.take().map_or_else(|| Attribute::open(GRANT, &self.file.path), Ok)?;
        let outcome = access(&attribute)?;
        self.attribute = Some(attribute);
        Ok(outcome)
    }

    fn read<T>(&mut self, understand: fn(&File, &str) -> Result<T>) -> Result<T> {
        let text = self.with(Attribute::read_text)?;
        understand(&self.file, &text)
    }

    fn write(&mut self, text: String) -> Result<()> {
        if self.written.take().as_ref() != Some(&text) {
            self.with(|attribute| attribute.write(&text))?;
        }
        self.written = Some(text);
        Ok(())
    }
}

impl Provider for Sysfs {
    const ID: &str = "sysfs";
    const NAME: &str = "sysfs files";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let request =
            || Request::new(GRANT, "Reads and writes the configured files", config.grant());
        (!config.files.is_empty()).then(request).into_iter().collect()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let channels = config
            .files
            .into_iter()
            .map(|file| Ok((Handle::declare(&file, layout), Port::open(file)?)));
        Ok(Self { channels: channels.collect::<Result<_>>()? })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        for (handle, port) in &mut self.channels {
            match *handle {
                Handle::State(input) => inputs.update(input, port.read(File::state)),
                Handle::Number(input) => inputs.update(input, port.read(File::number)),
                Handle::Switch(_) | Handle::Level(_) => {}
            }
        }
        Ok(())
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        for (handle, port) in &mut self.channels {
            match *handle {
                Handle::Switch(output) => {
                    let text = port.file.state_text(outputs.get(output));
                    outputs.update(output, port.write(text.into()));
                }
                Handle::Level(output) => {
                    let text = port.file.number_text(outputs.get(output));
                    outputs.update(output, text.and_then(|text| port.write(text)));
                }
                Handle::State(_) | Handle::Number(_) => {}
            }
        }
        Ok(())
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        for (_, port) in &mut self.channels {
            port.written = None;
        }
        self.write_outputs(outputs)
    }
}

dinrail_sdk::export!(Sysfs);
