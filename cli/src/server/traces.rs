//! `POST /v1/traces`, where OpenTelemetry's exporters send their spans.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::body::Body;
use axum::http::{StatusCode, header};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use wakeline_core::contain;
use wakeline_core::interchange::import::{Receiver, Rejection};
use wakeline_core::interchange::otlp::Encoding;
use wakeline_core::settings::Location;

use super::{App, Refusal, Request, Response, below};

const PATH: &str = "/v1/traces";
/// Bounds the memory for bodies, and leaves threads for readers.
const MAX_AT_ONCE: usize = 4;
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Traces {
    /// The error is why spans cannot be taken.
    receiver: Result<Mutex<Receiver>, String>,
    turns: Semaphore,
}

impl Traces {
    /// `location` is `None` for a folder of recordings.
    pub fn new(location: Option<Location>) -> Self {
        let mut resolved = wakeline_core::record::resolve_settings();
        let receiver = match (location, resolved.problems.first().filter(|_| resolved.is_unsafe)) {
            (None, _) => Err("this server shows a folder of recordings, and has no store".into()),
            (_, Some(problem)) => Err(format!("nothing is stored, because {problem}")),
            (Some(location), None) => {
                resolved.settings.location = location;
                Ok(Mutex::new(Receiver::new(resolved.settings)))
            }
        };
        Self { receiver, turns: Semaphore::new(MAX_AT_ONCE) }
    }
}

/// A request that is not let in is refused like any other, with its body unread.
pub fn is_wanted(app: &App, request: &Request) -> bool {
    request.method == "POST"
        && below(&request.path, &app.base_path) == Some(PATH)
        && app.access.admit(request, PATH).is_ok()
}

pub async fn receive(app: Arc<App>, request: Request, body: Body) -> Response {
    let header = |name| request.headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let unsupported =
        |why: &str| Refusal::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported", why).into();
    let Some(encoding) = header(header::CONTENT_TYPE).and_then(Encoding::of) else {
        return unsupported("send OTLP as application/x-protobuf or application/json");
    };
    let is_gzip = match header(header::CONTENT_ENCODING).map(str::to_ascii_lowercase).as_deref() {
        None | Some("" | "identity") => false,
        Some("gzip") => true,
        Some(_) => return unsupported("compress with gzip, or not at all"),
    };
    let length = header(header::CONTENT_LENGTH).and_then(|length| length.parse().ok());
    let answer = store(app.clone(), body, length, encoding, is_gzip).await;
    let (status, body) = answer.map_or_else(
        |(status, why)| (status, encoding.refusal(why)),
        |body| (StatusCode::OK, body),
    );
    let mut response = Response { status, ..Response::of(encoding.content_type(), body) };
    app.access.share(&request, &mut response);
    response
}

async fn store(
    app: Arc<App>,
    body: Body,
    length: Option<usize>,
    encoding: Encoding,
    is_gzip: bool,
) -> Result<Vec<u8>, (StatusCode, String)> {
    if length > Some(Receiver::MAX_BYTES) {
        return Err(refusal(Receiver::too_large()));
    }
    let _turn = app.traces.turns.acquire().await;
    let body =
        tokio::time::timeout(PATIENCE, axum::body::to_bytes(body, Receiver::MAX_BYTES)).await;
    let body =
        body.map_err(|_| (StatusCode::REQUEST_TIMEOUT, "the body came too slowly".into()))?;
    let body = body.map_err(|_| refusal(Receiver::too_large()))?;
    let app = app.clone();
    let work = move || {
        let receiver =
            app.traces.receiver.as_ref().map_err(|why| (StatusCode::CONFLICT, why.clone()))?;
        let mut receiver = receiver.lock().unwrap_or_else(PoisonError::into_inner);
        let outcome = contain(|| Ok(receiver.receive(body.into(), encoding, is_gzip)));
        outcome
            .map_err(|panic| (StatusCode::INTERNAL_SERVER_ERROR, panic.to_string()))?
            .map_err(refusal)
    };
    let stopping = |_| Err((StatusCode::SERVICE_UNAVAILABLE, "the server is stopping".into()));
    spawn_blocking(work).await.unwrap_or_else(stopping)
}

fn refusal(rejection: Rejection) -> (StatusCode, String) {
    match rejection {
        Rejection::TooLarge(why) => (StatusCode::PAYLOAD_TOO_LARGE, why),
        Rejection::Malformed(why) => (StatusCode::BAD_REQUEST, why),
        Rejection::Store(error) => (StatusCode::SERVICE_UNAVAILABLE, error.to_string()),
    }
}
