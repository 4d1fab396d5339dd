//! The site file: which providers run, what each may reach, and how they are linked.
//!
//! Reading one opens no device and runs no plugin.

mod encoding;
mod link;
mod nesting;
mod problem;
mod provider;
pub mod reader;
mod saving;
mod settings;
#[cfg(test)]
mod tests;
mod writers;
mod writing;

use std::path::{Path, PathBuf};

pub use link::{Link, LinkMode};
pub use problem::{Place, Problem, SiteError, suggest};
pub use provider::{Limits, OnFault, Provider, SafeValue};
use reader::{Field, Reader};
pub use saving::{SaveError, Staged, save};
pub use settings::{CompileSettings, RealTime, ScanSettings, Trust, Watchdog};
pub use writing::{to_toml, to_toml_value};

use crate::grant::Grant;
use crate::grant::modbus::Port;

/// The newest site file format that this version reads.
pub const FORMAT: u32 = 1;

const KEYS: &[&str] = &[
    "format",
    "plugin-dirs",
    "watch-plugins",
    "scan",
    "watchdog",
    "trust",
    "compile",
    "provider",
    "link",
    "modbus-port",
];

/// Keys that `dinrail run` acts on. This library accepts them, and leaves them to [`Site::reader`].
const FRONT_END_KEYS: &[&str] =
    &["name", "api", "item", "driver", "modbus-server", "notifier", "mirror", "template-dir"];

/// A site file that has been read and found consistent in itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Site {
    /// The file, as the user named it.
    pub path: PathBuf,
    /// Its text, decoded, with `\n` line ends.
    pub text: String,
    /// Where plugins are sought before the standard folders.
    pub plugin_dirs: Vec<PathBuf>,
    /// Whether a change in a plugins folder reloads the site.
    pub watch_plugins: bool,
    /// `[scan]`.
    pub scan: ScanSettings,
    /// `[watchdog]`.
    pub watchdog: Option<Watchdog>,
    /// `[trust]`.
    pub trust: Trust,
    /// `[compile]`.
    pub compile: CompileSettings,
    /// Each `[provider.NAME]`, in the file's order.
    pub providers: Vec<Provider>,
    /// Each `[[link]]`, in the file's order.
    pub links: Vec<Link>,
    /// The name of each `[mirror.NAME]`, at whose items links may start.
    pub mirrors: Vec<String>,
    /// Each `[modbus-port.NAME]`, in the file's order.
    pub modbus_ports: Vec<Port>,
    reader: Reader,
}

impl Site {
    /// Reads the site file at `path`, in UTF-8 or UTF-16.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, SiteError> {
        let path = path.as_ref();
        Self::parse(&encoding::read(path)?, path)
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: impl AsRef<Path>) -> Result<Self, SiteError> {
        let path = path.as_ref();
        let text = encoding::normalise(text);
        let reader = Reader::parse(&text, path)?;
        let root = reader.root();
        root.optional("format", check_format)?;
        root.only(&[KEYS, FRONT_END_KEYS].concat())?;

        let scan = ScanSettings::parse(&root)?;
        let mut problems = Vec::new();
        let providers = gather(root.named("provider")?, &mut problems, |(name, field)| {
            Provider::parse(name, &field, scan.period)
        });
        let names: Vec<&str> = root.named("provider")?.iter().map(|(name, _)| *name).collect();
        let mirrors = gather(root.named("mirror")?, &mut problems, |(name, field)| {
            let taken = || field.problem("a provider has this name", "rename one of the two");
            if names.contains(&name) { Err(taken()) } else { Ok(name) }
        });
        let links = root.get("link").map(|links| links.list()).unwrap_or_default();
        let links = gather(links, &mut problems, |field| Link::parse(&field, &names, &mirrors));
        let modbus_ports = gather(root.named("modbus-port")?, &mut problems, |(name, field)| {
            Port::parse(name, &field)
        });
        problems.extend(writers::conflicts(&providers, &links, &modbus_ports));
        SiteError::unless_empty(problems)?;

        Ok(Self {
            path: path.into(),
            plugin_dirs: root.each("plugin-dirs", Field::path)?,
            watch_plugins: root.optional("watch-plugins", Field::boolean)?.unwrap_or(false),
            watchdog: root.optional("watchdog", Watchdog::parse)?,
            trust: root.optional("trust", Trust::parse)?.unwrap_or_default(),
            compile: root.optional("compile", CompileSettings::parse)?.unwrap_or_default(),
            scan,
            providers,
            links,
            mirrors: mirrors.into_iter().map(String::from).collect(),
            modbus_ports,
            text,
            reader: reader.clone(),
        })
    }

    /// The file's tables, for a front end to read its own.
    pub fn reader(&self) -> Result<Reader, Problem> {
        // Both fields are public, so a program may have changed them.
        if self.reader.is_of(&self.text, &self.path) {
            return Ok(self.reader.clone());
        }
        Reader::parse(&self.text, &self.path)
    }

    /// Every grant of every provider.
    pub fn grants(&self) -> impl Iterator<Item = &Grant> {
        self.providers.iter().flat_map(|provider| &provider.grants)
    }

    /// A warning for each grant that may write something with no safe value.
    pub fn unguarded(&self) -> Vec<Problem> {
        let warn = |grant: &Grant| {
            let unguarded = grant.scope.unguarded()?;
            Some(grant.origin.place.problem(
                format!(
                    "{}: {} can be written but has no safe value, so only the plugin can make it safe",
                    grant.origin, unguarded.what
                ),
                format!("add safe = {}, or \"hold\" if it should keep its value", unguarded.example),
            ))
        };
        self.grants().filter_map(warn).collect()
    }

    /// A problem with a provider's configuration, at the line that a JSON Pointer leads to.
    pub(crate) fn config_problem(
        &self,
        provider: &Provider,
        pointer: &str,
        cause: &str,
        fix: String,
    ) -> Problem {
        let within = format!("/provider/{}/config{pointer}", provider.name);
        let place = match self.reader() {
            Ok(reader) => reader.root().field.towards(&within).place(),
            Err(_) => provider.place.clone(),
        };
        let key = pointer.replace('/', ".");
        let problem =
            place.problem(format!("provider.{}.config{key}: {cause}", provider.name), fix);
        Problem { pointer: Some(within), ..problem }
    }
}

fn check_format(field: &Field) -> Result<(), Problem> {
    match field.integer(1..=u32::MAX)? {
        ..=FORMAT => Ok(()),
        newer => Err(field.problem(
            format!("this file has format {newer}, and this dinrail reads up to {FORMAT}"),
            "upgrade dinrail",
        )),
    }
}

/// Parses each item, so that one run shows a mistake in each rather than the first alone.
fn gather<I, T>(
    items: Vec<I>,
    problems: &mut Vec<Problem>,
    parse: impl Fn(I) -> Result<T, Problem>,
) -> Vec<T> {
    items
        .into_iter()
        .filter_map(|item| parse(item).map_err(|problem| problems.push(problem)).ok())
        .collect()
}
