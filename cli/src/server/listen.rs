//! Serves an [`App`] on a port, from threads that neither hold the process nor touch its signals.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{ConnectInfo, State};
use axum::http::request::Parts;
use axum::response::IntoResponse;
use axum::serve::ListenerExt;
use futures_util::{StreamExt, stream};
use tokio::runtime::Runtime;
use tokio::task::spawn_blocking;
use wakeline_core::{Error, Result};

use super::{App, Feed, POLL, Request, Response, browser, relay, traces};

const MAX_READERS: usize = 8;

pub struct Address<'a> {
    /// An IP address, or `localhost`.
    pub host: &'a str,
    /// 0 picks a free one.
    pub port: i64,
}

/// It serves until it is closed, even if it is dropped.
pub struct Server {
    pub url: String,
    runtime: Mutex<Option<Runtime>>,
    pid: u32,
}

impl Server {
    pub fn start(app: App, address: &Address, open_browser: bool) -> Result<Self> {
        let address = address.parse()?;
        if !address.ip().is_loopback() && !app.access.has_key() {
            return Err(Error::Usage(format!(
                "listening on {} opens the runs to other machines, so it needs an API key: set WAKELINE_API_KEY",
                address.ip()
            )));
        }
        let base_path = app.base_path.clone();
        let (runtime, mut bound) = listen(app, address)
            .map_err(|error| Error::Usage(format!("cannot listen on {address}: {error}")))?;
        if bound.ip().is_unspecified() {
            let own = if bound.is_ipv4() { LOOPBACK } else { std::net::Ipv6Addr::LOCALHOST.into() };
            bound.set_ip(own);
        }
        // The key stays out of it: others on the machine can read a browser's command line.
        let url = format!("http://{bound}{base_path}/");
        if open_browser {
            browser::open(&url);
        }
        Ok(Self { url, runtime: Mutex::new(Some(runtime)), pid: std::process::id() })
    }

    pub fn close(&self) {
        // A forked child has none of the threads to wait for.
        if self.pid == std::process::id() {
            let runtime = self.runtime.lock().unwrap_or_else(PoisonError::into_inner).take();
            runtime
                .into_iter()
                .for_each(|runtime| runtime.shutdown_timeout(Duration::from_secs(1)));
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        std::mem::forget(std::mem::take(&mut self.runtime));
    }
}

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

impl Address<'_> {
    fn parse(&self) -> Result<SocketAddr> {
        let Self { host, port } = *self;
        let ip = if host == "localhost" { Ok(LOOPBACK) } else { host.parse() };
        let ip = ip.map_err(|_| {
            Error::Usage(format!("the host must be an IP address or localhost, not {host:?}"))
        })?;
        let wrong = |_| Error::Usage(format!("the port must be from 0 to 65535, not {port}"));
        Ok(SocketAddr::new(ip, port.try_into().map_err(wrong)?))
    }
}

fn listen(app: App, address: SocketAddr) -> io::Result<(Runtime, SocketAddr)> {
    let listener = TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    let bound = listener.local_addr()?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .max_blocking_threads(MAX_READERS)
        .thread_name("wakeline-serve")
        .enable_all()
        .build()?;
    let _inside = runtime.enter();
    let listener = tokio::net::TcpListener::from_std(listener)?.tap_io(|socket| {
        socket.set_nodelay(true).ok();
    });
    let router = Router::new().fallback(carry).with_state(Arc::new(app));
    let service = router.into_make_service_with_connect_info::<SocketAddr>();
    runtime.spawn(axum::serve(listener, service).into_future());
    Ok((runtime, bound))
}

async fn carry(
    State(app): State<Arc<App>>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    Parts { method, uri, headers, .. }: Parts,
    body: Body,
) -> axum::response::Response {
    let mut request = Request {
        method: method.to_string(),
        path: uri.path().into(),
        query: uri.query().unwrap_or_default().into(),
        mount: String::new(),
        headers,
        peer: Some(peer.ip().to_string()),
        body: Vec::new(),
    };
    let response = if relay::is_wanted(&app, &request) {
        Ok(relay::receive(app, request, body).await)
    } else if traces::is_wanted(&app, &request) {
        Ok(traces::receive(app, request, body).await)
    } else {
        if let Some(limit) = app.body_limit(&request) {
            match axum::body::to_bytes(body, limit).await {
                Ok(body) => request.body = body.into(),
                Err(_) => return axum::http::StatusCode::PAYLOAD_TOO_LARGE.into_response(),
            }
        }
        spawn_blocking(move || app.respond(&request)).await
    };
    let Ok(Response { status, headers, body, feed }) = response else {
        return axum::http::StatusCode::SERVICE_UNAVAILABLE.into_response();
    };
    let body = match feed {
        None => Body::from(body),
        Some(feed) => {
            let parts = stream::iter([body]).chain(stream::unfold(feed, next));
            Body::from_stream(parts.map(io::Result::Ok))
        }
    };
    (status, axum::response::AppendHeaders(headers), body).into_response()
}

async fn next(mut feed: Feed) -> Option<(Vec<u8>, Feed)> {
    loop {
        tokio::time::sleep(POLL).await;
        let text;
        (text, feed) = spawn_blocking(move || (feed.poll(), feed)).await.ok()?;
        if !text.is_empty() {
            return Some((text.into(), feed));
        }
    }
}
