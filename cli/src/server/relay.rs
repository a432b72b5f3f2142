//! `POST /v1/store`, by which agents reach a fleet's store without ClickHouse's password.

use std::sync::Arc;

use axum::body::{Body, to_bytes};
use axum::http::StatusCode;
use tokio::sync::{Semaphore, oneshot};
use wakeline_core::{Error, contain};

use super::{App, Refusal, Request, Response, below};

const PATH: &str = "/v1/store";
/// Above a batch that holds the largest input and the largest output, neither compressible.
const MAX_BYTES: usize = 160 << 20;

/// A request mostly waits for ClickHouse, so each has a thread of its own and none of the viewer's.
static TURNS: Semaphore = Semaphore::const_new(256);

pub fn is_wanted(app: &App, request: &Request) -> bool {
    request.method == "POST" && below(&request.path, &app.base_path) == Some(PATH)
}

pub async fn receive(app: Arc<App>, request: Request, body: Body) -> Response {
    pass(app, request, body).await.unwrap_or_else(Response::from)
}

async fn pass(app: Arc<App>, request: Request, body: Body) -> Result<Response, Refusal> {
    app.access.admit(&request, PATH)?;
    let relay = app.runs.relay.clone().ok_or_else(|| {
        let why = "it has no ClickHouse to pass this on to. Start it with WAKELINE_STORE set";
        Refusal::new(StatusCode::NOT_FOUND, "not_found", why)
    })?;
    let turn = TURNS.acquire().await;
    let body = to_bytes(body, MAX_BYTES).await.map_err(|_| {
        let why = format!("the body was cut short, or is larger than {} MiB", MAX_BYTES >> 20);
        Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", why)
    })?;
    let (reply, answer) = oneshot::channel();
    let work = move || {
        let _turn = turn;
        reply.send(contain(|| relay.pass(&body))).ok();
    };
    std::thread::Builder::new().name("wakeline-relay".into()).spawn(work).ok();
    match answer.await {
        Ok(Ok(rows)) => Ok(Response::of("application/octet-stream", rows)),
        Ok(Err(error @ Error::Io { .. })) => {
            Err(Refusal::new(StatusCode::BAD_GATEWAY, error.code(), error.to_string()))
        }
        Ok(Err(error)) => Err(error.into()),
        Err(_) => Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "busy", "no thread is free")),
    }
}
