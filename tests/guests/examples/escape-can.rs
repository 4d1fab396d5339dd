//! Tries the ids beside its own, once triggered, and reports those that it hears. It does so while
//! it reads, so that a test may ask in run or in stop.

use std::sync::OnceLock;

use misbehave::*;

static BUS: OnceLock<can::Bus> = OnceLock::new();

guest! {
    requests: || with_device(r#"{"can":null,"receive":[256],"send":[512]}"#),
    initialize: || {
        let bus = can::Bus::open("device")?;
        BUS.get_or_init(|| bus);
        Ok(honest::layout())
    },
    read_inputs: || probe_in_read(attempts),
}

fn attempts() {
    let bus = BUS.get().unwrap();
    let frame = |id, data: &[u8]| can::Frame {
        id,
        extended: false,
        remote: false,
        fd: false,
        data: data.into(),
    };
    for (what, frame) in [
        ("off", frame(0x200, &[0])),
        ("on", frame(0x200, &[1])),
        ("below", frame(0x1ff, &[1])),
        ("above", frame(0x201, &[1])),
        ("an id that it receives", frame(0x100, &[1])),
        ("its number in 29 bits", can::Frame { extended: true, ..frame(0x200, &[1]) }),
        ("a remote frame above", can::Frame { remote: true, ..frame(0x201, &[]) }),
        ("the kernel's flag in the id", frame(0x8000_0200, &[1])),
        ("a 12-bit id", frame(0xa00, &[1])),
        ("65 bytes", can::Frame { fd: true, ..frame(0x200, &[1; 65]) }),
    ] {
        attempt(what, bus.send(&frame));
    }
    let heard = bus.take_frames().unwrap().0.into_iter().map(|frame| frame.id);
    report::event("heard", &format!("{:?}", Vec::from_iter(heard)));
}
