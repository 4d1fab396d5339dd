//! `prometheus = true`: items and the host's own figures, for a server that fetches them from the API.

mod exposition;
mod figures;

use dinrail_control::{Caller, Result};
use dinrail_host::Plan;
use dinrail_host::site::reader::Section;
use dinrail_host::site::{Place, Problem};
use exposition::Exposition;

use super::{Common, Context, Kind, Registry, Subject, Target};
use crate::Files;

pub(super) const KIND: Kind = Kind { keys: &[], subjects: &[Subject::State], parse };

struct Prometheus {
    name: String,
    place: Place,
}

fn parse(table: &Section, common: &Common, _: &mut Files) -> Result<Box<dyn Target>, Problem> {
    let field = table.require("prometheus", "true")?;
    if field.boolean().ok() != Some(true) {
        return Err(field.problem("Prometheus fetches from the host", "write prometheus = true"));
    }
    Ok(Box::new(Prometheus { name: common.name.clone(), place: field.place() }))
}

impl Target for Prometheus {
    fn describe(&self) -> String {
        format!("/api/v1/notifiers/{}/metrics", self.name)
    }

    fn is_same(&self, other: &dyn Target) -> bool {
        (other as &dyn std::any::Any).is::<Self>()
    }

    fn check(&self, plan: &Plan, _: &dinrail_control::Settings) -> Result<(), Problem> {
        let site = plan.site().reader()?;
        let api = site.root().get("api").map(|api| api.section()).transpose()?;
        api.and_then(|api| api.get("listen")).map(drop).ok_or_else(|| {
            let fix = "add [api] with listen = \"127.0.0.1:8812\"";
            self.place.problem("metrics are served by the API, which does not listen", fix)
        })
    }

    fn start(&self, context: &Context) -> Result<Box<dyn Send>, String> {
        context.health.online();
        Ok(Box::new(()))
    }

    fn test(&self, context: &Context) -> Result<(), String> {
        expose(context, &Caller::local()).map(drop).map_err(|error| error.to_string())
    }
}

impl Registry {
    /// What `caller` may see of the metrics of the notifier `name`, in Prometheus's text format.
    pub(crate) fn metrics(&self, caller: &Caller, name: &str) -> Result<String> {
        let context = self.context_of("prometheus", name)?;
        let (text, states) = expose(&context, caller)?;
        context.health.count_sent(states as u64);
        Ok(text)
    }
}

/// The text, and how many items are in it.
fn expose(context: &Context, caller: &Caller) -> Result<(String, usize)> {
    let mut page = Exposition::new(context.space.as_deref());
    let states = figures::items(&mut page, context, caller);
    figures::scan(&mut page, context);
    figures::providers(&mut page, context, caller);
    figures::debts(&mut page, context, caller);
    figures::notifiers(&mut page, context, caller);
    Ok((page.encode()?, states))
}
