//! Any text is either a site or a list of problems. This opens no device.
#![no_main]

use dinrail_host::site::Site;

/// The tables that lead to a grant's address parser, which random text would seldom spell.
const KINDS: [&str; 6] = ["gpio", "i2c", "spi", "sysfs", "socket", "modbus"];

libfuzzer_sys::fuzz_target!(|text: &str| {
    read(text);
    let (address, rest) = text.split_once('\n').unwrap_or((text, ""));
    for kind in KINDS {
        let table = "format = 1\n[provider.p]\nplugin = 'p'\n[provider.p.grant.g]";
        read(&format!("{table}\n{kind} = '{address}'\n{rest}"));
    }
});

fn read(text: &str) {
    match Site::parse(text, "site.toml") {
        Ok(site) => {
            for grant in site.grants() {
                assert!(!grant.scope.to_string().is_empty());
                assert!(serde_json::to_value(&grant.scope).unwrap().is_object());
            }
            assert!(site.unguarded().iter().all(|warning| !warning.fix.is_empty()));
        }
        Err(error) => assert!(error.to_string().contains("site.toml")),
    }
}
