//! The terminals as files of the vendor's kernel module.

use dinrail_board_kit::module::{Actuator, Plan, Scale, Sensor, Setup};

use crate::config::{Config, Wiring};

pub fn plan(config: &Config) -> Plan {
    let mut plan = Plan::default();
    for (name, wiring) in config.used() {
        match wiring {
            Wiring::Input(_) => plan.sensors.push(match config.debounce(name) {
                None => Sensor::state(name, format!("digital_in/{name}")),
                Some(time) => Sensor::state(name, format!("digital_in/{name}_deb"))
                    .after(Setup::debounce(name, time, time)),
            }),
            Wiring::Output(_, directory) => {
                plan.actuators.push(Actuator::new(name, format!("{directory}/{name}")));
            }
            Wiring::Ttl(_, direction) => plan.line(name, direction, Setup::default()),
            Wiring::Led => plan.actuators.push(Actuator::new(name, "led/status")),
            Wiring::Analog(converter) => {
                let scale = Scale::milli("V").within(0.0, converter.rated_volts);
                plan.sensors
                    .push(Sensor::number(name, format!("analog_in/{name}_mv"), scale).slow());
            }
        }
    }
    plan
}
