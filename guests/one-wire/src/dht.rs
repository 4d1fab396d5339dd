//! DHT22 and DHT11 sensors. The kernel times their bits, and checks only the sum.

use std::time::Duration;

use dinrail_sdk::sysfs::Attribute;
use dinrail_sdk::{Error, Request, Result, clock, json};

use crate::config::Dht;
use crate::file::File;

const GRANT: &str = "iio";
/// The sensor needs this long between exchanges, failed ones too.
const REST: Duration = Duration::from_secs(2);

fn paths(dht: &Dht) -> [String; 2] {
    ["in_temp_input", "in_humidityrelative_input"].map(|file| format!("{}/{file}", dht.device))
}

pub fn request(sensors: &[Dht]) -> Request {
    let read: Vec<_> = sensors.iter().flat_map(paths).collect();
    Request::new(
        GRANT,
        "Reads the DHT sensors",
        json!({ "sysfs": "/sys/bus/iio/devices", "read": read }),
    )
}

pub struct Sensor {
    temperature: File,
    humidity: File,
    rested_at: Duration,
}

impl Sensor {
    pub fn open(dht: &Dht) -> Result<Self> {
        let [temperature, humidity] = paths(dht).map(|path| File::open(GRANT, path));
        Ok(Self { temperature: temperature?, humidity: humidity?, rested_at: Duration::ZERO })
    }

    /// Degrees and percent, unless the sensor is still resting.
    pub fn read(&mut self) -> Option<Result<[f64; 2]>> {
        (clock::now() >= self.rested_at).then(|| {
            let reading = self.exchange();
            self.rested_at = clock::now() + REST;
            reading
        })
    }

    /// The kernel answers the second read from the first one's exchange.
    fn exchange(&mut self) -> Result<[f64; 2]> {
        let temperature: i32 = self.temperature.with(Attribute::parse)?;
        match (temperature, self.humidity.with(Attribute::parse)?) {
            (0, 0) => Err(Error::device("it reads all zeros: the data line is stuck")),
            (-40_000..=80_000, humidity @ 0..=99_900) => {
                Ok([temperature, humidity].map(|thousandths| f64::from(thousandths) / 1000.0))
            }
            _ => Err(Error::device("the reading is outside the sensor's range")),
        }
    }
}
