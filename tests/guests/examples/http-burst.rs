//! Makes a hundred requests in one call, once triggered, and does next to nothing itself.

use misbehave::*;

guest! {
    requests: || with_device(r#"{"http":null,"allow":["GET /state"]}"#),
    read_inputs: || probe_in_read(burst),
}

fn burst() {
    let request = http::Request {
        method: "GET".into(),
        path_and_query: "/state".into(),
        headers: Vec::new(),
        body: Vec::new(),
    };
    attempt("burst", (0..100).try_for_each(|_| http::send("device", &request).map(drop)));
}
