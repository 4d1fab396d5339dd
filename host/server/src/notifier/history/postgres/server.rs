//! Where a PostgreSQL server is, and how to sign in there.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use dinrail_host::printable;
use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::Files;
use crate::notifier::authorities::{self, Authorities};
use crate::notifier::server_name::ServerName;

const FORM: &str = "write postgres://USER@HOST:PORT/DATABASE";

/// It holds a password, so it has no `Debug`.
#[derive(PartialEq)]
pub(in super::super) struct Server {
    config: Config,
    host: ServerName,
    pub(in super::super) shown: String,
    authorities: Authorities,
}

impl Server {
    /// No refusal repeats the URL, which might have a password in it.
    pub(in super::super) fn parse(
        field: &Field,
        table: &Section,
        files: &mut Files,
    ) -> Result<Self, Problem> {
        // The certificate is always verified, so that is all that `require` can mean.
        let url = field.text()?.replace("sslmode=verify-full", "sslmode=require");
        let is_url = url.starts_with("postgres://") || url.starts_with("postgresql://");
        let config = url.parse::<Config>().ok().filter(|_| is_url);
        let mut config =
            config.ok_or_else(|| field.problem("this is not a PostgreSQL URL", FORM))?;
        if config.get_password().is_some() {
            let fix = "take it out of the URL, and add password = { file = \"/path\" }";
            return Err(field.problem("a secret cannot stand in the site file", fix));
        }
        let (Some(user), [Host::Tcp(host)]) = (config.get_user(), config.get_hosts()) else {
            return Err(field.problem("the URL needs a user, and one host on the network", FORM));
        };
        let port = config.get_ports().first().unwrap_or(&5432);
        let database = config.get_dbname().unwrap_or(user);
        let shown = printable(&format!("postgres://{user}@{host}:{port}/{database}"));
        let is_local = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        let host = ServerName::new(host, files);

        let authorities = authorities::parse(table, files)?;
        let mode = match (config.get_ssl_mode(), table.get("ca")) {
            (SslMode::Disable, Some(ca)) => {
                return Err(ca.problem("it has no use without TLS", "remove sslmode from the URL"));
            }
            (SslMode::Prefer, None) if is_local => SslMode::Disable,
            // TLS that is only preferred is left out at any eavesdropper's wish.
            (SslMode::Prefer, _) => SslMode::Require,
            (mode, _) => mode,
        };
        config.ssl_mode(mode);
        if config.get_application_name().is_none() {
            config.application_name("dinrail");
        }
        if let Some(password) = table.get("password") {
            config.password(files.secret(&password)?);
        }
        Ok(Self { config, host, shown, authorities })
    }

    /// With the host's addresses in it, unless the URL gives one. TLS still goes by the name.
    pub(super) fn config(&self, patience: Duration) -> io::Result<Config> {
        let mut config = self.config.clone();
        if config.get_hostaddrs().is_empty() {
            for address in self.host.addresses(patience)? {
                config.hostaddr(address);
            }
            for _ in 1..config.get_hostaddrs().len() {
                config.host(&self.host.text);
            }
        }
        Ok(config)
    }

    pub(super) fn tls(&self) -> Result<MakeRustlsConnect, rustls::Error> {
        let config = authorities::trusting(&self.authorities)?;
        Ok(MakeRustlsConnect::new(config.with_no_client_auth()))
    }
}
