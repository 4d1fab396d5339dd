//! Which headers a guest may send. Many change where a request leads or what it does, so none
//! passes unless it is known to be harmless or the grant names it.

use ureq::http::HeaderName;

use crate::site::Problem;
use crate::site::reader::Field;

/// Bytes in the names and values of one request's headers.
pub(super) const HEADER_BYTES: usize = 8 * 1024;
/// Headers in one request.
pub(super) const HEADERS: usize = 32;

const HARMLESS: [&str; 9] = [
    "accept",
    "accept-language",
    "cache-control",
    "content-type",
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-unmodified-since",
    "pragma",
];

/// These frame the request, choose the server or carry credentials.
const THE_HOSTS: [&str; 12] = [
    "authorization",
    "connection",
    "content-length",
    "expect",
    "host",
    "keep-alive",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

pub(super) fn is_harmless(name: &str) -> bool {
    HARMLESS.contains(&name)
}

pub(super) fn is_the_hosts(name: &str) -> bool {
    THE_HOSTS.contains(&name)
}

/// `name` in lower case, if it can name a header.
pub(super) fn name(name: &str) -> Option<String> {
    HeaderName::from_bytes(name.as_bytes()).ok().map(|name| name.as_str().into())
}

pub(super) fn is_value(value: &str) -> bool {
    value.bytes().all(|byte| byte.is_ascii_graphic() || byte == b' ')
}

/// A header's name in the site file.
pub(super) fn parse_name(field: &Field) -> Result<String, Problem> {
    name(field.text()?).ok_or_else(|| field.expected("the name of a header", "\"x-request-id\""))
}
