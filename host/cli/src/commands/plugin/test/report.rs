//! What the checks found, for people and for scripts.

use dinrail_host::plugin::Plugin;
use dinrail_host::{Fault, printable};
use serde::Serialize;
use serde_json::{Value, json};

use crate::table;

/// What a check saw when it passed, or why it did not.
pub type Outcome<T = String> = Result<T, Finding>;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Pass,
    Warn,
    Fail,
    Untested,
}

#[derive(Clone, Serialize)]
pub struct Finding {
    result: Verdict,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    fix: Option<String>,
}

impl Finding {
    pub fn fail(detail: impl AsRef<str>, fix: impl AsRef<str>) -> Self {
        let (detail, fix) =
            (printable(&without_place(detail.as_ref())), Some(printable(fix.as_ref())));
        Self { result: Verdict::Fail, detail, fix }
    }

    /// It conforms, but its author should look.
    pub fn warn(detail: impl AsRef<str>, fix: impl AsRef<str>) -> Self {
        Self { result: Verdict::Warn, ..Self::fail(detail, fix) }
    }

    pub fn untested(why: impl AsRef<str>, fix: impl AsRef<str>) -> Self {
        Self { result: Verdict::Untested, ..Self::fail(why, fix) }
    }
}

impl From<Fault> for Finding {
    fn from(fault: Fault) -> Self {
        let place =
            fault.backtrace.iter().take(3).map(String::as_str).collect::<Vec<_>>().join(" < ");
        let place = if place.is_empty() { place } else { format!(" (at {place})") };
        if fault.cause.ends_with("budget") || fault.cause.ends_with("timeout") {
            let fix = format!("do a bounded piece of work in each call, and return{place}");
            return Self::fail(format!("{} did not return, and was stopped", fault.call), fix);
        }
        let fix = "keep within the limits and to the WIT, and return an error rather than trap";
        Self::fail(fault.to_string(), format!("{fix}{place}"))
    }
}

#[derive(Serialize)]
struct Row {
    check: &'static str,
    #[serde(flatten)]
    finding: Finding,
}

#[derive(Default)]
pub struct Report {
    /// `None` if the file does not load.
    plugin: Option<Plugin>,
    rows: Vec<Row>,
}

impl Report {
    pub fn new(plugin: &Plugin) -> Self {
        Self { plugin: Some(plugin.clone()), rows: Vec::new() }
    }

    pub fn add(&mut self, check: &'static str, outcome: Outcome) {
        let pass =
            |seen: String| Finding { result: Verdict::Pass, detail: printable(&seen), fix: None };
        self.rows.push(Row { check, finding: outcome.map_or_else(|finding| finding, pass) });
    }

    pub fn failures(&self) -> Vec<&'static str> {
        self.with(Verdict::Fail).map(|row| row.check).collect()
    }

    fn with(&self, verdict: Verdict) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(move |row| row.finding.result == verdict)
    }

    pub fn json(&self) -> Value {
        let plugin = self.plugin.as_ref().map(crate::commands::plugin::as_json);
        json!({ "plugin": plugin, "ok": self.failures().is_empty(), "checks": self.rows })
    }

    pub fn text(&self) -> String {
        let lines = self.rows.iter().flat_map(|Row { check, finding }| {
            let result = match finding.result {
                Verdict::Pass => "pass",
                Verdict::Warn => "warn",
                Verdict::Fail => "FAIL",
                Verdict::Untested => "untested",
            };
            let fix = finding
                .fix
                .as_ref()
                .map(|fix| [String::new(), String::new(), format!("fix: {fix}")]);
            std::iter::once([(*check).into(), result.into(), finding.detail.clone()]).chain(fix)
        });
        let [passed, warned, failed, untested] =
            [Verdict::Pass, Verdict::Warn, Verdict::Fail, Verdict::Untested]
                .map(|it| self.with(it).count());
        format!(
            "{}{}\n\n{passed} passed, {warned} with a warning, {failed} failed, {untested} untested",
            self.plugin.as_ref().map(|plugin| format!("{plugin:?}\n\n")).unwrap_or_default(),
            table::render(["CHECK", "RESULT", "DETAIL"], lines)
        )
    }
}

/// The first few of `items`, and how many more there are.
pub fn some_of(items: impl IntoIterator<Item = impl ToString>) -> String {
    const SHOWN: usize = 6;
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    match items.split_at_checked(SHOWN) {
        Some((shown, rest @ [_, ..])) => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => items.join(", "),
    }
}

/// A denial ends with a line of the site file, which here is one that nobody has seen.
fn without_place(text: &str) -> String {
    let file = dinrail_host::probe::FILE;
    let mut cuts =
        ["at", "after"].into_iter().filter_map(|word| text.find(&format!(" {word} {file}")));
    text[..cuts.next().unwrap_or(text.len())].into()
}
