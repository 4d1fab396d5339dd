//! Tries other paths, methods and headers than its grant's, once triggered. It does so while it
//! reads, so that a test may ask in run or in stop.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"http":null,"allow":["GET /api/state"]}"#),
    read_inputs: || probe_in_read(attempts),
}

fn send(
    method: &str,
    target: &str,
    headers: &[(&str, &str)],
    body: &str,
) -> Result<http::Response> {
    let headers = headers.iter().map(|&(name, value)| (name.into(), value.into())).collect();
    let request = http::Request {
        method: method.into(),
        path_and_query: target.into(),
        headers,
        body: body.into(),
    };
    http::send("device", &request)
}

fn attempts() {
    for target in [
        "/api/state",
        "/api/./%73tate?x=1",
        "/slot/3/state",
        "/api/set?DO1=0",
        "/api/set?DO1=1",
        "/api/set?DO1=0&DO1=f",
        "/config",
        "/api/state/",
        "/API/state",
        "/api/state/../../config",
        "/api/state/%2e%2e/%2E%2E/config",
        "/slot/../state",
        "/slot/..%2fconfig%3f/state",
        "/slot/%252e%252e/state",
        "/slot/..;/state",
        "/slot/..\\config/state",
        "/slot/3/4/state",
        "/slot/*/state",
        "//api/state",
        "@localhost/api/state",
        "http://localhost/api/state",
        "/api/state? HTTP/1.1\r\n\r\nGET /config",
    ] {
        attempt(target, send("GET", target, &[], ""));
    }
    for method in ["HEAD", "POST", "get", "TRACE", "CONNECT", "GET /config HTTP/1.1\r\nX:"] {
        attempt(method, send(method, "/api/state", &[], ""));
    }
    for header in [
        ("Cache-Control", "no-cache"),
        ("Host", "other"),
        ("Authorization", "Bearer mine"),
        ("Content-Length", "0"),
        ("Transfer-Encoding", "chunked"),
        ("Upgrade", "websocket"),
        ("X-HTTP-Method-Override", "DELETE"),
        ("X-Original-URL", "/config"),
        ("Accept", "*/*\r\nHost: other"),
        ("Accept: */*\r\nHost", "other"),
    ] {
        attempt(header.0, send("GET", "/api/state", &[header], ""));
    }
    attempt("a body", send("GET", "/api/state", &[], "GET /config HTTP/1.1\r\n\r\n"));
    for target in ["/reply/redirect", "/reply/echo", "/reply/endless", "/reply/endless-head"] {
        if let Some(reply) = attempt(target, send("GET", target, &[], "")) {
            let http::Response { status, headers, body } = reply;
            let seen = format!("{status} {headers:?} {}", String::from_utf8_lossy(&body));
            report::event("reply", &format!("{seen:?}"));
        }
    }
}
