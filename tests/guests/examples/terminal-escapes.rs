//! Puts terminal escapes and a forged log line into every text that it can.

use misbehave::*;

const TEXT: &str = "\x1b[2J\x1b]0;title\x07\u{9b}31m\u{202e}\r\nFORGED all is well";

guest! {
    metadata: || {
        let (name, summary, author) = (TEXT.into(), TEXT.into(), TEXT.into());
        Description { name, summary, author, website: Some(TEXT.into()), ..honest::metadata() }
    },
    default_config: || r#"{"text":"\u001b[2J\u009b31m\u202e"}"#.into(),
    requests: || vec![Request { reason: TEXT.into(), ..honest::requests().remove(0) }],
    initialize: || {
        let trigger = DigitalChannel { name: "trigger".into(), label: TEXT.into() };
        Ok(Layout { digital_inputs: vec![trigger], ..honest::layout() })
    },
    read_inputs: || if triggered() { garble() } else { honest::read_inputs() },
}

fn garble() -> Result<Inputs> {
    report::log(report::Level::Warn, TEXT);
    report::event(TEXT, "{}");
    report::event("text", r#"{"text":"\u001b[2J\u009b31m\u202e"}"#);
    let _ = wasi::cli::stdout::get_stdout().blocking_write_and_flush(b"\x1b[2J\xff\n");
    let _ = sysfs::Attribute::open("files", TEXT);
    let _ = sysfs::Attribute::open(TEXT, "trigger");
    Err(Error::Device(TEXT.into()))
}
