//! Lists the tools of an MCP server, over its standard streams or HTTP. It never calls one.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use wakeline_core::VERSION;

use super::process::{Deadline, Dialogue, Halt, Words};
use super::variables::expand;
use crate::mcp::{HANDSHAKE_VERSIONS, STATELESS_VERSION};

const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_PAGES: usize = 100;
const MAX_ANSWER_BYTES: u64 = 8 << 20;

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields, expecting = "`command` or `url`")]
pub struct Server {
    pub command: Option<Words>,
    pub url: Option<String>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    env: BTreeMap<String, String>,
}

enum Link {
    Streams(Dialogue, Deadline),
    Http { client: reqwest::blocking::Client, url: String, headers: BTreeMap<String, String> },
}

impl Server {
    /// Each tool as the server describes it.
    pub fn tools(&self, folder: &Path, halt: &Halt) -> Result<Vec<Value>, String> {
        let mut link = self.connect(folder, halt)?;
        let client = json!({ "name": "wakeline", "version": VERSION });
        let hello = json!({ "protocolVersion": HANDSHAKE_VERSIONS[0], "capabilities": {}, "clientInfo": client });
        let mut params = json!({});
        match link.send(Some(0), "initialize", hello)?["result"]["protocolVersion"].as_str() {
            Some(version) => {
                link.note("mcp-protocol-version", version);
                link.send(None, "notifications/initialized", json!({}))?;
            }
            None => {
                link.note("mcp-protocol-version", STATELESS_VERSION);
                link.note("mcp-method", "tools/list");
                params["_meta"] = json!({
                    "io.modelcontextprotocol/protocolVersion": STATELESS_VERSION,
                    "io.modelcontextprotocol/clientInfo": client,
                    "io.modelcontextprotocol/clientCapabilities": {},
                });
            }
        }
        let mut tools = Vec::new();
        for page in 1..=MAX_PAGES {
            let answer = link.send(Some(page), "tools/list", params.clone())?;
            let listed = answer["result"]["tools"].as_array();
            let refusal = || format!("listed no tools: {}", answer["error"]["message"]);
            tools.extend(listed.ok_or_else(refusal)?.iter().cloned());
            match answer["result"]["nextCursor"].as_str() {
                Some(cursor) => params["cursor"] = cursor.into(),
                None => return Ok(tools),
            }
        }
        Err(format!("has over {MAX_PAGES} pages of tools"))
    }

    fn connect(&self, folder: &Path, halt: &Halt) -> Result<Link, String> {
        let expanded = |given: &BTreeMap<String, String>| {
            let pairs = given.iter().map(|(name, value)| Ok((name.clone(), expand(value)?)));
            pairs.collect::<Result<BTreeMap<_, _>, String>>()
        };
        if let Some(words) = &self.command {
            let mut command = words.command(folder, "");
            command.envs(expanded(&self.env)?);
            return Ok(Link::Streams(Dialogue::start(command)?, Deadline::new(TIMEOUT, halt)));
        }
        wakeline_core::tls::install();
        let client =
            reqwest::blocking::Client::builder().redirect(reqwest::redirect::Policy::none());
        Ok(Link::Http {
            client: client.timeout(TIMEOUT).build().map_err(unreachable)?,
            url: expand(self.url.as_deref().unwrap_or_default())?,
            headers: expanded(&self.headers)?,
        })
    }
}

impl Link {
    fn note(&mut self, name: &str, value: &str) {
        if let Self::Http { headers, .. } = self {
            headers.insert(name.into(), value.into());
        }
    }

    /// Without an `id` it is a notification, and has no answer.
    fn send(&mut self, id: Option<usize>, method: &str, params: Value) -> Result<Value, String> {
        let mut message = json!({ "jsonrpc": "2.0", "method": method, "params": params });
        id.iter().for_each(|&id| message["id"] = id.into());
        let mut request = match self {
            Self::Streams(server, deadline) if id.is_some() => {
                return server.ask(&message, deadline);
            }
            Self::Streams(server, _) => {
                server.tell(&message);
                return Ok(Value::Null);
            }
            Self::Http { client, url, headers } => {
                headers.iter().fold(client.post(&*url), |it, (name, value)| it.header(name, value))
            }
        };
        request = request.header("content-type", "application/json");
        request = request.header("accept", "application/json, text/event-stream");
        let response = request.body(message.to_string()).send().map_err(unreachable)?;
        let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok());
        header("mcp-session-id").iter().for_each(|session| self.note("mcp-session-id", session));
        let is_stream = header("content-type").is_some_and(|it| it.contains("event-stream"));
        let (status, body) = (response.status(), BufReader::new(response.take(MAX_ANSWER_BYTES)));
        let answer = match id {
            None => Some(Value::Null),
            Some(id) if is_stream => (body.lines().map_while(Result::ok))
                .filter_map(|line| serde_json::from_str::<Value>(line.strip_prefix("data:")?).ok())
                .find(|event| event["id"] == id && event["method"].is_null()),
            Some(_) => serde_json::from_reader(body).ok(),
        };
        let is_fit = |answer: &Value| id.is_none() || answer["jsonrpc"] == "2.0";
        answer
            .filter(is_fit)
            .ok_or_else(|| format!("answered {method} with HTTP {status}, and not in MCP"))
    }
}

fn unreachable(error: reqwest::Error) -> String {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |it| it.source());
    format!("cannot be reached: {}", causes.last().map(ToString::to_string).unwrap_or_default())
}
