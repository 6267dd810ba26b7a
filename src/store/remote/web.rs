//! What HTTP and S3 share: requests with retries, and range requests as RFC 9110 defines them.
//!
//! No message repeats a URL or a server's own words, since a signature or a token may be in either.

use std::collections::HashMap;
use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ureq::http::{Method, Request, Response, StatusCode, header, request};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, AsSendBody, Body};
use url::Url;

use super::proxy::ProxySettings;
use super::retry::{RequestError, RetryPolicy};
use crate::common::error::describe;
use crate::common::name::Escaped;
use crate::common::threads::pool::lock;
use crate::platform::file::AtOffset;
use crate::store::objects::{Object, changed};

/// As many as a reader has requests in flight, and a few more.
const CONNECTIONS: usize = 24;
/// The longest page of a listing that is accepted.
const LONGEST_TEXT: u64 = 64 << 20;
/// How many objects are kept whole for a server that ignores `Range`.
const MOST_COPIES: usize = 64;
/// The error codes of S3 after which a request is tried again, whatever the status is.
const TRANSIENT_CODES: [&str; 7] = [
    "RequestTimeout",
    "InternalError",
    "SlowDown",
    "BadDigest",
    "IncompleteBody",
    "ConditionalRequestConflict",
    "OperationAborted",
];

pub(super) type Answer = Response<Body>;
/// Builds a new request for each try, since a signature expires.
pub(super) type MakeRequest<'a> = &'a dyn Fn() -> request::Builder;

pub(super) struct WebClient {
    agent: AssertUnwindSafe<Agent>,
    pub(super) retry: RetryPolicy,
    proxies: ProxySettings,
    /// How many redirects are followed for one GET.
    redirects: u32,
    /// The version that each object had when it was first read, by name.
    versions: Mutex<HashMap<String, String>>,
    copies: Mutex<HashMap<String, Arc<Mutex<Option<File>>>>>,
}

impl WebClient {
    /// Certificates are checked against the system's authorities, or those that `SSL_CERT_FILE` names.
    pub(super) fn new(is_https: bool, redirects: u32, retry: RetryPolicy) -> Self {
        let proxies = ProxySettings::from_environment();
        let roots = if is_https || redirects > 0 || !proxies.is_empty() {
            rustls_native_certs::load_native_certs().certs
        } else {
            Vec::new()
        };
        let roots = Vec::from_iter(roots.iter().map(|root| Certificate::from_der(root).to_owned()));
        #[allow(
            deprecated,
            reason = "the provider that has post-quantum keys is a large library in C"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(provider))
            .root_certs(RootCerts::new_with_certs(&roots));
        let timeout = Some(retry.timeout);
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("lzar/", env!("CARGO_PKG_VERSION")))
            .accept_encoding("identity")
            .max_idle_connections(CONNECTIONS)
            .max_idle_connections_per_host(CONNECTIONS)
            .timeout_resolve(timeout)
            .timeout_connect(timeout)
            .timeout_per_read(timeout)
            .timeout_per_write(timeout);
        let (versions, copies) = Default::default();
        Self {
            agent: AssertUnwindSafe(config.build().new_agent()),
            retry,
            proxies,
            redirects,
            versions,
            copies,
        }
    }

    /// One request, through the proxy that is set for its server.
    fn exchange(&self, request: Request<impl AsSendBody>) -> Result<Answer, RequestError> {
        let uri = request.uri();
        let is_https = uri.scheme_str() == Some("https");
        let port = uri.port_u16().unwrap_or(if is_https { 443 } else { 80 });
        let proxy = self.proxies.for_web(is_https, uri.host().unwrap_or_default(), port);
        let request = match proxy.map_err(RequestError::permanent)? {
            Some(proxy) => self.agent.configure_request(request).proxy(Some(proxy)).build(),
            None => request,
        };
        self.agent.run(request).map_err(transport_failure)
    }

    /// One try of a PUT or a DELETE. Any response that does not clearly confirm it is an error.
    pub(super) fn change(
        &self,
        request: ureq::http::Result<Request<impl AsSendBody>>,
    ) -> Result<Answer, RequestError> {
        let request = request.map_err(|_| invalid_request())?;
        let done = if request.method() == Method::PUT { &[200, 201, 204][..] } else { &[200, 204] };
        let mut answer = self.exchange(request)?;
        let body = start_of_body(&mut answer);
        if !done.contains(&answer.status().as_u16()) {
            return Err(refusal(&answer, &body.unwrap_or_default()));
        }
        // A real success has an empty body. Late S3 errors and captive portals also use the status 200.
        match body.map_err(truncated_body)? {
            body if body.trim().is_empty() => Ok(answer),
            body => Err(refusal(&answer, &body)),
        }
    }

    /// One try of a GET. A status that is not `expected` is an error. Redirects are followed here and
    /// not by `ureq`, since each server may need a different proxy.
    fn get(&self, request: request::Builder, expected: &[u16]) -> Result<Answer, RequestError> {
        let mut request = request.body(()).map_err(|_| invalid_request())?;
        for _ in 0..=self.redirects {
            let mut answer = self.exchange(request.clone())?;
            let status = answer.status().as_u16();
            if expected.contains(&status) {
                return Ok(answer);
            }
            let body = start_of_body(&mut answer).unwrap_or_default();
            let is_a_redirect = self.redirects > 0 && matches!(status, 301..=303 | 307 | 308);
            match field(&answer, &header::LOCATION).filter(|_| is_a_redirect) {
                Some(location) => redirect(&mut request, location)?,
                None => return Err(refusal(&answer, &body)),
            }
        }
        Err(bad_redirect())
    }

    fn get_range(
        &self,
        prepare: MakeRequest,
        first: u64,
        last: u64,
    ) -> Result<Answer, RequestError> {
        // The whole object, a part of it, or that the range lies past its end.
        let expected = [200, 203, 206, 416];
        self.get(prepare().header(header::RANGE, format!("bytes={first}-{last}")), &expected)
    }

    pub(super) fn text(&self, prepare: MakeRequest) -> io::Result<String> {
        self.retry.run(|| {
            let mut answer = self.get(prepare(), &[200, 203])?;
            let bytes = answer.body_mut().with_config().limit(LONGEST_TEXT).read_to_vec();
            Ok(String::from_utf8_lossy(&bytes.map_err(transport_failure)?).into())
        })
    }

    /// Finds out an object's size by asking for its first byte, which works where HEAD is not allowed.
    /// None if `accepts` rejects the answer.
    pub(super) fn measure(
        &self,
        name: &str,
        prepare: MakeRequest,
        accepts: impl Fn(&Answer) -> bool,
    ) -> io::Result<Option<Object>> {
        self.retry.run(|| {
            let mut answer = self.get_range(prepare, 0, 0)?;
            if !accepts(&answer) {
                return Ok(None);
            }
            let size = match answer.status() {
                StatusCode::RANGE_NOT_SATISFIABLE => 0,
                StatusCode::PARTIAL_CONTENT => content_range(&answer).ok_or_else(wrong_range)?.2,
                _ => match answer.body().content_length() {
                    Some(length) => length,
                    None => self.with_copy(name, &mut answer, |copy| Ok(copy.metadata()?.len()))?,
                },
            };
            let version = self.check_version(name, &answer)?;
            // Only a connection whose answer has been read can be used again.
            let _ = io::copy(&mut answer.body_mut().as_reader().take(2), &mut io::sink());
            Ok(Some(Object { name: name.into(), size, version: format!("{size} {version}") }))
        })
    }

    pub(super) fn read(
        &self,
        object: &Object,
        buffer: &mut [u8],
        offset: u64,
        prepare: MakeRequest,
    ) -> io::Result<()> {
        let last = offset + buffer.len() as u64 - 1;
        let from_copy = |copy: &File, buffer: &mut [u8]| match copy.metadata()?.len() == object.size
        {
            true => copy.read_exact_at(buffer, offset),
            false => Err(changed()),
        };
        self.retry.run(|| {
            let copy = lock(&self.copies).get(&object.name).cloned();
            if let Some(copy) = &copy
                && let Some(copy) = &*lock(copy)
            {
                return from_copy(copy, buffer).map_err(RequestError::Permanent);
            }
            let mut answer = self.get_range(prepare, offset, last)?;
            self.check_version(&object.name, &answer)?;
            let size = match answer.status() {
                StatusCode::RANGE_NOT_SATISFIABLE => None,
                StatusCode::PARTIAL_CONTENT => match content_range(&answer)
                    .ok_or_else(wrong_range)?
                {
                    (first, end, size) if size != object.size || (first, end) == (offset, last) => {
                        Some(size)
                    }
                    _ => return Err(wrong_range()),
                },
                _ if buffer.len() as u64 == object.size => {
                    answer.body().content_length().or(Some(object.size))
                }
                _ => {
                    return self
                        .with_copy(&object.name, &mut answer, |copy| from_copy(copy, buffer));
                }
            };
            if size != Some(object.size) {
                return Err(RequestError::Permanent(changed()));
            }
            let mut body = answer.body_mut().as_reader();
            match body
                .read_exact(buffer)
                .and_then(|()| body.read(&mut [0]))
                .map_err(truncated_body)?
            {
                0 => Ok(()),
                _ => Err(wrong_range()),
            }
        })
    }

    /// For a server that sends the whole object whatever it is asked for. That is then fetched just once.
    fn with_copy<T>(
        &self,
        name: &str,
        answer: &mut Answer,
        look: impl FnOnce(&File) -> io::Result<T>,
    ) -> Result<T, RequestError> {
        let mut copies = lock(&self.copies);
        if copies.len() >= MOST_COPIES {
            copies.retain(|_, copy| Arc::strong_count(copy) > 1);
        }
        let place = copies.entry(name.into()).or_default().clone();
        drop(copies);
        let no_room = |error| {
            let cause = describe(&error);
            RequestError::permanent(format!(
                "the server ignores Range, and a copy cannot be kept in the temporary folder {}: {cause}",
                Escaped::path(&std::env::temp_dir())
            ))
        };
        let copy = match &mut *lock(&place) {
            Some(copy) => copy.try_clone(),
            none => {
                let (copy, mut body) =
                    (tempfile::tempfile().map_err(no_room)?, answer.body_mut().as_reader());
                let (mut buffer, mut end) = (vec![0; 256 << 10], 0);
                while let length @ 1.. = body.read(&mut buffer).map_err(truncated_body)? {
                    copy.write_all_at(&buffer[..length], end).map_err(no_room)?;
                    end += length as u64;
                }
                none.insert(copy).try_clone()
            }
        };
        look(&copy.map_err(no_room)?).map_err(RequestError::Permanent)
    }

    /// Ranges of two versions of an object must never be put together.
    fn check_version(&self, name: &str, answer: &Answer) -> Result<String, RequestError> {
        let version =
            [header::ETAG, header::LAST_MODIFIED].iter().find_map(|name| field(answer, name));
        let Some(version) = version.filter(|_| answer.status().is_success()) else {
            return Ok(String::new());
        };
        match lock(&self.versions).entry(name.into()).or_insert_with(|| version.into()) {
            first if first == version => Ok(version.into()),
            _ => Err(RequestError::Permanent(changed())),
        }
    }

    /// Drops what is known about `name`, which is about to get new content.
    pub(super) fn forget(&self, name: &str) {
        lock(&self.versions).remove(name);
        lock(&self.copies).remove(name);
    }
}

/// Points `request` to `location`. A password goes to no other host, and TLS is never given up.
fn redirect(request: &mut Request<()>, location: &str) -> Result<(), RequestError> {
    let from = Url::parse(&request.uri().to_string()).map_err(|_| bad_redirect())?;
    let mut to = from.join(location).map_err(|_| bad_redirect())?;
    if from.scheme() == "https" && to.scheme() != "https" {
        return Err(RequestError::permanent("the server redirects to a URL without TLS"));
    }
    let is_upgrade = from.host() == to.host() && from.scheme() != to.scheme();
    if from.origin() != to.origin() && !is_upgrade {
        request.headers_mut().remove(header::AUTHORIZATION);
    }
    to.set_fragment(None);
    *request.uri_mut() = to.as_str().parse().map_err(|_| bad_redirect())?;
    Ok(())
}

fn bad_redirect() -> RequestError {
    RequestError::permanent("the server's redirects lead nowhere")
}

fn invalid_request() -> RequestError {
    RequestError::permanent("that cannot be put into a request")
}

fn start_of_body(answer: &mut Answer) -> io::Result<String> {
    let mut body = Vec::new();
    answer.body_mut().as_reader().take(64 << 10).read_to_end(&mut body)?;
    Ok(String::from_utf8_lossy(&body).into())
}

fn field<'a>(answer: &'a Answer, name: &header::HeaderName) -> Option<&'a str> {
    answer.headers().get(name)?.to_str().ok()
}

/// The first byte, the last byte, and the size of the whole.
fn content_range(answer: &Answer) -> Option<(u64, u64, u64)> {
    let (range, size) =
        field(answer, &header::CONTENT_RANGE)?.strip_prefix("bytes ")?.split_once('/')?;
    let (first, last) = range.split_once('-')?;
    Some((first.parse().ok()?, last.parse().ok()?, size.parse().ok()?))
}

fn wrong_range() -> RequestError {
    RequestError::permanent("the server has sent another range than it was asked for")
}

fn truncated_body(error: io::Error) -> RequestError {
    RequestError::transient(format!("the server's answer broke off: {}", describe(&error)))
}

fn transport_failure(error: ureq::Error) -> RequestError {
    use io::ErrorKind::{ConnectionRefused, HostUnreachable, NetworkUnreachable};
    let unreachable = |text: &'static str| RequestError::Unreachable(io::Error::other(text));
    let tls_failure =
        |error: &dyn Display| RequestError::permanent(format!("TLS has failed: {error}"));
    let is_about_tls =
        |error: &io::Error| error.get_ref().is_some_and(|inner| inner.is::<rustls::Error>());
    let is_unreachable = |error: &io::Error| {
        // The system's resolver has no kind of error of its own.
        matches!(error.kind(), ConnectionRefused | HostUnreachable | NetworkUnreachable)
            || error.to_string().starts_with("failed to lookup")
    };
    match error {
        ureq::Error::Io(error) if is_about_tls(&error) => tls_failure(&error),
        ureq::Error::Rustls(error) => tls_failure(&error),
        ureq::Error::Io(error) if is_unreachable(&error) => RequestError::Unreachable(error),
        ureq::Error::Io(error) => RequestError::Transient(error, None),
        ureq::Error::HostNotFound => unreachable("the host is not known"),
        ureq::Error::ConnectionFailed => unreachable("no connection came about"),
        ureq::Error::ConnectProxyFailed(_) => unreachable("the proxy has made no connection"),
        ureq::Error::Timeout(_) => RequestError::transient("the server has not answered in time"),
        ureq::Error::Protocol(_) | ureq::Error::BodyStalled => {
            RequestError::transient("the server's answer is not valid HTTP")
        }
        _ => RequestError::permanent("the request cannot be made, or its answer is too long"),
    }
}

fn refusal(answer: &Answer, body: &str) -> RequestError {
    let (status, pause) =
        (answer.status(), field(answer, &header::RETRY_AFTER).and_then(retry_after));
    // S3 puts an error code into the body.
    let code = body.split_once("<Code>").and_then(|(_, rest)| Some(rest.split_once("</Code>")?.0));
    let code = code
        .filter(|code| code.len() < 64 && code.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    let kind = match (status.as_u16(), code) {
        (403, Some("InvalidObjectState")) => io::ErrorKind::Other,
        (404 | 410, None | Some("NoSuchKey" | "NotFound" | "BlobNotFound")) => {
            io::ErrorKind::NotFound
        }
        (401 | 403, _) => io::ErrorKind::PermissionDenied,
        (412, _) => io::ErrorKind::AlreadyExists,
        (501, _) => io::ErrorKind::Unsupported,
        _ => io::ErrorKind::Other,
    };
    let hint = match code {
        Some("PermanentRedirect" | "AuthorizationQueryParametersError") => {
            "; is AWS_REGION the bucket's?"
        }
        Some("InvalidObjectState") => "; it must be restored from cold storage first",
        None if status.is_success() => ", but has not clearly done what it was asked to",
        _ => "",
    };
    let detail = code.map(|code| format!(" ({code})")).unwrap_or_default();
    let error = io::Error::new(kind, format!("the server answered {status}{detail}{hint}"));
    match status.as_u16() {
        501 | 505 | 507 => RequestError::Permanent(error),
        408 | 429 | 500.. => RequestError::Transient(error, pause),
        _ if code.is_some_and(|code| TRANSIENT_CODES.contains(&code)) => {
            RequestError::Transient(error, pause)
        }
        _ => RequestError::Permanent(error),
    }
}

/// The field gives either seconds or a date.
fn retry_after(text: &str) -> Option<Duration> {
    text.parse().map(Duration::from_secs).ok().or_else(|| {
        let moment = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
        moment.duration_since(jiff::Timestamp::now()).try_into().ok()
    })
}
