//! The process image that a program and its host share. It outlasts any one scan process.
//!
//! The program *asks* for inputs, which the host *answers*, and it *posts* outputs, which the host
//! *collects*. Nothing here locks or allocates, and either side may die or freeze at any point.

mod memory;
mod moment;

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, fence};
use std::time::Duration;

use memory::Mapping;
pub use moment::Moment;
use moment::nanos;
use rustix::thread::futex::{self, Flags};

use crate::{Quality, Terms};

/// How many channels a program can bind.
pub const CAPACITY: usize = 65_536;

/// An age is kept in the microseconds above a byte, counted from 1, so that zeroes mean none.
const OLDEST: u64 = u64::MAX >> 8;

/// One process's view of the table.
pub struct Table(Mapping);

/// A channel as one scan saw it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Reading {
    /// 0 if it never had one.
    pub value: f64,
    /// How far it can be trusted.
    pub quality: Quality,
    /// The time since its device last gave or took it.
    pub age: Option<Duration>,
}

/// The site as one scan saw it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Answer {
    /// It is in run.
    pub running: bool,
    /// How often the host has dropped the program's values.
    pub lapses: u32,
}

/// The last that the program asked of an output.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Command {
    /// `None` for its safe value.
    pub value: Option<f64>,
    /// When the program had the inputs that it worked this out from.
    pub stamp: Moment,
}

/// A wish for inputs that has had no answer.
pub struct Question(u32);

/// Marks a whole set of commands.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Post {
    number: u32,
    /// The stamp of those that changed with it.
    pub stamp: Moment,
}

impl Table {
    /// A new table, and the descriptor by which another process can [`Self::join`] it.
    pub fn create() -> io::Result<(Self, OwnedFd)> {
        let file = memory::create()?;
        Ok((Self::join(&file)?, file))
    }

    /// The table behind `file`.
    pub fn join(file: impl AsFd) -> io::Result<Self> {
        Mapping::new(file).map(Self)
    }
}

/// The program's side.
impl Table {
    /// Says how long each side waits for the other.
    pub fn set_terms(&self, terms: Terms) {
        self.0.scan_timeout.store(nanos(terms.scan_timeout), Relaxed);
        self.0.read_deadline.store(nanos(terms.read_deadline), Release);
    }

    /// Asks for a scan, and waits until `deadline` for its readings.
    pub fn ask(&self, deadline: Moment) -> Option<Answer> {
        let question = self.0.asked.fetch_add(1, Release).wrapping_add(1);
        self.ring();
        wait_on(&self.0.answered, deadline, |answered| answered == question)
            .then(|| Answer { running: self.0.running.load(Relaxed) != 0, lapses: self.lapses() })
    }

    /// The readings in order. They stand still from an answer until the next question.
    pub fn readings(&self) -> impl Iterator<Item = Reading> {
        self.0.readings.iter().map(|[value, status]| {
            let status = status.load(Relaxed);
            Reading {
                value: f64::from_bits(value.load(Relaxed)),
                quality: Quality::from_code(status as u8),
                age: (status >> 8).checked_sub(1).map(Duration::from_micros),
            }
        })
    }

    /// Changes the commands at these places, all at once. A value that is not finite asks for the
    /// safe one. It never waits.
    pub fn post(&self, stamp: Moment, values: impl Iterator<Item = (usize, f64)>) {
        let number = self.0.posts.load(Relaxed) | 1;
        self.0.posts.store(number, Relaxed);
        fence(Release);
        for (place, value) in values {
            if let Some([its_value, its_stamp]) = self.0.commands.get(place) {
                its_value.store(value.to_bits(), Relaxed);
                its_stamp.store(stamp.0, Relaxed);
            }
        }
        self.0.stamp.store(stamp.0, Relaxed);
        self.0.posts.store(number.wrapping_add(1), Release);
        self.ring();
    }

    fn ring(&self) {
        self.0.bell.fetch_add(1, Release);
        wake(&self.0.bell);
    }
}

/// The host's side.
impl Table {
    /// `None` until the program has stated them.
    pub fn terms(&self) -> Option<Terms> {
        let read_deadline = Duration::from_nanos(self.0.read_deadline.load(Acquire));
        let scan_timeout = Duration::from_nanos(self.0.scan_timeout.load(Relaxed));
        (!read_deadline.is_zero()).then_some(Terms { read_deadline, scan_timeout })
    }

    /// Waits until `deadline` for a question, or for a post other than `last`.
    pub fn listen(&self, last: Post, deadline: Moment) {
        wait_on(&self.0.bell, deadline, |_| self.question().is_some() || self.has_news(last));
    }

    /// The question that is open, if one is.
    pub fn question(&self) -> Option<Question> {
        let asked = self.0.asked.load(Acquire);
        (asked != self.0.answered.load(Relaxed)).then_some(Question(asked))
    }

    /// Gives the program its readings, in order.
    pub fn answer(&self, to: Question, running: bool, readings: impl Iterator<Item = Reading>) {
        for (reading, [value, status]) in readings.zip(&self.0.readings) {
            let age = reading.age.map_or(0, |age| OLDEST.min(nanos(age) / 1000 + 1));
            value.store(reading.value.to_bits(), Relaxed);
            status.store(age << 8 | reading.quality as u64, Relaxed);
        }
        self.0.running.store(running.into(), Relaxed);
        self.0.answered.store(to.0, Release);
        wake(&self.0.answered);
    }

    /// Whether there is a post other than `last`.
    pub fn has_news(&self, last: Post) -> bool {
        self.news(last).is_some()
    }

    /// Copies the commands if there is a whole post other than `last`. Otherwise `into` means nothing.
    pub fn collect(&self, last: Post, into: &mut [Command]) -> Option<Post> {
        let number = self.news(last)?;
        for (command, [value, stamp]) in into.iter_mut().zip(&self.0.commands) {
            let stamp = Moment(stamp.load(Relaxed));
            let value = Some(f64::from_bits(value.load(Relaxed)))
                .filter(|value| value.is_finite() && stamp != Moment::default());
            *command = Command { value, stamp };
        }
        let stamp = Moment(self.0.stamp.load(Relaxed));
        fence(Acquire);
        (self.0.posts.load(Relaxed) == number).then_some(Post { number, stamp })
    }

    /// Tells the program that values of its have been dropped.
    pub fn count_lapse(&self) {
        self.0.lapses.fetch_add(1, Relaxed);
    }

    /// How often that has happened.
    pub fn lapses(&self) -> u32 {
        self.0.lapses.load(Relaxed)
    }

    fn news(&self, last: Post) -> Option<u32> {
        Some(self.0.posts.load(Acquire)).filter(|&it| it.is_multiple_of(2) && it != last.number)
    }
}

/// Returns whether `done` came true before `deadline`.
fn wait_on(word: &AtomicU32, deadline: Moment, done: impl Fn(u32) -> bool) -> bool {
    loop {
        let value = word.load(Acquire);
        if done(value) {
            return true;
        }
        if Moment::now() >= deadline {
            return false;
        }
        deadline.sleep_on(word, value);
    }
}

fn wake(word: &AtomicU32) {
    let _ = futex::wake(word, Flags::empty(), i32::MAX as u32);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn both_sides() -> (Table, Table) {
        let (program, file) = Table::create().unwrap();
        assert!(rustix::fs::ftruncate(&file, 0).is_err(), "the host could shrink it");
        (program, Table::join(file).unwrap())
    }

    #[test]
    fn a_post_counts_only_once_it_is_whole() {
        let (program, host) = both_sides();
        let (stamp, mut commands) = (Moment::now(), [Command::default(); 3]);
        let midway = |_: &_| assert_eq!(host.collect(Post::default(), &mut commands), None);
        program.post(stamp, [(0, 1.0), (1, f64::NAN)].into_iter().inspect(midway));

        let post = host.collect(Post::default(), &mut commands).unwrap();
        let [on, safe] = [Some(1.0), None].map(|value| Command { value, stamp });
        assert_eq!((post.stamp, commands), (stamp, [on, safe, Command::default()]));
        assert_eq!(host.collect(post, &mut commands), None);
    }

    #[test]
    fn a_late_answer_does_not_pass_for_the_next() {
        let (program, host) = both_sides();
        assert_eq!(program.ask(Moment::now()), None);
        host.answer(host.question().unwrap(), true, std::iter::empty());
        assert!(host.question().is_none());
        assert_eq!(program.ask(Moment::now()), None);
        assert!(host.question().is_some());
    }
}
