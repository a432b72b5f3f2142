//! Acts out the gate's answer in the upstream's place.

use std::time::Duration;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::Response;
use futures_util::stream;
use wakeline_core::gate::{Action, Cause};
use wakeline_core::model::Status;
use wakeline_core::record::Ending;

use super::Refusal;
use super::forward::{lines, strip};
use super::step::Step;

pub fn act(action: Action, step: Step) -> Result<Response, Refusal> {
    let (status, pairs, chunks, cut) = match action {
        Action::Respond { status, headers, chunks, cut } => (status, headers, chunks, cut),
        // A proxy cannot know how long its client would wait.
        Action::Raise { cause: Cause::Timeout, message, .. } => {
            return Err(Refusal(StatusCode::GATEWAY_TIMEOUT, step.break_off("Timeout", message)));
        }
        Action::Raise { message, .. } => {
            return Err(Refusal(
                StatusCode::BAD_GATEWAY,
                step.break_off("ConnectionError", message),
            ));
        }
        _ => {
            return Err(Refusal(
                StatusCode::BAD_REQUEST,
                "a mock in a file cannot be a function".into(),
            ));
        }
    };
    let parsed = |(name, value): (String, String)| {
        HeaderName::try_from(name).ok().zip(HeaderValue::try_from(value).ok())
    };
    let mut headers: HeaderMap = pairs.into_iter().filter_map(parsed).collect();
    step.0.iter().for_each(|scope| scope.respond(status, lines(&headers)));
    strip(&mut headers);

    let body =
        stream::try_unfold((chunks.into_iter(), step), move |(mut chunks, mut step)| async move {
            match chunks.next() {
                Some((wait, chunk)) => {
                    pause(Some(wait)).await;
                    step.0.iter().for_each(|scope| scope.receive(chunk.0.clone()));
                    Ok(Some((chunk.0, (chunks, step))))
                }
                None if cut => {
                    // The server sends what it holds only when the body has nothing more for it.
                    tokio::task::yield_now().await;
                    let message =
                        step.break_off("ConnectionError", "the connection was lost".into());
                    Err(std::io::Error::other(message))
                }
                None => {
                    step.end(Ending::new(Status::Ok));
                    Ok(None)
                }
            }
        });
    let mut response = Response::new(Body::from_stream(body));
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or(StatusCode::BAD_GATEWAY);
    *response.headers_mut() = headers;
    Ok(response)
}

pub async fn pause(seconds: Option<f64>) {
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    if let Some(duration) = duration.filter(|duration| !duration.is_zero()) {
        tokio::time::sleep(duration).await;
    }
}
