//! Random sequences of requests, failures and reloads, against a reference model.
//!
//! After each step the devices must hold exactly what the model says, and must have held nothing
//! else on the way. Each seed gives one sequence, on a fresh host.
//!
//! | Variable | Meaning |
//! |---|---|
//! | `DINRAIL_MODEL_SEED` | Takes this seed's sequence in place of the usual ones |
//! | `DINRAIL_MODEL_STEPS` | Goes on to the next seeds, until so many steps are taken |
//! | `DINRAIL_MODEL_SHORTEN` | Seconds that the host gets to agree. With this, a sequence that fails is cut down to the steps that matter. |

mod binary;
mod in_process;
mod layout;
mod plant;
mod reference;
mod site_file;
mod step;
mod subject;
mod trial;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use reference::Reference;
use rustix::time::{ClockId, clock_gettime};
use step::{Dice, Step};
use subject::Subject;
use trial::Trial;

use crate::support::PATIENCE;

/// The kind of a sequence.
struct Mix {
    steps: usize,
    /// How many steps in a thousand are interruptions.
    interruptions: u32,
}

#[test]
fn a_host_in_this_process_does_what_the_model_says() {
    let mixes = [Mix { steps: 4000, interruptions: 10 }, Mix { steps: 200, interruptions: 400 }];
    run::<in_process::InProcess>(&mixes, &[1, 2, 3, 5, 7, 9, 11]);
}

/// The sequences are short because the guardian waits twice as long after each loss of its child.
#[test]
fn the_binary_does_what_the_model_says() {
    run::<binary::Binary>(&[Mix { steps: 100, interruptions: 400 }], &[1, 2, 3]);
}

fn setting(name: &str) -> Option<u64> {
    let name = format!("DINRAIL_MODEL_{name}");
    let text = std::env::var(&name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text:?}")))
}

/// The seeds take turns at the `mixes`.
fn run<S: Subject>(mixes: &[Mix], usual_seeds: &[u64]) {
    let (seeds, total): (Box<dyn Iterator<Item = u64>>, _) =
        match (setting("SEED"), setting("STEPS")) {
            (first, Some(steps)) => (Box::new(first.unwrap_or(1)..), steps as usize),
            (Some(seed), None) => (Box::new(seed..=seed), usize::MAX),
            (None, None) => (Box::new(usual_seeds.iter().copied()), usize::MAX),
        };
    let short_patience = setting("SHORTEN").map(Duration::from_secs);
    let mut done = 0;
    for seed in seeds {
        let mix = &mixes[seed as usize % mixes.len()];
        let (mut dice, count) = (Dice::new(seed, mix.interruptions), mix.steps.min(total - done));
        let draw = |now: &Reference, taken| {
            (taken < count).then(|| std::iter::repeat_with(|| dice.step(now)).flatten().next())?
        };
        if let Err(failure) = play::<S>(short_patience.unwrap_or(PATIENCE), draw) {
            eprintln!("DINRAIL_MODEL_SEED={seed} fails:\n{failure}");
            if let Some(patience) = short_patience {
                eprintln!("cut down:\n{}", shorten::<S>(&failure, patience));
            }
            panic!("the host and the model differ with the seed {seed}");
        }
        done += count;
        if done == total {
            break;
        }
    }
    let cpu = Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap();
    println!("model: {done} steps agree, in {} ms of this process's CPU time", cpu.as_millis());
}

#[derive(Clone)]
struct Failure {
    steps: Vec<Step>,
    difference: String,
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (1..).zip(&self.steps).try_for_each(|(number, step)| writeln!(f, "{number:5} {step:?}"))?;
        write!(f, "after step {}, {}", self.steps.len(), self.difference)
    }
}

/// Takes the steps that `next` gives, which is told how many have been taken.
fn play<S: Subject>(
    patience: Duration,
    mut next: impl FnMut(&Reference, usize) -> Option<Step>,
) -> Result<(), Failure> {
    let mut steps = Vec::new();
    let verdict = catch_unwind(AssertUnwindSafe(|| {
        let mut trial = Trial::<S>::start(patience)?;
        while let Some(step) = next(&trial.now, steps.len()) {
            if let Some(expected) = trial.now.expect(&step) {
                steps.push(step.clone());
                trial.take(&step, expected)?;
            }
        }
        trial.finish().map_err(|difference| format!("at the shutdown, {difference}"))
    }));
    let verdict = verdict.unwrap_or_else(|_| Err("the test panicked, as shown above".into()));
    verdict.map_err(|difference| Failure { steps, difference })
}

/// Leaves out ever smaller runs of steps, for as long as the rest still fails.
fn shorten<S: Subject>(failure: &Failure, patience: Duration) -> Failure {
    let mut shortest = failure.clone();
    let mut run = shortest.steps.len();
    while run > 1 {
        run = run.min(shortest.steps.len()).div_ceil(2);
        let mut from = 0;
        while from + run < shortest.steps.len() {
            let mut rest =
                [&shortest.steps[..from], &shortest.steps[from + run..]].concat().into_iter();
            match play::<S>(patience, |_, _| rest.next()) {
                Err(failure) => shortest = failure,
                Ok(()) => from += run,
            }
        }
    }
    shortest
}
