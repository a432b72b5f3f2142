//! The standard variables of OpenTelemetry's exporters. They say how to send, and never whether.

use std::path::PathBuf;
use std::time::Duration;

use crate::interchange::otlp::{Encoding, unhex};

const PREFIX: &str = "OTEL_EXPORTER_OTLP_";

#[derive(Clone, PartialEq, Eq)]
pub struct Collector {
    pub url: String,
    pub headers: Vec<(String, String)>,
    /// The error is a protocol that wakeline does not speak.
    pub encoding: Result<Encoding, String>,
    pub is_gzip: bool,
    pub timeout: Option<Duration>,
    /// PEM files: whom to trust, and the client's own certificate and key.
    pub certificate: Option<PathBuf>,
    pub identity: Option<[PathBuf; 2]>,
    pub resource: Vec<(String, String)>,
}

impl Collector {
    pub fn from_variables() -> Self {
        let own = |name| variable(&format!("{PREFIX}TRACES_{name}"));
        let any = |name| own(name).or_else(|| variable(&format!("{PREFIX}{name}")));
        let url = own("ENDPOINT").unwrap_or_else(|| {
            let base = any("ENDPOINT").unwrap_or_else(|| "http://localhost:4318".into());
            format!("{}/v1/traces", base.trim_end_matches('/'))
        });
        let millis = any("TIMEOUT").and_then(|text| text.parse().ok()).unwrap_or(10_000);
        Self {
            url,
            headers: pairs(any("HEADERS")),
            encoding: match any("PROTOCOL").map(|word| word.to_ascii_lowercase()).as_deref() {
                None | Some("http/protobuf") => Ok(Encoding::Protobuf),
                Some("http/json") => Ok(Encoding::Json),
                Some(other) => Err(other.into()),
            },
            is_gzip: any("COMPRESSION").is_some_and(|word| word.eq_ignore_ascii_case("gzip")),
            timeout: (millis > 0).then(|| Duration::from_millis(millis)),
            certificate: any("CERTIFICATE").map(Into::into),
            identity: (any("CLIENT_CERTIFICATE").zip(any("CLIENT_KEY")))
                .map(|(certificate, key)| [certificate.into(), key.into()]),
            resource: resource(),
        }
    }
}

/// What describes this service.
pub fn resource() -> Vec<(String, String)> {
    const NAME: &str = "service.name";
    let mut resource = pairs(variable("OTEL_RESOURCE_ATTRIBUTES"));
    let listed = resource.extract_if(.., |(key, _)| key == NAME).last().map(|(_, name)| name);
    let name = variable("OTEL_SERVICE_NAME").or(listed).unwrap_or_else(|| "unknown_service".into());
    resource.insert(0, (NAME.into(), name));
    resource
}

/// One that is empty counts as not set.
fn variable(name: &str) -> Option<String> {
    Some(std::env::var(name).ok()?.trim().to_owned()).filter(|value| !value.is_empty())
}

/// Reads `a=1,b=two%20words`.
fn pairs(list: Option<String>) -> Vec<(String, String)> {
    let decoded = |text: &str| {
        let mut parts = text.trim().split('%');
        let mut bytes = Vec::from(parts.next().unwrap_or_default());
        for part in parts {
            match part.split_at_checked(2).and_then(|(code, rest)| Some((unhex(code)?, rest))) {
                Some((byte, rest)) => bytes.extend([&byte, rest.as_bytes()].concat()),
                None => bytes.extend([b"%", part.as_bytes()].concat()),
            }
        }
        String::from_utf8_lossy(&bytes).into_owned()
    };
    let pairs = list.iter().flat_map(|list| list.split(',')).filter_map(|it| it.split_once('='));
    pairs.map(|(key, value)| (decoded(key), decoded(value))).collect()
}
