//! A provider on the published `lm75` driver crate, which runs unchanged on the SDK's I2C bus.

use dinrail_sdk::config::Integer;
use dinrail_sdk::{
    AnalogInput, Error, Inputs, Layout, Problems, Provider, Request, Result, i2c, json,
};
use lm75::{Lm75, ic};

#[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
#[serde(default)]
struct Config {
    /// The sensor's address, from 0x48 to 0x4f.
    address: Integer<u8>,
}

impl Default for Config {
    fn default() -> Self {
        Self { address: Integer(0x48) }
    }
}

struct Thermometer {
    sensor: Lm75<i2c::Bus, ic::Lm75>,
    temperature: AnalogInput,
}

impl Provider for Thermometer {
    const ID: &str = "lm75";
    const NAME: &str = "LM75 thermometer";
    type Config = Config;

    fn validate(config: &Config, problems: &mut Problems) {
        if !(0x48..=0x4f).contains(&config.address.0) {
            problems.add("/address", "an LM75 has an address from 0x48 to 0x4f");
        }
    }

    fn requests(config: &Config) -> Vec<Request> {
        // A sensor has no output to make safe.
        vec![Request::new(
            "bus",
            "Reads the sensor",
            json!({ "i2c": null, "addresses": [config.address], "safe": "hold" }),
        )]
    }

    fn initialize(
        Config { address: Integer(address) }: Config,
        layout: &mut Layout,
    ) -> Result<Self> {
        Ok(Self {
            sensor: Lm75::new(i2c::Bus::open("bus", &[address])?, address),
            temperature: layout.analog_input("temperature").unit("°C").range(-55.0, 125.0).add(),
        })
    }

    fn read_inputs(&mut self, inputs: &mut Inputs) -> Result<()> {
        let celsius = self.sensor.read_temperature().map_err(|error| match error {
            lm75::Error::I2C(error) => error,
            lm75::Error::InvalidInputData => Error::invalid("the driver refused a value"),
        })?;
        inputs.set(self.temperature, celsius.into());
        Ok(())
    }
}

dinrail_sdk::export!(Thermometer);

#[cfg(test)]
mod tests {
    use dinrail_sdk::testing::{self, Bench};

    use super::*;

    #[test]
    fn reads_a_temperature_once_the_sensor_is_there() -> Result<()> {
        let bench = Bench::new();
        let bus = bench.i2c("bus");
        let mut rig = bench.start::<Thermometer>(json!({ "address": "0x49" }))?;
        assert!(matches!(rig.scan(), Err(Error::Unavailable(_))));

        bus.attach(0x49, |register, reply| {
            assert_eq!(register, [0]);
            // Two's complement, in 256ths of a degree.
            reply.copy_from_slice(&[0xe7, 0x80]);
            Ok(())
        });
        rig.scan()?;
        assert_eq!(rig.analog("temperature"), Ok(-24.5));
        Ok(())
    }

    #[test]
    fn refuses_another_chip_s_address() {
        assert_eq!(testing::problems::<Thermometer>(json!({ "address": 0x20 }))[0].0, "/address");
    }
}
