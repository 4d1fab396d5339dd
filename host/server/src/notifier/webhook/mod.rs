//! `webhook = "URL"`: events as HTTP posts, in the forms of EVA ICS.

mod form;

use dinrail_control::unix_time;
use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};
use form::Form;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};

use super::http::{Client, Endpoint};
use super::message::Message;
use super::queue::{Failure, Queue, Receipt, Sink};
use super::{Common, Context, Kind, Subject, Target, same};
use crate::{Files, eva};

pub(super) const KIND: Kind = Kind {
    keys: &["form", "method", "key", "user", "password", "ca", "max-queue", "flush"],
    subjects: Subject::ALL,
    parse,
};

#[derive(Clone, PartialEq)]
struct Webhook {
    endpoint: Endpoint,
    form: Form,
    /// Of a JSON-RPC call.
    method: String,
    /// `k` and `space`, which go with every post.
    envelope: Map<String, Json>,
    queue: Queue,
}

/// An event as it waits.
#[derive(Serialize, Deserialize)]
struct Event {
    subject: String,
    data: Map<String, Json>,
}

struct Caller {
    hook: Webhook,
    client: Client,
    calls: u64,
}

fn parse(table: &Section, common: &Common, files: &mut Files) -> Result<Box<dyn Target>, Problem> {
    let address = table.require("webhook", "\"https://example.com/events\"")?;
    let mut endpoint = Endpoint::parse(&address, table, files)?;
    let form = table.optional("form", |field| field.choice(Form::ALL))?.unwrap_or(Form::Json);
    if let Some(field) = table.get("method").filter(|_| form != Form::JsonRpc) {
        return Err(field.problem("only a JSON-RPC call has one", "add form = \"jsonrpc\""));
    }
    let method = table.optional("method", Field::text)?.unwrap_or("notify").into();
    let mut envelope = Map::new();
    if let Some(field) = table.get("key") {
        let key = files.secret(&field)?;
        endpoint.conceal(&key);
        envelope.insert("k".into(), key.into());
    }
    envelope.extend(common.space.iter().map(|space| ("space".into(), json!(space))));
    Ok(Box::new(Webhook { endpoint, form, method, envelope, queue: Queue::parse(table)? }))
}

impl Webhook {
    fn caller(&self, context: &Context) -> Caller {
        Caller { hook: self.clone(), client: self.endpoint.client(context.timeout), calls: 0 }
    }
}

impl Target for Webhook {
    fn describe(&self) -> String {
        self.endpoint.shown.clone()
    }

    fn is_same(&self, other: &dyn Target) -> bool {
        same(self, other)
    }

    fn start(&self, context: &Context) -> Result<Box<dyn Send>, String> {
        self.queue.start(context, self.caller(context))
    }

    fn test(&self, context: &Context) -> Result<(), String> {
        self.caller(context).probe().map_err(|why| why.to_string())
    }
}

impl Caller {
    fn post(&mut self, subject: &str, data: Vec<Map<String, Json>>) -> Result<(), Failure> {
        let Webhook { form, method, envelope, .. } = &self.hook;
        let mut envelope = envelope.clone();
        envelope.insert("subject".into(), subject.into());
        self.calls += 1;
        let body = form.body(envelope, data, method, self.calls);
        let reply = self.client.post(form.media_type(), &body)?;
        match reply.status.is_success() {
            true if form.is_accepted(&reply) => Ok(()),
            true => {
                Err(Failure::Down(format!("{}; its body says no", self.client.explain(&reply))))
            }
            false if reply.blames_content() => Err(Failure::Rejected(self.client.explain(&reply))),
            false => Err(Failure::Down(self.client.explain(&reply))),
        }
    }
}

impl Sink for Caller {
    const KIND: &str = "webhook";
    const BATCH: usize = 500;
    const GATHERS: bool = false;

    fn encode(message: &Message, context: &Context) -> Option<String> {
        let (data, time) = match message {
            Message::State(state) => {
                let mut data = eva::state(state);
                data.insert("quality".into(), json!(state.quality));
                (data.into(), state.time)
            }
            Message::Removed(_) => return None,
            Message::Action(action) => {
                let time = action.times.get(&action.status).copied();
                (eva::action(action), time.unwrap_or_else(unix_time))
            }
            Message::Log(line) => (line.record(&context.host), line.time),
            Message::Server { event, time } => (json!({ "e": event }), *time),
            Message::Provider { provider, event, time } => {
                let mut data = json!(event);
                data["provider"] = json!(provider);
                (data, *time)
            }
        };
        let Json::Object(mut data) = data else { return None };
        data.insert("t".into(), time.into());
        data.insert("c".into(), format!("uc/{}", context.host).into());
        serde_json::to_string(&Event { subject: message.subject().name().into(), data }).ok()
    }

    /// A post has one subject, so it ends where another begins.
    fn deliver(&mut self, events: &[String]) -> Result<Receipt, Failure> {
        let mut events = events.iter().map_while(|event| serde_json::from_str(event).ok());
        let Some(Event { subject, data }) = events.next() else {
            return Err(Failure::Rejected("it was damaged in the queue".into()));
        };
        let alike = events.take_while(|event| event.subject == subject).map(|event| event.data);
        let data: Vec<_> = std::iter::once(data).chain(alike).collect();
        let handled = data.len();
        self.post(&subject, data).map(|()| Receipt::of(handled))
    }

    fn probe(&mut self) -> Result<(), Failure> {
        self.post("test", Vec::new())
    }
}
