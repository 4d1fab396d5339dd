//! HTTP and TLS on the machine's network, by ureq and rustls.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use ureq::tls::{PemItem, RootCerts, TlsConfig};
use ureq::unversioned::transport::{Connector, RustlsConnector};
use ureq::{Agent, AsSendBody, Error, http};

use super::auth::Credentials;
use super::transport::{Dialler, NoLookup};
use super::{Backend, Client, Node, Request, Response, Server};
use crate::grant::{DeviceError, Opener, Result, socket};
use crate::limits;

const REPLY_HEAD_BYTES: usize = 16 * 1024;
/// Less than the 5 s after which many servers close an idle connection, so as not to race them.
const IDLE: Duration = Duration::from_secs(4);

#[derive(Clone)]
pub(crate) struct Linux {
    opener: Arc<dyn Opener>,
    sockets: Arc<dyn socket::Backend>,
}

impl Linux {
    pub(crate) fn new(opener: Arc<dyn Opener>) -> Self {
        Self { sockets: Arc::new(socket::Linux::new(opener.clone())), opener }
    }
}

impl Backend for Linux {
    fn client(&self, server: &Server) -> Box<dyn Client> {
        Box::new(Caller { linux: self.clone(), server: server.clone(), kept: Mutex::default() })
    }
}

struct Caller {
    linux: Linux,
    server: Server,
    kept: Mutex<Kept>,
}

/// The files are read once, so that safe requests need no guardian. They are read again when either
/// side has turned the other down, since a secret or a certificate may have been replaced.
#[derive(Clone, Default)]
struct Kept {
    session: Option<Arc<Session>>,
    doubted: bool,
}

struct Session {
    agent: Agent,
    credentials: Option<Credentials>,
}

/// With a session to fall back on, a safe request does not wait for the guardian.
struct Promptly<'a>(&'a dyn Opener);

impl Opener for Promptly<'_> {
    fn open(&self, node: &crate::grant::Node) -> Result<std::os::fd::OwnedFd> {
        self.0.open_promptly(node)
    }
}

impl Client for Caller {
    fn exchange(&self, request: &Request, deadline: Instant) -> Result<Response> {
        let outcome = self.session()?.exchange(&self.server, request, deadline);
        let turned_down = match &outcome {
            Ok(response) => matches!(response.status, 401 | 403),
            Err(error) => tls_failure(error).is_some(),
        };
        if turned_down {
            self.kept.lock().doubted = true;
        }
        outcome.map_err(|error| self.explain(error))
    }
}

impl Caller {
    fn session(&self) -> Result<Arc<Session>> {
        let Kept { session, doubted } = self.kept.lock().clone();
        let opener = &*self.linux.opener;
        let session = match session {
            Some(session) if !doubted => return Ok(session),
            Some(session) => self.load(&Promptly(opener)).unwrap_or(session),
            None => self.load(opener)?,
        };
        *self.kept.lock() = Kept { session: Some(session.clone()), doubted: false };
        Ok(session)
    }

    fn load(&self, opener: &dyn Opener) -> Result<Arc<Session>> {
        let Self { linux: Linux { sockets, .. }, server, .. } = self;
        let roots = server.ca.as_ref().map(|path| authorities(path, opener)).transpose()?;
        #[allow(deprecated, reason = "ring has no post-quantum exchange, but builds everywhere")]
        let crypto = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(crypto.into())
            .root_certs(roots.unwrap_or(RootCerts::WebPki));
        let config = Agent::config_builder()
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent("dinrail")
            .max_response_header_size(REPLY_HEAD_BYTES)
            .input_buffer_size(2 * REPLY_HEAD_BYTES)
            .output_buffer_size(2 * REPLY_HEAD_BYTES)
            .max_idle_age(IDLE)
            .tls_config(tls.build());
        let dialler = Dialler { sockets: sockets.clone(), endpoint: server.endpoint() };
        let connector = dialler.chain(RustlsConnector::default());
        Ok(Arc::new(Session {
            agent: Agent::with_parts(config.build(), connector, NoLookup),
            credentials: server.auth.as_ref().map(|auth| auth.load(opener)).transpose()?,
        }))
    }

    fn explain(&self, error: Error) -> DeviceError {
        let server = &self.server;
        if let Some(failure) = tls_failure(&error) {
            let fix = match failure {
                rustls::Error::InvalidCertificate(rustls::CertificateError::UnknownIssuer) => {
                    "; name the certificate of its authority with the grant's ca"
                }
                _ => "",
            };
            return DeviceError::Unavailable(format!("{server}: TLS failed: {failure}{fix}"));
        }
        match error {
            Error::Timeout(_) => DeviceError::Timeout,
            Error::Other(error) => match error.downcast() {
                Ok(error) => *error,
                Err(error) => DeviceError::Unavailable(format!("{server}: {error}")),
            },
            Error::Io(error) if error.kind() == ErrorKind::UnexpectedEof => {
                DeviceError::Unavailable(format!("{server} hung up before the end of its reply"))
            }
            Error::Io(error) => DeviceError::from_io(server, error),
            Error::Http(error) => DeviceError::Invalid(error.to_string()),
            Error::BodyExceedsLimit(_) => DeviceError::Device(format!(
                "{server}: the reply is over the limit of {} bytes",
                limits::REPLY_BYTES
            )),
            error => DeviceError::Device(format!("{server}: a malformed reply: {error}")),
        }
    }
}

impl Session {
    fn exchange(
        &self,
        server: &Server,
        request: &Request,
        deadline: Instant,
    ) -> Result<Response, Error> {
        let Request { method, path_and_query, headers, body } = request;
        let mut head = http::Request::builder()
            .method(method.as_str())
            .uri(format!("{server}{path_and_query}"));
        for (name, value) in headers {
            head = head.header(name, value);
        }
        if let Some(Credentials { name, value, .. }) = &self.credentials {
            head = head.header(name, value);
        }
        let mut response = if body.is_empty() && !matches!(&**method, "POST" | "PUT" | "PATCH") {
            self.run(head.body(())?, deadline)
        } else {
            self.run(head.body(body.as_slice())?, deadline)
        }?;
        self.credentials.iter().for_each(|credentials| credentials.redact(&mut response));
        Ok(response)
    }

    fn run(
        &self,
        request: http::Request<impl AsSendBody>,
        deadline: Instant,
    ) -> Result<Response, Error> {
        let left = deadline.saturating_duration_since(Instant::now());
        let request = self.agent.configure_request(request).timeout_global(Some(left)).build();
        let (head, body) = self.agent.run(request)?.into_parts();
        let as_text = |(name, value): (&http::HeaderName, &http::HeaderValue)| {
            (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned())
        };
        Ok(Response {
            status: head.status.as_u16(),
            headers: head.headers.iter().map(as_text).collect(),
            body: body.into_with_config().limit(limits::REPLY_BYTES as u64).read_to_vec()?,
        })
    }
}

fn authorities(path: &Path, opener: &dyn Opener) -> Result<RootCerts> {
    let pem = Node::new(path).read(opener)?;
    let certificates =
        ureq::tls::parse_pem(&pem).map_while(Result::ok).filter_map(|item| match item {
            PemItem::Certificate(certificate) => Some(certificate),
            _ => None,
        });
    match Vec::from_iter(certificates).as_slice() {
        [] => Err(DeviceError::Unavailable(format!("{} has no PEM certificate", path.display()))),
        certificates => Ok(RootCerts::new_with_certs(certificates)),
    }
}

fn tls_failure(error: &Error) -> Option<&rustls::Error> {
    match error {
        Error::Rustls(failure) => Some(failure),
        Error::Io(error) => error.get_ref()?.downcast_ref(),
        _ => None,
    }
}
