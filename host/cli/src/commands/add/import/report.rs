//! What an import assumed, changed and left out.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::Result;
use dinrail_host::printable;

use crate::commands::add::question;
use crate::exit::wrong_call;
use crate::output::print;

pub struct Report {
    file: PathBuf,
    notes: Vec<(usize, String)>,
    unusable: Vec<(usize, String)>,
}

impl Report {
    pub fn new(file: &Path) -> Self {
        Self { file: file.into(), notes: Vec::new(), unusable: Vec::new() }
    }

    /// `text` after its place. Line 0 stands for the whole file.
    pub fn at(&self, line: usize, text: impl Display) -> String {
        let line = if line == 0 { String::new() } else { format!(":{line}") };
        printable(&format!("{}{line}: {text}", self.file.display()))
    }

    pub fn refusal(&self, line: usize, cause: impl Display, fix: &str) -> anyhow::Error {
        wrong_call(format!("{}\n  fix: {}", self.at(line, cause), printable(fix)))
    }

    pub fn note(&mut self, line: usize, text: impl Display) {
        self.notes.push((line, self.at(line, text)));
    }

    pub fn unusable(&mut self, line: usize, cause: impl Display) {
        self.unusable.push((line, self.at(line, cause)));
    }

    /// Prints it. Fails unless the operator agrees to go on without what is unusable.
    pub fn finish(mut self, channels: usize, skip_unusable: bool) -> Result<()> {
        self.notes.sort_by_key(|(line, _)| *line);
        self.notes.iter().try_for_each(|(_, note)| print(note))?;
        self.unusable.sort_by_key(|(line, _)| *line);
        let list: String = self.unusable.iter().map(|(_, cause)| format!("\n  {cause}")).collect();
        if channels == 0 {
            return Err(wrong_call(self.at(0, "it has nothing that can be a channel") + &list));
        }
        if skip_unusable && !list.is_empty() {
            print(format!("These lines are left out:{list}"))?;
        } else if !list.is_empty()
            && !question::settle(
                &format!("these lines cannot be used:{list}"),
                "Go on without them? [y/N]",
                "--skip-unusable to go on without them, or correct them",
                |answer| Some(question::is_yes(answer)),
            )?
        {
            return Err(wrong_call("correct those lines, and try again"));
        }
        let plural = if channels == 1 { "" } else { "s" };
        Ok(print(self.at(0, format!("{channels} channel{plural}")) + "\n")?)
    }
}
