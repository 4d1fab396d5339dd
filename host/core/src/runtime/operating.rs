//! What a front end does to a running host's channels, from any thread.

use std::time::Duration;

use super::{Error, Host, Mode, State};
use crate::channel::{Channel, Feed, Request, Status, Value, Writer};

impl Host {
    /// Gives a warning, in the log and as an event.
    pub fn warn(&self, message: impl ToString) {
        self.shared.warn(message);
    }

    /// Every declared channel, with its present value.
    pub fn channels(&self) -> Vec<Status> {
        self.shared.wiring.lock().channels()
    }

    /// One declared channel, with its present value.
    pub fn channel_status(&self, name: &str) -> Result<Status, Error> {
        self.shared.wiring.lock().status(name)
    }

    /// Resolves a declared channel, to watch or force it.
    pub fn channel(&self, name: &str) -> Result<Channel, Error> {
        self.shared.wiring.lock().declared(name).map(|(cell, _)| Channel(cell.clone()))
    }

    /// Makes the caller the one writer of a declared output. `writer` names it to others, as in
    /// "the item unit:pumps/p1".
    pub fn writer(&self, name: &str, writer: &str) -> Result<Writer, Error> {
        self.shared.wiring.lock().appoint(name, writer)
    }

    /// Writes an output that has no writer of its own. The value stands until it is written again,
    /// `lease` runs out or the output is interrupted.
    pub fn write(&self, name: &str, value: Value, lease: Option<Duration>) -> Result<(), Error> {
        let generation = self.channel(name)?.generation();
        self.request(name, Request::new(value, generation).lasting(lease))
    }

    /// The same for a value that was decided earlier. It fails if its generation is over.
    pub fn request(&self, name: &str, request: Request) -> Result<(), Error> {
        let writable = self.check_writable(name);
        // Held throughout, so that no reload or other client comes between the check and the write.
        let wiring = self.shared.wiring.lock();
        let channel = wiring.free_output(name)?;
        channel.number(request.value)?;
        writable.and_then(|()| channel.request(request))
    }

    /// The source of each link that starts at a mirrored item, once its output is declared.
    pub fn feeds(&self) -> Vec<Feed> {
        self.shared.wiring.lock().feeds()
    }

    /// Says why a value written to this output now would not reach its device.
    pub fn check_writable(&self, name: &str) -> Result<(), Error> {
        let provider =
            self.provider(name.split_once('.').map_or(name, |(provider, _)| provider))?;
        match (self.mode(), provider.state()) {
            (Mode::Stop, _) => Err(Error::Stopped),
            (_, State::Running | State::Starting) => Ok(()),
            (_, state) => Err(Error::Provider {
                provider: provider.name().into(),
                reason: format!("it is {state}"),
            }),
        }
    }
}
