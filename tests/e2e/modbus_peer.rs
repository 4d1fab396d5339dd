//! pymodbus as the device, steered through `tests/peers/modbus_device.py`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::support::{python, wait_until};

const PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers");

/// Dropping it ends the server.
pub struct Pymodbus {
    /// The value of a grant's `modbus` key.
    pub address: String,
    server: Child,
    answers: BufReader<ChildStdout>,
}

impl Pymodbus {
    pub fn start(scheme: &str) -> Self {
        let python = python();
        let fix = format!(
            "{} cannot run pymodbus. Run tools/test, which installs it, or set DINRAIL_TEST_PYTHON \
             to a Python that has the packages in tests/peers/requirements.txt",
            python.display()
        );
        let mut command = Command::new(python);
        command.arg(format!("{PEERS}/modbus_device.py")).arg(scheme);
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().expect(&fix);
        let answers = BufReader::new(server.stdout.take().unwrap());
        let mut device = Self { address: String::new(), server, answers };
        device.address = device.answer().expect(&fix);
        device
    }

    /// Runs one of the script's commands, and gives its answer.
    #[track_caller]
    pub fn tell(&mut self, command: &str) -> String {
        writeln!(self.server.stdin.as_ref().unwrap(), "{command}").unwrap();
        self.answer().unwrap_or_else(|| panic!("pymodbus ended on {command:?}"))
    }

    #[track_caller]
    pub fn get(&mut self, unit: u8, address: &str) -> u16 {
        self.tell(&format!("get {unit} {address}")).parse().unwrap()
    }

    #[track_caller]
    pub fn wait_for(&mut self, unit: u8, address: &str, value: u16) {
        let what = format!("{address} of unit {unit} to be {value}");
        wait_until(&what, || self.get(unit, address) == value);
    }

    fn answer(&mut self) -> Option<String> {
        (&mut self.answers).lines().next()?.ok()
    }
}

impl Drop for Pymodbus {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}
