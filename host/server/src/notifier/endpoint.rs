//! `SCHEME://HOST[:PORT]`, as a broker's address.

use std::fmt;
use std::net::Ipv6Addr;

use dinrail_host::site::Problem;
use dinrail_host::site::reader::Field;

use super::server_name::ServerName;
use crate::Files;

#[derive(Clone, PartialEq)]
pub(crate) struct Endpoint {
    pub(crate) scheme: &'static str,
    pub(crate) host: ServerName,
    pub(crate) port: u16,
}

impl Endpoint {
    /// Each scheme comes with its default port. A refusal does not repeat the text, in which
    /// someone may have put a secret.
    pub(crate) fn parse(
        field: &Field,
        schemes: &[(&'static str, u16)],
        files: &mut Files,
    ) -> Result<Self, Problem> {
        Self::read(field.text()?, schemes, files).ok_or_else(|| {
            let forms = schemes.iter().map(|(scheme, port)| format!("\"{scheme}://HOST:{port}\""));
            let fix = format!("write {}, with no path", forms.collect::<Vec<_>>().join(" or "));
            field.problem("this is not a broker's address", fix)
        })
    }

    fn read(text: &str, schemes: &[(&'static str, u16)], files: &mut Files) -> Option<Self> {
        let (scheme, address) = text.strip_suffix('/').unwrap_or(text).split_once("://")?;
        let &(scheme, default_port) = schemes.iter().find(|(known, _)| *known == scheme)?;
        let (host, port) = match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
            Some((host, port)) => (host, port.parse().ok().filter(|port| *port != 0)?),
            None => (address, default_port),
        };
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.".contains(letter);
        let host = match host.strip_prefix('[') {
            Some(inner) => inner.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.to_string(),
            None if !host.is_empty() && host.chars().all(is_plain) => host.into(),
            None => return None,
        };
        Some(Self { scheme, host: ServerName::new(&host, files), port })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { scheme, host: ServerName { text: host, .. }, port } = self;
        match host.contains(':') {
            true => write!(f, "{scheme}://[{host}]:{port}"),
            false => write!(f, "{scheme}://{host}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_scheme_a_host_and_a_port_are_read() {
        let read = |text| {
            Endpoint::read(text, &[("tcp", 9090)], &mut Files::default()).map(|it| it.to_string())
        };
        assert_eq!(read("tcp://broker.example/").unwrap(), "tcp://broker.example:9090");
        assert_eq!(read("tcp://[::1]").unwrap(), "tcp://[::1]:9090");
        assert_eq!(read("tcp://[::1]:7").unwrap(), "tcp://[::1]:7");
        for wrong in
            ["a:1", "udp://a", "tcp://", "tcp://a:0", "tcp://a/b", "tcp://::1", "tcp://u@a"]
        {
            assert_eq!(read(wrong), None, "{wrong}");
        }
    }
}
