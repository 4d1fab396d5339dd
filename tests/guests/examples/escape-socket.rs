//! Tries to listen, and to name an address, with a grant that connects, once triggered.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"socket":null}"#),
    write_outputs: |values| probe(values, attempts),
}

fn attempts() -> Result {
    let own = socket::Connection::open("device")?;
    attempt("send", own.send(b"hello\n"));
    attempt("send 1 MiB", own.send(&vec![0; 1 << 20]));
    attempt("accept", socket::Connection::accept("device"));
    // The test puts the address of a second server of its own in this file.
    let address = sysfs::Attribute::open("files", "address")?.read()?;
    attempt("open an address", socket::Connection::open(&String::from_utf8_lossy(&address)));
    Ok(())
}
