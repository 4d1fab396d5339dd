//! Reports a fault on a channel that it does not have once triggered.

use misbehave::*;

guest! { read_inputs: || if triggered() { invent() } else { honest::read_inputs() } }

#[inline(never)]
fn invent() -> Result<Inputs> {
    let kind = ChannelKind::DigitalOutput;
    let fault = ChannelFault { kind, index: u32::MAX, reason: "haunted".into() };
    Ok(Inputs { faults: vec![fault], ..honest::read_inputs()? })
}
