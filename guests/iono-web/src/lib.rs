//! The `iono-web` provider: an Iono board that runs Sfera Labs' IonoWeb library.

mod api;
mod callbacks;
mod config;
mod outputs;
#[cfg(test)]
mod tests;

use api::State;
use callbacks::Callbacks;
use config::{Config, Mode};
use dinrail_sdk::{
    AnalogInput, DigitalInput, Inputs, Layout, Outputs, Problems, Provider, Request, Result, json,
};
use outputs::Writer;

/// The provider.
pub struct IonoWeb {
    /// Inputs 1 to 6.
    pins: Vec<Pin>,
    writer: Writer,
    callbacks: Option<Callbacks>,
    /// The last poll, unless it failed.
    state: Option<State>,
}

#[derive(Clone, Copy)]
enum Pin {
    Digital(DigitalInput),
    Volts(AnalogInput),
    Milliamps(AnalogInput),
}

impl Provider for IonoWeb {
    const ID: &str = "iono-web";
    const NAME: &str = "Iono Ethernet";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let get = |target: &str| format!("GET {target}");
        let mut link = json!({ "http": null, "allow": [get(api::STATE)], "safe": "hold" });
        if config.has_ao1() || config.relays().next().is_some() {
            let off = config.relays().map(|number| (number, false));
            let off = api::set_target(off, config.has_ao1().then_some(0.0));
            link["allow"] = json!([get(api::STATE), get(api::SET)]);
            link["safe"] = json!([{ "request": get(&off) }]);
        }
        let callbacks = config.subscribe.as_ref().map(|subscribe| {
            link["always-allow"] = json!([get(api::SUBSCRIBE)]);
            let socket = format!("listen:0.0.0.0:{}", subscribe.port);
            let grant = json!({ "socket": socket, "peers": null, "safe": "hold" });
            Request::new(callbacks::GRANT, "Takes the board's calls when a pin changes", grant)
        });
        let link = Request::new(api::GRANT, "Reads the board and drives its outputs", link);
        [link].into_iter().chain(callbacks).collect()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let (volts, milliamps) = config.board.full_scale();
        let pin = |(n, mode)| {
            let label = format!("Input {n}");
            let mut analog = |prefix, unit, max: f64| {
                let channel = layout.analog_input(format!("{prefix}{n}")).label(&label);
                channel.unit(unit).range(0.0, max).add()
            };
            match mode {
                Mode::Volts => Pin::Volts(analog("av", "V", volts)),
                Mode::Milliamps => Pin::Milliamps(analog("ai", "mA", milliamps)),
                Mode::Digital => {
                    Pin::Digital(layout.digital_input(format!("di{n}")).label(label).add())
                }
            }
        };
        let modes = config.inputs.into_iter().chain([Mode::Digital; 2]);
        let callbacks = config.subscribe.as_ref().map(|it| Callbacks::open(it, config.inputs));
        Ok(Self {
            pins: (1..).zip(modes).map(pin).collect(),
            writer: Writer::new(&config, layout),
            callbacks: callbacks.transpose()?,
            state: None,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.poll(inputs, self.state.is_none() || self.writer.is_unconfirmed())
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.writer.write(outputs).inspect_err(|_| self.state = None)
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.writer.forget();
        self.write_outputs(outputs)
    }

    fn self_test(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.poll(inputs, true)
    }

    /// A board that has stopped answering is not waited for once more.
    fn shutdown(self) {
        if let (Some(callbacks), Some(_)) = (self.callbacks, self.state) {
            callbacks.close();
        }
    }
}

impl IonoWeb {
    fn poll(&mut self, inputs: &mut Inputs, must_poll: bool) -> Result<()> {
        let due = self.callbacks.as_mut().map_or(Some(api::STATE), |it| it.due(must_poll));
        let Some(target) = due else { return Ok(()) };
        let before = self.state.take();
        let state = *self.state.insert(api::state(target)?);
        let mut changed = self.writer.compare(&state);
        for (index, pin) in self.pins.iter().enumerate() {
            match *pin {
                Pin::Digital(channel) => {
                    inputs.set(channel, state.levels[index]);
                    changed |= before.is_some_and(|it| it.levels[index] != state.levels[index]);
                }
                Pin::Volts(channel) => inputs.set(channel, state.volts[index]),
                Pin::Milliamps(channel) => inputs.set(channel, state.milliamps[index]),
            }
        }
        if let Some(callbacks) = self.callbacks.as_mut().filter(|_| changed) {
            callbacks.saw_change();
        }
        Ok(())
    }
}

dinrail_sdk::export!(IonoWeb);
