//! Credentials. The site file says only where the secret is, and no message repeats what stands in
//! an `auth` table, in case someone has put the secret itself there.

use std::path::PathBuf;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Serialize;
use ureq::http::HeaderValue;

use super::{Node, Response, headers};
use crate::grant::{DeviceError, Opener, Result};
use crate::site::reader::Field;
use crate::site::{Problem, suggest};

const EXAMPLE: &str = r#"auth = { type = "bearer", file = "device.token" }"#;
/// A shorter secret may occur in a reply by chance, and masking it would corrupt a reading.
const SHORTEST_MASKED: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(super) struct Auth {
    #[serde(flatten)]
    scheme: Scheme,
    #[serde(flatten)]
    source: Source,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Scheme {
    Bearer,
    Basic { user: String },
    Header { name: String },
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Source {
    File(PathBuf),
    Variable(String),
}

impl Auth {
    pub(super) fn parse(field: &Field) -> Result<Self, Problem> {
        let no_source = || {
            let fix = format!("put the secret in a file, and write {EXAMPLE}");
            field.problem("this must name one file or one variable that has the secret", fix)
        };
        let table = field.section().map_err(|_| no_source())?;
        let source = match (table.get("file"), table.get("variable")) {
            (Some(file), None) => Source::File(file.path()?),
            (None, Some(name)) => Source::Variable(variable(&name)?),
            _ => return Err(no_source()),
        };
        let kind = table.require("type", "\"bearer\", \"basic\" or \"header\"")?;
        let scheme = match kind.text()? {
            "bearer" => table.only(&["type", "file", "variable"]).map(|()| Scheme::Bearer)?,
            "basic" => {
                table.only(&["type", "file", "variable", "user"])?;
                Scheme::Basic { user: user(&table.require("user", "\"admin\"")?)? }
            }
            "header" => {
                table.only(&["type", "file", "variable", "name"])?;
                Scheme::Header { name: header(&table.require("name", "\"x-api-key\"")?)? }
            }
            other => {
                let fix = suggest(other, ["bearer", "basic", "header"]);
                return Err(kind.problem("this is not a type of auth", fix));
            }
        };
        Ok(Self { scheme, source })
    }

    /// The header that carries the secret.
    pub(super) fn header(&self) -> &str {
        match &self.scheme {
            Scheme::Header { name } => name,
            Scheme::Bearer | Scheme::Basic { .. } => "authorization",
        }
    }

    pub(super) fn file(&self) -> Option<&PathBuf> {
        match &self.source {
            Source::File(path) => Some(path),
            Source::Variable(_) => None,
        }
    }

    /// Such as "the variable TOKEN".
    pub(super) fn whence(&self) -> String {
        match &self.source {
            Source::File(path) => path.display().to_string(),
            Source::Variable(name) => format!("the variable {name}"),
        }
    }

    pub(super) fn load(&self, opener: &dyn Opener) -> Result<Credentials> {
        let unusable = |why| DeviceError::Unavailable(format!("{} {why}", self.whence()));
        let bytes = match &self.source {
            Source::File(path) => Node::new(path).read(opener)?,
            Source::Variable(name) => {
                std::env::var_os(name).ok_or_else(|| unusable("is not set"))?.into_encoded_bytes()
            }
        };
        let one_line = || unusable("must have the secret alone, on one line");
        let secret = str::from_utf8(&bytes).map_err(|_| one_line())?.trim_end_matches(['\r', '\n']);
        if secret.is_empty() || secret.contains(char::is_control) {
            return Err(one_line());
        }
        let (prefix, token) = match &self.scheme {
            Scheme::Bearer => ("Bearer ", secret.into()),
            Scheme::Basic { user } => {
                ("Basic ", BASE64_STANDARD.encode(format!("{user}:{secret}")))
            }
            Scheme::Header { .. } => ("", secret.into()),
        };
        let whole = format!("{prefix}{token}");
        let mut value = HeaderValue::from_str(&whole).map_err(|_| one_line())?;
        value.set_sensitive(true);
        Ok(Credentials { name: self.header().into(), value, forms: [whole, token, secret.into()] })
    }
}

fn variable(field: &Field) -> Result<String, Problem> {
    let name = field.text()?;
    let is_name = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    (is_name && !name.is_empty()).then(|| name.into()).ok_or_else(|| {
        field.problem("this is not a variable's name", "write the name alone, as in \"PLC_TOKEN\"")
    })
}

fn user(field: &Field) -> Result<String, Problem> {
    let user = field.text()?;
    if user.contains(':') {
        return Err(field.problem("a user's name has no colon", "put the password in the file"));
    }
    Ok(user.into())
}

fn header(field: &Field) -> Result<String, Problem> {
    let is_free = |name: &String| name == "authorization" || !headers::is_the_hosts(name);
    headers::name(field.text()?).filter(is_free).ok_or_else(|| {
        field.problem("this cannot carry a secret", "name a header such as \"x-api-key\"")
    })
}

/// The header with the secret. It has no `Debug`, so that it cannot end up in a log.
pub(super) struct Credentials {
    pub(super) name: String,
    pub(super) value: HeaderValue,
    /// The ways in which a server might repeat it.
    forms: [String; 3],
}

impl Credentials {
    /// Takes the secret out of a reply that echoes it.
    pub(super) fn redact(&self, response: &mut Response) {
        response.headers.retain(|(name, value)| {
            *name != self.name && !self.forms.iter().any(|form| value.contains(form))
        });
        for form in self.forms.iter().filter(|form| form.len() >= SHORTEST_MASKED) {
            let mut rest = response.body.as_mut_slice();
            while let Some(at) = rest.windows(form.len()).position(|it| it == form.as_bytes()) {
                rest = &mut rest[at..];
                rest[..form.len()].fill(b'*');
                rest = &mut rest[form.len()..];
            }
        }
    }
}
