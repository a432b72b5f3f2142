//! Requests and responses, as any web server can carry them.

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use serde::Serialize;
use serde_json::json;
use wakeline_core::Error;

use super::{Feed, METHODS};

#[derive(Default)]
pub struct Request {
    pub method: String,
    pub path: String,
    pub query: String,
    /// The path at which another app has mounted this one.
    pub mount: String,
    pub headers: HeaderMap,
    /// The address that the connection came from, if it has one.
    pub peer: Option<String>,
    pub body: Vec<u8>,
}

impl Request {
    pub fn headers<T: AsRef<[u8]>>(pairs: impl IntoIterator<Item = (T, T)>) -> HeaderMap {
        let parsed = |(name, value): (T, T)| {
            // A value that cannot be read must not pass for one that is absent.
            let value = HeaderValue::from_bytes(value.as_ref());
            let value = value.unwrap_or(HeaderValue::from_static("?"));
            Some((HeaderName::from_bytes(name.as_ref()).ok()?, value))
        };
        pairs.into_iter().filter_map(parsed).collect()
    }
}

pub struct Response {
    pub status: StatusCode,
    pub headers: Vec<(&'static str, String)>,
    pub body: Vec<u8>,
    /// What follows the body, for as long as the client listens.
    pub feed: Option<Feed>,
}

impl Response {
    pub(super) fn empty(status: StatusCode) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new(), feed: None }
    }

    pub(super) fn of(content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..Self::empty(StatusCode::OK) }.with("content-type", content_type)
    }

    pub(super) fn json(value: &impl Serialize) -> Self {
        Self::of("application/json", to_json(value))
    }

    pub(super) fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.headers.push((name, value.into()));
        self
    }
}

pub fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("every map that is served has text for keys")
}

#[derive(Serialize)]
pub struct Refusal {
    #[serde(skip)]
    status: StatusCode,
    code: &'static str,
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    parameter: Option<String>,
}

impl Refusal {
    pub fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), parameter: None }
    }

    pub fn parameter(name: &str, why: impl std::fmt::Display) -> Self {
        let message = format!("parameter {name:?}: {why}");
        Self::new(StatusCode::BAD_REQUEST, "bad_parameter", message).about(name)
    }

    pub fn about(self, parameter: &str) -> Self {
        Self { parameter: Some(parameter.into()), ..self }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let with = |status| Self::new(status, error.code(), error.to_string());
        match error {
            Error::UnknownRun { .. } | Error::NoRuns { .. } => {
                with(StatusCode::NOT_FOUND).about("id")
            }
            Error::AmbiguousRun { .. } => with(StatusCode::BAD_REQUEST).about("id"),
            Error::Usage(_) => with(StatusCode::BAD_REQUEST),
            Error::Busy { .. } => with(StatusCode::SERVICE_UNAVAILABLE),
            _ => with(StatusCode::INTERNAL_SERVER_ERROR),
        }
    }
}

impl From<Refusal> for Response {
    fn from(refusal: Refusal) -> Self {
        let response = Self { status: refusal.status, ..Self::json(&json!({ "error": refusal })) };
        match refusal.status {
            StatusCode::UNAUTHORIZED => response.with("www-authenticate", "Bearer"),
            StatusCode::METHOD_NOT_ALLOWED => response.with("allow", METHODS),
            _ => response,
        }
    }
}
