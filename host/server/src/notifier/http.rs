//! A target that takes HTTP posts. It follows no redirect and uses no proxy, so events and secrets
//! go only where the site file says.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use dinrail_host::site::Problem;
use dinrail_host::site::reader::{Field, Section};
use serde_json::Value as Json;
use ureq::Agent;
use ureq::config::Config;
use ureq::http::{HeaderValue, StatusCode, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::{ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{DefaultConnector, NextTimeout};

use super::authorities::{self, Authorities};
use super::queue::Failure;
use super::server_name::ServerName;
use crate::Files;

const LONGEST_REPLY: u64 = 1 << 20;
/// As many as ureq has room for.
const MOST_ADDRESSES: usize = 16;
/// A shorter part of a URL is taken for an ordinary word.
const SHORTEST_TOKEN: usize = 8;
/// Less than the 5 s after which many servers close an idle connection, so as not to race them.
const IDLE: Duration = Duration::from_secs(4);

/// It holds secrets, so it has no `Debug`.
#[derive(Clone, PartialEq)]
pub(super) struct Endpoint {
    pub(super) url: String,
    /// The part of the URL that cannot be a secret.
    pub(super) shown: String,
    host: ServerName,
    authorization: Option<HeaderValue>,
    authorities: Authorities,
    /// What a server might repeat, and a reason must not.
    secrets: Vec<String>,
}

pub(super) struct Client {
    endpoint: Endpoint,
    agent: Agent,
}

pub(super) struct Reply {
    pub(super) status: StatusCode,
    /// Null unless the body is JSON.
    pub(super) json: Json,
}

impl Endpoint {
    /// Reads the URL in `field`, and the keys `user`, `password` and `ca`.
    pub(super) fn parse(
        field: &Field,
        table: &Section,
        files: &mut Files,
    ) -> Result<Self, Problem> {
        // Some services put their token in the path.
        let is_secret = field.section().is_ok();
        let url = if is_secret { files.secret(field)? } else { field.text()?.into() };
        let uri = url.parse::<Uri>().ok().filter(|uri| uri.host().is_some_and(|it| !it.is_empty()));
        let parts = uri.as_ref().and_then(|uri| Some((uri.scheme_str()?, uri.authority()?, uri)));
        let Some((scheme @ ("http" | "https"), authority, uri)) = parts else {
            return Err(
                field.problem("this is not a URL", "write http://HOST:PORT/PATH or https://…")
            );
        };
        // What follows the host is its port, unless a password with a slash in it has cut it short.
        let is_portless = authority.as_str() == authority.host();
        if authority.as_str().contains('@') || !is_portless && authority.port_u16().is_none() {
            let fix = "write a port as a number, and a user with the keys user and password";
            return Err(
                field.problem("the URL may have only a host and a port before its path", fix)
            );
        }
        if let Some(ca) = table.get("ca").filter(|_| scheme == "http") {
            return Err(ca.problem("it has no use without TLS", "write https:// in the URL"));
        }
        let (path, query) = (uri.path().trim_end_matches('/'), uri.query().unwrap_or_default());
        let mut endpoint = Self {
            shown: format!("{scheme}://{authority}{}", if is_secret { "" } else { path }),
            host: ServerName::new(authority.host().trim_matches(['[', ']']), files),
            authorization: None,
            authorities: authorities::parse(table, files)?,
            secrets: Vec::new(),
            url: url.clone(),
        };
        for hidden in [query, if is_secret { path } else { "" }] {
            endpoint.conceal(hidden);
            // A server that refuses a token may name it without the rest of the URL.
            for part in hidden.split(['/', '&', '=']).filter(|it| it.len() >= SHORTEST_TOKEN) {
                endpoint.conceal(part);
            }
        }
        if table.get("user").is_some() || table.get("password").is_some() {
            endpoint.sign_in(table, files)?;
        }
        Ok(endpoint)
    }

    fn sign_in(&mut self, table: &Section, files: &mut Files) -> Result<(), Problem> {
        let user = table.require("user", "\"dinrail\"")?;
        if user.text()?.contains(':') {
            return Err(user.problem("basic authentication cannot carry a colon", "choose another"));
        }
        let password = files.secret(&table.require("password", "{ file = \"password\" }")?)?;
        let pair = BASE64_STANDARD.encode(format!("{}:{password}", user.text()?));
        self.authorize(&user, "Basic", &pair)?;
        self.conceal(&password);
        Ok(())
    }

    pub(super) fn authorize(
        &mut self,
        field: &Field,
        scheme: &str,
        secret: &str,
    ) -> Result<(), Problem> {
        let mut header = HeaderValue::try_from(format!("{scheme} {secret}"))
            .map_err(|_| field.problem("it does not fit in a header", "keep it to one line"))?;
        header.set_sensitive(true);
        self.authorization = Some(header);
        self.conceal(secret);
        Ok(())
    }

    pub(super) fn conceal(&mut self, secret: &str) {
        self.secrets.extend((!secret.is_empty()).then(|| secret.into()));
        // One may be part of another, which must go first.
        self.secrets.sort_by_key(|known| std::cmp::Reverse(known.len()));
    }

    pub(super) fn client(&self, timeout: Duration) -> Client {
        let roots = self.authorities.as_ref().map_or(RootCerts::WebPki, |all| {
            all.iter().map(|der| Certificate::from_der(der).to_owned()).into()
        });
        #[allow(deprecated, reason = "ring has no post-quantum exchange, but builds everywhere")]
        let crypto = rustls::crypto::ring::default_provider().into();
        let tls = TlsConfig::builder().root_certs(roots).unversioned_rustls_crypto_provider(crypto);
        let config = Agent::config_builder()
            .timeout_global(Some(timeout))
            .tls_config(tls.build())
            .http_status_as_error(false)
            .max_idle_age(IDLE)
            .max_redirects(0)
            .proxy(None)
            .user_agent("dinrail");
        let agent = Agent::with_parts(config.build(), DefaultConnector::new(), self.host.clone());
        Client { endpoint: self.clone(), agent }
    }
}

impl Resolver for ServerName {
    fn resolve(
        &self,
        uri: &Uri,
        _: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let port =
            uri.port_u16().unwrap_or(if uri.scheme_str() == Some("https") { 443 } else { 80 });
        let mut found = self.empty();
        for address in self.addresses(*timeout.after)?.into_iter().take(MOST_ADDRESSES) {
            found.push((address, port).into());
        }
        Ok(found)
    }
}

impl Client {
    pub(super) fn post(&self, media_type: &str, body: &str) -> Result<Reply, Failure> {
        let mut request = self.agent.post(&self.endpoint.url).content_type(media_type);
        if let Some(authorization) = &self.endpoint.authorization {
            request = request.header("authorization", authorization);
        }
        let reply = request.send(body).and_then(|mut reply| {
            let body = match reply.body_mut().with_config().limit(LONGEST_REPLY).read_to_vec() {
                Err(ureq::Error::BodyExceedsLimit(_)) => Vec::new(),
                body => body?,
            };
            let json = serde_json::from_slice(&body).unwrap_or_default();
            Ok(Reply { status: reply.status(), json })
        });
        reply.map_err(|error| {
            let why = match error {
                ureq::Error::Timeout(_) => "it did not answer within the timeout".into(),
                ureq::Error::Io(error) => error.to_string(),
                error => error.to_string(),
            };
            Failure::Down(self.without_secrets(format!("{why}{}", authorities::advice(&why))))
        })
    }

    /// Says what the server answered, with the message of its error if it gave one.
    pub(super) fn explain(&self, reply: &Reply) -> String {
        let said = reply.message().map(|message| format!(": {message}")).unwrap_or_default();
        let advice = match reply.status.as_u16() {
            300..=399 => "; redirects are not followed, so give the final URL",
            401 | 403 => "; check the notifier's credentials",
            _ => "",
        };
        self.without_secrets(format!("it answered {}{said}{advice}", reply.status))
    }

    fn without_secrets(&self, text: String) -> String {
        self.endpoint.secrets.iter().fold(text, |text, secret| text.replace(secret, "(secret)"))
    }
}

impl Reply {
    pub(super) fn message(&self) -> Option<&str> {
        let places = ["/error/message", "/error", "/message"];
        places.into_iter().find_map(|place| self.json.pointer(place)?.as_str())
    }

    /// Whether its status puts the blame on what was sent.
    pub(super) fn blames_content(&self) -> bool {
        matches!(self.status.as_u16(), 400 | 413 | 422)
    }
}
