//! The trait that a provider implements.

use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Commands, Inputs, Layout, Outputs, Problems, Result, Value};

/// An I/O driver.
///
/// The host calls `initialize`, `safe_state`, then `read_inputs` and `write_outputs` for each scan,
/// and at the end `safe_state` and `shutdown`. An error from one of these takes the provider
/// offline: the host drops it and later starts a fresh one. Where only one channel is affected,
/// report that with [`Inputs::fault`] or [`Outputs::fault`] instead.
///
/// Version, summary, author and website come from the `version`, `description`, `authors` and
/// `homepage` of the crate's `Cargo.toml`.
pub trait Provider: Sized + 'static {
    /// What a site file gives as `plugin`. Lower case with hyphens: `my-custom-io`.
    const ID: &str;
    /// The name that people see.
    const NAME: &str = Self::ID;
    /// `*`, or some of `linux-arm64`, `linux-armhf`, `linux-x64`, `win32`.
    const PLATFORMS: &[&str] = &["*"];

    /// The `config` table of the site file, or [`config::Empty`](crate::config::Empty).
    ///
    /// Its `Default` is the default configuration, and its doc comments describe the keys to the
    /// operator. A key that its schema does not list is refused.
    type Config: Default + Serialize + DeserializeOwned + JsonSchema;

    /// Checks what the type alone cannot. The other functions see only a config that passed.
    fn validate(_config: &Self::Config, _problems: &mut Problems) {}

    /// The grants to ask the operator for.
    fn requests(_config: &Self::Config) -> Vec<Request> {
        Vec::new()
    }

    /// Opens the devices and declares the channels. Must not energise an output.
    ///
    /// `dinrail check` runs this against stand-in devices whose reads fail, so leave reading to
    /// the first scan.
    fn initialize(config: Self::Config, layout: &mut Layout) -> Result<Self>;

    /// Brings the inputs up to date. An error means that none could be read.
    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()>;

    /// Drives the outputs. Called after every read, whether or not they changed.
    fn write_outputs(&mut self, _outputs: &mut Outputs) -> Result<()> {
        Ok(())
    }

    /// Drives the outputs to the operator's safe values, whatever was written before.
    ///
    /// A provider whose `write_outputs` skips unchanged values must override this.
    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.write_outputs(outputs)
    }

    /// Lists the operator's one-off commands. `help` and `self-test` are there already.
    fn commands(_commands: &mut Commands<Self>) {}

    /// Exercises the device for `self-test`, which passes if no channel is at fault afterwards.
    ///
    /// Override it if an extra read would take something away from the next scan.
    fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.read_inputs(inputs)
    }

    /// Runs last, when the outputs are already safe.
    fn shutdown(self) {}
}

/// A grant that the provider asks the operator for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Request {
    /// The name by which the provider opens it.
    pub name: String,
    /// What the operator reads before approving.
    pub reason: String,
    /// The narrowest grant that serves, in the shape of the site file's grant table.
    pub grant: Value,
}

impl Request {
    /// Leave out of `grant` what only the operator knows. If that is the address, give the key that
    /// names the kind the value `null`: `json!({ "i2c": null, "addresses": [0x48] })`.
    pub fn new(name: impl Into<String>, reason: impl Into<String>, grant: Value) -> Self {
        Self { name: name.into(), reason: reason.into(), grant }
    }
}
