//! Sends spans to an OpenTelemetry collector, by the rules of OTLP over HTTP.

use std::io::{Read, Write};
use std::path::Path;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use reqwest::blocking::Client;
use reqwest::{Certificate, Identity};

use super::delivery::{builder, unsent};
use super::outbox::{Failure, Outbox};
use crate::interchange::otlp::messages::{PartialSuccess, Refusal, Response};
use crate::interchange::otlp::{self, Encoding};
use crate::settings::otel::Collector;

const MAX_ANSWER_BYTES: u64 = 64 << 10;
const MAX_WAIT: Duration = Duration::from_secs(300);

/// Sends a batch, whose lines are spans, and settles it.
pub fn deliver(client: &mut Option<Client>, collector: &Collector, batch: &str, outbox: &Outbox) {
    let answer = match send(client, collector, batch) {
        Ok(answer) => answer,
        Err(failure) => return outbox.settle(Err(failure)),
    };
    let header = |name| answer.headers().get(name).and_then(|value| value.to_str().ok());
    let encoding = header("content-type").and_then(Encoding::of);
    let (status, wait) = (answer.status().as_u16(), header("retry-after").and_then(wait));
    let mut body = Vec::new();
    answer.take(MAX_ANSWER_BYTES).read_to_end(&mut body).ok();

    if (200..300).contains(&status) {
        let partial = encoding.and_then(|it| it.decode::<Response>(&body)?.partial_success);
        let PartialSuccess { rejected_spans, error_message } = partial.unwrap_or_default();
        return outbox.settle_partly(rejected_spans.max(0) as usize, &shown(&error_message));
    }
    let told = encoding.and_then(|it| it.decode::<Refusal>(&body)).unwrap_or_default().message;
    let why = format!("HTTP {status} {}", shown(&told)).trim_end().into();
    let is_final = !matches!(status, 429 | 502 | 503 | 504);
    outbox.settle(Err(Failure { why, is_final }));
    wait.filter(|_| !is_final).into_iter().for_each(|wait| outbox.hold(wait));
}

fn send(
    client: &mut Option<Client>,
    collector: &Collector,
    batch: &str,
) -> Result<reqwest::blocking::Response, Failure> {
    let encoding = collector.encoding.clone().map_err(|protocol| {
        lasting(format!(
            "OTEL_EXPORTER_OTLP_PROTOCOL is {protocol:?}. Use http/protobuf or http/json"
        ))
    })?;
    let client = match client {
        Some(client) => client,
        None => client.insert(connect(collector)?),
    };
    let spans = batch.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    let mut body = encoding.encode(&otlp::request(&collector.resource, spans));
    let mut request = client.post(&collector.url).header("content-type", encoding.content_type());
    if collector.is_gzip {
        let mut gzip = GzEncoder::new(Vec::new(), Compression::fast());
        let packed = gzip.write_all(&body).and_then(|()| gzip.finish());
        body = packed.map_err(|error| lasting(error.to_string()))?;
        request = request.header("content-encoding", "gzip");
    }
    let headers = collector.headers.iter();
    headers
        .fold(request, |it, (name, value)| it.header(name, value))
        .body(body)
        .send()
        .map_err(unsent)
}

fn connect(collector: &Collector) -> Result<Client, Failure> {
    let read = |path: &Path| {
        std::fs::read(path)
            .map_err(|error| lasting(format!("cannot read {}: {error}", path.display())))
    };
    let agent = format!("wakeline/{}", crate::VERSION);
    let mut builder = builder().timeout(collector.timeout).user_agent(agent);
    if let Some(path) = &collector.certificate {
        builder =
            builder.tls_certs_only(Certificate::from_pem_bundle(&read(path)?).map_err(unsent)?);
    }
    if let Some([certificate, key]) = &collector.identity {
        let both = [read(certificate)?, read(key)?].join(&b'\n');
        builder = builder.identity(Identity::from_pem(&both).map_err(unsent)?);
    }
    builder.build().map_err(unsent)
}

/// Reads `Retry-After`, which is seconds or a date.
fn wait(text: &str) -> Option<Duration> {
    let until = || {
        let time = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok()?;
        Duration::try_from(time.duration_since(jiff::Timestamp::now())).ok()
    };
    Some(text.trim().parse().ok().map(Duration::from_secs).or_else(until)?.min(MAX_WAIT))
}

/// A collector's words, fit for one line of a terminal.
fn shown(text: &str) -> String {
    text.chars().take(300).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

fn lasting(why: String) -> Failure {
    Failure { why, is_final: true }
}
