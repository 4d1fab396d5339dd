//! The demo's table.

use dinrail_host::Host;
use dinrail_host::channel::{Status, Value};

use crate::table;

const BAR: usize = 40;

/// With `live`, it overwrites the last one in place.
pub fn draw(host: &Host, live: bool) -> String {
    let channels = host.channels();
    let level = channels
        .iter()
        .find(|channel| channel.name == "tank.level")
        .and_then(|level| level.sample.good());
    let filled = match level {
        Some(Value::Analog(percent)) => ((percent / 100.0 * BAR as f64) as usize).min(BAR),
        _ => 0,
    };
    let providers = host.providers().into_iter().map(|provider| {
        let plugin = format!("{} {}", provider.plugin, provider.version);
        [provider.name, plugin, provider.state.to_string(), format!("{} µs", provider.cpu_us.p50)]
    });
    let text = format!(
        "dinrail demo: two sandboxed drivers run a simulated tank. Ctrl-C stops it.\n\ntank [{}{}]\n\n{}\n\n{}\n\n{}\n\n",
        "█".repeat(filled),
        "·".repeat(BAR - filled),
        table::render(
            ["CHANNEL", "TYPE", "VALUE       ", "QUALITY", "AGE"],
            channels.iter().map(row)
        ),
        table::render(["PROVIDER", "PLUGIN", "STATE", "CPU A SCAN"], providers),
        host.stats(),
    );
    // Home, then clear to the end of each line and of the screen: that does not flicker.
    if live { format!("\x1b[H{}\x1b[J", text.replace('\n', "\x1b[K\n")) } else { text }
}

fn row(Status { name, description, sample, .. }: &Status) -> [String; 5] {
    let value = match sample.value {
        Some(Value::Analog(number)) => format!("{number:.1} {}", description.unit),
        Some(digital) => digital.to_string(),
        None => "-".into(),
    };
    let age = sample.age.map_or("-".into(), |age| format!("{} ms", age.as_millis()));
    [name.clone(), description.kind.to_string(), value, sample.quality.to_string(), age]
}
