mod gate;
mod scope;
mod wire;

use super::Request;

/// `"POST /path BODY"`, where the body is optional.
fn request(text: &str) -> Request {
    let mut parts = text.splitn(3, ' ').map(String::from);
    let mut next = || parts.next().unwrap_or_default();
    Request { method: next(), path_and_query: next(), headers: Vec::new(), body: next().into() }
}
