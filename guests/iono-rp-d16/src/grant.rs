//! The narrowest grant that serves a configuration.

use dinrail_sdk::{Value, json};

use crate::config::Config;
use crate::faults::Kind;
use crate::map::{self, Pin};
use crate::wiegand;

pub fn narrowest(config: &Config) -> Value {
    let block = |first: u16| format!("d{first}-{}", first + map::PINS - 1);
    let mut read = vec![block(map::LEVELS)];
    read.extend(Kind::watched(config).map(|kind| block(kind.address())));
    let counted = config.pins_with(|pin| pin.count);
    if let Some((first, last)) = counted.first().zip(counted.last()) {
        read.push(span('i', first.at(map::COUNTERS), last.at(map::COUNTERS)));
    }
    read.extend(config.wiegand.iter().flat_map(|reader| wiegand::ranges(*reader)));

    let (switched, modulated) = (config.switched(), config.pins_with(|pin| pin.pwm.is_some()));
    let mut outputs = runs('c', map::LEVELS, &switched);
    if config.drop_after.is_some() {
        outputs.extend(runs('h', map::PULSES, &switched));
    }
    // Only a duty of zero stops a PWM: a write to its coil does not.
    outputs.extend(runs('h', map::PWM_DUTIES, &modulated));
    outputs.extend(config.led.then(|| span('c', map::LED, map::LED)));

    let mut settings = runs('h', map::PWM_HERTZ, &modulated);
    settings.extend(runs('h', map::DEBOUNCES, &counted));
    let flash = span('h', *map::SETTINGS.start(), *map::SETTINGS.end());
    match config.configure {
        true => settings.extend([span('h', map::COMMIT, map::COMMIT), flash]),
        false => read.push(flash),
    }

    let mut grant = json!({ "modbus": null, "unit": 10, "read": read });
    for (ranges, safe) in [(&outputs, json!(0)), (&settings, json!("hold"))] {
        ranges.iter().for_each(|range| grant["safe"][range] = safe.clone());
    }
    grant["write"] = [outputs, settings].concat().into();
    grant
}

pub fn span(table: char, first: u16, last: u16) -> String {
    if first == last { format!("{table}{first}") } else { format!("{table}{first}-{last}") }
}

/// The addresses of `pins` in the block at `first`.
fn runs(table: char, first: u16, pins: &[Pin]) -> Vec<String> {
    let runs = pins.chunk_by(|pin, next| pin.0 + 1 == next.0);
    runs.map(|run| span(table, run[0].at(first), run[run.len() - 1].at(first))).collect()
}
