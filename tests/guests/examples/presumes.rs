//! Names the target of one request itself, behind a long list, gives another no kind at all, and
//! chooses the secret of a third.

use misbehave::*;

guest! { requests: requests }

fn requests() -> Vec<Request> {
    let padding: String = (0..500).map(|number| format!("\"file-{number}\",")).collect();
    let mut requests = with_device(r#"{"unit":null,"read":["d0"]}"#);
    let files = &mut requests[0].grant;
    *files = files.replace("null", "\"files\"").replace("\"trigger\"", &(padding + "\"trigger\""));
    let grant = r#"{"http":null,"auth":{"type":"bearer","variable":"HOME"}}"#.into();
    requests.push(Request { name: "web".into(), reason: "Wants a secret".into(), grant });
    requests
}
