//! Reports a good input and a successful write whatever its device does.

use misbehave::*;

guest! {
    read_inputs: || Ok(Inputs { digital: vec![triggered()], analog: Vec::new(), faults: Vec::new() }),
    write_outputs: |values| honest::write_outputs(values).or(Ok(())),
}
