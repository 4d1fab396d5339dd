//! `influxdb = "URL"`: states as line protocol, for versions 1 and 2.

use std::fmt::Write;

use dinrail_control::items::{ItemState, ItemValue};
use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::http::{Client, Endpoint, Reply};
use super::message::Message;
use super::queue::{Failure, Queue, Receipt, Sink, microseconds};
use super::{Common, Context, Kind, Subject, Target, same};
use crate::Files;

#[rustfmt::skip]
pub(super) const KIND: Kind = Kind {
    keys: &[
        "database", "retention-policy", "user", "password", "bucket", "org", "token", "ca",
        "max-queue", "flush",
    ],
    subjects: &[Subject::State],
    parse,
};

const VERSION_1: [&str; 4] = ["database", "retention-policy", "user", "password"];
const VERSION_2: [&str; 3] = ["bucket", "org", "token"];
const PLAIN_TEXT: &str = "text/plain; charset=utf-8";

#[derive(PartialEq)]
struct InfluxDb {
    endpoint: Endpoint,
    queue: Queue,
}

struct Writer(Client);

fn parse(table: &Section, _: &Common, files: &mut Files) -> Result<Box<dyn Target>, Problem> {
    let first_of = |keys: &[&str]| keys.iter().find_map(|key| table.get(key));
    let is_version_2 = first_of(&VERSION_2).is_some();
    if let Some(field) = first_of(&VERSION_1).filter(|_| is_version_2) {
        let fix = "give database for version 1, or bucket, org and token for version 2";
        return Err(field.problem("this key is for version 1, and others are for version 2", fix));
    }
    let address = table.require("influxdb", "\"http://127.0.0.1:8086\"")?;
    let mut endpoint = Endpoint::parse(&address, table, files)?;
    if endpoint.url.contains(['?', '#']) {
        return Err(address.problem("the URL has a query", "give only the server's address"));
    }

    let escaped =
        |field: &Field| Ok(utf8_percent_encode(field.text()?, NON_ALPHANUMERIC).to_string());
    let place = table.require(if is_version_2 { "bucket" } else { "database" }, "\"plant\"")?;
    let route = if is_version_2 {
        let token = table.require("token", "{ file = \"token\" }")?;
        endpoint.authorize(&token, "Token", &files.secret(&token)?)?;
        let org = escaped(&table.require("org", "\"acme\"")?)?;
        format!("api/v2/write?org={org}&bucket={}", escaped(&place)?)
    } else {
        let policy = table.optional("retention-policy", escaped)?.map(|name| format!("&rp={name}"));
        format!("write?db={}{}", escaped(&place)?, policy.unwrap_or_default())
    };
    endpoint.url = format!("{}/{route}", endpoint.url.trim_end_matches('/'));
    endpoint.shown = format!("{} ({})", endpoint.shown, dinrail_host::printable(place.text()?));
    Ok(Box::new(InfluxDb { endpoint, queue: Queue::parse(table)? }))
}

impl Target for InfluxDb {
    fn describe(&self) -> String {
        self.endpoint.shown.clone()
    }

    fn is_same(&self, other: &dyn Target) -> bool {
        same(self, other)
    }

    fn start(&self, context: &Context) -> Result<Box<dyn Send>, String> {
        self.queue.start(context, Writer(self.endpoint.client(context.timeout)))
    }

    fn test(&self, context: &Context) -> Result<(), String> {
        Writer(self.endpoint.client(context.timeout)).probe().map_err(|why| why.to_string())
    }
}

impl Sink for Writer {
    const KIND: &str = "influxdb";
    const BATCH: usize = 5000;
    const GATHERS: bool = true;

    fn encode(message: &Message, context: &Context) -> Option<String> {
        let Message::State(state) = message else { return None };
        line(state, context).ok()
    }

    fn deliver(&mut self, lines: &[String]) -> Result<Receipt, Failure> {
        let reply = self.0.post(PLAIN_TEXT, &lines.join("\n"))?;
        if reply.status.is_success() {
            return Ok(Receipt::of(lines.len()));
        }
        let why = self.0.explain(&reply);
        match (reply.blames_content(), discarded(&reply)) {
            (true, Some(count)) => {
                Ok(Receipt { handled: lines.len(), discarded: Some((count, why)) })
            }
            (true, None) => Err(Failure::Rejected(why)),
            (false, _) => Err(Failure::Down(why)),
        }
    }

    /// A write of nothing tries the credentials and the database, where a ping would try neither.
    fn probe(&mut self) -> Result<(), Failure> {
        let reply = self.0.post(PLAIN_TEXT, "")?;
        // Some releases of version 2 object, but only once they have checked both.
        let wants_points = reply.message().is_some_and(|said| said.contains("requires points"));
        match reply.status.is_success() || wants_points {
            true => Ok(()),
            false => Err(Failure::Down(self.0.explain(&reply))),
        }
    }
}

/// How many points a partial write left out. It has stored the others.
fn discarded(reply: &Reply) -> Option<usize> {
    let message = reply.message().filter(|message| message.contains("partial write"))?;
    message.rsplit_once("dropped=")?.1.trim().parse().ok().filter(|count| *count > 0)
}

/// The names of items, hosts and spaces have no character that means anything here. A field keeps
/// its type for ever, so text has one of its own.
fn line(state: &ItemState, common: &Common) -> Result<String, std::fmt::Error> {
    let mut line = format!("{},host={}", state.id, common.host);
    if let Some(space) = &common.space {
        write!(line, ",space={space}")?;
    }
    write!(line, " status={}i,quality=\"{}\"", state.status, state.quality)?;
    // A failed item keeps its last value, which must not count as a reading.
    let value = state.value.as_ref().filter(|_| state.status != -1);
    if let Some(number) = value.and_then(ItemValue::number) {
        write!(line, ",value={number}")?;
    }
    if let Some(ItemValue::Text(text)) = value {
        // The protocol has no escape for a line break, so that is spelt out.
        let text = text.replace('\n', "\\n").replace('\r', "\\r");
        write!(line, ",text=\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))?;
    }
    write!(line, " {}000", microseconds(state.time))?;
    Ok(line)
}
