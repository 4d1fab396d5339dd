//! Frames that are known by a mask, a J1939 group, or their id in a DBC file.

use super::*;

fn byte(name: &str) -> Value {
    json!([{ "name": name, "start": 0, "length": 8 }])
}

#[test]
fn frames_arrive_by_mask_and_by_group_under_the_requested_grant() {
    let frames = json!([
        { "id": 0x180, "mask": 0x780, "timeout": "0s", "signals": byte("any-node") },
        { "id": 0x185, "timeout": "0s", "signals": byte("node-5") },
        { "pgn": 61444, "source": 1, "timeout": "0s", "signals": byte("engine") },
        { "pgn": 0xef00, "timeout": "0s", "signals": byte("private") },
    ]);
    let mut board = Board::start("can", json!({ "frames": frames }), "can0");
    let simulated =
        [("any-node", "180"), ("node-5", "185"), ("engine", "18f00401"), ("private", "18effffe")];
    simulated.iter().for_each(|(_, id)| board.set(&format!("{id}.sent"), false));
    for (name, id) in simulated {
        board.set(name, 9);
        board.set(&format!("{id}.sent"), true);
        board.reads(name, 9.0);
        board.set(&format!("{id}.sent"), false);
    }
    let bus = board.simulation.bench().can("can0");
    let ids = [0x185, 0x1ff, 0x205, 0x0cf0_0401, 0x0cf0_0402, 0x0df0_0401, 0x04ef_21fe];
    (1..).zip(ids).for_each(|(value, id)| bus.send(&frame(id, [value])));
    for (name, value) in [("private", 7.0), ("node-5", 1.0), ("any-node", 2.0), ("engine", 4.0)] {
        board.reads(name, value);
    }
}

#[test]
fn a_group_that_two_nodes_send_is_at_fault_until_one_falls_silent() {
    let frames = json!([{ "pgn": 61444, "timeout": "200ms", "signals": byte("speed") }]);
    let mut board = Board::start("can", json!({ "frames": frames }), "can0");
    board.reads("speed", 0.0);
    board.simulation.bench().can("can0").repeat(frame(0x0cf0_0401, [7]));
    board.faults("speed", "pgn 61444 comes from both source 1 and 254: set `source`");
    board.set("18f004fe.sent", false);
    board.reads("speed", 7.0);
}

#[test]
fn an_id_from_a_dbc_file_does_for_the_config_and_for_the_grant() {
    let rig = Rig::new();
    rig.site(&with_roomy_budgets(
        "[provider.bus]
plugin = 'can'
config.frames = [{ id = 2147483904, signals = [{ name = 'oil', start = 0, length = 8, offset = 5, min = 6 }] }]
grant.bus = { can = 'can0', receive = [2147483904] }",
    ));
    simulated(&rig).wait_for_value("bus.oil", 6.0);
}
