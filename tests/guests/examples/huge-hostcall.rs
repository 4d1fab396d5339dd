//! Hands the host 8 MiB in one call once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { shout() } else { honest::read_inputs() } }

#[inline(never)]
fn shout() -> Result<Inputs> {
    sysfs::Attribute::open("files", "relay")?.write(&vec![0; 8 << 20])?;
    honest::read_inputs()
}
