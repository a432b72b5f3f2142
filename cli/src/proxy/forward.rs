//! Passes one request on, and its response back as it arrives, and records both.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::Response;
use futures_util::stream;
use serde_json::json;
use wakeline_core::gate::Answer;
use wakeline_core::model::{ErrorInfo, Payload, Status};
use wakeline_core::record::{self, Begun, Ending, Group, Headers, Scope};

use super::{Proxy, Refusal};

const MAX_REQUEST_BYTES: usize = 128 << 20;
/// How long a run that a header names stays open to more calls.
const NAMED_IDLE: Duration = Duration::from_secs(24 * 3600);
/// Headers about one connection, and the proxy's own.
const NOT_PASSED: &[&str] = &[
    "connection",
    "expect",
    "host",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "x-wakeline-run",
    "x-wakeline-token",
];

pub async fn forward(
    State(proxy): State<Arc<Proxy>>,
    request: Request,
) -> Result<Response, Refusal> {
    let (mut head, body) = request.into_parts();
    let url = proxy
        .upstreams
        .url(proxy.access.admit(head.uri.path(), &head.headers)?, head.uri.query())?;
    let too_large = || {
        Refusal(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("a request must arrive whole, and be under {} MiB", MAX_REQUEST_BYTES >> 20),
        )
    };
    let announced = head
        .headers
        .get(header::CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse().ok());
    if announced > Some(MAX_REQUEST_BYTES) {
        return Err(too_large());
    }
    let body = to_bytes(body, MAX_REQUEST_BYTES).await.map_err(|_| too_large())?;
    let (group, run_notes) = group(&head.headers, proxy.idle);
    strip(&mut head.headers);

    let request = record::Request {
        method: head.method.as_str(),
        url: url.as_str(),
        body: Some(&body),
        is_asked_for: head.method == Method::POST,
        group: Some(group),
    };
    let begun = record::begin_exchange(None, request, lines(&head.headers), run_notes);
    let step = Step(begun.map(|Begun { scope, answer: Answer::Proceed }| scope));

    let sent = proxy.client.request(head.method, url).headers(head.headers).body(body).send().await;
    let mut upstream = match sent {
        Ok(upstream) => upstream,
        Err(error) => {
            return Err(Refusal(
                StatusCode::BAD_GATEWAY,
                format!("cannot reach the upstream: {}", step.fail(error)),
            ));
        }
    };
    let (status, mut headers) = (upstream.status(), std::mem::take(upstream.headers_mut()));
    step.0.iter().for_each(|scope| scope.respond(status.as_u16(), lines(&headers)));
    strip(&mut headers);

    let chunks = stream::try_unfold((upstream, step), |(mut upstream, mut step)| async move {
        match upstream.chunk().await {
            Ok(Some(chunk)) => {
                step.0.iter().for_each(|scope| scope.receive(chunk.to_vec()));
                Ok(Some((chunk, (upstream, step))))
            }
            Ok(None) => {
                step.end(Ending::new(Status::Ok));
                Ok(None)
            }
            Err(error) => Err(std::io::Error::other(step.fail(error))),
        }
    });
    let mut response = Response::new(Body::from_stream(chunks));
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    Ok(response)
}

/// Dropped unfinished, as when the client hangs up, it is cancelled.
struct Step(Option<Scope>);

impl Step {
    fn end(&mut self, ending: Ending) {
        if let Some(scope) = self.0.take() {
            scope.end(ending);
        }
    }

    /// Returns the error's causes, without the URL, which may hold a key.
    fn fail(mut self, error: reqwest::Error) -> String {
        let error = error.without_url();
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
        let message = causes.map(ToString::to_string).collect::<Vec<_>>().join(": ");
        let error =
            ErrorInfo { kind: "ConnectionError".into(), message: message.clone(), stack: None };
        self.end(Ending { error: Payload::of(&error), ..Ending::new(Status::Error) });
        message
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        self.end(Ending::new(Status::Cancelled));
    }
}

/// Which calls share a run, and what is noted on that run.
fn group(headers: &HeaderMap, idle: Duration) -> (Group, Option<Payload>) {
    let text = |name| {
        headers
            .get(name)
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .filter(|text| !text.is_empty())
    };
    let traceparent = text("traceparent");
    let is_trace_id =
        |id: &&str| id.len() == 32 && u128::from_str_radix(id, 16).is_ok_and(|id| id != 0);
    let (key, notes) = match (
        text("x-wakeline-run"),
        traceparent.as_deref().and_then(|parent| parent.split('-').nth(1)).filter(is_trace_id),
    ) {
        (Some(name), _) => (format!("run {name}"), json!({ "name": name })),
        (None, Some(trace)) => {
            (format!("trace {trace}"), json!({ "metadata": { "trace_id": trace } }))
        }
        (None, None) => return (Group { key: String::new(), idle }, None),
    };
    (Group { key, idle: NAMED_IDLE }, Some(Payload::of(&notes)))
}

fn strip(headers: &mut HeaderMap) {
    for name in NOT_PASSED {
        headers.remove(*name);
    }
}

fn lines(headers: &HeaderMap) -> Headers {
    let mut lines = Headers::default();
    headers.iter().for_each(|(name, value)| lines.push(name.as_ref(), value.as_bytes()));
    lines
}
