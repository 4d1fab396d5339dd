//! A motor that is positioned by time: which way it runs, and for how long.

use std::time::Duration;

use dinrail_host::channel::Value;

use super::run::{Step, Until};
use super::spec::Terminal;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Motor {
    /// From each position to the next.
    pub(super) steps: Vec<Duration>,
    /// Added to a move that starts between the ends.
    pub(super) warmup: Duration,
    /// Added to a move to either end.
    pub(super) tuning: Duration,
    /// At rest, before each move.
    pub(super) pause: Duration,
    /// A move down to this position or a higher one goes to 0 first.
    pub(super) via_start: Option<usize>,
    /// A move up to this position or a higher one goes to the end first.
    pub(super) via_end: Option<usize>,
    pub(super) when_unsure: WhenUnsure,
    /// Whether one set of outputs runs it up and the other down, rather than power and direction.
    pub(super) up_down: bool,
    /// How many of its outputs are of the first set.
    pub(super) first_set: usize,
}

/// What an action does after a start or an interrupted move.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum WhenUnsure {
    #[default]
    Assume,
    Home,
    Refuse,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Leg {
    up: bool,
    time: Duration,
}

impl Motor {
    pub(super) fn end(&self) -> usize {
        self.steps.len()
    }

    /// Whether this output makes it run.
    pub(super) fn is_power(&self, output: usize) -> bool {
        self.up_down || output < self.first_set
    }

    /// From an unknown position it first runs its whole travel, into an end stop.
    pub(super) fn program(
        &self,
        from: Option<usize>,
        to: usize,
        outputs: &[Terminal],
    ) -> Vec<Step> {
        let set = |picked: &dyn Fn(usize) -> bool, on: bool, lease, until| {
            let picked = outputs.iter().enumerate().filter(|(output, _)| picked(*output));
            let writes = picked.map(|(output, it)| (output, Value::Digital(on != it.inverted)));
            Step { writes: writes.collect(), lease, until }
        };
        let power_off = || set(&|output| self.is_power(output), false, None, Until::Written);
        let mut program = vec![power_off()];
        for Leg { up, time } in self.legs(from, to) {
            let runs = |output| (output < self.first_set) == (up || !self.up_down);
            program.extend([
                set(&|_| false, false, None, Until::Elapsed(self.pause)),
                set(&|output| !self.is_power(output), up, None, Until::Written),
                // The lease has the scan cut the power, whatever becomes of the thread that set it.
                set(&runs, true, Some(time), Until::Elapsed(time)),
                power_off(),
            ]);
        }
        program
    }

    fn legs(&self, from: Option<usize>, to: usize) -> Vec<Leg> {
        let end = self.end();
        let reached = |threshold: Option<usize>| threshold.is_some_and(|least| to >= least);
        let (first, turn) = match from {
            None => {
                let home = if to == end { end } else { 0 };
                let whole = self.leg(end - home, home);
                (Leg { time: whole.time + self.warmup, ..whole }, home)
            }
            Some(from) if to > from && reached(self.via_end) => (self.leg(from, end), end),
            Some(from) if to < from && reached(self.via_start) => (self.leg(from, 0), 0),
            Some(from) => (self.leg(from, to), to),
        };
        let legs = std::iter::once(first).chain((turn != to).then(|| self.leg(turn, to)));
        legs.filter(|leg| !leg.time.is_zero()).collect()
    }

    fn leg(&self, from: usize, to: usize) -> Leg {
        let is_end = |position| position == 0 || position == self.end();
        let crossed = self.steps.iter().take(from.max(to)).skip(from.min(to));
        let warmup = (from != to && !is_end(from)).then_some(&self.warmup);
        let time = crossed.chain(warmup).chain(is_end(to).then_some(&self.tuning)).sum();
        Leg { up: to > from || to == self.end(), time }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn motor() -> Motor {
        Motor {
            steps: [3, 4, 5].map(Duration::from_secs).into(),
            warmup: Duration::from_millis(500),
            tuning: Duration::from_secs(1),
            first_set: 1,
            ..Motor::default()
        }
    }

    /// Each leg's time, negative for down.
    fn seconds(motor: &Motor, from: Option<usize>, to: usize) -> Vec<f64> {
        let signed = |leg: &Leg| leg.time.as_secs_f64() * if leg.up { 1.0 } else { -1.0 };
        motor.legs(from, to).iter().map(signed).collect()
    }

    #[test]
    fn a_move_takes_its_steps_with_warmup_from_the_middle_and_tuning_to_an_end() {
        for (from, to, time) in
            [(0, 2, 7.0), (1, 3, 10.5), (3, 0, -13.0), (2, 1, -4.5), (0, 0, -1.0)]
        {
            assert_eq!(seconds(&motor(), Some(from), to), [time], "{from} to {to}");
        }
        assert!(seconds(&motor(), Some(2), 2).is_empty());
    }

    #[test]
    fn a_move_can_go_by_way_of_an_end() {
        let motor = Motor { via_start: Some(2), via_end: Some(2), ..motor() };
        assert_eq!(seconds(&motor, Some(1), 2), [10.5, -5.0]);
        assert_eq!(seconds(&motor, Some(3), 2), [-13.0, 7.0]);
        assert_eq!(seconds(&motor, Some(0), 1), [3.0]);
        assert_eq!(seconds(&motor, Some(3), 1), [-9.0]);
        assert_eq!(seconds(&motor, Some(1), 3), [10.5]);
    }

    #[test]
    fn from_an_unknown_position_it_finds_an_end_first() {
        assert_eq!(seconds(&motor(), None, 1), [-13.5, 3.0]);
        assert_eq!(seconds(&motor(), None, 3), [13.5]);
    }

    #[test]
    fn direction_changes_only_with_the_power_off_and_power_always_has_a_lease() {
        let outputs = [false, true].map(|inverted| Terminal { channel: String::new(), inverted });
        let writes = |up_down, from, to| {
            let program = Motor { up_down, ..motor() }.program(Some(from), to, &outputs);
            let describe = |step: &Step| {
                let writes = step.writes.iter().map(|(output, value)| format!("{output}={value}"));
                let lease = step.lease.map(|lease| format!("for {lease:?}"));
                writes.chain(lease).collect::<Vec<_>>().join(" ")
            };
            program
                .iter()
                .map(describe)
                .filter(|step| !step.is_empty())
                .collect::<Vec<_>>()
                .join(", ")
        };
        assert_eq!(writes(false, 0, 1), "0=off, 1=off, 0=on for 3s, 0=off");
        assert_eq!(writes(false, 3, 2), "0=off, 1=on, 0=on for 5s, 0=off");
        assert_eq!(writes(true, 0, 1), "0=off 1=on, 0=on for 3s, 0=off 1=on");
        assert_eq!(writes(true, 3, 2), "0=off 1=on, 1=off for 5s, 0=off 1=on");
    }
}
