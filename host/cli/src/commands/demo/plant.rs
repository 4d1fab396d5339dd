//! The demo's tank, behind its Modbus controller.

use std::net::SocketAddr;
use std::time::Duration;

use dinrail_host::grant::modbus::Table;
use dinrail_sim::ModbusDevice;

const PUMP: u16 = 0;
const DRAIN: u16 = 1;
const DOSING_VALVE: u16 = 2;

pub struct Plant {
    controller: ModbusDevice,
    /// Per cent of 100 litres.
    level: f32,
    /// Litres a minute.
    inflow: f32,
    needs_water: bool,
}

impl Plant {
    pub fn new() -> std::io::Result<Self> {
        let controller = ModbusDevice::listen("127.0.0.1:0")?;
        let mut plant = Self { controller, level: 25.0, inflow: 0.0, needs_water: false };
        plant.advance(Duration::ZERO);
        Ok(plant)
    }

    pub fn address(&self) -> SocketAddr {
        self.controller.address()
    }

    pub fn advance(&mut self, step: Duration) {
        let step = step.as_secs_f32();
        let pumped = if self.coil(PUMP) { 900.0 } else { 0.0 };
        self.inflow += (pumped - self.inflow) * (4.0 * step).min(1.0);
        let outflow = if self.coil(DRAIN) { 540.0 } else { 60.0 };
        self.level = (self.level + (self.inflow - outflow) / 60.0 * step).clamp(0.0, 100.0);
        self.needs_water = self.level < if self.needs_water { 80.0 } else { 30.0 };

        let words = |value: f32| [(value.to_bits() >> 16) as u16, value.to_bits() as u16];
        let ([level_high, level_low], [flow_high, flow_low]) =
            (words(self.level), words(self.inflow.round()));
        self.controller.set(
            Table::InputRegisters,
            0,
            &[level_high, level_low, flow_low, flow_high],
        );
        let switches = [self.needs_water, self.level > 5.0, self.coil(DOSING_VALVE)];
        self.controller.set(Table::DiscreteInputs, 0, &switches.map(u16::from));
    }

    /// The outputs as the controller has them.
    pub fn outputs(&self) -> String {
        let state = |on| if on { "on" } else { "off" };
        format!(
            "pump {}, drain {}, dosing valve {}",
            state(self.coil(PUMP)),
            state(self.coil(DRAIN)),
            state(self.coil(DOSING_VALVE))
        )
    }

    fn coil(&self, address: u16) -> bool {
        self.controller.get(Table::Coils, address) != 0
    }
}
