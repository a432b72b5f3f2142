//! The viewer and the REST API: on a port of their own, or a request at a time for `node:http`.

use std::sync::{Arc, Mutex, PoisonError};

use napi::bindgen_prelude::*;
use napi_derive::napi;
use wakeline_cli::server::{self, Address, Options, Request, Response};

use crate::error::throw;
use crate::store::{Background, options};

fn app(json: &str) -> Result<server::App> {
    Options::from_json(options(json).into()).and_then(server::App::new).map_err(throw)
}

#[napi]
pub struct Server(server::Server);

#[napi]
impl Server {
    #[napi(constructor, catch_unwind)]
    pub fn new(options: String, host: String, port: i64, open_browser: bool) -> Result<Self> {
        let address = Address { host: &host, port };
        server::Server::start(app(&options)?, &address, open_browser).map(Self).map_err(throw)
    }

    #[napi(getter, catch_unwind)]
    pub fn url(&self) -> String {
        self.0.url.clone()
    }

    #[napi(catch_unwind)]
    pub fn close(&self) {
        self.0.close();
    }
}

#[napi]
pub struct App(Arc<server::App>);

#[napi(object, object_from_js = false)]
pub struct Answer {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: Buffer,
    pub feed: Option<Feed>,
}

#[napi]
impl App {
    #[napi(constructor, catch_unwind)]
    pub fn new(options: String) -> Result<Self> {
        Ok(Self(Arc::new(app(&options)?)))
    }

    /// `headers` has names and values in turn.
    #[napi(catch_unwind)]
    pub fn respond(
        &self,
        method: String,
        mount: String,
        target: String,
        headers: Vec<String>,
        peer: Option<String>,
    ) -> AsyncTask<Background<Answer>> {
        let (path, query) = target.split_once('?').unwrap_or((&target, ""));
        let headers = Request::headers(headers.chunks_exact(2).map(|pair| (&pair[0], &pair[1])));
        let request = Request {
            method,
            path: path.into(),
            query: query.into(),
            mount,
            headers,
            peer,
            body: Vec::new(),
        };
        let app = self.0.clone();
        Background::spawn(move || {
            let Response { status, headers, body, feed } = app.respond(&request);
            let feed = feed.map(|feed| Feed(Arc::new(feed.into())));
            Ok(Answer { status: status.into(), headers, body: body.into(), feed })
        })
    }
}

#[napi]
pub struct Feed(Arc<Mutex<server::Feed>>);

#[napi]
impl Feed {
    #[napi(getter, catch_unwind)]
    pub fn rest_ms(&self) -> u32 {
        server::POLL.as_millis() as u32
    }

    #[napi(catch_unwind)]
    pub fn poll(&self) -> AsyncTask<Background<String>> {
        let feed = self.0.clone();
        Background::spawn(move || Ok(feed.lock().unwrap_or_else(PoisonError::into_inner).poll()))
    }
}
