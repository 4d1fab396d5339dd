//! Signals that share the bits of one frame.

use std::collections::BTreeMap;

use super::*;

/// One frame, in which `volts` and `amps` share a byte. Their safe values differ in their bits.
fn paged(output: bool, amps_page: u8) -> Value {
    let signals = json!([
        { "name": "page", "start": 0, "length": 4 },
        { "name": "volts", "start": 8, "length": 8, "offset": -100, "multiplexer": "page", "when": 0 },
        { "name": "amps", "start": 8, "length": 8, "multiplexer": "page", "when": amps_page },
    ]);
    let time = if output { "cycle" } else { "timeout" };
    json!({ "frames": [{ "id": 0x300, "output": output, time: "100ms", "signals": signals }] })
}

#[test]
fn multiplexed_signals_are_decoded_as_cantools_does() {
    let made: Value = from_cantools(&["multiplexed"]);
    let frames = json!([{ "id": 2364540158_u32, "timeout": "0s", "signals": made["signals"] }]);
    let mut board = Board::start("can", json!({ "frames": frames }), "can0");
    board.set("0cf004fe.sent", false);
    let (bus, id) = (board.simulation.bench().can("can0"), made["id"].as_u64().unwrap() as u32);
    let mut newest = BTreeMap::new();
    for burst in made["frames"].as_array().unwrap().chunks(4) {
        for case in burst {
            bus.send(&frame(id, data(case)));
            newest.extend(case["values"].as_object().unwrap());
        }
        newest.iter().for_each(|(name, value)| board.reads(name, value.as_f64().unwrap()));
    }
    assert_eq!(newest.len(), 10);
}

#[test]
fn a_signal_whose_multiplexer_value_stops_coming_is_at_fault_alone() {
    let mut board = Board::start("can", paged(false, 1), "can0");
    board.set("amps", 7);
    board.reads("amps", 7.0);
    board.set("300.page-1.sent", false);
    board.faults("amps", "frame 0x300 with page = 1 has not come for 100ms");
    board.set("volts", 24);
    board.reads("volts", 24.0);
    board.set("300.page-1.sent", true);
    board.reads("amps", 7.0);
}

#[test]
fn every_value_of_a_sent_multiplexer_goes_safe_after_an_outage_and_in_stop() {
    let mut board = Board::start("can", paged(true, 1), "can0");
    let shows = |board: &mut Board, values: [f64; 2]| {
        ["volts", "amps"].into_iter().zip(values).for_each(|(name, it)| board.shows(name, it));
    };
    let energise = |board: &mut Board| {
        board.write("volts", 24.0);
        board.write("amps", 7.0);
        shows(board, [24.0, 7.0]);
    };
    energise(&mut board);
    board.set("bus.present", false);
    board.goes_offline("unplugged");
    board.set("bus.present", true);
    board.enters("running");
    shows(&mut board, [0.0; 2]);

    energise(&mut board);
    board.host.set_mode(Mode::Stop);
    let (bus, mut seen) = (board.simulation.bench().can("can0"), Vec::new());
    board.until("the safe frames to be repeated", |_| {
        seen.extend(bus.take_frames().into_iter().map(|frame| frame.data));
        seen.concat().ends_with(&[0, 100, 1, 0].repeat(4))
    });
}

#[test]
fn an_output_that_moves_to_another_multiplexer_value_loses_its_force_and_its_neighbour_does_not() {
    let rig = Rig::new();
    let site = |page| rig.site(&granted("can", &paged(true, page), "can0"));
    site(1);
    let mut host = simulated(&rig);
    host.wait_for_state("io", "running");
    for output in ["io.volts", "io.amps"] {
        rig.dinrail(&["force", output, "5"]).exits(0);
        host.wait_for_event(json!({ "event": "channel", "name": output, "value": 5.0 }));
    }
    site(2);
    rig.dinrail(&["reload"]).exits(0);
    let forces = rig.dinrail(&["status", "--json"]).exits(0).json()["forces"].to_string();
    assert!(forces.contains("io.volts") && !forces.contains("io.amps"), "{forces}");
}

#[test]
fn check_finds_a_multiplexer_value_whose_safe_frame_is_wrong_or_missing() {
    let (rig, site) = (Rig::new(), granted("can", &paged(true, 1), "can0"));
    rig.site(&site).dinrail(&["check", "site.toml"]).exits(0);
    for wrong in ["[1, 1]", "[0, 100]"] {
        let checked = rig.site(&site.replace("[1, 0]", wrong)).dinrail(&["check", "site.toml"]);
        assert_ne!(checked.code, Some(0));
        assert_contains(&checked.stderr, &["io.amps", "id 0x300 on can0 with multiplexer 01"]);
        assert!(!checked.stderr.contains("io.volts"), "{}", checked.stderr);
    }
}
