//! A client of both routes that holds every reply to its route's rules, and notes what it has tried.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Map, Value, json};

use crate::support::api::Client;
use crate::support::{assert_contains, wait_for};

pub const JSON: &str = "application/json";
pub const MESSAGE_PACK: &str = "application/msgpack";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    Rpc,
    Direct,
}

#[derive(Clone)]
pub struct Uc {
    pub key: String,
    pub route: Route,
    http: Client,
    /// Each method, with true if it has succeeded, and false if it has said that it is not implemented.
    tried: Arc<Mutex<BTreeSet<(String, bool)>>>,
}

pub struct Reply {
    pub status: u16,
    pub media_type: String,
    pub body: Vec<u8>,
}

impl Reply {
    #[track_caller]
    pub fn decoded(&self) -> Value {
        match self.media_type.as_str() {
            JSON => serde_json::from_slice(&self.body).unwrap(),
            MESSAGE_PACK => rmp_serde::from_slice(&self.body).unwrap(),
            other => json!({ "content_type": other, "data": str::from_utf8(&self.body).unwrap() }),
        }
    }
}

impl Uc {
    pub fn new(rest: &Client, route: Route) -> Self {
        Self {
            key: rest.secret.clone().unwrap(),
            route,
            http: rest.with(None),
            tried: Arc::default(),
        }
    }

    pub fn with(&self, key: &str) -> Self {
        Self { key: key.into(), ..self.clone() }
    }

    pub fn over(&self, route: Route) -> Self {
        Self { route, ..self.clone() }
    }

    pub fn has_tried(&self, method: &str, implemented: bool) -> bool {
        self.tried.lock().contains(&(method.into(), implemented))
    }

    #[track_caller]
    pub fn send(&self, verb: &str, path: &str, headers: &[(&str, &str)], body: &[u8]) -> Reply {
        // The host may close a connection whose body it has refused, so none is used again.
        let headers = [headers, &[("Connection", "close")]].concat();
        let reply = self.http.send(verb, path, &headers, body).unwrap();
        let media_type = reply.headers().get("content-type").map(|it| it.to_str().unwrap().into());
        let (status, body) = (reply.status().as_u16(), reply.into_body().read_to_vec().unwrap());
        Reply { status, media_type: media_type.unwrap_or_default(), body }
    }

    #[track_caller]
    pub fn post(&self, path: &str, media_type: &str, body: &[u8]) -> Reply {
        self.send("POST", path, &[("Content-Type", media_type)], body)
    }

    /// On `/uc-api`, in the `form`th of its four ways to send parameters.
    #[track_caller]
    pub fn direct(&self, form: usize, method: &str, params: &Map<String, Value>) -> Reply {
        let path = format!("/uc-api/{method}");
        let pairs = params.iter().map(|(name, value)| (name, as_text(value)));
        let escaped = |text: String| String::from_iter(text.bytes().map(|it| format!("%{it:02x}")));
        let query =
            Vec::from_iter(pairs.clone().map(|(name, it)| format!("{name}={}", escaped(it))));
        let part = |(name, text)| {
            format!("--cut\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{text}\r\n")
        };
        match (form % 4, query.join("&")) {
            (0, query) if query.len() < 8000 => {
                self.send("GET", &format!("{path}?{query}"), &[], b"")
            }
            (0 | 1, form) => self.post(&path, "application/x-www-form-urlencoded", form.as_bytes()),
            (2, _) => {
                let parts = String::from_iter(pairs.map(part)) + "--cut--\r\n";
                self.post(&path, "multipart/form-data; boundary=cut", parts.as_bytes())
            }
            _ => self.post(&path, JSON, json!(params).to_string().as_bytes()),
        }
    }

    /// The result, or a code or status with its message. The method's name picks the encoding.
    #[track_caller]
    fn exchange(&self, method: &str, mut params: Value) -> Result<Value, (u64, String)> {
        params["k"] = self.key.clone().into();
        let form = method.bytes().map(usize::from).sum();
        if self.route == Route::Direct {
            let reply = self.direct(form, method, params.as_object().unwrap());
            let body = reply.decoded();
            assert_eq!(reply.status == 500, body["result"] == "ERROR", "{body}");
            return match reply.status {
                200 => Ok(body),
                status => Err((status.into(), body["_error"].as_str().unwrap().into())),
            };
        }
        let request = json!({ "jsonrpc": "2.0", "method": method, "params": params, "id": "a" });
        let (media_type, bytes) = match form % 2 {
            0 => (JSON, request.to_string().into()),
            _ => (MESSAGE_PACK, rmp_serde::to_vec(&request).unwrap()),
        };
        let reply = self.post("/jrpc", media_type, &bytes);
        assert_eq!((reply.status, reply.media_type.as_str()), (200, media_type));
        let body = reply.decoded();
        assert_has(&body, json!({ "jsonrpc": "2.0", "id": "a" }));
        match (body.get("result"), body.get("error")) {
            (Some(result), None) => Ok(result.clone()),
            (None, Some(it)) => {
                Err((it["code"].as_u64().unwrap(), it["message"].as_str().unwrap().into()))
            }
            _ => panic!("{body}"),
        }
    }

    /// The result of a call that succeeds.
    #[track_caller]
    pub fn call(&self, method: &str, params: Value) -> Value {
        let outcome = self.exchange(method, params.clone());
        self.tried.lock().insert((method.into(), true));
        match outcome {
            Ok(result) => result,
            Err(error) => panic!("{method} {params:.200} over {:?}: {error:?}", self.route),
        }
    }

    /// The further fields of a call that says that it was done.
    #[track_caller]
    pub fn done_with(&self, method: &str, params: Value) -> Value {
        let mut reply = self.call(method, params);
        let (field, said) = match self.route {
            Route::Rpc => ("ok", json!(true)),
            Route::Direct => ("result", json!("OK")),
        };
        assert_eq!(reply.as_object_mut().unwrap().remove(field), Some(said), "{reply}");
        reply
    }

    #[track_caller]
    pub fn done(&self, method: &str, params: Value) {
        assert_eq!(self.done_with(method, params), json!({}));
    }

    /// Asserts EVA's `code`, or the status that goes with it, and `words` in the message.
    #[track_caller]
    pub fn fails(&self, method: &str, params: Value, code: u64, words: &str) {
        let expected = match (self.route, code) {
            (Route::Rpc, code) => code,
            (_, 1) => 404,
            (_, 2) => 403,
            (_, 6) => 405,
            (_, 11 | 14) => 400,
            (_, 12 | 13) => 409,
            _ => 500,
        };
        match self.exchange(method, params) {
            Ok(result) => panic!("{method} over {:?} gave {result}", self.route),
            Err((given, message)) => {
                assert_eq!(given, expected, "{method} over {:?}: {message}", self.route);
                assert_contains(&message, &[words]);
            }
        }
        self.tried.lock().extend((code == 14).then(|| (method.into(), false)));
    }

    /// Calls until the result has every one of `fields`. A provider that is still starting may have
    /// no items yet.
    #[track_caller]
    pub fn wait_for(&self, method: &str, params: Value, fields: Value) -> Value {
        wait_for(&format!("{method} {params} to have {fields}"), || {
            match self.exchange(method, params.clone()) {
                Ok(result) => {
                    self.tried.lock().insert((method.into(), true));
                    Some(result).filter(|result| has(result, &fields))
                }
                Err((1 | 404, _)) => None,
                Err(error) => panic!("{method} {params} over {:?}: {error:?}", self.route),
            }
        })
    }

    #[track_caller]
    pub fn state(&self, item: &str) -> Value {
        self.call("state", json!({ "i": item }))
    }

    #[track_caller]
    pub fn props(&self, item: &str) -> Value {
        self.call("list_props", json!({ "i": item }))
    }

    #[track_caller]
    pub fn set(&self, item: &str, props: Value) {
        self.done("set_prop", json!({ "i": item, "v": props }));
    }

    /// Gives a unit an action, and sees it complete.
    #[track_caller]
    pub fn drive(&self, unit: &str, status: impl Into<Value>) -> Value {
        let action = self.call("action", json!({ "i": unit, "s": status.into(), "w": 110 }));
        assert_has(&action, json!({ "status": "completed", "exitcode": 0, "finished": true }));
        action
    }
}

/// As a script would write it in a form.
fn as_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        Value::Array(list) if !list.iter().any(Value::is_object) => {
            Vec::from_iter(list.iter().map(as_text)).join(",")
        }
        other => other.to_string(),
    }
}

fn has(object: &Value, fields: &Value) -> bool {
    fields.as_object().unwrap().iter().all(|(name, value)| object.get(name) == Some(value))
}

#[track_caller]
pub fn assert_has(object: &Value, fields: Value) {
    assert!(has(object, &fields), "{object}\nlacks some of\n{fields}");
}

/// One field of each object in a list.
#[track_caller]
pub fn column(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}
