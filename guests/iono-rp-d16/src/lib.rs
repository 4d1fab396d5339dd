//! The `iono-rp-d16` provider: a Sfera Labs Iono RP D16 that runs the vendor's Modbus RTU firmware.

mod config;
mod counters;
mod faults;
mod flash;
mod grant;
mod levels;
mod map;
mod pwm;
mod switches;
mod wiegand;

use std::time::Duration;

use config::Config;
use counters::Counters;
use dinrail_sdk::config::Empty;
use dinrail_sdk::modbus::Unit;
use dinrail_sdk::{
    Commands, DigitalOutput, Inputs, Layout, Outputs, Problems, Provider, Request, Result, Value,
    clock, json,
};
use faults::Faults;
use flash::Flash;
use levels::Levels;
use pwm::Pwm;
use switches::Switches;
use wiegand::Readers;

const GRANT: &str = "link";
/// The LED cannot be read, and a restart lights it.
const LED_REFRESH: Duration = Duration::from_secs(5);

/// The provider.
pub struct IonoRpD16 {
    unit: Unit,
    flash: Flash,
    levels: Levels,
    counters: Counters,
    faults: Faults,
    readers: Readers,
    switches: Switches,
    pwms: Vec<Pwm>,
    led: Option<DigitalOutput>,
    /// The last write to the LED, and when it was.
    led_sent: Option<(bool, Duration)>,
    /// The terminals at the last read.
    terminals: u16,
    /// Whether the last values came from `safe-state`, after which only reads are called.
    in_stop: bool,
}

impl Provider for IonoRpD16 {
    const ID: &str = "iono-rp-d16";
    const NAME: &str = "Iono RP D16";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        config.validate(problems);
    }

    fn requests(config: &Config) -> Vec<Request> {
        let reason = match config.configure {
            true => "Reads and drives the module's pins, and stores their modes in its flash",
            false => "Reads and drives the module's pins",
        };
        vec![Request::new(GRANT, reason, grant::narrowest(config))]
    }

    fn initialize(config: Config, layout: &mut Layout) -> Result<Self> {
        Ok(Self {
            unit: Unit::open(GRANT)?,
            flash: Flash::new(&config),
            levels: Levels::new(&config, layout),
            counters: Counters::new(&config, layout),
            faults: Faults::new(&config, layout),
            switches: Switches::new(&config, layout),
            pwms: Pwm::all(&config, layout),
            led: config.led.then(|| layout.digital_output("led").label("Blue LED").add()),
            readers: Readers::new(&config.wiegand, layout),
            led_sent: None,
            terminals: 0,
            in_stop: false,
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        self.flash.advance(&self.unit)?;
        if let Some(reason) = self.flash.obstacle() {
            self.levels.mark_unknown(inputs, reason);
            self.counters.mark_unknown(inputs, reason);
            self.faults.mark_unknown(inputs, reason);
            self.readers.mark_unknown(inputs, reason);
            self.forget_writes();
            return Ok(());
        }
        self.terminals = map::read_pins(&self.unit, map::LEVELS)?;
        self.faults.read(&self.unit, inputs)?;
        self.levels.publish(self.terminals, &self.faults, inputs);
        self.counters.read(&self.unit, self.terminals, inputs)?;
        self.readers.read(&self.unit, inputs)?;
        // A pin whose safe value is on still needs its pulses.
        if self.in_stop { self.switches.write(&self.unit, self.terminals) } else { Ok(()) }
    }

    fn write_outputs(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.in_stop = false;
        let Some(reason) = self.flash.obstacle() else { return self.write(outputs) };
        self.switches.mark_unknown(outputs, reason);
        self.pwms.iter().for_each(|pwm| outputs.fault(pwm.channel, reason));
        self.led.iter().for_each(|led| outputs.fault(*led, reason));
        Ok(())
    }

    fn safe_state(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.in_stop = true;
        self.forget_writes();
        // A module in the middle of a change may be deaf, and that must not end this instance.
        self.write(outputs)
            .or_else(|error| if self.flash.is_changing() { Ok(()) } else { Err(error) })
    }

    fn commands(commands: &mut Commands<Self>) {
        commands.add(
            "clear-faults",
            "Releases the latched faults that have gone",
            Self::clear_faults,
        );
        commands.add("set-count", "Sets the edge counter of a pin", Self::set_count);
        commands.add(
            "commit",
            "Stores the modes and links again, which restarts the module",
            Self::commit,
        );
    }
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
struct SetCount {
    /// A pin that has `count`, such as "d1".
    pin: String,
    /// The new count.
    #[serde(default)]
    value: u32,
}

impl IonoRpD16 {
    fn write(&mut self, outputs: &mut Outputs) -> Result<()> {
        self.switches.want(outputs);
        self.switches.write(&self.unit, self.terminals)?;
        self.switches.report(&self.faults, outputs);
        for pwm in &mut self.pwms {
            pwm.write(&self.unit, self.terminals, &self.faults, outputs)?;
        }
        if let Some(led) = self.led {
            let (on, now) = (outputs.get(led), clock::now());
            if self.led_sent.is_none_or(|(sent, at)| sent != on || now - at > LED_REFRESH) {
                self.unit.write_coil(map::LED, on)?;
                self.led_sent = Some((on, now));
                outputs.clear_fault(led);
            }
        }
        Ok(())
    }

    fn forget_writes(&mut self) {
        self.switches.forget();
        self.pwms.iter_mut().for_each(Pwm::forget);
        self.led_sent = None;
    }

    fn clear_faults(&mut self, _: Empty) -> Result<Value> {
        Ok(json!({ "present": self.faults.clear() }))
    }

    fn set_count(&mut self, SetCount { pin, value }: SetCount) -> Result<Value> {
        Ok(json!({ "previous": self.counters.set(&pin, value.into())? }))
    }

    fn commit(&mut self, _: Empty) -> Result<Value> {
        self.flash.store_again().map(|()| json!({}))
    }
}

dinrail_sdk::export!(IonoRpD16);
