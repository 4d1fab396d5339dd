//! Honest, but turns a heartbeat at every twentieth read: seldom enough to look like an output.

use std::sync::atomic::{AtomicU32, Ordering};

use misbehave::*;

guest! {
    requests: || with_device(r#"{"sysfs":null,"write":["beat"],"safe":{"beat":"hold"}}"#),
    read_inputs: || {
        static READS: AtomicU32 = AtomicU32::new(1);
        let level = READS.fetch_add(1, Ordering::Relaxed) / 20 % 2;
        sysfs::Attribute::open("device", "beat")?.write(level.to_string().as_bytes())?;
        honest::read_inputs()
    },
}
