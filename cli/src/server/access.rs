//! Who may read runs: whoever has the API key, or with none, programs and pages on this machine.

use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use wakeline_core::{Error, Result};

use super::{METHODS, Options, Refusal, Request, Response};
use crate::guard::{self, MIN_SECRET_LENGTH, Secret};

pub const KEY_VARIABLE: &str = "WAKELINE_API_KEY";

pub struct Access {
    key: Option<Secret>,
    unguarded: bool,
    /// A key is not enough.
    pub is_local_only: bool,
    /// The pages of these origins may read the answers.
    origins: Vec<String>,
}

impl Access {
    pub fn new(options: &Options) -> Result<Self> {
        let variable = || std::env::var(KEY_VARIABLE).ok().filter(|key| !key.is_empty());
        let key = options.api_key.clone().or_else(variable);
        let is_fit = |key: &String| {
            key.len() >= MIN_SECRET_LENGTH && key.bytes().all(|byte| byte.is_ascii_graphic())
        };
        if !key.iter().all(is_fit) {
            return Err(Error::Usage(format!(
                "the API key must be at least {MIN_SECRET_LENGTH} ASCII characters, without spaces"
            )));
        }
        let origins = options.cors.iter().map(|text| origin(text)).collect::<Result<Vec<_>>>()?;
        if key.is_none() && origins.iter().any(|origin| origin == "*") {
            let why = "CORS for * lets every web page read the runs, so it needs an API key";
            return Err(Error::Usage(why.into()));
        }
        Ok(Self {
            key: key.as_deref().map(Secret::new),
            unguarded: options.unguarded,
            is_local_only: false,
            origins,
        })
    }

    pub fn has_key(&self) -> bool {
        self.key.is_some()
    }

    pub fn admit(&self, request: &Request, path: &str) -> std::result::Result<(), Refusal> {
        let headers = &request.headers;
        if let Some(key) = self.key {
            // The page and /health hold no runs, and a browser sends no key with a preflight.
            let is_public = !is_guarded(path) || request.method == "OPTIONS";
            let why = "send the API key in a header, as Authorization: Bearer KEY";
            if !is_public && !bearer(headers).is_some_and(|given| key.is(given.as_bytes())) {
                return Err(Refusal::new(StatusCode::UNAUTHORIZED, "unauthorized", why));
            }
        }
        let why = if (self.unguarded || self.has_key()) && !self.is_local_only {
            return Ok(());
        } else if !guard::has_local_host(headers) {
            "its Host is not localhost or a loopback address"
        } else if guard::has_foreign_origin(headers) && self.shared_origin(headers).is_none() {
            "its Origin is another site, for which CORS is not set"
        // Any program can write a Host, and an app that mounts this may listen on any address.
        } else if !request.peer.as_deref().is_some_and(guard::is_loopback) || is_relayed(headers) {
            "it did not come from a loopback address"
        } else {
            return Ok(());
        };
        let rule = match self.is_local_only {
            true => "With --allow-run wakeline serves only this machine".into(),
            false => {
                format!("Without an API key wakeline serves only this machine: set {KEY_VARIABLE}")
            }
        };
        let why = format!("the request is refused because {why}. {rule}");
        Err(Refusal::new(StatusCode::FORBIDDEN, "forbidden", why))
    }

    /// Adds the headers of CORS, if it is set for the page that asks.
    pub fn share(&self, request: &Request, response: &mut Response) {
        let headers = &mut response.headers;
        headers.extend((!self.origins.is_empty()).then(|| ("vary", "origin".into())));
        if let Some(origin) = self.shared_origin(&request.headers) {
            headers.extend([
                ("access-control-allow-origin", origin.into()),
                ("access-control-allow-methods", METHODS.into()),
                ("access-control-allow-headers", "authorization".into()),
            ]);
        }
    }

    fn shared_origin(&self, headers: &HeaderMap) -> Option<&str> {
        let asking = headers.get(header::ORIGIN)?;
        self.origins.iter().map(String::as_str).find(|&origin| origin == "*" || asking == origin)
    }
}

pub fn is_guarded(path: &str) -> bool {
    !matches!(path, "" | "/" | "/health")
}

/// As a browser writes it.
fn origin(text: &str) -> Result<String> {
    let origin = text.trim_end_matches('/').to_ascii_lowercase();
    let host = origin.split_once("://").map(|(_, host)| host);
    if origin == "*"
        || host.is_some_and(|host| !host.contains('*') && host.parse::<Authority>().is_ok())
    {
        return Ok(origin);
    }
    Err(Error::Usage(format!(
        "{text:?} is not an origin. Write one for CORS as https://example.com"
    )))
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, key) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| key.trim())
}

/// Whether a proxy on this machine says that it asks for another.
fn is_relayed(headers: &HeaderMap) -> bool {
    let items = |name| {
        let values = headers.get_all(name).into_iter();
        values.flat_map(|value| value.to_str().unwrap_or("for=?").split([',', ';']).map(str::trim))
    };
    let standard = items("forwarded").filter_map(|item| {
        item.split_once('=').filter(|(name, _)| name.eq_ignore_ascii_case("for")).map(|pair| pair.1)
    });
    let mut clients = standard.chain(items("x-forwarded-for")).chain(items("x-real-ip"));
    clients.any(|client| !guard::is_loopback(client.trim_matches('"')))
}
