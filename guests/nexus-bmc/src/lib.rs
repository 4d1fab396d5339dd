//! The `nexus-bmc` provider: the mainboard controller of a NOREYA NEXUS.
//!
//! The watchdog is compared with what the board reports at each scan, so it is armed again after a
//! restart of the board, or a reset by anybody.

mod commands;
mod config;

use std::time::Duration;

use commands::Command;
use config::Config;
use dinrail_sdk::{
    Commands, DigitalInput, DigitalOutput, Inputs, Layout, Outputs, Problems, Provider, Request,
    Result, Value, clock,
};
use nexus_api::{Module, Reading, Readings};

const VOLTAGES: &[Reading] = &[
    ("voltage_1v8", "voltage-1v8", "1.8 V rail", "V"),
    ("voltage_rtc", "voltage-rtc", "Clock battery", "V"),
];
const TEMPERATURES: &[Reading] = &[
    ("ntc_0", "ntc0", "Temperature at the SoC", "°C"),
    ("ntc_1", "ntc1", "Ambient temperature", "°C"),
];
const WATCHDOG: &[Reading] = &[
    ("timeout", "watchdog-timeout", "Watchdog timeout", "s"),
    ("timeout_left", "watchdog-left", "Time until the watchdog resets", "s"),
    ("shutdown_timeout", "shutdown-timeout", "Time allowed for a shutdown", "s"),
];
/// The longest sound that the board plays.
const SOUND: Duration = Duration::from_secs(1);

/// The provider.
pub struct NexusBmc {
    module: Module,
    sensors: [Readings; 2],
    timers: Readings,
    emergency: DigitalInput,
    /// Each with its key in the hub's reply.
    usb: Vec<(DigitalInput, String)>,
    buzzer: Option<Buzzer>,
    watchdog: Option<Watchdog>,
    commands: Vec<Command>,
}

struct Buzzer {
    output: DigitalOutput,
    sound: u8,
    began: Option<Duration>,
}

struct Watchdog {
    output: DigitalOutput,
    milliseconds: u64,
    /// The timeout that the board has, if that is known.
    armed: Option<u64>,
}

impl Buzzer {
    fn write(&mut self, module: &mut Module, on: bool) -> Result<()> {
        let now = clock::now();
        if on && self.began.is_none_or(|began| now - began >= SOUND / 2) {
            module.post(config::play(self.sound, SOUND))?;
            self.began = Some(now);
        } else if !on && self.began.take().is_some() {
            module.post(config::silence(self.sound))?;
        }
        Ok(())
    }
}

impl Watchdog {
    fn write(&mut self, module: &mut Module, on: bool) -> Result<()> {
        let wanted = if on { self.milliseconds } else { 0 };
        if self.armed != Some(wanted) {
            module.post(config::arm(wanted))?;
            self.armed = Some(wanted);
        }
        if on {
            module.get::<Value>("watchdog/alive")?;
        }
        Ok(())
    }
}

impl Provider for NexusBmc {
    const ID: &str = "nexus-bmc";
    const NAME: &str = "NOREYA NEXUS mainboard";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        config.requests()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        let ports = (2..=7).map(|slot| (format!("usb-slot{slot}"), format!("port_slot_{slot}")));
        let usb = std::iter::once(("usb-hub".into(), "hub_state".into())).chain(ports);
        Ok(Self {
            module: Module::new(config.address()),
            sensors: [
                Readings::new(layout, "voltage", VOLTAGES),
                Readings::new(layout, "temperature", TEMPERATURES),
            ],
            timers: Readings::new(layout, "watchdog", WATCHDOG),
            emergency: layout.digital_input("emergency").label("Storage is corrupt").add(),
            usb: usb.map(|(name, key)| (layout.digital_input(name).add(), key)).collect(),
            buzzer: config.buzzer.map(|sound| Buzzer {
                output: layout.digital_output("buzzer").add(),
                sound,
                began: None,
            }),
            watchdog: config.watchdog.map(|timeout| Watchdog {
                output: layout.digital_output("watchdog").label("Watchdog armed and fed").add(),
                milliseconds: timeout.0.as_millis() as u64,
                armed: None,
            }),
            commands: config.commands,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.module.has_restarted()?;
        for sensors in &self.sensors {
            sensors.read(&mut self.module, inputs)?;
        }
        let timers = self.timers.read(&mut self.module, inputs)?;
        let emergency = timers["emergency_mode"].as_bool();
        inputs.update(self.emergency, emergency.ok_or("the reply has no emergency_mode"));
        if let Some(watchdog) = &mut self.watchdog {
            watchdog.armed = timers["timeout"].as_u64();
        }
        let hub: Value = self.module.get("usbhub")?;
        for (input, key) in &self.usb {
            match hub[key].as_str() {
                Some(state @ ("enabled" | "disabled")) => inputs.set(*input, state == "enabled"),
                _ => inputs.fault(*input, format_args!("its state is {}", hub[key])),
            }
        }
        Ok(())
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        if let Some(watchdog) = &mut self.watchdog {
            watchdog.write(&mut self.module, outputs.get(watchdog.output))?;
        }
        if let Some(buzzer) = &mut self.buzzer {
            buzzer.write(&mut self.module, outputs.get(buzzer.output))?;
        }
        Ok(())
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        if let Some(watchdog) = &mut self.watchdog {
            watchdog.armed = None;
        }
        if let Some(buzzer) = &mut self.buzzer {
            // An earlier instance may have left it sounding.
            buzzer.began = (!outputs.get(buzzer.output)).then(clock::now);
        }
        self.write_outputs(outputs)
    }

    fn commands(commands: &mut Commands<Self>) {
        commands::list(commands);
    }
}

dinrail_sdk::export!(NexusBmc);
