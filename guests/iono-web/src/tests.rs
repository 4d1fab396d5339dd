use std::time::Duration;

use dinrail_sdk::http::Response;
use dinrail_sdk::testing::{Bench, Rig};
use dinrail_sdk::{Error, Value, json};

use crate::IonoWeb;

const STATE: &str = r#"{"DO1":0,"DO2":0,"DO3":0,"DO4":0,"DO5":0,"DO6":0,"I1":{"D":0,"V":0.00,"I":0.00},"I2":{"D":1,"V":10.00,"I":20.00},"I3":{"D":1,"V":5.30,"I":10.60},"I4":{"D":0,"V":2.00,"I":4.01},"I5":{"D":0},"I6":{"D":1}}"#;
const POLL: &str = "/api/state";

fn answer(bench: &Bench, body: impl Into<Vec<u8>>) {
    let response = Response { status: 200, headers: Vec::new(), body: body.into() };
    bench.http("link").respond(move |_| response.clone());
}

fn started(config: Value) -> (Bench, Rig<IonoWeb>) {
    let bench = Bench::new();
    answer(&bench, STATE);
    bench.socket("callbacks");
    let rig = bench.start(config).unwrap();
    asked(&bench);
    (bench, rig)
}

fn asked(bench: &Bench) -> Vec<String> {
    bench.http("link").take_requests().into_iter().map(|it| it.path_and_query).collect()
}

fn subscribed() -> Value {
    json!({
        "inputs": ["digital", "digital", "volts", "milliamps"],
        "outputs": [],
        "subscribe": { "host": "192.0.2.200", "port": 8080, "stable": "100ms" },
    })
}

#[test]
fn every_prefix_of_a_reply_and_every_odd_value_is_an_error() {
    let (bench, mut rig) = started(json!({}));
    let cut = (0..STATE.len()).map(|length| STATE[..length].to_owned());
    let odd = [("\"D\":1", "\"D\":2"), ("5.30", "nan"), ("5.30", "\"5.30\""), ("I6", "I7")];
    for body in cut.chain(odd.map(|(good, bad)| STATE.replace(good, bad))) {
        answer(&bench, body.clone());
        assert!(matches!(rig.read(), Err(Error::Device(_))), "{body}");
    }
}

#[test]
fn ao1_goes_out_in_plain_decimal_and_is_refreshed() {
    let (bench, mut rig) = started(json!({ "outputs": ["ao1"] }));
    for (volts, text, is_fault) in [
        (7.3, "7.3", false),
        (1e-7, "0", false),
        (10.0, "10", false),
        (-0.0, "0", false),
        (1.0 / 3.0, "0.3333", false),
        (f64::NAN, "0", true),
        (12.0, "10", true),
    ] {
        rig.set_analog("ao1", volts);
        rig.write().and_then(|()| rig.scan()).unwrap();
        assert_eq!(asked(&bench), [&format!("/api/set?AO1={text}"), POLL]);
        assert_eq!(rig.fault("ao1").is_some(), is_fault);
    }
    bench.advance(Duration::from_secs(5));
    rig.write().unwrap();
    assert_eq!(asked(&bench), ["/api/set?AO1=10"]);
}

#[test]
fn a_relay_that_a_200_did_not_switch_is_at_fault_and_written_again() {
    let (bench, mut rig) = started(json!({ "board": "mkr" }));
    rig.set_digital("do2", true);
    (0..3).for_each(|_| rig.scan().unwrap());
    assert_eq!(asked(&bench), [POLL, "/api/set?DO1=0&DO2=1&DO3=0&DO4=0&AO1=0"].repeat(3));
    assert_eq!((rig.fault("do1"), rig.fault("do2")), (None, Some("the board did not switch it")));
    answer(&bench, STATE.replace("\"DO2\":0", "\"DO2\":1"));
    (0..2).for_each(|_| rig.scan().unwrap());
    assert_eq!((asked(&bench), rig.fault("do2")), (vec![POLL.into(), POLL.into()], None));
}

#[test]
fn polls_are_spared_only_while_callbacks_arrive() {
    const SUBSCRIBE: &str = "/api/subscribe?mv=0.1&st=100&host=192.0.2.200&port=8080&cmd=/&mode1=d&mode2=d&mode3=v&mode4=i";
    let (bench, mut rig) = started(subscribed());
    let mut after = |milliseconds| {
        bench.advance(Duration::from_millis(milliseconds));
        rig.scan().unwrap();
        asked(&bench).join(" ")
    };
    assert_eq!([after(0), after(10), after(10)], [SUBSCRIBE, POLL, POLL]);
    bench.socket("callbacks").connect();
    assert_eq!([after(10), after(990), after(10), after(10)], [POLL, "", POLL, ""]);
    assert_eq!([after(28_950), after(10)], [POLL, SUBSCRIBE]);

    // A change that came with no call shows that the subscription is lost.
    bench.socket("callbacks").connect();
    assert_eq!(after(10), POLL);
    answer(&bench, STATE.replace("\"I5\":{\"D\":0", "\"I5\":{\"D\":1"));
    assert_eq!([after(1000), after(10)], [POLL, SUBSCRIBE]);

    bench.socket("callbacks").fail(Error::unavailable("the port is taken"));
    assert_eq!([after(10), after(60_000)], [POLL, POLL]);
    rig.shutdown();
    assert_eq!(asked(&bench), ["/api/subscribe?host=192.0.2.200&port=0&cmd=/"]);
}

#[test]
fn the_longest_subscription_fits_the_boards_limit() {
    let subscribe =
        json!({ "host": "h".repeat(31), "port": 65535, "stable": "10s", "threshold": 29.99991 });
    let (bench, mut rig) = started(json!({ "subscribe": subscribe }));
    rig.read().unwrap();
    assert!((100..=127).contains(&asked(&bench)[0].len()));
}

#[test]
fn a_wrong_config_names_its_key() {
    for (config, words) in [
        (json!({ "board": "rp", "outputs": ["do5"] }), "/outputs/0: this board has four relays"),
        (json!({ "inputs": ["volts"] }), "/inputs"),
        (json!({ "subscribe": { "host": "a&port=1", "port": 1 } }), "/subscribe/host"),
        (json!({ "subscribe": { "host": "a", "port": 0 } }), "/subscribe/port"),
    ] {
        let error = Bench::new().initialize::<IonoWeb>(config).err().unwrap().to_string();
        assert!(error.contains(words), "{error}");
    }
}
