//! A request's method, path and query, and the patterns that match them.
//!
//! Servers differ in how they read an odd path. So a path is brought to one spelling, and one that
//! still has more than one reading is refused.

use std::fmt::{self, Write};

use crate::site::Problem;
use crate::site::reader::Field;
use crate::text::excerpt;

/// `TRACE` would send the credentials back, and `CONNECT` would lead elsewhere.
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"];
const TARGET_BYTES: usize = 2048;
const ANY_SEGMENT: &str = "*";

/// A request line in its normal form. In a rule, a segment may be `*` and no query means any.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub(super) method: &'static str,
    /// The last is empty if the path ends in a slash.
    segments: Vec<String>,
    pub(super) query: Option<String>,
}

impl Route {
    /// A request's route. The error says what is wrong.
    pub(super) fn new(method: &str, target: &str) -> Result<Self, String> {
        let route = Self::rule(method, target)?;
        // A server too might take it for "all of them".
        if route.has_wildcard() {
            return Err(format!("{} has a * for a segment", excerpt(target)));
        }
        Ok(route)
    }

    fn rule(method: &str, target: &str) -> Result<Self, String> {
        let method = METHODS.into_iter().find(|known| *known == method).ok_or_else(|| {
            format!("{} is not one of the methods {}", excerpt(method), METHODS.join(", "))
        })?;
        if target.len() > TARGET_BYTES {
            return Err(format!("over the limit of {TARGET_BYTES} bytes in a path and query"));
        }
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let wrong = |why: &str| format!("{} {why}", excerpt(target));
        if !query.bytes().all(|byte| is_plain(byte) || b"%/?;*[]".contains(&byte)) {
            return Err(wrong("has a character in its query that must be percent-encoded"));
        }
        let query = Some(query.to_owned()).filter(|query| !query.is_empty());
        Ok(Self { method, segments: segments(path).map_err(wrong)?, query })
    }

    /// Reads `"GET /api/state"`.
    pub(super) fn parse(field: &Field) -> Result<Self, Problem> {
        let wrong = || field.expected("a method and a path", "\"GET /api/state\"");
        let (method, target) =
            field.text().ok().and_then(|text| text.split_once(' ')).ok_or_else(wrong)?;
        let route = Self::rule(method, target).map_err(|cause| {
            if METHODS.contains(&method) {
                field.problem(cause, "write the path as it is sent, as in \"GET /api/state\"")
            } else {
                field.problem(cause, "write one of those, in capitals")
            }
        })?;
        let mut parts = route.segments.iter().filter(|segment| *segment != ANY_SEGMENT);
        if parts.any(|segment| segment.contains('*')) || route.query.as_deref() == Some("*") {
            return Err(field.problem(
                "a * stands for one whole segment of the path",
                "write it between slashes, as in \"GET /slot/*/state\"; no query means any query",
            ));
        }
        Ok(route)
    }

    pub(super) fn target(&self) -> String {
        let query = self.query.as_ref().map(|query| format!("?{query}"));
        format!("/{}{}", self.segments.join("/"), query.unwrap_or_default())
    }

    pub(super) fn with_any_query(&self) -> Self {
        Self { query: None, ..self.clone() }
    }

    pub(super) fn is_get_or_head(&self) -> bool {
        matches!(self.method, "GET" | "HEAD")
    }

    pub(super) fn has_wildcard(&self) -> bool {
        self.segments.iter().any(|segment| segment == ANY_SEGMENT)
    }

    /// Whether this rule allows `other`, which is a request or a narrower rule.
    pub(super) fn matches(&self, other: &Self) -> bool {
        self.method == other.method
            && (self.query.is_none() || self.query == other.query)
            && self.pairwise(other, segment_matches)
    }

    /// Whether some path fits both, whatever the methods and queries.
    pub(super) fn shares_path(&self, other: &Self) -> bool {
        self.pairwise(other, |one, other| {
            segment_matches(one, other) || segment_matches(other, one)
        })
    }

    fn pairwise(&self, other: &Self, fits: impl Fn(&str, &str) -> bool) -> bool {
        self.segments.len() == other.segments.len()
            && self.segments.iter().zip(&other.segments).all(|(one, other)| fits(one, other))
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, self.target())
    }
}

fn segment_matches(pattern: &str, segment: &str) -> bool {
    let is_word = || segment.bytes().all(is_plain) && segment.bytes().any(|byte| byte != b'.');
    pattern == segment || (pattern == ANY_SEGMENT && is_word())
}

fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-._~".contains(&byte)
}

/// Whether `byte` means only itself in a path.
fn is_plain(byte: u8) -> bool {
    is_unreserved(byte) || b"!$&'()+,=:@".contains(&byte)
}

/// The segments of `path`, with `.` and `..` resolved.
fn segments(path: &str) -> Result<Vec<String>, &'static str> {
    let path = path.strip_prefix('/').ok_or("does not start with /")?;
    let mut segments = Vec::new();
    let mut parts = path.split('/').peekable();
    while let Some(part) = parts.next() {
        let (segment, is_last) = (normalise(part)?, parts.peek().is_none());
        match segment.as_str() {
            "" if !is_last => return Err("has two slashes in a row"),
            ".." if segments.pop().is_none() => return Err("leads above the root"),
            "." | ".." if is_last => segments.push(String::new()),
            "." | ".." => {}
            _ => segments.push(segment),
        }
    }
    Ok(segments)
}

/// Undoes needless escapes, and writes the others in upper case.
fn normalise(segment: &str) -> Result<String, &'static str> {
    let mut normal = String::new();
    let mut bytes = segment.bytes();
    while let Some(byte) = bytes.next() {
        if is_plain(byte) || byte == b'*' {
            normal.push(byte.into());
        } else if byte == b'%' {
            let mut digit = || char::from(bytes.next()?).to_digit(16);
            let (high, low) = digit().zip(digit()).ok_or("has a % without two hex digits")?;
            match (high * 16 + low) as u8 {
                byte if is_unreserved(byte) => normal.push(byte.into()),
                byte if byte.is_ascii_control() || br"/\%?#;".contains(&byte) => {
                    return Err("hides a separator or a control character in an escape");
                }
                byte => _ = write!(normal, "%{byte:02X}"),
            }
        } else {
            return Err("has a character that a path may not have");
        }
    }
    Ok(normal)
}
