//! Whatever a plugin does, its outputs go safe, the operator learns why, and its neighbours run on.

use crate::support::{Rig, assert_contains, guest};

#[test]
fn the_healthy_guest_states_its_grant() {
    let file = guest("healthy");
    let shown = Rig::new().dinrail(&["plugin", "inspect", file.to_str().unwrap()]).exits(0);
    assert_contains(&shown.stdout, &["healthy 1.0.0", "files: The trigger and the relay"]);
}
