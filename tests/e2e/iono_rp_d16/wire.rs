//! The same through the host's real RTU link, with the model behind a transparent gateway.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;

use dinrail_host::grant::modbus::{Reply, Request, Table};
use dinrail_host::{Hardware, Host, Plan, Quality, Site};
use dinrail_sim::modbus::Unit;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{ID, settle, unit};
use crate::support::probed::{Probed, planned};
use crate::support::wait_until;

#[derive(Clone, Copy, Debug, Default)]
enum Trouble {
    #[default]
    None,
    Silent,
    CutOff,
    BadChecksum,
    /// A sound frame, with one byte of data too few.
    Short,
}

#[derive(Default)]
struct Shared {
    trouble: Mutex<Trouble>,
    /// Each request and its reply, in hex.
    frames: Mutex<Vec<(String, String)>>,
    stopped: AtomicBool,
}

struct Gateway {
    listener: TcpListener,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Gateway {
    /// A module with `config`, whose provider reaches it over TCP.
    fn with_module(config: &Value, reply_timeout: &str) -> (Self, Probed) {
        let (listener, shared) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Shared>::default());
        let address = format!("rtu-over-tcp:{}", listener.local_addr().unwrap());
        let plan =
            planned(ID, config, &json!({ "modbus": address, "reply-timeout": reply_timeout }));
        let module = Probed::through(plan, |_| Hardware::linux());
        let (unit, accepting, served) =
            (unit(&module), listener.try_clone().unwrap(), shared.clone());
        let thread = std::thread::spawn(move || {
            for stream in
                accepting.incoming().take_while(|_| !served.stopped.load(Ordering::SeqCst))
            {
                let (unit, served) = (unit.clone(), served.clone());
                std::thread::spawn(move || serve(stream?, &unit, &served));
            }
        });
        (Self { listener, shared, thread: Some(thread) }, module)
    }

    #[track_caller]
    fn saw(&self, request: &str, reply: &str) {
        let frames = self.shared.frames.lock();
        let replies: Vec<_> = frames.iter().filter(|it| it.0 == request).map(|it| &it.1).collect();
        assert!(replies.iter().any(|it| *it == reply), "{request} got {replies:?}");
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::SeqCst);
        TcpStream::connect(self.listener.local_addr().unwrap()).unwrap();
        self.thread.take().unwrap().join().unwrap();
    }
}

fn serve(mut stream: TcpStream, unit: &Unit, shared: &Shared) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    loop {
        let mut request = vec![0; 8];
        stream.read_exact(&mut request)?;
        if request[1] >= 15 {
            request.resize(9 + usize::from(request[6]), 0);
            stream.read_exact(&mut request[8..])?;
        }
        let Some(mut reply) = answer(unit, &request) else { continue };
        let trouble = *shared.trouble.lock();
        if let (Trouble::Short, 1..=4) = (trouble, reply[1]) {
            reply.pop();
            reply[2] -= 1;
        }
        reply.extend(checksum(&reply));
        match trouble {
            Trouble::Silent => reply.clear(),
            Trouble::CutOff => reply.truncate(4),
            Trouble::BadChecksum => reply[3] ^= 1,
            Trouble::None | Trouble::Short => {}
        }
        let hex =
            |frame: &[u8]| frame.iter().map(|it| format!("{it:02X}")).collect::<Vec<_>>().join(" ");
        shared.frames.lock().push((hex(&request), hex(&reply)));
        stream.write_all(&reply)?;
    }
}

/// The reply up to its checksum. `None` while the module is deaf.
fn answer(unit: &Unit, frame: &[u8]) -> Option<Vec<u8>> {
    const TABLES: [Table; 4] =
        [Table::Coils, Table::DiscreteInputs, Table::HoldingRegisters, Table::InputRegisters];
    let word = |at: usize| u16::from_be_bytes([frame[at], frame[at + 1]]);
    let (function, address, count) = (frame[1], word(2), word(4));
    let each = 0..usize::from(count);
    let ask = |request| unit.answer(frame[0], &request).ok();
    let reply = match function {
        1..=4 => ask(Request::Read(address, count, TABLES[usize::from(function) - 1])),
        5 => ask(Request::WriteCoil(address, count != 0)),
        6 => ask(Request::WriteRegister(address, count)),
        15 => {
            let bits: Vec<_> = each.map(|bit| frame[7 + bit / 8] >> (bit % 8) & 1 == 1).collect();
            unit.answer(frame[0], &Request::WriteCoils(address, &bits)).ok()
        }
        _ => {
            let words: Vec<_> = each.map(|index| word(7 + 2 * index)).collect();
            unit.answer(frame[0], &Request::WriteRegisters(address, &words)).ok()
        }
    };
    let byte = |bits: &[bool]| bits.iter().rfold(0, |byte, bit| byte << 1 | u8::from(*bit));
    let data: Vec<u8> = match reply? {
        Reply::Bits(bits) => bits.chunks(8).map(byte).collect(),
        Reply::Words(words) => words.into_iter().flat_map(u16::to_be_bytes).collect(),
        Reply::Exception(code) => return Some(vec![frame[0], function | 0x80, code]),
        _ => return Some(frame[..6].into()),
    };
    Some([vec![frame[0], function, data.len() as u8], data].concat())
}

fn checksum(frame: &[u8]) -> [u8; 2] {
    let shift = |crc: u16, _| if crc & 1 == 1 { crc >> 1 ^ 0xa001 } else { crc >> 1 };
    frame.iter().fold(0xffff, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), shift)).to_le_bytes()
}

#[test]
fn levels_and_coils_are_the_documented_frames() {
    let (gateway, mut module) = Gateway::with_module(&json!({}), "20s");
    settle(&mut module);
    ["d1", "d3", "d16"].into_iter().for_each(|pin| module.write(pin, true));
    module.scan();
    gateway.saw("0A 05 00 03 FF 00 7D 41", "0A 05 00 03 FF 00 7D 41");
    gateway.saw("0A 02 00 01 00 10 29 7D", "0A 02 02 05 80 1E 89");

    module.write("d16", false);
    module
        .session
        .write_outputs(|it| ["d1", "d3", "d9", "d16"].contains(&it.name.as_str()).into())
        .unwrap();
    gateway.saw("0A 0F 00 09 00 08 01 81 A3 47", "0A 0F 00 09 00 08 85 74");

    module.write("d3", false);
    module.set("d3-thermal-shutdown", true);
    module.write("d3", true);
    gateway.saw("0A 05 00 03 FF 00 7D 41", "0A 85 01 F2 92");

    let debounced = [0x0a, 0x02, 0x09, 0x61, 0x00, 0x10, 0x2a, 0xff];
    assert_eq!(answer(&unit(&module), &debounced).unwrap(), [0x0a, 0x82, 0x02]);
}

#[test]
fn counters_pulses_and_cards_are_the_documented_frames() {
    let counted = |mode| json!({ "mode": mode, "debounce": "50ms", "count": true });
    let pins = json!({ "d1": counted("input"), "d2": counted("input-wire-break") });
    let config = json!({ "pins": pins, "drop-after": "1500ms", "wiegand": [1] });
    let (gateway, mut module) = Gateway::with_module(&config, "2s");
    settle(&mut module);
    module.set("d2-wire-break", true);
    module.set("wiegand1", "26:0x2468ac");
    module.write("d3", true);
    for echoed in ["0A 06 03 E8 AB CD B6 64", "0A 06 08 FD 00 32 9A F4", "0A 06 07 D3 00 0F 38 38"]
    {
        gateway.saw(echoed, echoed);
    }
    gateway.saw("0A 02 00 65 00 10 68 A2", "0A 02 02 02 00 1D 19");
    gateway.saw("0A 04 0F A1 00 01 62 47", "0A 04 02 00 1A 9D 3A");
    gateway.saw("0A 04 0F A2 00 02 D2 46", "0A 04 04 68 AC 00 24 9D 1E");
    let card = module.reports().into_iter().find(|report| report[0] == "w1").unwrap();
    assert_eq!((&card[1]["bits"], &card[1]["hex"]), (&json!(26), &json!("2468ac")));

    super::scan_for(&mut module, std::time::Duration::from_millis(100));
    unit(&module).on_request(|it| {
        Ok(it.reply(&if it.address == 2501 { vec![7, 256] } else { vec![0; it.count] }))
    });
    module.scan();
    gateway.saw("0A 04 09 C5 00 02 63 11", "0A 04 04 00 07 01 00 F1 15");
    assert_eq!([module.input("d1-count"), module.input("d2-count")], [Some(7.0), Some(256.0)]);
}

#[test]
fn a_pwm_gets_its_frequency_before_its_duty() {
    let config = json!({ "pins": { "d2": { "mode": "push-pull", "pwm": 2 } } });
    let (gateway, mut module) = Gateway::with_module(&config, "2s");
    settle(&mut module);
    module.write("d2", 25.0);
    let frames = gateway.shared.frames.lock();
    let last: Vec<_> = frames[frames.len() - 2..].iter().map(|(request, _)| request).collect();
    assert_eq!(last, ["0A 06 08 36 00 02 EB 1E", "0A 06 08 9A 40 00 9B 3E"]);
}

#[test]
fn a_running_site_rides_out_every_trouble_on_the_line() {
    let (gateway, module) =
        Gateway::with_module(&json!({ "pins": { "d1": { "mode": "input" } } }), "300ms");
    let text = &module.plan.site().text;
    let text = format!("link = [{{ from = '{ID}.d1', to = '{ID}.d3' }}]\n{text}");
    let text =
        text.replace("plugin =", "budget = '1s', timeout = '5s', restart-delay = '10ms', plugin =");
    let site = Site::parse(&text, "site.toml").unwrap();
    let catalog = dinrail_host::plugin::Catalog::for_site(&site).unwrap();
    let (host, mut scan) = Host::builder(Plan::new(site, &catalog).unwrap()).start().unwrap();
    let input = host.input::<bool>(&format!("{ID}.d1")).unwrap();
    let mut until = |what: &str, works: bool| {
        wait_until(what, || {
            let is_good = scan.wait().unwrap().read(&input).quality == Quality::Good;
            is_good == works && module.terminal("d3") == works.into()
        });
    };

    module.set("d1", true);
    until("the first start", true);
    for trouble in [Trouble::Silent, Trouble::CutOff, Trouble::BadChecksum, Trouble::Short] {
        *gateway.shared.trouble.lock() = trouble;
        until(&format!("{trouble:?} to be noticed"), false);
        *gateway.shared.trouble.lock() = Trouble::None;
        until(&format!("recovery from {trouble:?}"), true);
    }
    unit(&module).answer(10, &Request::WriteRegister(1000, 0xabcd)).unwrap();
    until("the reboot to be noticed", false);
    until("recovery from the reboot", true);
    assert_eq!(module.terminal("flash-writes"), 2.0.into());
}
