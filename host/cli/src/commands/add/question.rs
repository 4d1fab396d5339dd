//! Questions for the operator. Each has a flag that answers it beforehand.

use std::io::{self, BufRead, IsTerminal, Read, Write};

use anyhow::Result;
use clap::ValueEnum;
use dinrail_host::printable;

use crate::exit::wrong_call;
use crate::output::print;

/// Fails if there is nobody to answer, and names the flag that would.
pub fn ask(question: &str, flag: &str) -> Result<String> {
    write!(io::stdout(), "{question} ")?;
    io::stdout().flush()?;
    let mut answer = String::new();
    let length = io::stdin().lock().take(1 << 20).read_line(&mut answer)?;
    if length == 0 || !io::stdin().is_terminal() {
        print(printable(answer.trim()))?;
    }
    if length == 0 {
        return Err(wrong_call(format!("standard input gave no answer; pass {flag}")));
    }
    Ok(answer.trim().into())
}

pub fn is_yes(answer: &str) -> bool {
    ["y", "yes"].contains(&answer.to_lowercase().as_str())
}

/// Asks only on a terminal. Which doubts arise depends on a file, so answers in a pipe could meet
/// the wrong question.
pub fn settle<T>(
    doubt: &str,
    question: &str,
    flag: &str,
    read: impl Fn(&str) -> Option<T>,
) -> Result<T> {
    if !io::stdin().is_terminal() {
        return Err(wrong_call(format!("{doubt}\n  fix: pass {flag}")));
    }
    print(doubt)?;
    loop {
        if let Some(answer) = read(&ask(question, flag)?) {
            return Ok(answer);
        }
    }
}

/// Settles a doubt with one of the values of `flag`.
pub fn choose<T: ValueEnum>(doubt: &str, flag: &str) -> Result<T> {
    let (mut doubt, mut names) = (printable(doubt), Vec::new());
    for value in T::value_variants().iter().filter_map(T::to_possible_value) {
        let help = value.get_help().map(ToString::to_string).unwrap_or_default();
        doubt += &format!("\n    {:<14}{help}", value.get_name());
        names.push(value.get_name().to_owned());
    }
    let flag = format!("{flag} {}", names.join("|"));
    settle(&doubt, "Which is it?", &flag, |answer| T::from_str(answer, true).ok())
}
