//! An input is `ENCODING METHOD BODY`, sent to the UC API with a master key. Each gets an answer.
#![no_main]

mod plant;

use std::net::TcpListener;
use std::sync::LazyLock;

use dinrail_control::{Key, Keys, Role};
use plant::Plant;
use serde_json::Value as Json;
use ureq::Agent;

struct Client {
    plant: Plant,
    url: String,
    key: String,
    agent: Agent,
}

static CLIENT: LazyLock<Client> = LazyLock::new(|| {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let api = format!("[api]\nlisten = '{address}'\nuc-api = true\nrequest-timeout = '10m'");
    let plant = Plant::start(&format!("{api}\n[notifier.past]\nhistory = true"));
    let key = Keys::in_folder(plant.control.state_dir()).add(Key::new("fuzz", Role::Admin));
    let agent = Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
    Client { plant, url: format!("http://{address}"), key: key.unwrap(), agent }
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&CLIENT), |input: &[u8]| {
    let Some((path, media_type, body)) = request(input) else { return };
    let Client { plant, url, key, agent } = &*CLIENT;
    let request = agent.post(format!("{url}{path}")).header("X-Auth-Key", key);
    let exchange = || {
    let mut reply = request.content_type(media_type).send(&body).unwrap();
    let bytes = reply.body_mut().with_config().limit(u64::MAX).read_to_vec().unwrap();
    if reply.status().as_u16() >= 400 {
        assert!(serde_json::from_slice::<Json>(&bytes).unwrap()["_error"].is_string());
    }
    };
    // libFuzzer's alarm goes to this thread, and `ureq` gives up when a signal interrupts it.
    std::thread::scope(|scope| drop(scope.spawn(exchange)));
    plant.restore();
});

fn request(input: &[u8]) -> Option<(String, &'static str, Vec<u8>)> {
    let mut words = input.splitn(3, |byte| *byte == b' ');
    let (encoding, method, body) = (words.next()?, words.next()?, words.next()?);
    let method = str::from_utf8(method).ok().filter(|method| dinrail_host::is_name(method))?;
    let (direct, rpc) = (format!("/uc-api/{method}"), "/jrpc".to_owned());
    let with_key = || String::from_utf8_lossy(body).replace("KEY", &CLIENT.key).into_bytes();
    Some(match encoding {
        b"form" => (direct, "application/x-www-form-urlencoded", body.into()),
        b"parts" => (direct, "multipart/form-data; boundary=cut", parts(body)),
        b"json" => (direct, "application/json", body.into()),
        b"rpc" => (rpc, "application/json", with_key()),
        // What is not JSON goes as it is.
        b"pack" => {
            let json = serde_json::from_slice::<Json>(&with_key());
            let packed = json.map_or(body.into(), |json| rmp_serde::to_vec(&json).unwrap());
            (rpc, "application/msgpack", packed)
        }
        _ => return None,
    })
}

/// `a=1&b=2` as a multipart form.
fn parts(pairs: &[u8]) -> Vec<u8> {
    let part = |pair: &str| {
        let rest = pair.replacen('=', "\"\r\n\r\n", 1);
        format!("--cut\r\nContent-Disposition: form-data; name=\"{rest}\r\n")
    };
    (String::from_iter(String::from_utf8_lossy(pairs).split('&').map(part)) + "--cut--\r\n").into()
}
