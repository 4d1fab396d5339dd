//! The same component on wasmtime's defaults: no limits, no epochs, no grant checks, no threads.

use anyhow::{Result, anyhow};
use wasmtime::component::{Component, HasSelf, Linker, Resource};
use wasmtime::{Config, Engine, Store};

use self::bindings::dinrail::io::{gpio, types::Error};
use self::bindings::exports::dinrail::io::provider::{Inputs, Outputs};
use self::bindings::{IoProvider, IoProviderPre};
use super::Contender;
use crate::Setup;
use crate::device::Device;

mod bindings {
    wasmtime::component::bindgen!({ world: "io-provider", path: "../../wit" });
}

pub struct Compiled(IoProviderPre<Device>);

pub struct Bare {
    store: Store<Device>,
    provider: IoProvider,
}

impl Compiled {
    pub fn new(setup: &Setup) -> Result<Self> {
        let compile = || {
            let engine = Engine::new(Config::new().concurrency_support(false))?;
            let component =
                Component::from_file(&engine, setup.peers.join("plugins/bench_component.wasm"))?;
            let mut linker = Linker::new(&engine);
            linker.define_unknown_imports_as_traps(&component)?;
            gpio::add_to_linker::<_, HasSelf<_>>(linker.allow_shadowing(true), |device| device)?;
            IoProviderPre::new(linker.instantiate_pre(&component)?)
        };
        compile().map(Self).map_err(foreign)
    }

    pub fn instance(&self) -> Result<Bare> {
        let mut store = Store::new(self.0.engine(), Device::new());
        let provider = self.0.instantiate(&mut store).map_err(foreign)?;
        provider
            .dinrail_io_provider()
            .call_initialize(&mut store, r#"{"fail":"none"}"#)
            .map_err(foreign)??;
        Ok(Bare { store, provider })
    }
}

impl Bare {
    pub fn read(&mut self) -> Result<Inputs> {
        Ok(self
            .provider
            .dinrail_io_provider()
            .call_read_inputs(&mut self.store)
            .map_err(foreign)??)
    }

    pub fn write(&mut self, Inputs { digital, analog, .. }: Inputs) -> Result<()> {
        let outputs = Outputs { digital, analog };
        Ok(self
            .provider
            .dinrail_io_provider()
            .call_write_outputs(&mut self.store, &outputs)
            .map_err(foreign)??)
    }
}

impl Contender for Bare {
    fn cycle(&mut self) -> Result<()> {
        let inputs = self.read()?;
        self.write(inputs)
    }

    fn did_its_work(&mut self) -> bool {
        self.store.data().echoes()
    }
}

fn foreign(error: wasmtime::Error) -> anyhow::Error {
    anyhow!("{error:#}")
}

impl gpio::Host for Device {}

impl gpio::HostLines for Device {
    fn open(
        &mut self,
        _: String,
        _: Vec<gpio::Input>,
        _: Vec<gpio::Output>,
    ) -> Result<Resource<gpio::Lines>, Error> {
        Ok(Resource::new_own(0))
    }

    fn read(&mut self, _: Resource<gpio::Lines>) -> Result<u64, Error> {
        Ok(Device::read(self))
    }

    fn write(&mut self, _: Resource<gpio::Lines>, levels: u64, _: u64) -> Result<(), Error> {
        Device::write(self, levels);
        Ok(())
    }

    fn pwm(&mut self, _: Resource<gpio::Lines>, _: u32, _: f64, _: f64) -> Result<(), Error> {
        Err(Error::Invalid("this device has no PWM".into()))
    }

    fn take_edges(&mut self, _: Resource<gpio::Lines>) -> Result<(Vec<gpio::Edge>, u32), Error> {
        Ok((Vec::new(), 0))
    }

    fn drop(&mut self, _: Resource<gpio::Lines>) -> wasmtime::Result<()> {
        Ok(())
    }
}
