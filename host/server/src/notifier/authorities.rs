//! The key `ca`: whom a notifier trusts to vouch for its target.

use dinrail_host::site::Problem;
use dinrail_host::site::reader::Section;
use rustls::RootCertStore;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use crate::Files;

/// `None` stands for the public authorities.
pub(super) type Authorities = Option<Vec<CertificateDer<'static>>>;

pub(super) fn parse(table: &Section, files: &mut Files) -> Result<Authorities, Problem> {
    let Some(field) = table.get("ca") else { return Ok(None) };
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&files.read(&field)?).collect();
    let usable = |all: &Vec<CertificateDer>| {
        RootCertStore::empty().add_parsable_certificates(all.iter().cloned()).0 > 0
    };
    let all = all.ok().filter(usable);
    all.map(Some).ok_or_else(|| field.problem("it holds no certificate", "name a PEM file"))
}

/// The start of a client's TLS settings, which trust only these.
#[cfg(any(feature = "mqtt", feature = "postgres"))]
pub(super) fn trusting(
    authorities: &Authorities,
) -> Result<
    rustls::ConfigBuilder<rustls::ClientConfig, rustls::client::WantsClientCert>,
    rustls::Error,
> {
    let mut roots = RootCertStore::empty();
    match authorities {
        Some(own) => drop(roots.add_parsable_certificates(own.iter().cloned())),
        None => roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned()),
    }
    #[allow(deprecated, reason = "ring has no post-quantum exchange, but builds everywhere")]
    let crypto = rustls::crypto::ring::default_provider();
    let config = rustls::ClientConfig::builder_with_provider(crypto.into());
    Ok(config.with_safe_default_protocol_versions()?.with_root_certificates(roots))
}

/// What to say after `failure`, the words of a connection that did not come about.
pub(super) fn advice(failure: &str) -> &'static str {
    match failure.contains("UnknownIssuer") {
        true => "; name the certificate of its authority with ca",
        false => "",
    }
}
