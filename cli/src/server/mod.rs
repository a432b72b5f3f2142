//! The viewer and the REST API. [`App`] answers requests and knows no transport, so that the same
//! code serves on a port of its own and inside a user's ASGI or Node app.

mod access;
mod browser;
mod events;
pub(crate) mod examination;
mod listen;
mod message;
mod openapi;
pub(crate) mod outline;
mod page;
pub(crate) mod parameters;
mod relay;
mod report;
mod results;
pub(crate) mod routes;
pub(crate) mod runs;
mod traces;
mod workbench;

use std::path::PathBuf;
use std::sync::Arc;

use axum::http::StatusCode;
use serde::Deserialize;
use wakeline_core::store::Store;
use wakeline_core::{Error, Result, contain};

use access::Access;
pub(crate) use access::KEY_VARIABLE;
pub use events::{Feed, POLL};
pub use listen::{Address, Server};
use message::Refusal;
pub use message::{Request, Response};
pub(crate) use report::{report, save_report};
use runs::Runs;
pub(crate) use workbench::Workbench;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    /// A folder of recordings, or a store's; otherwise the store that this process records to.
    pub folder: Option<PathBuf>,
    /// The store's folder, which may be yet to come.
    pub dir: Option<PathBuf>,
    /// Opens a sealed store.
    pub key: Option<String>,
    pub api_key: Option<String>,
    pub cors: Vec<String>,
    pub base_path: String,
    /// The app that this is mounted in decides who may ask.
    pub unguarded: bool,
}

impl Options {
    pub fn from_json(options: serde_json::Value) -> Result<Self> {
        serde_json::from_value(options)
            .map_err(|error| Error::Usage(format!("wrong option: {error}")))
    }
}

pub struct App {
    runs: Arc<Runs>,
    traces: traces::Traces,
    access: Access,
    /// Empty, or with a slash at its start and none at its end.
    base_path: String,
    workbench: Option<Arc<Workbench>>,
}

impl App {
    pub fn new(options: Options) -> Result<Self> {
        let access = Access::new(&options)?;
        let segments = options.base_path.split('/').filter(|segment| !segment.is_empty());
        let base_path: String = segments.flat_map(|segment| ["/", segment]).collect();
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "/-_.~".contains(c);
        if !base_path.chars().all(is_plain) || base_path.split('/').any(|part| part.ends_with('.'))
        {
            return Err(Error::Usage(format!(
                "the base path {base_path:?} must be made of letters, digits and -_.~, as in /tools/wakeline"
            )));
        }
        let runs = Arc::new(Runs::open(options.folder, options.dir, options.key)?);
        let traces = traces::Traces::new(runs.location.clone());
        Ok(Self { runs, traces, access, base_path, workbench: None })
    }

    /// Whoever has the key can then run programs, so only this machine is answered even with it.
    pub(crate) fn allow_run(&mut self, workbench: Arc<Workbench>) {
        (self.workbench, self.access.is_local_only) = (Some(workbench), true);
    }

    pub(crate) fn store(&self) -> &dyn Store {
        self.runs.store()
    }

    /// Reads the store, so it belongs on a thread that may block.
    pub fn respond(&self, request: &Request) -> Response {
        let answer = contain(|| Ok(self.answer(request))).unwrap_or_else(|panic| Err(panic.into()));
        let mut response = answer.unwrap_or_else(Response::from);
        self.access.share(request, &mut response);
        if request.method == "HEAD" {
            response.feed = None;
        }
        // A proxy that compresses would hold live events back.
        response
            .with("cache-control", "no-store, no-transform")
            .with("x-content-type-options", "nosniff")
    }

    /// The most that is to be read of a request's body. One that will be refused has none read.
    fn body_limit(&self, request: &Request) -> Option<usize> {
        let path = below(&request.path, &self.base_path)?;
        let limit = self.workbench.as_ref().map(|_| workbench::MAX_FILE_BYTES);
        limit.filter(|_| access::is_guarded(path) && self.access.admit(request, path).is_ok())
    }

    fn answer(&self, request: &Request) -> std::result::Result<Response, Refusal> {
        // Some frameworks take their prefix off the path, and others leave it on.
        let mounted = below(&request.path, &request.mount).unwrap_or(&request.path);
        let path = below(mounted, &self.base_path);
        self.access.admit(request, path.unwrap_or_default())?;
        let Some(path) = path else {
            let why = format!("wakeline is served under {}/", self.base_path);
            return Err(Refusal::new(StatusCode::NOT_FOUND, "not_found", why));
        };
        let prefix = format!("{}{}", request.mount, self.base_path);
        match (request.method.as_str(), path) {
            ("OPTIONS", _) => Ok(Response::empty(StatusCode::NO_CONTENT).with("allow", METHODS)),
            ("GET" | "HEAD", "/") => Ok(page::viewer()),
            // The viewer's URLs are relative. So is this one, which holds behind any proxy.
            ("GET" | "HEAD", "") => {
                let last = prefix.rsplit('/').next().unwrap_or_default();
                let last: String = form_urlencoded::byte_serialize(last.as_bytes()).collect();
                let to = format!("./{}/", last.replace('+', "%20").replace("%25", "%"));
                Ok(Response::empty(StatusCode::TEMPORARY_REDIRECT).with("location", to))
            }
            ("GET" | "HEAD", _) => routes::answer(self, &prefix, path, request),
            _ if workbench::serves(request, path) => routes::answer(self, &prefix, path, request),
            (method, _) => {
                let why = format!("the API only reads: use GET, not {method}");
                Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", why))
            }
        }
    }
}

const METHODS: &str = "GET, HEAD, OPTIONS";

fn below<'a>(path: &'a str, prefix: &str) -> Option<&'a str> {
    path.strip_prefix(prefix).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}
