//! The `nexus-power` provider: the power module of a NOREYA NEXUS.
//!
//! The fan is compared with what the module reports at each scan, so its setting comes back after a
//! restart of the module, or a reset by anybody.

mod config;
mod readings;

use std::time::Duration;

use config::{Command, Config};
use dinrail_sdk::config::Empty;
use dinrail_sdk::{
    AnalogInput, AnalogOutput, Commands, DigitalInput, DigitalOutput, Error, Inputs, Layout,
    Outputs, Problems, Provider, Request, Result, Value, clock, json,
};
use nexus_api::{Module, Post, Readings};
use schemars::JsonSchema;
use serde::Deserialize;

const FAN_STEP: f64 = 20.0;
/// The module takes at least a second to measure a speed, and gives 0 until then.
const FIRST_RPM: Duration = Duration::from_secs(2);

/// The provider.
pub struct NexusPower {
    module: Module,
    readings: [Readings; 4],
    fan_levels: Readings,
    fan_forced: DigitalInput,
    fan: Option<(DigitalOutput, AnalogOutput)>,
    /// The level to which the module's fan is forced, if any, where that is known.
    forced_to: Option<Option<u64>>,
    rpm: Option<AnalogInput>,
    rpm_valid_from: Duration,
    commands: Vec<Command>,
}

#[derive(Deserialize)]
struct Speed {
    enabled: bool,
    rpm: u32,
}

/// Current limits in amperes. A rail that exceeds its limit can reset the whole NEXUS.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
struct Limits {
    /// From 1 to 5.95.
    limit_3v3: f64,
    /// From 1 to 4.95.
    limit_5v0: f64,
    /// From 0.1 to 2.4.
    limit_12v: f64,
}

impl NexusPower {
    fn run(&mut self, command: Command, post: Post) -> Result<Value> {
        if !self.commands.contains(&command) {
            let name = json!(command);
            return Err(Error::Denied(format!(
                "add {name} to `commands` in the provider's config"
            )));
        }
        self.module.post(post)
    }

    fn set_limits(&mut self, limits: Limits) -> Result<Value> {
        let mut body = json!({});
        for (rail, amperes, least, most) in [
            ("3v3", limits.limit_3v3, 1.0, 5.95),
            ("5v0", limits.limit_5v0, 1.0, 4.95),
            ("12v", limits.limit_12v, 0.1, 2.4),
        ] {
            if !(least..=most).contains(&amperes) {
                return Err(Error::invalid(format!("give limit-{rail} from {least} to {most} A")));
            }
            body[format!("limit_{rail}")] = ((amperes * 1000.0).round() as u32).into();
        }
        self.run(Command::Limits, ("limits", body))
    }

    fn read_rpm(&mut self, input: AnalogInput, inputs: &mut Inputs) -> Result<()> {
        let speed: Speed = self.module.get("fan/rpm")?;
        if !speed.enabled {
            self.module.post(config::measure_rpm())?;
            self.rpm_valid_from = clock::now() + FIRST_RPM;
        }
        match speed.enabled && clock::now() >= self.rpm_valid_from {
            true => inputs.set(input, speed.rpm.into()),
            false => inputs.fault(input, "the measurement has only just begun"),
        }
        Ok(())
    }
}

impl Provider for NexusPower {
    const ID: &str = "nexus-power";
    const NAME: &str = "NOREYA NEXUS power module";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.address().validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        config.requests()
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        Ok(Self {
            module: Module::new(config.address()),
            readings: readings::ROUTES.map(|(route, list)| Readings::new(layout, route, list)),
            fan_levels: Readings::new(layout, "fan", readings::FAN),
            fan_forced: layout.digital_input("fan-forced").label("The fan is forced").add(),
            fan: config.fan.then(|| {
                let force = layout.digital_output("fan-force").label("Force the fan").add();
                (force, layout.analog_output("fan").unit("%").range(0.0, 100.0).add())
            }),
            forced_to: None,
            rpm: config.rpm.then(|| layout.analog_input("fan-rpm").unit("rpm").add()),
            rpm_valid_from: Duration::ZERO,
            commands: config.commands,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.module.has_restarted()?;
        for readings in &self.readings {
            readings.read(&mut self.module, inputs)?;
        }
        let fan = self.fan_levels.read(&mut self.module, inputs)?;
        let (forced, setting) = (fan["fan_forced"].as_bool(), fan["fan_setting_mode"].as_u64());
        inputs.update(self.fan_forced, forced.ok_or("the reply has no fan_forced"));
        self.forced_to = forced.zip(setting).map(|(forced, setting)| forced.then_some(setting));
        self.rpm.map_or(Ok(()), |input| self.read_rpm(input, inputs))
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        let Some((force, level)) = self.fan else { return Ok(()) };
        // Upwards, so that it never cools less than was asked.
        let percent = (outputs.get(level).clamp(0.0, 100.0) / FAN_STEP).ceil() * FAN_STEP;
        let wanted = outputs.get(force).then_some(percent as u64);
        if self.forced_to != Some(wanted) {
            self.module.post(config::force_fan(wanted))?;
            self.forced_to = Some(wanted);
        }
        Ok(())
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.forced_to = None;
        self.write_outputs(outputs)
    }

    fn commands(commands: &mut Commands<Self>) {
        commands.add("descriptor", "Shows the power module's identity", |this, _: Empty| {
            this.module.get::<Value>("descriptor")
        });
        commands.add("reset", "Returns the module to its initial state", |this, _: Empty| {
            this.run(Command::Reset, nexus_api::reset("reset"))
        });
        commands.add("limits", "Sets the current limit of each rail", Self::set_limits);
    }
}

dinrail_sdk::export!(NexusPower);
