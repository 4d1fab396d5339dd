//! A program with its own logic: it keeps a temperature between two limits.
//!
//! Run it with `cargo run -p dinrail-host --example thermostat`.

use dinrail_host::{Host, Site};

const SITE: &str = r#"
[provider.room]
plugin = "virtual"
config.channels = [
  { name = "temperature", type = "analog", wave = "sine", period = "2s", min = 17, max = 23 },
  { name = "heater", output = true },
]
"#;

fn main() -> Result<(), dinrail_host::Error> {
    // `Site::load` reads a file instead.
    let (host, mut scan) = Host::open(Site::parse(SITE, "thermostat.toml")?)?;
    let temperature = host.input::<f64>("room.temperature")?;
    let heater = host.output::<bool>("room.heater")?;

    // Printing can block, so it is done beside the scan.
    let events = host.subscribe();
    std::thread::spawn(|| {
        for event in events {
            if let dinrail_host::Event::Channel { name, value: Some(value), .. } = event
                && &*name == "room.heater"
            {
                println!("heater {value}");
            }
        }
    });

    while let Some(mut image) = scan.wait() {
        match image.read(&temperature).good() {
            Some(..19.0) => image.write(&heater, true),
            Some(21.0..) => image.write(&heater, false),
            Some(_) => {}
            None => image.write_safe(&heater),
        }
        if image.number() == 400 {
            break;
        }
    }
    host.shutdown()
}
