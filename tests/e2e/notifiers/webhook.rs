//! Events as HTTP posts.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::hook::{Answer, Hook};
use super::plant::{HOSTILE, NOTES, Plant, SECRET};
use super::servers::Server;
use crate::support::{Rig, assert_contains};

#[test]
fn each_form_carries_the_key_the_space_and_the_events_after_a_test() {
    let forms = ["json", "list", "ndjson", "jsonrpc"];
    let hooks = forms.map(|_| Hook::start());
    hooks[1].answer(|_| Answer::Take("202 Accepted", String::new()));
    hooks[3].answer(|post| {
        Answer::Take(
            "200 OK",
            json!({ "jsonrpc": "2.0", "result": 0, "id": post.json()["id"] }).to_string(),
        )
    });
    let keys =
        "space = \"north\"\nkey.file = \"secret\"\nuser = \"plc\"\npassword.file = \"secret\"";
    let table = |(form, hook): (&&str, &Hook)| {
        format!("{}form = \"{form}\"\n{keys}\n{NOTES}", hook.notifier(form))
    };
    let plant = Plant::start(&forms.iter().zip(&hooks).map(table).collect::<String>());
    plant.wait_for_all(&forms, json!({ "sent": 1 }));
    plant.note([HOSTILE[1]]);
    plant.wait_for_all(&forms, json!({ "sent": 2 }));

    let [json, list, ndjson, rpc] = hooks.each_ref().map(Hook::posts);
    let time = json[2].json()["data"][0]["t"].clone();
    assert!((time.as_f64().unwrap() - dinrail_control::unix_time()).abs() < 3600.0);
    let state = json!({
        "oid": "sensor:lab/note", "type": "sensor", "group": "lab", "id": "note",
        "full_id": "lab/note", "status": 1, "value": HOSTILE[1], "quality": "good",
        "t": time, "c": "uc/plc1",
    });
    let with = |subject: &str, mut fields: Value| {
        (fields["k"], fields["space"], fields["subject"]) =
            (SECRET.into(), "north".into(), subject.into());
        fields
    };
    let (test, post) =
        (with("test", json!({ "data": [] })), with("state", json!({ "data": [state] })));
    assert_eq!([json[0].json(), json[2].json()], [test.clone(), post.clone()]);
    let (test_row, row) = (with("test", json!({})), with("state", state));
    assert_eq!([list[0].json(), list[2].json()], [json!([test_row]), json!([row])]);
    assert_eq!([ndjson[0].json(), ndjson[2].json()], [test_row, row]);
    assert!(ndjson[2].body.ends_with("}\n") && ndjson[2].head.contains("application/x-ndjson"));
    let call =
        |params, id| json!({ "jsonrpc": "2.0", "method": "notify", "params": params, "id": id });
    assert_eq!([rpc[0].json(), rpc[2].json()], [call(test, 1), call(post, 3)]);

    let basic =
        format!("authorization: Basic {}\n", BASE64_STANDARD.encode(format!("plc:{SECRET}")));
    assert_contains(&json[2].head, &["POST /in ", &basic, "content-type: application/json"]);
    plant.admin.post("notifiers/json/test", Value::Null).is(204);
    assert_eq!(hooks[0].posts()[3].json()["subject"], "test");
    plant.end_keeping_secrets();
}

#[test]
fn a_refusal_is_tried_again_and_no_redirect_is_followed() {
    let (hook, rpc, elsewhere, rig) = (Hook::down(), Hook::start(), Hook::start(), Rig::new());
    let redirect =
        format!("307 Temporary Redirect\r\nlocation: http://{}/", elsewhere.address).leak();
    rpc.answer(|_| {
        Answer::Refuse("200 OK", r#"{"error":{"code":404,"message":"no such method"}}"#.into())
    });
    rig.write("url", format!("http://{}/s3cret-path", hook.address));
    let tables = [
        "[notifier.hook]\nwebhook.file = \"url\"\nkey.file = \"secret\"\n".into(),
        rpc.notifier("rpc").replace("/in", "/in?token=hidden")
            + "form = \"jsonrpc\"\nmethod = \"tell\"\n",
    ];
    let plant = Plant::on(rig, &(tables.join(NOTES) + NOTES));
    plant.note(1..=3);
    let row = plant.wait_for_reason("rpc", "no such method");
    assert_eq!(row["target"], format!("http://{}/in", rpc.address));

    let echo = json!({ "error": format!("{SECRET} at /s3cret-path is \u{1b}wrong") }).to_string();
    for (status, body, words) in [
        (&*redirect, "", "redirects are not followed"),
        ("200 OK", r#"{"ok":false}"#, "its body says no"),
        ("400 Bad Request", "", "400 Bad Request"),
        ("404 Not Found", r#"{"error":"no hook s3cret-path"}"#, "no hook (secret)"),
        ("403 Forbidden", &echo, "(secret) at (secret) is \\u{1b}wrong; check"),
    ] {
        let body = body.to_owned();
        hook.answer(move |_| Answer::Refuse(status, body.clone()));
        plant.admin.post("notifiers/hook/test", Value::Null).fails(503, words);
    }
    // A target that calls everything bad, its test too, costs no event.
    hook.answer(|_| Answer::Refuse("400 Bad Request", String::new()));
    plant.wait_for_reason("hook", "400 Bad Request");
    plant.wait_for_status("hook", json!({ "queued": 4, "sent": 0, "dropped": 0 }));
    assert!(elsewhere.posts().is_empty());

    hook.answer(|_| Answer::Take("200 OK", String::new()));
    assert_eq!(hook.numbers_up_to(3), [1, 2, 3]);
    assert_contains(&hook.posts()[0].head, &["POST /s3cret-path "]);
    rpc.answer(|_| Answer::ok());
    plant.admin.post("notifiers/rpc/test", Value::Null).is(204);
    assert_eq!(rpc.posts()[0].json()["method"], "tell");
    plant.end_keeping_secrets();
}

#[test]
fn one_event_that_the_target_calls_bad_is_found_and_given_up() {
    let hook = Hook::down();
    let plant = Plant::start(&(hook.notifier("hook") + NOTES));
    plant.note(1..=20);
    plant.wait_for_status("hook", json!({ "queued": 21 }));
    hook.answer(|post| match post.body.contains(r#""value":"13""#) {
        true => Answer::Refuse("422 Unprocessable Entity", r#"{"message":"unlucky"}"#.into()),
        false => Answer::ok(),
    });
    assert_eq!(hook.numbers_up_to(20), Vec::from_iter((1..=20).filter(|number| *number != 13)));
    plant.wait_for_status("hook", json!({ "state": "online", "sent": 20, "dropped": 1 }));
    assert_contains(&plant.host.terminate().stderr, &["refused an event", "unlucky"]);
}

#[test]
fn an_event_that_is_called_bad_only_once_is_not_given_up() {
    let (hook, mut refused) = (Hook::start(), false);
    let plant = Plant::start(&(hook.notifier("hook") + NOTES));
    plant.wait_for_status("hook", json!({ "sent": 1 }));
    hook.answer(move |_| match std::mem::replace(&mut refused, true) {
        false => Answer::Refuse("400 Bad Request", String::new()),
        true => Answer::ok(),
    });
    plant.note([1]);
    plant.wait_for_status("hook", json!({ "sent": 2, "dropped": 0 }));
}

#[test]
fn a_server_is_trusted_only_on_its_authoritys_word() {
    const SERVER: &str = r#"
import http.server, ssl, sys
class Hook(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        print(self.path, self.rfile.read(int(self.headers["content-length"])), flush=True)
        self.send_response(202)
        self.send_header("content-length", "0")
        self.end_headers()
tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
tls.load_cert_chain("server.crt", "server.key")
server = http.server.socketserver.TCPServer((sys.argv[1], int(sys.argv[2])), Hook)
server.socket = tls.wrap_socket(server.socket, server_side=True)
print("listening", flush=True)
server.serve_forever()
"#;
    let (mut server, mut python) = (Server::new(), Command::new("python3"));
    let (address, ca) = (server.address, server.path("ca.crt"));
    python.args(["-c", SERVER, &address.ip().to_string(), &address.port().to_string()]);
    server.certify();
    server.start(python, "listening");
    let table =
        |name| format!("[notifier.{name}]\nwebhook = \"https://{address}/{name}\"\n{NOTES}");
    let plant = Plant::start(&format!("{}ca = {ca:?}\n{}", table("own"), table("public")));
    plant.wait_for_status("own", json!({ "state": "online", "sent": 1 }));
    plant.wait_for_reason("public", "name the certificate of its authority with ca");
    assert!(server.log().contains("sensor:lab/note") && !server.log().contains("/public"));
}
