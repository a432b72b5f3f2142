//! Files of HTTP exchanges. A file is one run, which replays byte for byte.

pub mod cassette;
pub mod har;

use serde_json::{Map, Value};

use super::values;
use super::whole::Whole;
use crate::model::{
    Api, ErrorInfo, Kind, Payload, RequestHead, ResponseHead, Source, Status, Step, Timestamp,
};
use crate::record::Form;

/// A longer file becomes several runs.
const MAX_RUN_BYTES: usize = 64 << 20;

pub struct Exchange {
    method: String,
    url: String,
    request: Body,
    /// The error is why there is no response.
    response: Result<(u16, Body), String>,
    started: Option<Timestamp>,
    micros: u64,
}

struct Body {
    headers: Map<String, Value>,
    bytes: Vec<u8>,
}

impl Body {
    fn new(headers: impl IntoIterator<Item = (String, String)>, bytes: Vec<u8>) -> Self {
        let mut joined = Map::new();
        // HTTP/2's own fields start with a colon.
        for (name, value) in headers.into_iter().filter(|(name, _)| !name.starts_with(':')) {
            match joined.entry(name.to_ascii_lowercase()).or_insert(Value::Null) {
                Value::String(earlier) => earlier.extend([", ", &value]),
                first => *first = value.into(),
            }
        }
        // Some recorders decode a body and keep the header, and some do the opposite.
        if bytes.starts_with(&[0x1f, 0x8b]) {
            joined.entry("content-encoding").or_insert("gzip".into());
        } else if std::str::from_utf8(&bytes).is_ok() {
            joined.shift_remove("content-encoding");
        }
        Self { headers: joined, bytes }
    }
}

#[derive(Default)]
pub struct Exchanges {
    steps: Vec<Step>,
    hash: Box<blake3::Hasher>,
    pub bytes: usize,
}

impl Exchanges {
    pub fn add(&mut self, exchange: Exchange) {
        let Exchange { method, url, request, response, started, micros } = exchange;
        let api = Api::recognise(&method, &url, Some(&request.bytes));
        let kind = if api.is_some() { Kind::Llm } else { Kind::Http };
        let before = self.steps.last().map(|step| step.started);
        let at = started.or(before).unwrap_or_else(Timestamp::now);
        let mut step = Step {
            api,
            status: Status::Ok,
            micros: Some(micros),
            input: Payload::new(request.bytes),
            ..Step::new(kind, String::new(), Source::Imported, at)
        };
        match response {
            Ok((status, Body { headers, bytes })) => {
                (step.response, step.output) =
                    (Some(ResponseHead { status, headers }), Payload::new(bytes))
            }
            Err(message) => {
                step.error =
                    Some(ErrorInfo { kind: "ConnectionError".into(), message, stack: None });
                step.status = Status::Error;
            }
        }
        let when = started.map_or(0, |at| at.0).to_le_bytes();
        for part in
            [method.as_bytes(), url.as_bytes(), &when, &step.input.bytes, &step.output.bytes]
        {
            self.hash.update(&(part.len() as u64).to_le_bytes()).update(part);
            self.bytes += part.len() + size_of::<Step>();
        }
        step.request =
            Some(RequestHead { method, url, headers: request.headers, url_masks: Vec::new() });
        self.steps.push(step);
    }

    pub fn is_full(&self) -> bool {
        self.bytes >= MAX_RUN_BYTES
    }

    /// The error is the number of exchanges, if none is a model call.
    pub fn into_run(self, name: String) -> Result<Whole, usize> {
        let Self { mut steps, hash, .. } = self;
        let last_call = steps.iter().rfind(|step| step.api.is_some()).ok_or(steps.len())?;
        let has_failed = last_call.response.as_ref().is_none_or(|head| head.status >= 400);
        steps.sort_by_key(|step| step.started);
        let start = steps[0].started;
        let ends = steps
            .iter()
            .map(|it| it.started.0.abs_diff(start.0).saturating_add(it.micros.unwrap_or(0)));
        let root = Step {
            status: if has_failed { Status::Error } else { Status::Ok },
            micros: ends.max(),
            ..Step::new(Kind::Agent, name, Source::Imported, start)
        };
        Ok(Whole::new(values::hashed(hash.finalize()), root, steps.into_iter(), Form::Exchange))
    }

    /// The start of the last exchange.
    fn clock(&self) -> Option<Timestamp> {
        self.steps.last().map(|step| step.started)
    }
}

fn status(value: &Value) -> Option<u16> {
    values::count(value)
        .and_then(|code| u16::try_from(code).ok())
        .filter(|code| (100..1000).contains(code))
}

/// YAML breaks its lines.
fn base64(text: &str) -> Option<Vec<u8>> {
    let text: Vec<u8> = text.bytes().filter(|byte| !byte.is_ascii_whitespace()).collect();
    base64::Engine::decode(&base64::prelude::BASE64_STANDARD, text).ok()
}
