//! The viewer and the REST API: on a port of their own, or a request at a time for ASGI.

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use wakeline_cli::server::{self, Address, Options, Request, Response};

use crate::error::raising;
use crate::value;

#[pyclass(frozen, module = "wakeline._native")]
pub struct Server(server::Server);

#[pymethods]
impl Server {
    #[new]
    fn new(options: &Bound<PyAny>, host: &str, port: i64, open_browser: bool) -> PyResult<Self> {
        let app = App::new(options)?.0;
        let start = || server::Server::start(app, &Address { host, port }, open_browser);
        raising(options.py(), start).map(Self)
    }

    #[getter]
    fn url(&self) -> &str {
        &self.0.url
    }

    fn close(&self, py: Python) {
        py.detach(|| self.0.close());
    }
}

#[pyclass(frozen, module = "wakeline._native")]
pub struct App(server::App);

type Answer = (u16, Vec<(&'static str, String)>, Vec<u8>, Option<Feed>);

#[pymethods]
impl App {
    #[new]
    fn new(options: &Bound<PyAny>) -> PyResult<Self> {
        let json = value::options(options);
        raising(options.py(), || server::App::new(Options::from_json(json.into())?)).map(Self)
    }

    #[expect(clippy::too_many_arguments, reason = "they are the parts of a request")]
    fn respond(
        &self,
        py: Python,
        method: String,
        mount: String,
        path: String,
        query: &[u8],
        headers: Vec<(Vec<u8>, Vec<u8>)>,
        peer: Option<String>,
    ) -> Answer {
        let (query, headers) = (String::from_utf8_lossy(query).into(), Request::headers(headers));
        let request = Request { method, path, query, mount, headers, peer, body: Vec::new() };
        let Response { status, headers, body, feed } = py.detach(|| self.0.respond(&request));
        (status.into(), headers, body, feed.map(|feed| Feed(feed.into())))
    }
}

#[pyclass(frozen, module = "wakeline._native")]
pub struct Feed(Mutex<server::Feed>);

#[pymethods]
impl Feed {
    #[classattr]
    const REST: f64 = server::POLL.as_secs_f64();

    fn poll(&self, py: Python) -> String {
        py.detach(|| self.0.lock().unwrap_or_else(PoisonError::into_inner).poll())
    }
}
