//! Where a broker is, and how the host signs in there.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};
use rumqttc::{MqttOptions, TlsConfiguration, Transport};
use rustls::ClientConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::tunnel;
use crate::Files;
use crate::notifier::authorities::{self, Authorities};
use crate::notifier::endpoint::Endpoint;

/// A larger packet ends the connection.
const LARGEST_PACKET: usize = 4 << 20;
const TLS_KEYS: [&str; 3] = ["ca", "tls-certificate", "tls-key"];

/// It holds a password, so it has no `Debug`.
#[derive(Clone, PartialEq)]
pub(super) struct Broker {
    endpoint: Endpoint,
    tls: Option<Tls>,
    login: Option<(String, String)>,
    keep_alive: Duration,
    pub(super) client_id: Option<String>,
}

#[derive(Clone)]
struct Tls {
    /// The authorities and the host's own chain, by which a reload sees a change.
    certificates: (Authorities, Vec<CertificateDer<'static>>),
    config: Arc<ClientConfig>,
}

impl Broker {
    pub(super) fn parse(table: &Section, files: &mut Files) -> Result<Self, Problem> {
        let url = table.require("mqtt", "\"mqtt://HOST:1883\"")?;
        if url.text()?.contains('@') {
            let fix = "remove them, and add user = \"NAME\" and password = { file = \"/path\" }";
            return Err(url.problem("a user or a password cannot stand in the URL", fix));
        }
        let endpoint = Endpoint::parse(&url, &[("mqtt", 1883), ("mqtts", 8883)], files)?;
        let tls = match TLS_KEYS.iter().find_map(|key| table.get(key)) {
            _ if endpoint.scheme == "mqtts" => Some(Tls::parse(table, files)?),
            Some(field) => return Err(field.problem("mqtt:// has no TLS", "write mqtts://")),
            None => None,
        };
        let password = table.optional("password", |field| match files.secret(field)? {
            secret if secret.len() <= usize::from(u16::MAX) => Ok(secret),
            _ => Err(field.problem("it is too long for a password", "name another source")),
        })?;
        let login = match (table.get("user"), password) {
            (None, None) => None,
            (_, password) => Some((
                short_text(&table.require("user", "\"NAME\"")?)?,
                password.unwrap_or_default(),
            )),
        };
        let intervals = Duration::from_secs(1)..=Duration::from_secs(3600);
        Ok(Self {
            endpoint,
            tls,
            login,
            keep_alive: table
                .optional("keep-alive", |field| field.duration(intervals))?
                .unwrap_or(Duration::from_secs(10)),
            client_id: table.optional("client-id", short_text)?,
        })
    }

    pub(super) async fn addresses(&self, patience: Duration) -> io::Result<Vec<IpAddr>> {
        let host = self.endpoint.host.clone();
        tokio::task::spawn_blocking(move || host.addresses(patience)).await?
    }

    /// The session is a clean one, so no command waits for a host that is away.
    pub(super) async fn options(
        &self,
        client_id: &str,
        address: IpAddr,
        patience: Duration,
    ) -> io::Result<MqttOptions> {
        let Endpoint { host, port, .. } = &self.endpoint;
        let mut options;
        if self.tls.is_some() && host.text.parse::<IpAddr>().is_err() {
            options = MqttOptions::new(client_id, &host.text, *port);
            options.set_proxy(tunnel::to((address, *port).into(), patience).await?);
        } else {
            options = MqttOptions::new(client_id, address.to_string(), *port);
        }
        // The broker is told whole seconds, and must not expect pings sooner than they come.
        options.set_keep_alive(Duration::from_secs(self.keep_alive.as_secs()));
        options.set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET);
        if let Some((user, password)) = &self.login {
            options.set_credentials(user, password);
        }
        if let Some(tls) = &self.tls {
            options.set_transport(Transport::Tls(TlsConfiguration::Rustls(tls.config.clone())));
        }
        Ok(options)
    }
}

impl fmt::Display for Broker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.endpoint.fmt(f)
    }
}

impl Tls {
    fn parse(table: &Section, files: &mut Files) -> Result<Self, Problem> {
        let authorities = authorities::parse(table, files)?;
        let builder = authorities::trusting(&authorities)
            .map_err(|error| table.field.problem(error.to_string(), "write mqtt:// for no TLS"))?;
        if table.get("tls-certificate").is_none() && table.get("tls-key").is_none() {
            let config = builder.with_no_client_auth().into();
            return Ok(Self { certificates: (authorities, Vec::new()), config });
        }

        let chain = certificates(&table.require("tls-certificate", "\"host.crt\"")?, files)?;
        let field = table.require("tls-key", "\"host.key\"")?;
        let key = PrivateKeyDer::from_pem_slice(&files.read(&field)?).map_err(|_| {
            field.problem("it holds no private key", "name a PEM file with no passphrase")
        })?;
        let config = builder
            .with_client_auth_cert(chain.clone(), key)
            .map_err(|error| field.problem(error.to_string(), "name that certificate's key"))?;
        Ok(Self { certificates: (authorities, chain), config: config.into() })
    }
}

impl PartialEq for Tls {
    fn eq(&self, other: &Self) -> bool {
        self.certificates == other.certificates
    }
}

fn certificates(field: &Field, files: &mut Files) -> Result<Vec<CertificateDer<'static>>, Problem> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&files.read(field)?).collect();
    all.ok()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| field.problem("it holds no certificate", "name a PEM file"))
}

fn short_text(field: &Field) -> Result<String, Problem> {
    let text = field.text()?;
    let sound = (1..=256).contains(&text.len()) && !text.contains(char::is_control);
    sound.then(|| text.into()).ok_or_else(|| field.expected("one short line of text", "\"plc1\""))
}
