//! An open site: its host, the table that they share, and the program's image.

use std::time::Duration;

use dinrail_exchange::{
    Binding, Kind, Listed, Moment, Outcome, Query, Request, Standing, Status, Table, Terms,
};

use crate::boundary::required;
use crate::host::{ENDED, Host};
use crate::image::Image;
use crate::launch::Launch;
use crate::listing::Entry;
use crate::types::{Channel, ChannelInfo};

/// Room for plugins to compile on a small machine.
const OPENING: Duration = Duration::from_secs(600);
const PATIENCE: Duration = Duration::from_secs(60);
/// How long opening waits for the providers' first reads.
const SETTLING: Duration = Duration::from_secs(5);
const BETWEEN_FIRST_READS: Duration = Duration::from_millis(5);
/// Far more than any name has, and far less than a socket holds.
const LONGEST_NAME: usize = 1024;

pub(crate) struct Session {
    host: Host,
    table: Table,
    terms: Terms,
    pub(crate) image: Image,
    listed: Vec<Entry>,
    /// A read has found the host gone, so no other need wait for it.
    ended: bool,
}

impl Session {
    pub(crate) fn open(
        launch: &Launch,
        scan_timeout: Option<Duration>,
        patience: Option<Duration>,
    ) -> Outcome<Self> {
        let (table, file) = Table::create()?;
        let mut host = Host::start(launch, file, patience.unwrap_or(OPENING))?;
        let terms = settle(&host, &table, scan_timeout);
        host.patience = patience.unwrap_or(PATIENCE);
        let terms = terms.map_err(|failure| match failure.status {
            Status::Ended => host.end().err().unwrap_or(failure),
            _ => failure,
        })?;
        Ok(Self { host, table, terms, image: Image::default(), listed: Vec::new(), ended: false })
    }

    pub(crate) fn list(&mut self) -> Outcome<usize> {
        let listed: Vec<Listed> = self.host.ask(&Request::List)?;
        self.listed = listed.into_iter().map(Entry::from).collect();
        Ok(self.listed.len())
    }

    pub(crate) fn describe(&self, index: usize) -> Outcome<ChannelInfo> {
        let info = self.listed.get(index).map(Entry::info);
        required(info, "index is not below the count that dinrail_list gave")
    }

    pub(crate) fn bind(&mut self, name: &str, kind: Kind) -> Outcome<Channel> {
        let name = required(Some(name).filter(|it| it.len() <= LONGEST_NAME), "name is too long")?;
        let place = self.host.ask(&Request::Bind(Binding { name: name.into(), kind }))?;
        self.image.add(place, kind)
    }

    pub(crate) fn count_debts(&self) -> Outcome<usize> {
        self.host.ask(&Query::Debts)
    }

    pub(crate) fn read_inputs(&mut self) -> Outcome {
        let deadline = Moment::now() + self.terms.read_deadline;
        let usable = self.check_usable();
        let answer = usable.as_ref().ok().and_then(|()| self.table.ask(deadline));
        self.image.take(&self.table, answer);
        if usable.is_err() || answer.is_some() {
            return usable;
        }
        self.ended = self.host.has_ended();
        self.check_usable()?;
        Err(Status::Late.because("the host did not answer by the read deadline"))
    }

    pub(crate) fn write_outputs(&mut self) -> Outcome {
        self.check_usable()?;
        if self.image.post(&self.table)? >= self.terms.scan_timeout {
            let why =
                "this scan took longer than the scan timeout, so the outputs are safe instead";
            return Err(Status::Late.because(why));
        }
        Ok(())
    }

    pub(crate) fn safe_state(&mut self) -> Outcome {
        self.check_usable().map(|()| self.image.post_safe_values(&self.table))
    }

    pub(crate) fn close(mut self) -> Outcome {
        self.host.end()
    }

    fn check_usable(&self) -> Outcome {
        if self.ended { Err(Status::Ended.because(ENDED)) } else { self.host.check_owner() }
    }
}

/// Waits for the site to scan, and then scans it until its providers have been read or have failed.
fn settle(host: &Host, table: &Table, scan_timeout: Option<Duration>) -> Outcome<Terms> {
    let Standing { mut terms, mut starting } = host.ask(&Request::Standing)?;
    terms.scan_timeout = scan_timeout.unwrap_or(terms.scan_timeout);
    table.set_terms(terms);
    let deadline = Moment::now() + SETTLING;
    while starting && Moment::now() < deadline {
        table.ask(deadline.min(Moment::now() + terms.read_deadline));
        std::thread::sleep(BETWEEN_FIRST_READS);
        starting = host.ask::<Standing>(&Request::Standing)?.starting;
    }
    Ok(terms)
}
