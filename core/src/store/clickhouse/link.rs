//! Carries requests to the server: as SQL to ClickHouse's HTTP interface, or as they are to
//! `wakeline serve`.

use std::io::Read;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use reqwest::StatusCode;
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE};

use super::binary::{Input, Output};
use super::request::{Request, Rows, Statement};
use super::schema::{self, FORMAT};
use crate::settings::{Route, Server};
use crate::{Error, Result};

pub const READ_TIMEOUT: Duration = Duration::from_secs(120);
pub const WRITE_TIMEOUT: Duration = Duration::from_secs(30);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Below the shortest time for which ClickHouse has kept idle connections by default.
const IDLE: Duration = Duration::from_secs(2);
const MAX_ANSWER_BYTES: u64 = 4 << 30;
const MAX_MESSAGE_CHARS: usize = 400;
/// `UNKNOWN_TABLE` and `UNKNOWN_DATABASE`.
const NOT_CREATED: [&str; 2] = ["60", "81"];

/// The server gathers many small inserts into one part, and answers once that is written, on a
/// cluster by the shard. It must not skip an insert that it has seen, whose indexes may be missing.
const INSERT_SETTINGS: [(&str, &str); 4] = [
    ("async_insert", "1"),
    ("wait_for_async_insert", "1"),
    ("distributed_foreground_insert", "1"),
    ("insert_deduplicate", "0"),
];

pub struct Link {
    server: Server,
    timeout: Duration,
    /// With the process that it works in: a forked child lacks its thread.
    client: Mutex<Option<(u32, Client)>>,
}

struct Answer {
    status: StatusCode,
    /// ClickHouse's number for an error.
    code: Option<String>,
    body: Vec<u8>,
}

impl Link {
    pub fn new(server: &Server, timeout: Duration) -> Self {
        Self { server: server.clone(), timeout, client: Mutex::default() }
    }

    pub fn place(&self) -> PathBuf {
        self.server.to_string().into()
    }

    pub fn failure(&self, why: impl Into<String>) -> Error {
        Error::Io { dir: self.place(), why: why.into() }
    }

    pub fn damaged(&self, why: &str) -> Error {
        Error::Damaged { dir: self.place(), why: why.into() }
    }

    pub fn ask(&self, request: &Request) -> Result<Vec<u8>> {
        let Route::Direct { database, cluster } = &self.server.route else {
            return self.relay(request);
        };
        let Some(statement) = request.statement() else {
            return self.create(database, cluster.as_deref()).map(|()| Vec::new());
        };
        let answer = self.post(statement, Some(database))?;
        let is_missing = answer.code.as_deref().is_some_and(|code| NOT_CREATED.contains(&code));
        match request {
            Request::Format if is_missing => Ok(Vec::new()),
            _ => self.accept(answer),
        }
    }

    pub fn rows<T>(
        &self,
        request: &Request,
        row: impl FnMut(&mut Input) -> Option<T>,
    ) -> Result<Vec<T>> {
        Input::rows(&self.ask(request)?, row).ok_or_else(|| self.garbled())
    }

    pub fn garbled(&self) -> Error {
        self.failure("its answer is cut short, or is not ClickHouse's")
    }

    /// For what `wakeline serve` does not pass on.
    pub fn execute(&self, statement: Statement) -> Result<Vec<u8>> {
        match &self.server.route {
            Route::Direct { database, .. } => self.accept(self.post(statement, Some(database))?),
            Route::Relayed => Err(self.failure("this needs the URL of ClickHouse itself")),
        }
    }

    /// `None` if the store is yet to be created; otherwise the cluster that it is on, if any.
    pub fn format(&self) -> Result<Option<Option<String>>> {
        let read =
            |row: &mut Input| Some((row.int()?, String::from_utf8(row.bytes()?.into()).ok()?));
        match self.rows(&Request::Format, read)?.pop() {
            Some((found, _)) if found > FORMAT => {
                Err(Error::NewerFormat { dir: self.place(), found, supported: FORMAT })
            }
            Some((_, cluster)) if cluster.contains(['\'', '\\']) => {
                Err(self.damaged("the name of its cluster is not one that wakeline writes"))
            }
            row => Ok(row.map(|(_, cluster)| Some(cluster).filter(|name| !name.is_empty()))),
        }
    }

    fn create(&self, database: &str, cluster: Option<&str>) -> Result<()> {
        if self.format()?.is_some() {
            return Ok(());
        }
        // A user who was given a database may not be allowed to ask for one.
        if self.execute(Statement::new("SELECT 1")).is_err() {
            self.accept(self.post(Statement::new(schema::database(database, cluster)), None)?)?;
        }
        for sql in schema::tables(database, cluster) {
            self.execute(Statement::new(sql))?;
        }
        let mut row = Output::default();
        row.int(FORMAT).bytes(cluster.unwrap_or_default().as_bytes());
        self.execute(Statement::insert("wakeline_format", Rows::Plain(row))).map(drop)
    }

    fn post(&self, statement: Statement, database: Option<&str>) -> Result<Answer> {
        let Statement { sql, parameters, rows } = statement;
        let mut url = self.server.base.clone();
        // Without the wait, an error can follow a status of 200 and half of the rows.
        (url.query_pairs_mut().extend_pairs(database.map(|name| ("database", name))))
            .extend_pairs([("default_format", "RowBinary"), ("wait_end_of_query", "1")])
            .extend_pairs(parameters);
        if rows.is_some() {
            url.query_pairs_mut().extend_pairs(INSERT_SETTINGS).append_pair("query", &sql);
        }
        let mut request = self.client()?.post(url).header(ACCEPT_ENCODING, "zstd");
        let Server { user, password, .. } = &self.server;
        if !(user.is_empty() && password.is_empty()) {
            request =
                request.basic_auth(if user.is_empty() { "default" } else { user }, Some(password));
        }
        self.send(match rows {
            None => request.body(sql),
            Some(Rows::Plain(rows)) => request.body(rows.0),
            Some(Rows::Compressed(rows)) => {
                request.header(CONTENT_ENCODING, "zstd").body(rows.to_vec())
            }
        })
    }

    fn accept(&self, Answer { status, code, body }: Answer) -> Result<Vec<u8>> {
        if status.is_success() && code.is_none() {
            return Ok(body);
        }
        Err(self.failure(match code {
            Some(_) => format!("ClickHouse says: {}", brief(&String::from_utf8_lossy(&body))),
            None if refusal(&body).is_some() => {
                "this is `wakeline serve`, so begin its URL with wakeline+, as in wakeline+http://"
                    .into()
            }
            None => format!("HTTP {status}. The URL must be that of ClickHouse's HTTP interface"),
        }))
    }

    fn relay(&self, request: &Request) -> Result<Vec<u8>> {
        let body = postcard::to_stdvec(&(FORMAT, request));
        let body = body.map_err(|error| Error::Internal(error.to_string()))?;
        let url = format!("{}/v1/store", self.server.base.as_str().trim_end_matches('/'));
        let mut post = self.client()?.post(url).header(CONTENT_TYPE, "application/octet-stream");
        let Server { user, password, .. } = &self.server;
        if let Some(key) = [password, user].into_iter().find(|key| !key.is_empty()) {
            post = post.bearer_auth(key);
        }
        let Answer { status, body, .. } = self.send(post.body(body))?;
        Err(self.failure(match refusal(&body) {
            _ if status.is_success() => return Ok(body),
            _ if status == StatusCode::UNAUTHORIZED => {
                "it needs its API key in the URL, as in wakeline+https://KEY@host".into()
            }
            Some(message) => format!("`wakeline serve` says: {}", brief(&message)),
            None => format!("HTTP {status}. The URL must be that of `wakeline serve`"),
        }))
    }

    fn send(&self, request: RequestBuilder) -> Result<Answer> {
        let response = request.send().map_err(|error| self.cause(&error.without_url()))?;
        let header = |name: &str| Some(response.headers().get(name)?.to_str().ok()?.to_owned());
        let (status, code) = (response.status(), header("x-clickhouse-exception-code"));
        let is_compressed = header("content-encoding").as_deref() == Some("zstd");
        let mut body = Vec::new();
        let mut read = |from: &mut dyn Read| from.take(MAX_ANSWER_BYTES).read_to_end(&mut body);
        let mut response = std::io::BufReader::new(response);
        let length = match std::io::BufRead::fill_buf(&mut response).map(<[u8]>::is_empty) {
            Ok(false) if is_compressed => {
                zstd::Decoder::with_buffer(response).and_then(|mut plain| read(&mut plain))
            }
            Ok(_) => read(&mut response),
            Err(error) => Err(error),
        };
        match length.map_err(|error| self.cause(&error))? as u64 {
            MAX_ANSWER_BYTES => Err(self.failure("its answer is larger than 4 GiB")),
            _ => Ok(Answer { status, code, body }),
        }
    }

    fn cause(&self, error: &dyn std::error::Error) -> Error {
        let causes = std::iter::successors(Some(error), |it| it.source());
        self.failure(causes.last().map(ToString::to_string).unwrap_or_default())
    }

    fn client(&self) -> Result<Client> {
        let mut kept = self.client.lock().unwrap_or_else(PoisonError::into_inner);
        let pid = std::process::id();
        std::mem::forget(kept.take_if(|(owner, _)| *owner != pid));
        if let Some((_, client)) = &*kept {
            return Ok(client.clone());
        }
        crate::tls::install();
        // A redirect would take the password to a host that nobody configured.
        let mut builder = Client::builder().redirect(reqwest::redirect::Policy::none());
        if self.server.base.scheme() == "http" {
            // Loading the system's roots takes time, and fails where there are none.
            builder = builder.tls_certs_only([]);
        }
        let builder = builder.timeout(self.timeout).connect_timeout(CONNECT_TIMEOUT);
        let client = builder.pool_idle_timeout(IDLE).build().map_err(|error| self.cause(&error))?;
        Ok(kept.insert((pid, client)).1.clone())
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        let kept = self.client.get_mut().unwrap_or_else(PoisonError::into_inner);
        std::mem::forget(kept.take_if(|(owner, _)| *owner != std::process::id()));
    }
}

/// The message of an error of `wakeline serve`.
fn refusal(body: &[u8]) -> Option<String> {
    let body: serde_json::Value = serde_json::from_slice(body).ok()?;
    Some(body["error"]["message"].as_str()?.into())
}

/// On one line, and with nothing that a terminal would act on.
fn brief(text: &str) -> String {
    let line = text.trim().lines().next().unwrap_or_default();
    line.chars().filter(|c| !c.is_control()).take(MAX_MESSAGE_CHARS).collect()
}
