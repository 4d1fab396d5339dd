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

/// What to say after `failure`, the words of a connection that did not come about.
pub(super) fn advice(failure: &str) -> &'static str {
    match failure.contains("UnknownIssuer") {
        true => "; name the certificate of its authority with ca",
        false => "",
    }
}
