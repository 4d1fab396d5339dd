//! Keeps its input at fault for good after one failed read.

use std::sync::atomic::{AtomicBool, Ordering};

use misbehave::*;

guest! { read_inputs: read, write_outputs: |values| honest::write_outputs(values).or(Ok(())) }

fn read() -> Result<Inputs> {
    static GAVE_UP: AtomicBool = AtomicBool::new(false);
    let inputs = honest::read_inputs();
    if inputs.is_ok() && !GAVE_UP.load(Ordering::Relaxed) {
        return inputs;
    }
    GAVE_UP.store(true, Ordering::Relaxed);
    let fault = ChannelFault { kind: ChannelKind::DigitalInput, index: 0, reason: "lost".into() };
    Ok(Inputs { digital: vec![false], analog: Vec::new(), faults: vec![fault] })
}
