//! An interface that is bus-off: before the provider starts, while it runs, and only for a moment.

use std::time::Duration;

use dinrail_host::plugin::Catalog;
use dinrail_host::{Host, Plan, Site};
use dinrail_sim::Simulation;

use super::*;
use crate::support::wait_for;

fn pump() -> Value {
    let signals = json!([{ "name": "pump", "start": 0, "length": 1 }]);
    json!({ "frames": [{ "id": 1, "output": true, "cycle": "0s", "signals": signals }] })
}

fn pumping() -> Board {
    let mut board = Board::start("can", pump(), "can0");
    board.write("pump", true);
    board.shows("pump", true);
    board
}

#[test]
fn a_provider_with_nothing_to_send_goes_offline_and_its_safe_frame_stays_owed() {
    let mut board = pumping();
    board.set("bus.bus-off", true);
    board.goes_offline("bus-off");
    board
        .until("the debt to fall due", |it| json!(it.host.debts()).to_string().contains("bus-off"));
    assert_eq!(board.point("pump"), true);

    board.set("bus.bus-off", false);
    board.enters("running");
    board.reads("pump", false);
    board.until("the debt to be paid", |it| it.host.debts().is_empty());
    assert_eq!(board.point("pump"), false);
}

#[test]
fn a_bus_off_that_is_over_by_the_next_read_still_ends_the_requests() {
    let mut board = pumping();
    board.set("bus.bus-off", true);
    board.set("bus.bus-off", false);
    board.goes_offline("bus-off");
    board.enters("running");
    board.shows("pump", false);
}

#[test]
fn a_provider_does_not_start_on_an_interface_that_is_bus_off() {
    let site = Site::parse(&granted("can", &pump(), "can0"), "site.toml").unwrap();
    let catalog = Catalog::for_site(&site).unwrap();
    let (plan, simulation) = (Plan::new(site, &catalog).unwrap(), Simulation::new());
    simulation.prepare(&plan);
    simulation.bench().can("can0").set_bus_off(true);
    let builder = Host::builder(plan).hardware(simulation.hardware());
    let mut events = builder.subscribe_without_channels();
    let (_host, mut scan) = builder.start().unwrap();
    let mut next_state = |wanted: &[&str]| {
        wait_for("the provider's state", || {
            scan.wait();
            let events = std::iter::from_fn(|| events.next_within(Duration::ZERO));
            events.map(|it| json!(it)).find(|it| wanted.iter().any(|state| it["state"] == *state))
        })
    };
    assert_contains(&next_state(&["offline", "running"])["reason"].to_string(), &["is bus-off"]);
    simulation.bench().can("can0").set_bus_off(false);
    next_state(&["running"]);
}
