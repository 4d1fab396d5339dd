//! `dinrail dismiss`

use anyhow::Result;
use dinrail_control::DebtState;

use crate::control::{Client, Request};

#[derive(clap::Args)]
pub struct Args {
    /// The debt, as `dinrail status` shows it
    id: String,
    #[command(flatten)]
    client: Client,
}

pub fn run(Args { id, client }: Args) -> Result<()> {
    let describe = |debt: &DebtState| format!("nothing is owed to {} any more", debt.device);
    client.show(&Request::Dismiss { id }, describe).map(drop)
}
