//! `dinrail modbus`

use anyhow::Result;
use dinrail_control::{Caller, Control, ModbusUnit, Register};
use dinrail_host::site::reader::parse_integer;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::control::{Client, Request};
use crate::table;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Reads coils, inputs and registers
    Read(Place),
    /// Writes coils or registers that no grant may write, while the site is in run
    Write {
        #[command(flatten)]
        place: Place,
        /// One for each address, in decimal or hex
        #[arg(required = true, value_parser = word)]
        values: Vec<u16>,
        /// Use function 5 or 6 for each, rather than 15 or 16 for all
        #[arg(long)]
        single: bool,
    },
    /// Opens a port's connection or serial port
    Test {
        /// One of the site file's Modbus ports
        port: String,
        #[command(flatten)]
        client: Client,
    },
}

#[derive(clap::Args)]
pub struct Place {
    /// One of the site file's Modbus ports
    port: String,
    /// The unit's address on that bus; on a serial bus, 0 writes to every unit
    unit: u8,
    /// Such as h10-12,c5; to write, the first
    addresses: String,
    #[command(flatten)]
    client: Client,
}

/// What the running host is asked.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    Read(ModbusUnit, String),
    Write { to: ModbusUnit, at: String, values: Vec<u16>, single: bool },
    Test(String),
}

pub fn run(command: Command) -> Result<()> {
    match command {
        Command::Read(Place { port, unit, addresses, client }) => {
            let order = Order::Read(ModbusUnit { port, unit, timeout: None }, addresses);
            let rows = |registers: &Vec<Register>| {
                let row = |Register { address, value, .. }: &Register| {
                    [address.clone(), value.to_string(), format!("{value:#06x}")]
                };
                table::render(["ADDRESS", "VALUE", "HEX"], registers.iter().map(row))
            };
            client.show(&Request::Modbus(order), rows).map(drop)
        }
        Command::Write { place: Place { port, unit, addresses: at, client }, values, single } => {
            let done = match unit {
                0 => format!(
                    "the write to {at} was sent to unit 0; on a serial bus that is every unit, and none confirms it"
                ),
                _ => format!("unit {unit} has taken the write to {at}"),
            };
            let to = ModbusUnit { port, unit, timeout: None };
            let order = Order::Write { to, at, values, single };
            client.show(&Request::Modbus(order), |IgnoredAny| done).map(drop)
        }
        Command::Test { port, client } => {
            let done = format!("{port} is open");
            client.show(&Request::Modbus(Order::Test(port)), |IgnoredAny| done).map(drop)
        }
    }
}

impl Order {
    pub fn carry_out(self, control: &Control, caller: &Caller) -> dinrail_control::Result<Json> {
        match self {
            Self::Read(unit, list) => control.read_port(caller, &unit, &list).map(|it| json!(it)),
            Self::Write { to, at, values, single } => control
                .write_port(caller, &to, &at, &values, single)
                .map(|()| json!({ "address": at, "values": values })),
            Self::Test(port) => control.test_port(caller, &port).map(|()| json!({ "open": port })),
        }
    }
}

fn word(text: &str) -> Result<u16, &'static str> {
    parse_integer(text).and_then(|it| it.try_into().ok()).ok_or("write a number from 0 to 65535")
}
