//! `dinrail history`

use anyhow::Result;
use dinrail_control::items::ItemId;
use dinrail_server::history::{self, Fill, Moment, Query, Series};

use crate::control::{Client, Request};

#[derive(clap::Args)]
pub struct Args {
    /// Such as sensor:tank/level
    #[arg(required = true)]
    items: Vec<ItemId>,
    /// From when: 2026-01-31T12:00:00Z, seconds since 1970, or a time ago such as 30S, 5T, 1H, 2D, 1W
    #[arg(long, value_name = "TIME")]
    start: Option<Moment>,
    /// Until when
    #[arg(long, value_name = "TIME")]
    end: Option<Moment>,
    /// Only the newest so many points of each item
    #[arg(long, value_name = "COUNT")]
    limit: Option<usize>,
    /// One point for each such interval: 5T, or 5T:2 for two decimals
    #[arg(long, value_name = "INTERVAL")]
    fill: Option<Fill>,
    /// The history notifier to ask, if there are several
    #[arg(long, value_name = "NAME")]
    notifier: Option<String>,
    /// Print CSV, which is the default
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    client: Client,
}

pub fn run(args: Args) -> Result<()> {
    let Args { items, start, end, limit, fill, notifier, client, .. } = args;
    let request = Request::History(Query { notifier, items, start, end, limit, fill });
    let table = |answer: &Vec<Series>| history::to_csv(answer).trim_end_matches('\n').into();
    client.show(&request, table).map(drop)
}
