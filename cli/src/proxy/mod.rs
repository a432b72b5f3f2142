//! Records the model calls of a program in any language, by standing between it and its provider.

mod access;
mod answer;
mod forward;
mod step;
mod upstreams;

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::serve::ListenerExt;
use tokio::runtime::Runtime;
use wakeline_core::model::RunId;
use wakeline_core::record::{Scope, Trial};

pub use access::Access;
pub use upstreams::Upstreams;

struct Proxy {
    access: Access,
    upstreams: Upstreams,
    idle: Duration,
    client: reqwest::Client,
    /// Carries the rules, if there are any.
    scope: Option<Scope>,
    /// The run that is replayed.
    parent: Option<RunId>,
}

/// Serves until the runtime is shut down.
pub fn start(
    listener: TcpListener,
    access: Access,
    upstreams: Upstreams,
    idle: Duration,
    trial: Option<&Trial>,
) -> io::Result<Runtime> {
    // One thread carries far more than a provider answers, and hands nothing between threads.
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let _inside = runtime.enter();
    wakeline_core::tls::install();
    // Following a redirect would take the caller's key to a host that nobody configured.
    let client = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .build()
        .map_err(io::Error::other)?;
    let app = Router::new().fallback(forward::forward).with_state(Arc::new(Proxy {
        access,
        upstreams,
        idle,
        client,
        scope: trial.map(Trial::scope),
        parent: trial.and_then(|trial| trial.parent),
    }));
    listener.set_nonblocking(true)?;
    let listener = tokio::net::TcpListener::from_std(listener)?.tap_io(|socket| {
        socket.set_nodelay(true).ok();
    });
    runtime.spawn(axum::serve(listener, app).into_future());
    Ok(runtime)
}

/// The proxy's own answer, in the shape that the providers' SDKs show.
struct Refusal(StatusCode, String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let error = serde_json::json!({ "type": "wakeline_proxy", "message": format!("wakeline proxy: {}", self.1) });
        let body = serde_json::json!({ "type": "error", "error": error }).to_string();
        (self.0, [(header::CONTENT_TYPE, "application/json")], body).into_response()
    }
}
