//! Passes one request on, and its response back as it arrives, and records both.

use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::Response;
use futures_util::stream;
use serde_json::{Value, json};
use wakeline_core::Error;
use wakeline_core::gate::{self, Action};
use wakeline_core::model::{Payload, Status};
use wakeline_core::record::{self, Begun, Ending, Group, Headers};

use super::step::Step;
use super::{Proxy, Refusal, answer};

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
    let mut url = proxy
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
    let mut body = to_bytes(body, MAX_REQUEST_BYTES).await.map_err(|_| too_large())?;
    let (group, mut run_notes) = group(&head.headers, proxy.idle);
    strip(&mut head.headers);

    let request = record::Request {
        method: head.method.as_str(),
        url: url.as_str(),
        body: Some(&body),
        // Under a replay, not even a request for a list of models goes out unseen.
        is_asked_for: head.method == Method::POST || proxy.parent.is_some(),
        group: Some(group),
    };
    run_notes["parent"] = json!(proxy.parent);
    let run_notes = Some(Payload::of(&run_notes));
    let begun = record::begin_exchange(proxy.scope, request, lines(&head.headers), run_notes);
    let (scope, answer) =
        begun.map_or((None, None), |Begun { scope, answer }| (Some(scope), answer));
    let step = Step(scope);

    if let Some(answer) = &answer {
        answer::pause(answer.wait).await;
        let Action::Proceed { body: edited, url: moved, .. } = &answer.action else {
            return answer::act(answer.action.clone(), step);
        };
        edited.iter().for_each(|edited| body = edited.0.clone().into());
        url = moved.as_deref().and_then(|moved| moved.parse().ok()).unwrap_or(url);
        // What is to be spoilt must come back readable.
        head.headers.remove(header::ACCEPT_ENCODING);
        head.headers.remove(header::CONTENT_LENGTH);
    }
    let unreachable = |step: Step, error| {
        Refusal(StatusCode::BAD_GATEWAY, format!("cannot reach the upstream: {}", step.fail(error)))
    };
    let sent = proxy.client.request(head.method, url).headers(head.headers).body(body).send().await;
    let mut upstream = match sent {
        Ok(upstream) => upstream,
        Err(error) => return Err(unreachable(step, error)),
    };
    let (status, mut headers) = (upstream.status(), std::mem::take(upstream.headers_mut()));
    if let Some(answer) = answer.filter(|answer| answer.then.is_some()) {
        let real = match upstream.bytes().await {
            Ok(body) => lines(&headers).with_body(status.as_u16(), body.into()),
            Err(error) => return Err(unreachable(step, error)),
        };
        let failed = |error: Error| Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string());
        return answer::act(gate::resume_exchange(&answer, real).map_err(failed)?.action, step);
    }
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

/// Which calls share a run, and what is noted on that run.
fn group(headers: &HeaderMap, idle: Duration) -> (Group, Value) {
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
        (None, None) => return (Group { key: String::new(), idle }, json!({})),
    };
    (Group { key, idle: NAMED_IDLE }, notes)
}

pub fn strip(headers: &mut HeaderMap) {
    for name in NOT_PASSED {
        headers.remove(*name);
    }
}

pub fn lines(headers: &HeaderMap) -> Headers {
    let mut lines = Headers::default();
    headers.iter().for_each(|(name, value)| lines.push(name.as_ref(), value.as_bytes()));
    lines
}
