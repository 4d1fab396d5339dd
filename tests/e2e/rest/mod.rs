//! The REST API of the real binary. The client checks each reply against the OpenAPI document.

mod items;
mod keys;
mod limits;
mod operating;
mod plugins;
mod sizes;
mod stream;

use crate::support::api::{Client, LISTEN};
use crate::support::{Rig, Running};

/// A relay that is a file, and a bench whose `di0` shows `do0` and whose `do1` has a link.
pub const PLANT: &str = r#"
# By the door.
[provider.io]
plugin = "sysfs"
budget = "1s"
timeout = "60s"
config.files = [{ name = "relay", path = "relay", type = "digital", output = true }]
grant.files = { sysfs = "files", write = ["relay"], safe = { relay = "0" } }

[provider.bench]
plugin = "virtual"
budget = "1s"
timeout = "60s"
stale-after = "60s"

[provider.bench.config]
digital-inputs = 2   # two are wired
digital-outputs = 2
analog-outputs = 1

[[link]]
from = "bench.di0"
to = "bench.do1"
"#;

/// [`PLANT`] after `settings`, running.
pub fn plant(settings: &str) -> (Rig, Running, Client) {
    let rig = Rig::new();
    rig.site(&format!("{LISTEN}{settings}\n{PLANT}")).set("relay", "0");
    let (mut host, admin) = rig.serve();
    host.wait_for_state("io", "running");
    host.wait_for_value("bench.di0", false);
    (rig, host, admin)
}
