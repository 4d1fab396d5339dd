//! The `[api]` table.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use dinrail_control::Control;
use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::{Api, listener};
use crate::Files;
use crate::front_ends::{FrontEnd, Services, same};

const KEYS: &[&str] = &[
    "listen",
    "allow-grant-changes",
    "tls-certificate",
    "tls-key",
    "max-body",
    "max-connections",
    "max-failed-logins",
    "request-timeout",
    "session-timeout",
    "uc-api",
];

/// All that a listener must be started afresh for.
#[derive(PartialEq)]
pub(super) struct Settings {
    pub(super) listen: SocketAddr,
    pub(super) tls: Option<Tls>,
    pub(super) limits: Limits,
    pub(super) uc_api: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Limits {
    /// Bytes in a request's body, but for a plugin's.
    pub(super) body: usize,
    pub(super) connections: usize,
    /// In a minute, from one address.
    pub(super) failed_logins: u32,
    /// For a client to shake hands, to send a request's head, and to send each part of its body.
    pub(super) request_timeout: Duration,
    /// How long a login token may go unused. With zero there are none.
    pub(super) session_timeout: Duration,
}

pub(super) struct Tls {
    /// A key fits only its own certificate, so this says whether either has changed.
    chain: Vec<CertificateDer<'static>>,
    pub(super) config: Arc<ServerConfig>,
}

struct Rest {
    settings: Settings,
    /// Only for [`FrontEnd::describe`]: the guardian enforces it.
    allows_grant_changes: bool,
}

pub(crate) fn parse(root: &Section, files: &mut Files) -> Result<Vec<Arc<dyn FrontEnd>>, Problem> {
    let table = root.require("api", "{}")?.section()?;
    table.only(KEYS)?;
    let allows_grant_changes = table.optional("allow-grant-changes", Field::boolean)? == Some(true);
    let (tls, limits) = (Tls::parse(&table, files)?, Limits::parse(&table)?);
    let uc_api = table.optional("uc-api", uc_api)? == Some(true);
    let Some(listen) = table.optional("listen", address)? else { return Ok(Vec::new()) };
    Ok(vec![Arc::new(Rest {
        settings: Settings { listen, tls, limits, uc_api },
        allows_grant_changes,
    })])
}

fn uc_api(field: &Field) -> Result<bool, Problem> {
    match field.boolean()? {
        true if !cfg!(feature = "uc-api") => Err(field.problem(
            "this dinrail was built without it",
            "remove the line, or use a build with the uc-api feature",
        )),
        wanted => Ok(wanted),
    }
}

fn address(field: &Field) -> Result<SocketAddr, Problem> {
    let address = field.text().ok().and_then(|text| text.parse().ok());
    address.ok_or_else(|| field.expected("an IP address and a port", "\"127.0.0.1:8812\""))
}

impl Limits {
    fn parse(table: &Section) -> Result<Self, Problem> {
        let body = table.optional("max-body", |field| field.size(1 << 10..=16 << 20))?;
        let connections = table.optional("max-connections", |field| field.integer(4..=10_000))?;
        let logins = table.optional("max-failed-logins", |field| field.integer(1..=10_000))?;
        let timeout = table.optional("request-timeout", |field| {
            field.duration(Duration::from_millis(100)..=Duration::from_secs(600))
        })?;
        let session = table.optional("session-timeout", |field| {
            field.duration(Duration::ZERO..=Duration::from_secs(30 * 24 * 3600))
        })?;
        Ok(Self {
            session_timeout: session.unwrap_or(Duration::from_secs(3600)),
            body: body.unwrap_or(1 << 20),
            connections: connections.unwrap_or(256),
            failed_logins: logins.unwrap_or(10),
            request_timeout: timeout.unwrap_or(Duration::from_secs(10)),
        })
    }

    /// Streams never end, so they must leave some connections to requests.
    pub(super) fn subscribers(&self) -> usize {
        self.connections * 3 / 4
    }
}

impl Tls {
    fn parse(table: &Section, files: &mut Files) -> Result<Option<Self>, Problem> {
        if table.get("tls-certificate").is_none() && table.get("tls-key").is_none() {
            return Ok(None);
        }
        let chain_field = table.require("tls-certificate", "\"host.crt\"")?;
        let key_field = table.require("tls-key", "\"host.key\"")?;
        let chain: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(&files.read(&chain_field)?).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or_else(|| {
            chain_field.problem("it holds no certificate", "name a PEM file, the host's own first")
        })?;
        let key = PrivateKeyDer::from_pem_slice(&files.read(&key_field)?).map_err(|_| {
            key_field.problem("it holds no private key", "name a PEM file with no passphrase")
        })?;
        #[allow(deprecated, reason = "ring has no post-quantum exchange, but builds everywhere")]
        let crypto = rustls::crypto::ring::default_provider();
        let config = ServerConfig::builder_with_provider(crypto.into())
            .with_safe_default_protocol_versions()
            .and_then(|config| config.with_no_client_auth().with_single_cert(chain.clone(), key))
            .map_err(|error| {
                key_field.problem(error.to_string(), "name the key of that certificate")
            })?;
        Ok(Some(Self { chain, config: config.into() }))
    }
}

impl PartialEq for Tls {
    fn eq(&self, other: &Self) -> bool {
        self.chain == other.chain
    }
}

impl Settings {
    pub(super) fn url(&self, address: SocketAddr) -> String {
        format!("{}://{address}", if self.tls.is_some() { "https" } else { "http" })
    }

    pub(super) fn exposes_keys(&self) -> bool {
        self.tls.is_none() && !self.listen.ip().is_loopback()
    }
}

impl PartialEq for Rest {
    fn eq(&self, other: &Self) -> bool {
        self.settings == other.settings
    }
}

impl FrontEnd for Rest {
    fn name(&self) -> String {
        "api".into()
    }

    fn describe(&self) -> String {
        let Self { settings, allows_grant_changes } = self;
        let clear =
            if settings.exposes_keys() { "; keys cross the network unencrypted" } else { "" };
        let grants = if *allows_grant_changes { "; an admin key can widen grants" } else { "" };
        let eva = if settings.uc_api { ", with the UC API" } else { "" };
        format!("listens on {}{eva}{clear}{grants}", settings.url(settings.listen))
    }

    fn is_same(&self, other: &dyn FrontEnd) -> bool {
        same(self, other)
    }

    fn start(&self, control: &Arc<Control>, services: &Services) -> Result<Box<dyn Send>, String> {
        let api = Api::new(control.clone(), services.clone(), self.settings.limits);
        let router = super::router(&api, &self.settings);
        match listener::start(&self.settings, api, router) {
            Ok(listening) => Ok(Box::new(listening)),
            Err(error) => Err(format!(
                "cannot listen on {}: {error}; free that port, or change api.listen",
                self.settings.listen
            )),
        }
    }
}
