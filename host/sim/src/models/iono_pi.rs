//! An Iono Pi, on GPIO and SPI or behind its kernel module.

use std::sync::Arc;
use std::time::Duration;

use dinrail_host::PlannedProvider;
use dinrail_host::grant::DeviceError;
use parking_lot::Mutex;

use super::sfera::{self, Files, Module, Takes};
use super::{Device, Model, terminal};
use crate::{Bench, Point, Value, gpio, spi};

const INPUTS: [(&str, u32); 6] =
    [("di1", 16), ("di2", 19), ("di3", 13), ("di4", 12), ("di5", 6), ("di6", 5)];
const TTL: [(&str, u32); 4] = [("ttl1", 4), ("ttl2", 26), ("ttl3", 20), ("ttl4", 21)];
const OUTPUTS: [(&str, u32, &str); 8] = [
    ("o1", 17, "relay/o1"),
    ("o2", 27, "relay/o2"),
    ("o3", 22, "relay/o3"),
    ("o4", 23, "relay/o4"),
    ("oc1", 18, "open_coll/oc1"),
    ("oc2", 25, "open_coll/oc2"),
    ("oc3", 24, "open_coll/oc3"),
    ("led", 7, "led/status"),
];
/// In the order of the converter's channels, with the microvolts of one count.
const ANALOG: [(&str, u32); 4] = [("ai2", 7319), ("ai1", 7319), ("ai3", 725), ("ai4", 725)];
const CONVERSION: Duration = Duration::from_micros(480);

struct IonoPi {
    name: String,
    /// Absent when the module holds the lines.
    chip: Option<gpio::Chip>,
    board: Arc<Mutex<Board>>,
}

struct Board {
    files: Files,
    volts: [f64; 4],
}

pub(super) fn attach(bench: &Bench, provider: &PlannedProvider) -> Option<Box<dyn Model>> {
    let mut files = Files::default();
    INPUTS.iter().for_each(|(name, _)| files.add_terminal(name));
    TTL.iter().for_each(|(name, _)| files.add_line(name));
    OUTPUTS.iter().for_each(|(_, _, path)| files.add(*path, Takes::Level, "0"));
    ANALOG
        .iter()
        .for_each(|(name, _)| files.add(format!("analog_in/{name}_mv"), Takes::Nothing, "0"));
    let board = Board { files, volts: [0.0; 4] };

    let grant = |name| Device::of(bench, provider, name);
    let (chip, board) = match (grant("files"), grant("pins")) {
        (Some(Device::Files(root)), _) => (None, sfera::mount(bench, &root, board)),
        (_, Some(Device::Gpio(chip))) => (Some(chip), Arc::new(Mutex::new(board))),
        _ => (None, Arc::new(Mutex::new(board))),
    };
    if let Some(Device::Spi(converter)) = grant("adc") {
        let board = board.clone();
        converter.on_transfer(move |frame| {
            std::thread::sleep(CONVERSION);
            let unclear = || DeviceError::Device("the simulated MCP3204 saw no command".into());
            board.lock().convert(frame).ok_or_else(unclear)
        });
    }
    Some(Box::new(IonoPi { name: provider.settings.name.clone(), chip, board }))
}

impl Board {
    fn count(&self, channel: usize) -> u32 {
        (self.volts[channel] * 1e6 / f64::from(ANALOG[channel].1)).round().clamp(0.0, 4095.0) as u32
    }

    /// The output floats high until the null bit that comes before the result.
    fn convert(&self, frame: &spi::Frame) -> Option<Vec<u8>> {
        let ([0b110, select, _], 0 | 3) = (&frame.bytes[..], frame.mode) else { return None };
        let [.., high, low] = self.count(usize::from(select >> 6)).to_be_bytes();
        Some(vec![0xff, 0xe0 | high, low])
    }
}

impl Module for Board {
    fn files(&mut self) -> &mut Files {
        &mut self.files
    }

    fn delay(&self, path: &str) -> Duration {
        if path.starts_with("analog_in/") { CONVERSION } else { Duration::ZERO }
    }
}

impl Model for IonoPi {
    fn points(&self) -> Vec<Point> {
        let board = self.board.lock();
        let full = |name| format!("{}.{name}", self.name);
        let level = |line, path: &str| match &self.chip {
            Some(chip) => chip.level(line),
            None => board.files.get(path) == "1",
        };
        let inputs = INPUTS.map(|(name, line)| {
            Point::input(full(name), level(line, &format!("digital_in/{name}")))
        });
        let outputs =
            OUTPUTS.map(|(name, line, path)| Point::output(full(name), level(line, path)));
        let ttl = TTL.map(|(name, line)| match &self.chip {
            Some(chip) if chip.is_held(line) => Point::output(full(name), chip.level(line)),
            Some(chip) => Point::input(full(name), chip.level(line)),
            None => board.files.line_point(&self.name, name),
        });
        let analog =
            [1, 0, 2, 3].map(|at| Point::input(full(ANALOG[at].0), board.volts[at]).unit("V"));
        [&inputs[..], &outputs, &ttl, &analog].concat()
    }

    fn set(&self, name: &str, value: &Value) -> Result<(), String> {
        let (name, mut board) = (terminal(name), self.board.lock());
        if let Some(channel) = ANALOG.iter().position(|(it, _)| *it == name) {
            board.volts[channel] = value.number();
            let millivolts = board.count(channel) * ANALOG[channel].1 / 1000;
            board.files.set(&format!("analog_in/{name}_mv"), millivolts);
            return Ok(());
        }
        let (_, line) =
            INPUTS.iter().chain(&TTL).find(|(it, _)| *it == name).ok_or("name an input")?;
        let directory = if name.starts_with("ttl") { "digital_io" } else { "digital_in" };
        match &self.chip {
            Some(chip) => chip.set_input(*line, value.is_on()),
            None => board.files.set(&format!("{directory}/{name}"), u8::from(value.is_on())),
        }
        Ok(())
    }
}
