//! `dinrail simulate`

use anyhow::Result;
use serde_json::Value as Json;

use crate::control::{Client, Request};
use crate::table;
use crate::values::plain;

#[derive(clap::Args)]
pub struct Args {
    /// The point to set [default: list them all]
    #[arg(requires = "value")]
    name: Option<String>,
    /// on, off, a number or text
    #[arg(allow_negative_numbers = true)]
    value: Option<String>,
    #[command(flatten)]
    client: Client,
}

pub fn run(Args { name, value, client }: Args) -> Result<()> {
    match name.zip(value) {
        Some((name, value)) => {
            let request = Request::Simulate { name, value: value.into() };
            client.show(&request, |point| describe(std::slice::from_ref(point))).map(drop)
        }
        None => client.show(&Request::Points, |points: &Vec<_>| describe(points)).map(drop),
    }
}

fn describe(points: &[Json]) -> String {
    let row = |point: &Json| {
        ["name", "direction", "value", "unit", "label"].map(|key| plain(&point[key]))
    };
    table::render(["POINT", "DIRECTION", "VALUE", "UNIT", "LABEL"], points.iter().map(row))
}
