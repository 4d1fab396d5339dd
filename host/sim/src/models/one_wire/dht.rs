//! A DHT22 behind the kernel's driver. One good exchange serves both files for two seconds.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dinrail_host::grant::{DeviceError, Result};
use parking_lot::Mutex;

use super::choose;
use crate::models::Model;
use crate::{Bench, Point, Value};

const FAULTS: [&str; 3] = ["none", "bad-checksum", "stuck"];

pub(super) struct Sensor {
    name: String,
    state: Arc<Mutex<State>>,
}

struct State {
    /// Degrees and percent.
    air: [f64; 2],
    fault: &'static str,
    kept: Option<(Instant, [f64; 2])>,
}

impl State {
    fn read(&mut self) -> Result<[f64; 2]> {
        if let Some((_, kept)) = self.kept.filter(|(at, _)| at.elapsed() < Duration::from_secs(2)) {
            return Ok(kept);
        }
        std::thread::sleep(Duration::from_millis(25));
        let values = match self.fault {
            "bad-checksum" => return Err(DeviceError::Device("Input/output error".into())),
            "stuck" => [0.0; 2],
            _ => self.air,
        };
        self.kept = Some((Instant::now(), values));
        Ok(values)
    }
}

impl Sensor {
    pub(super) fn new(bench: &Bench, directory: &Path, name: String) -> Self {
        let state = Arc::new(Mutex::new(State { air: [35.1, 65.2], fault: FAULTS[0], kept: None }));
        for (index, file) in ["in_temp_input", "in_humidityrelative_input"].iter().enumerate() {
            let state = state.clone();
            bench.file(directory.join(file)).on_read(move || {
                let tenths = (state.lock().read()?[index] * 10.0).round() as i16;
                Ok(format!("{}\n", i32::from(tenths) * 100).into())
            });
        }
        Self { name, state }
    }
}

impl Model for Sensor {
    fn points(&self) -> Vec<Point> {
        let (name, state) = (&self.name, self.state.lock());
        vec![
            Point::input(format!("{name}-temperature"), state.air[0]).unit("°C"),
            Point::input(format!("{name}-humidity"), state.air[1]).unit("%"),
            Point::input(format!("{name}.fault"), state.fault.to_owned()).label(FAULTS.join(", ")),
        ]
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let mut state = self.state.lock();
        match name.strip_prefix(&self.name) {
            Some("-temperature") => state.air[0] = value.number(),
            Some("-humidity") => state.air[1] = value.number(),
            _ => state.fault = choose(&FAULTS, value)?,
        }
        Ok(())
    }
}
