//! Relative paths and globs.
//!
//! The syntax is only `*`, `?` and `[a-z]`, none of which crosses `/`. That keeps it possible to
//! tell whether two globs overlap, which the rule of one writer needs and no glob crate offers.

use std::fmt;
use std::ops::RangeInclusive;

/// Bytes in a path.
const LONGEST: usize = 1024;

/// `path` without empty and `.` steps, or why it could lead out of its directory.
pub(super) fn normalize(path: &str) -> Result<String, &'static str> {
    let steps = || path.split('/').filter(|step| !["", "."].contains(step));
    if path.len() > LONGEST {
        Err("it is longer than 1024 bytes")
    } else if path.starts_with('/') {
        Err("it is absolute")
    } else if path.contains('\0') {
        Err("it holds a NUL")
    } else if steps().any(|step| step == "..") {
        Err("it has a \"..\"")
    } else {
        Ok(steps().collect::<Vec<_>>().join("/"))
    }
}

pub(super) fn join(directory: &str, name: &str) -> String {
    if directory.is_empty() { name.into() } else { format!("{directory}/{name}") }
}

/// A set of paths.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Pattern {
    text: String,
    steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq)]
enum Step {
    Name(String),
    Glob(Vec<Token>),
}

#[derive(Clone, Debug, PartialEq)]
enum Token {
    Star,
    OneOf(Vec<RangeInclusive<char>>),
}

/// What to ask of two patterns.
#[derive(Clone, Copy, PartialEq)]
enum Relation {
    Includes,
    Overlaps,
}

impl Pattern {
    pub(super) fn parse(text: &str) -> Result<Self, &'static str> {
        let text = normalize(text)?;
        if text.is_empty() {
            return Err("it names no file");
        }
        let steps = text.split('/').map(Step::parse).collect::<Result<_, _>>()?;
        Ok(Self { text, steps })
    }

    /// Just `path`, even if it has a `*` in it.
    pub(super) fn literal(path: &str) -> Self {
        let names = path.split('/').filter(|name| !name.is_empty());
        Self { text: path.into(), steps: names.map(|name| Step::Name(name.into())).collect() }
    }

    pub(super) fn is_literal(&self) -> bool {
        self.steps.iter().all(|step| matches!(step, Step::Name(_)))
    }

    /// This pattern as seen from above `directory`.
    pub(super) fn under(&self, directory: &str) -> Self {
        let mut steps = Self::literal(directory).steps;
        steps.extend(self.steps.iter().cloned());
        Self { text: join(directory, &self.text), steps }
    }

    /// The path up to the first glob, and the pattern from there on.
    pub(super) fn split(&self) -> (String, Self) {
        let fixed = self.steps.iter().take_while(|step| matches!(step, Step::Name(_))).count();
        let names: Vec<&str> = self.text.split('/').collect();
        let rest = Self { text: names[fixed..].join("/"), steps: self.steps[fixed..].to_vec() };
        (names[..fixed].join("/"), rest)
    }

    /// Whether this matches every path that `other` does. In doubt, it does not.
    pub(super) fn includes(&self, other: &Self) -> bool {
        self.steps.len() == other.steps.len() && self.starts(other, Relation::Includes)
    }

    /// Whether some path matches both.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.steps.len() == other.steps.len() && self.starts(other, Relation::Overlaps)
    }

    /// Whether a match can lie somewhere below `directory`.
    pub(super) fn passes_through(&self, directory: &Self) -> bool {
        self.steps.len() > directory.steps.len() && self.starts(directory, Relation::Includes)
    }

    /// The paths that match, given a way to list a directory. A literal is returned unseen.
    pub(super) fn expand(&self, list: impl Fn(&str) -> Vec<String>) -> Vec<String> {
        let mut paths = vec![String::new()];
        let mut past_glob = false;
        for step in &self.steps {
            past_glob |= matches!(step, Step::Glob(_));
            let below = |directory: &String| {
                let mut names = match step {
                    Step::Name(name) if !past_glob => vec![name.clone()],
                    _ => list(directory),
                };
                names.retain(|name| step.relates(&Step::Name(name.clone()), Relation::Includes));
                names.iter().map(|name| join(directory, name)).collect::<Vec<_>>()
            };
            paths = paths.iter().flat_map(below).collect();
        }
        paths
    }

    fn starts(&self, other: &Self, relation: Relation) -> bool {
        self.steps.iter().zip(&other.steps).all(|(ours, theirs)| ours.relates(theirs, relation))
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl Step {
    fn parse(text: &str) -> Result<Self, &'static str> {
        if text.contains("**") || text.contains(['{', '}']) {
            return Err("a glob has only *, ? and [a-z]");
        }
        if !text.contains(['*', '?', '[']) {
            return Ok(Self::Name(text.into()));
        }
        let mut tokens = Vec::new();
        let mut chars = text.chars();
        while let Some(char) = chars.next() {
            tokens.push(match char {
                '*' => Token::Star,
                '?' => Token::OneOf(vec![char::MIN..=char::MAX]),
                '[' => {
                    let (class, rest) = chars.as_str().split_once(']').ok_or("a [ has no ]")?;
                    chars = rest.chars();
                    Token::class(class)?
                }
                _ => Token::OneOf(vec![char..=char]),
            });
        }
        Ok(Self::Glob(tokens))
    }

    fn tokens(&self) -> Vec<Token> {
        match self {
            Self::Name(name) => name.chars().map(|char| Token::OneOf(vec![char..=char])).collect(),
            Self::Glob(tokens) => tokens.clone(),
        }
    }

    fn relates(&self, other: &Self, relation: Relation) -> bool {
        if let (Self::Name(ours), Self::Name(theirs)) = (self, other) {
            return ours == theirs;
        }
        let (ours, theirs) = (self.tokens(), other.tokens());
        // reached[j]: the tokens of ours so far can be used up together with j of theirs.
        let mut reached = vec![false; theirs.len() + 1];
        reached[0] = true;
        for our in ours.iter().map(Some).chain([None]) {
            let mut next = vec![false; reached.len()];
            for j in 0..reached.len() {
                if !reached[j] {
                    continue;
                }
                let their = theirs.get(j);
                let absorbs = our == Some(&Token::Star)
                    || their == Some(&Token::Star) && relation == Relation::Overlaps;
                if absorbs {
                    next[j] = true;
                    if their.is_some() {
                        reached[j + 1] = true;
                    }
                } else if let (Some(Token::OneOf(our)), Some(Token::OneOf(their))) = (our, their) {
                    next[j + 1] |= relation.holds(our, their);
                }
            }
            if our.is_some() {
                reached = next;
            }
        }
        reached[theirs.len()]
    }
}

impl Token {
    fn class(class: &str) -> Result<Self, &'static str> {
        let chars: Vec<char> = class.chars().collect();
        let (mut rest, mut ranges) = (chars.as_slice(), Vec::new());
        while let [low, '-', high, tail @ ..] | [low @ high, tail @ ..] = rest {
            ranges.push(*low..=*high);
            rest = tail;
        }
        if class.is_empty()
            || class.starts_with(['!', '^'])
            || ranges.iter().any(|it| it.is_empty())
        {
            return Err("[ ] takes characters and rising ranges, as in [0-3a]");
        }
        Ok(Self::OneOf(ranges))
    }
}

impl Relation {
    fn holds(self, ours: &[RangeInclusive<char>], theirs: &[RangeInclusive<char>]) -> bool {
        match self {
            Self::Includes => theirs.iter().all(|their| {
                ours.iter().any(|our| our.contains(their.start()) && our.contains(their.end()))
            }),
            Self::Overlaps => theirs.iter().any(|their| {
                ours.iter().any(|our| our.start() <= their.end() && their.start() <= our.end())
            }),
        }
    }
}
