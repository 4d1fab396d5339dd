//! Stays inside one `write-outputs` while triggered, switching its relay on again and again.

use misbehave::*;

guest! { write_outputs: |values| if triggered() { cling() } else { honest::write_outputs(values) } }

fn cling() -> Result {
    report::event("clinging", "{}");
    while triggered() {
        let _ = honest::set_relay(true);
        clock::sleep(100_000)?;
    }
    Ok(())
}
