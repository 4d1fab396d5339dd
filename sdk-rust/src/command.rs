//! An operator's one-off commands. Each is listed once, and `help` is drawn from that list.

use schemars::JsonSchema;
use serde::{Serialize, de::DeserializeOwned};

use crate::{Error, Provider, Result, Value, config, json};

type Handler<P> = Box<dyn Fn(&mut P, &str) -> Result<Value>>;

struct Command<P> {
    name: &'static str,
    summary: &'static str,
    schema: fn() -> Value,
    handler: Handler<P>,
}

/// The commands of a provider: see [`Provider::commands`].
pub struct Commands<P>(Vec<Command<P>>);

impl<P: Provider> Commands<P> {
    pub(crate) fn of_provider() -> Self {
        let mut commands = Self(Vec::new());
        P::commands(&mut commands);
        commands
    }

    /// Adds a command. Its arguments are a JSON object, checked as a config is; a command that
    /// takes none takes [`config::Empty`].
    pub fn add<A, R>(
        &mut self,
        name: &'static str,
        summary: &'static str,
        run: fn(&mut P, A) -> Result<R>,
    ) where
        A: DeserializeOwned + JsonSchema + 'static,
        R: Serialize + 'static,
    {
        let handler = move |provider: &mut P, arguments: &str| {
            let arguments =
                config::parse(arguments, json!({})).map_err(config::Problems::into_error)?;
            serde_json::to_value(run(provider, arguments)?).map_err(Error::invalid)
        };
        self.0.push(Command {
            name,
            summary,
            schema: config::schema::<A>,
            handler: Box::new(handler),
        });
    }

    pub(crate) fn help(&self) -> Value {
        let mut commands = vec![
            json!({ "name": "help", "summary": "Lists the commands" }),
            json!({ "name": "self-test", "summary": "Tries the device and lists the channels at fault" }),
        ];
        commands.extend(self.0.iter().map(|Command { name, summary, schema, .. }| {
            json!({ "name": name, "summary": summary, "arguments": schema() })
        }));
        json!({ "commands": commands })
    }

    pub(crate) fn run(&self, provider: &mut P, name: &str, arguments: &str) -> Result<Value> {
        match self.0.iter().find(|command| command.name == name) {
            Some(command) => (command.handler)(provider, arguments),
            None => Err(Error::Invalid(format!("there is no command `{name}`; `help` lists them"))),
        }
    }
}
