//! Answers what the program asks outside its scans, on a thread that may lock, allocate and log.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use dinrail_exchange::{
    Binding, CAPACITY, Kind, Listed, Outcome, Query, Request, Standing, Status, Terms, Wire,
};
use dinrail_host::{Error, Host, State, channel, is_name};

use super::{Handle, Introduction, Program};
use crate::scanner::door::Door;

const ROUND: Duration = Duration::from_millis(500);
/// How long the program may take over an answer.
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Desk {
    program: Arc<Program>,
    lifeline: Wire,
    places: HashMap<Binding, usize>,
    /// Bound under an earlier scan process, to a channel that a reload then took away.
    missing: Vec<(usize, Binding)>,
    lapses_told: u32,
}

impl Desk {
    /// Binds again what the program has bound so far.
    pub fn new(Introduction { lifeline, table, bindings }: Introduction, host: &Host) -> Self {
        let program = Arc::new(Program::new(table));
        program.bound.store(bindings.len(), Ordering::Release);
        let mut desk = Self {
            lifeline,
            places: bindings.iter().cloned().zip(0..).collect(),
            missing: bindings.into_iter().enumerate().collect(),
            lapses_told: program.table.lapses(),
            program,
        };
        desk.seek_missing(host);
        desk
    }

    pub fn program(&self) -> Arc<Program> {
        self.program.clone()
    }

    /// Returns when the program has closed the site. Ending that is the guardian's work.
    pub fn serve(mut self, host: &Host, door: &Door) {
        loop {
            if self.lifeline.is_ready_within(ROUND) {
                match self.lifeline.receive_fd() {
                    Ok(socket) => drop(self.answer(&Wire(socket.into()), host, door)),
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return,
                    Err(error) => tracing::warn!("{error}"),
                }
            } else {
                self.seek_missing(host);
            }
            self.tell_of_lapses();
        }
    }

    fn answer(&mut self, wire: &Wire, host: &Host, door: &Door) -> io::Result<()> {
        wire.0.set_write_timeout(Some(PATIENCE))?;
        match wire.receive()? {
            Query::Debts => wire.send(&Outcome::Ok(host.debts().len())),
            Query::Request(Request::Standing) => wire.send(&Outcome::Ok(standing(host))),
            Query::Request(Request::List) => {
                wire.send(&Outcome::Ok(Vec::from_iter(host.channels().into_iter().map(listed))))
            }
            Query::Request(Request::Bind(binding)) => wire.send(&self.bind(binding, host, door)),
        }
    }

    fn bind(&mut self, binding: Binding, host: &Host, door: &Door) -> Outcome<usize> {
        if let Some(&place) = self.places.get(&binding) {
            return Ok(place);
        }
        // A provider that has yet to declare its channels would take any name on trust.
        if !binding.name.split_once('.').is_some_and(|(_, channel)| is_name(channel)) {
            let why = format!("{:?} is no channel's name; write <provider>.<name>", binding.name);
            return Err(Status::NotFound.because(why));
        }
        let place = self.places.len();
        let Some(slot) = self.program.handles.get(place) else {
            let why = format!("a program can bind at most {CAPACITY} channels");
            return Err(Status::Failed.because(why));
        };
        let handle = Handle::new(host, &binding).map_err(|error| {
            let taken = matches!(error, Error::Taken { .. });
            (if taken { Status::Taken } else { Status::NotFound }).because(error.to_string())
        })?;
        if !door.remember(place, binding.clone()) {
            return Err(Status::Failed.because("the guardian did not answer"));
        }
        slot.get_or_init(|| handle);
        self.places.insert(binding, place);
        self.program.bound.store(place + 1, Ordering::Release);
        Ok(place)
    }

    fn seek_missing(&mut self, host: &Host) {
        self.missing.retain(|(place, binding)| {
            Handle::new(host, binding).map(|it| self.program.handles[*place].set(it)).is_err()
        });
    }

    fn tell_of_lapses(&mut self) {
        let lapses = self.program.table.lapses();
        if std::mem::replace(&mut self.lapses_told, lapses) != lapses
            && let Some(terms) = self.program.table.terms()
        {
            tracing::warn!(
                "the program completed no scan for {}, so its outputs went safe; if it is that \
                 slow, raise its scan_timeout_ms, or period or stall-after in [scan]",
                humantime::format_duration(terms.scan_timeout)
            );
        }
    }
}

fn standing(host: &Host) -> Standing {
    let scan = &host.site().scan;
    Standing {
        terms: Terms { read_deadline: scan.read_deadline, scan_timeout: scan.stall_after },
        starting: host.providers().iter().any(|provider| provider.state == State::Starting),
    }
}

fn listed(channel::Status { name, description, writer, .. }: channel::Status) -> Listed {
    let channel::Description { kind, label, unit, min, max, .. } = description;
    let kind = match kind {
        channel::Kind::DigitalInput => Kind::DigitalInput,
        channel::Kind::AnalogInput => Kind::AnalogInput,
        channel::Kind::DigitalOutput => Kind::DigitalOutput,
        channel::Kind::AnalogOutput => Kind::AnalogOutput,
    };
    Listed { binding: Binding { name, kind }, label, unit, min, max, writer }
}
