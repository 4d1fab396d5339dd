//! Carries out an action's steps, one after another. It keeps no clock and touches no channel itself.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use dinrail_host::channel::Value;

#[derive(Clone, Debug)]
pub(super) struct Step {
    /// Each output by its place in the unit's circuit.
    pub(super) writes: Vec<(usize, Value)>,
    pub(super) lease: Option<Duration>,
    pub(super) until: Until,
}

/// When a step is done.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Until {
    /// Its provider has taken every write.
    Written,
    Elapsed(Duration),
    /// The unit's feedback is at this level.
    FedBack(bool),
}

impl Step {
    pub(super) fn time(&self) -> Duration {
        if let Until::Elapsed(time) = self.until { time } else { Duration::ZERO }
    }
}

/// A unit's channels. Each error says why the action cannot go on.
pub(super) trait Plant {
    fn write(&mut self, output: usize, value: Value, lease: Option<Duration>)
    -> Result<(), String>;
    fn is_written(&self, output: usize, value: Value) -> Result<bool, String>;
    fn feedback(&self) -> Option<bool>;
}

#[derive(Debug, PartialEq)]
pub(super) enum Progress {
    Done,
    /// It waits for the scan.
    Polling,
    /// It waits for this time, or for a change of its channels.
    Sleeping(Instant),
    Failed(String),
    TimedOut(&'static str),
}

pub(super) struct Run {
    steps: VecDeque<Step>,
    /// When the first of them began, if it has.
    began: Option<Instant>,
    deadline: Instant,
    /// What it last wrote to each output.
    standing: BTreeMap<usize, Value>,
    /// A timed step has switched something on.
    pub(super) has_moved: bool,
}

impl Run {
    pub(super) fn new(steps: Vec<Step>, deadline: Instant) -> Self {
        Self {
            steps: steps.into(),
            began: None,
            deadline,
            standing: BTreeMap::new(),
            has_moved: false,
        }
    }

    /// Every write that stands or is to come.
    pub(super) fn writes(&self) -> impl Iterator<Item = (usize, Value)> {
        let standing = self.standing.iter().map(|(output, value)| (*output, *value));
        standing.chain(self.steps.iter().flat_map(|step| step.writes.iter().copied()))
    }

    pub(super) fn advance(&mut self, plant: &mut impl Plant, now: Instant) -> Progress {
        self.try_advance(plant, now).unwrap_or_else(Progress::Failed)
    }

    fn try_advance(&mut self, plant: &mut impl Plant, now: Instant) -> Result<Progress, String> {
        while let Some(step) = self.steps.front() {
            if self.began.is_none() && !step.writes.is_empty() {
                if now >= self.deadline {
                    return Ok(Progress::TimedOut("it had further steps to take"));
                }
                self.has_moved |= !step.time().is_zero();
                for &(output, value) in &step.writes {
                    plant.write(output, value, step.lease)?;
                    self.standing.insert(output, value);
                }
            }
            let end = *self.began.get_or_insert(now) + step.time();
            let written = || {
                let mut writes = step.writes.iter();
                writes.try_fold(true, |all, &(output, value)| {
                    plant.is_written(output, value).map(|it| all && it)
                })
            };
            let (waiting, why) = match step.until {
                Until::Written if !written()? => {
                    (Progress::Polling, "its provider had not taken the write")
                }
                Until::Elapsed(_) if now < end => {
                    (Progress::Sleeping(end.min(self.deadline)), "it was still moving")
                }
                Until::FedBack(level) if plant.feedback() != Some(level) => {
                    (Progress::Sleeping(self.deadline), "its feedback had not followed")
                }
                _ => {
                    self.steps.pop_front();
                    self.began = None;
                    continue;
                }
            };
            return Ok(if now < self.deadline { waiting } else { Progress::TimedOut(why) });
        }
        Ok(Progress::Done)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default)]
    struct Bench {
        writes: Vec<Value>,
        taken: usize,
    }

    impl Plant for Bench {
        fn write(&mut self, _: usize, value: Value, _: Option<Duration>) -> Result<(), String> {
            self.writes.push(value);
            Ok(())
        }

        fn is_written(&self, _: usize, _: Value) -> Result<bool, String> {
            Ok(self.taken == self.writes.len())
        }

        fn feedback(&self) -> Option<bool> {
            None
        }
    }

    fn pulse(start: Instant) -> Run {
        let step = |on, until| Step { writes: vec![(0, Value::Digital(on))], lease: None, until };
        let timed = step(true, Until::Elapsed(Duration::from_secs(3)));
        let steps = vec![step(false, Until::Written), timed, step(false, Until::Written)];
        Run::new(steps, start + Duration::from_secs(10))
    }

    #[test]
    fn each_step_waits_for_the_one_before() {
        let (start, mut bench) = (Instant::now(), Bench::default());
        let (mut run, at) = (pulse(start), |seconds| start + Duration::from_secs(seconds));
        assert_eq!(run.advance(&mut bench, at(0)), Progress::Polling);
        assert_eq!(run.advance(&mut bench, at(1)), Progress::Polling);
        assert_eq!((bench.writes.len(), run.has_moved), (1, false));
        bench.taken = 1;
        assert_eq!(run.advance(&mut bench, at(2)), Progress::Sleeping(at(5)));
        assert_eq!(run.advance(&mut bench, at(5)), Progress::Polling);
        bench.taken = 3;
        assert_eq!(run.advance(&mut bench, at(6)), Progress::Done);
        assert_eq!(bench.writes, [false, true, false].map(Value::Digital));
    }

    #[test]
    fn a_run_that_wakes_after_its_deadline_switches_nothing_on() {
        let (start, mut bench) = (Instant::now(), Bench::default());
        let mut run = pulse(start);
        run.advance(&mut bench, start);
        bench.taken = 1;
        let progress = run.advance(&mut bench, start + Duration::from_secs(10));
        assert!(matches!(progress, Progress::TimedOut(_)));
        assert_eq!(bench.writes, [Value::Digital(false)]);
    }
}
