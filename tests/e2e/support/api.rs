//! A client of the REST API that holds every reply against the host's own OpenAPI document.

use std::io::{BufRead, BufReader};
use std::sync::Arc;

use dinrail_control::{Key, Keys, Role};
use serde_json::{Value, json};
use ureq::http::{Request, Response};

use super::{PATIENCE, Rig, Running, wait_for};

/// For the top of a site.
pub const LISTEN: &str = "api.listen = \"127.0.0.1:0\"\n";

#[derive(Clone)]
pub struct Client {
    pub url: String,
    pub secret: Option<String>,
    pub document: Arc<Value>,
    agent: ureq::Agent,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub body: Value,
}

impl Rig {
    /// Adds a key that is limited to `groups`, and gives its secret.
    pub fn key(&self, name: &str, role: Role, groups: &[&str]) -> String {
        let mut key = Key::new(name, role);
        key.groups = groups.iter().map(|group| group.parse().unwrap()).collect();
        Keys::in_folder(&self.path("state")).add(key).unwrap()
    }

    /// Runs the site, and gives a client with the key `admin`.
    pub fn serve(&self) -> (Running, Client) {
        let host = self.run();
        let client = Client::new(&host.api_url(), &self.key("admin", Role::Admin, &[]));
        (host, client)
    }
}

impl Running {
    /// Where the log last said that the API listens.
    pub fn api_url(&self) -> String {
        wait_for("the API to listen", || {
            Some(self.log().rsplit_once("the API listens on ")?.1.lines().next()?.into())
        })
    }
}

impl Client {
    pub fn new(url: &str, secret: &str) -> Self {
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = config.timeout_global(Some(PATIENCE)).build().into();
        let mut client =
            Self { url: url.into(), secret: Some(secret.into()), document: Arc::default(), agent };
        let reply = client.send("GET", "/api/v1/openapi.json", &[], b"").unwrap();
        client.document = Arc::new(serde_json::from_reader(reply.into_body().as_reader()).unwrap());
        client
    }

    pub fn with(&self, secret: Option<&str>) -> Self {
        Self { secret: secret.map(String::from), ..self.clone() }
    }

    /// `path` is the whole path. The reply is not checked.
    pub fn send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<Response<ureq::Body>, ureq::Error> {
        let mut request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let bearer = self.secret.as_ref().map(|secret| format!("Bearer {secret}"));
        for (name, value) in
            headers.iter().copied().chain(Some("Authorization").zip(bearer.as_deref()))
        {
            request = request.header(name, value);
        }
        match method {
            "GET" | "DELETE" => self.agent.run(request.body(())?),
            _ => self.agent.run(request.body(body)?),
        }
    }

    /// `path` follows `/api/v1/`, here and below.
    #[track_caller]
    pub fn exchange(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Answer {
        let path = format!("/api/v1/{path}");
        let reply = self.send(method, &path, headers, body).unwrap();
        let status = reply.status().as_u16();
        let bytes = reply.into_body().with_config().limit(u64::MAX).read_to_vec().unwrap();
        let body =
            if status == 204 { Value::Null } else { serde_json::from_slice(&bytes).unwrap() };
        let answer = Answer { status, body };
        check(&self.document, method, &path, &answer);
        answer
    }

    #[track_caller]
    pub fn call(&self, method: &str, path: &str, body: Value) -> Answer {
        self.exchange(method, path, &[], body.to_string().as_bytes())
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.call("GET", path, Value::Null).is(200)
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: Value) -> Answer {
        self.call("PUT", path, body)
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Answer {
        self.call("POST", path, body)
    }

    #[track_caller]
    pub fn delete(&self, path: &str) -> Answer {
        self.call("DELETE", path, Value::Null)
    }

    /// The event stream, which has begun by the time that this returns.
    #[track_caller]
    pub fn events(&self, query: &str) -> impl Iterator<Item = Value> + use<> {
        let reply = self.send("GET", &format!("/api/v1/events{query}"), &[], b"").unwrap();
        assert_eq!(reply.headers()["content-type"], "text/event-stream");
        let lines = BufReader::new(reply.into_body().into_reader()).lines().map(Result::unwrap);
        lines.filter_map(|line| Some(serde_json::from_str(line.strip_prefix("data: ")?).unwrap()))
    }
}

impl Answer {
    /// The body, if the status is this.
    #[track_caller]
    pub fn is(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.body);
        self.body
    }

    /// Asserts a failure whose message has `words` in it.
    #[track_caller]
    pub fn fails(self, status: u16, words: &str) {
        super::assert_contains(self.is(status)["message"].as_str().unwrap(), &[words]);
    }
}

#[track_caller]
fn check(document: &Value, method: &str, path: &str, Answer { status, body }: &Answer) {
    let response = match status {
        400.. => &document["components"]["responses"]["Failure"],
        _ => &operation(document, method, path)["responses"][status.to_string()],
    };
    assert!(response.is_object(), "{method} {path} is not documented to give {status}");
    let Some(schema) = response.pointer("/content/application~1json/schema") else { return };
    let mut schema = json!({ "allOf": [schema], "components": document["components"] });
    for shape in schema["components"]["schemas"].as_object_mut().unwrap().values_mut() {
        if shape.get("properties").is_some() {
            shape["additionalProperties"] = false.into();
        }
    }
    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    compiler.add_resource("urn:reply", schema).unwrap();
    let schema = compiler.compile("urn:reply", &mut schemas).unwrap();
    if let Err(error) = schemas.validate(body, schema) {
        panic!("{method} {path} departs from its schema: {error:#}\n{body}");
    }
}

/// The most specific one that fits. A template's last parameter may hold slashes.
fn operation<'a>(document: &'a Value, method: &str, path: &str) -> &'a Value {
    let segments: Vec<&str> = path.split('?').next().unwrap().split('/').collect();
    let fits = |template: &str| {
        let parts: Vec<&str> = template.split('/').collect();
        (parts.len() == segments.len() || template.ends_with('}') && parts.len() < segments.len())
            && parts.iter().zip(&segments).all(|(part, is)| part == is || part.starts_with('{'))
    };
    let paths =
        document["paths"].as_object().unwrap().iter().filter(|(template, _)| fits(template));
    &paths.max_by_key(|(template, _)| template.len()).unwrap().1[method.to_lowercase()]
}
