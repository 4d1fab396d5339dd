//! An input is messages `TOPIC PAYLOAD` with `;` between them, which a broker hands to the host:
//! commands, announcements, a mirror's requests, and replies to its own mirror. After them it must
//! still obey. `UUID` stands for some id, and `STREAM` for that of a stream which it has just opened.
#![no_main]

mod plant;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{LazyLock, Mutex, mpsc};

use bytes::BytesMut;
use dinrail_control::items::Uuid;
use plant::Plant;
use rumqttc::{ConnAck, ConnectReturnCode, Packet, PubAck, Publish, QoS};
use serde_json::{Value as Json, json};

const LARGEST: usize = 4 << 20;
const SOME_ID: &str = "00000000-0000-4000-8000-000000000001";

struct Broker {
    plant: Plant,
    socket: TcpStream,
    published: mpsc::Receiver<Publish>,
}

static BROKER: LazyLock<Mutex<Broker>> = LazyLock::new(|| Broker::start().into());

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&BROKER), |input: &[u8]| {
    let broker = BROKER.lock().unwrap();
    let mut stream = None;
    for message in input.split(|byte| *byte == b';') {
        let Some(space) = message.iter().position(|byte| *byte == b' ') else { continue };
        let (topic, mut payload) = (&message[..space], message[space + 1..].to_vec());
        if let Ok(text) = str::from_utf8(&payload) {
            if text.contains("STREAM") && stream.is_none() {
                stream = Some(broker.new_stream());
            }
            let text = text.replace("STREAM", stream.as_deref().unwrap_or_default());
            payload = text.replace("UUID", SOME_ID).into();
        }
        broker.publish(&String::from_utf8_lossy(topic), payload);
    }
    // Commands are carried out in order, so this one shows that all have been.
    let mark = Uuid::new_v4().to_string();
    broker.publish("sensor/fuzzer/progress/status", "1".into());
    broker.publish("sensor/fuzzer/progress/value", mark.clone().into());
    broker.wait_for(|message| (message["value"] == mark).then_some(()));
    broker.plant.restore();
});

impl Broker {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let plant = Plant::start(&format!(
            "'sensor:fuzzer/progress' = {{}}
            [mirror.peer]
            notifier = 'bus'
            stale-after = '10m'
            [notifier.bus]
            mqtt = 'mqtt://{}'
            timeout = '60s'
            keep-alive = '1h'
            qos = 0
            control = ['#']
            update = ['#']",
            listener.local_addr().unwrap()
        ));
        let (socket, _) = listener.accept().unwrap();
        socket.set_nodelay(true).unwrap();
        let (reading, (sender, published)) = (socket.try_clone().unwrap(), mpsc::channel());
        std::thread::spawn(move || listen(reading, &sender));
        let broker = Self { plant, socket, published };
        broker.wait_for(|message| (message["state"] == "online").then_some(()));
        broker
    }

    fn publish(&self, topic: &str, payload: Vec<u8>) {
        send(&self.socket, &Packet::Publish(Publish::new(topic, QoS::AtMostOnce, payload)));
    }

    fn wait_for<T>(&self, pick: impl Fn(Json) -> Option<T>) -> T {
        let mut messages = self.published.iter();
        messages.find_map(|it| pick(serde_json::from_slice(&it.payload).ok()?)).unwrap()
    }

    /// The mirror opens one whenever its host comes back.
    fn new_stream(&self) -> String {
        let presence = json!({
            "format": 1, "state": "online", "session": Uuid::new_v4(), "interval_ms": 1, "version": "",
        });
        self.publish("controller/uc/peer/presence", presence.to_string().into());
        self.wait_for(|request| {
            request["body"].get("open").and(request["stream"].as_str()).map(String::from)
        })
    }
}

fn listen(mut socket: TcpStream, published: &mpsc::Sender<Publish>) {
    let (mut unread, mut part) = (BytesMut::new(), [0; 4096]);
    loop {
        match Packet::read(&mut unread, LARGEST) {
            Ok(Packet::Connect(_)) => {
                send(&socket, &Packet::ConnAck(ConnAck::new(ConnectReturnCode::Success, false)));
            }
            Ok(Packet::Publish(message)) => {
                if message.qos == QoS::AtLeastOnce {
                    send(&socket, &Packet::PubAck(PubAck::new(message.pkid)));
                }
                published.send(message).unwrap();
            }
            Ok(_) => {}
            Err(_) => {
                let count = socket.read(&mut part).unwrap();
                assert!(count > 0, "the host has hung up");
                unread.extend_from_slice(&part[..count]);
            }
        }
    }
}

fn send(mut socket: &TcpStream, packet: &Packet) {
    let mut bytes = BytesMut::new();
    packet.write(&mut bytes, LARGEST).unwrap();
    socket.write_all(&bytes).unwrap();
}
