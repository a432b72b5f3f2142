//! One line of a recording. Values are written as the JSON that they were recorded as.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use serde_with::skip_serializing_none;

use super::history::Continuation;
use super::marks::{self, Written};
use crate::json;
use crate::model::{
    Api, Arrival, Call, Cost, ErrorInfo, Kind, Notes, Payload, Process, RequestHead, ResponseHead,
    Source, Status, Step, StepIds, Timestamp, Usage,
};

#[skip_serializing_none]
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Line {
    /// The format's version. This and the next four are in the run's line alone.
    pub wakeline: Option<u64>,
    pub id: Option<String>,
    pub steps: Option<usize>,
    pub complete: Option<bool>,
    pub stored: Option<Stored>,

    pub index: Option<usize>,
    pub parent: Option<usize>,
    pub kind: Kind,
    pub name: String,
    pub status: Status,
    pub source: Source,
    pub continues: Option<Continuation>,
    pub input: Option<Box<RawValue>>,
    pub input_bytes: Option<Bytes>,
    pub output: Option<Box<RawValue>>,
    pub output_bytes: Option<Bytes>,
    /// A stream, each event with the milliseconds since the one before.
    pub events: Option<Vec<(f64, Bytes)>>,
    pub error: Option<ErrorInfo>,
    pub marks: Option<Vec<Written>>,
    pub api: Option<Api>,
    pub llm: Option<Llm>,
    pub session: Option<String>,
    pub user: Option<String>,
    pub request_id: Option<String>,
    pub parent_run: Option<String>,
    pub tags: Option<Vec<String>>,
    pub metadata: Option<Map<String, Value>>,
    pub request: Option<RequestHead>,
    pub response: Option<ResponseHead>,
    pub started_at: String,
    pub duration_ms: Option<f64>,
}

/// What only a store knows of a run, which goes along when a whole store is moved.
#[skip_serializing_none]
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stored {
    pub process: Option<Process>,
    /// The run of the command or the test that it came after.
    pub follows: Option<String>,
    /// A hash of the lines without this member. It shows that they are as the store masked them.
    pub digest: String,
}

/// What is not JSON.
#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "text, or an object with base64")]
pub enum Bytes {
    Text(String),
    Binary { base64: String },
}

#[skip_serializing_none]
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Llm {
    provider: String,
    model: Option<String>,
    stream: bool,
    first_token_ms: Option<f64>,
    usage: Usage,
    cost_usd: Option<f64>,
    billed: bool,
}

impl Line {
    /// `input` is the step's, or as much of it as is new.
    pub fn of(step: &Step, input: &[u8]) -> Self {
        let (input, input_bytes) = written(input);
        let is_stream = !step.arrivals.is_empty();
        let (output, output_bytes) = written(if is_stream { &[] } else { &step.output.bytes });
        let event = |(micros, bytes)| (millis(micros), Bytes::of(bytes));
        let events = is_stream.then(|| step.events(&step.output.bytes).map(event).collect());
        let marks: Vec<_> = marks::write("/input", &step.input, input.is_some())
            .chain(marks::write("/output", &step.output, output.is_some()))
            .collect();
        let Notes { session, user, request_id, parent, tags, metadata, .. } = step.notes.clone();
        Self {
            wakeline: None,
            id: None,
            steps: None,
            complete: None,
            stored: None,
            index: None,
            parent: step.parent,
            kind: step.kind,
            name: step.name.clone(),
            status: step.status,
            source: step.source,
            continues: None,
            input,
            input_bytes,
            output,
            output_bytes,
            events,
            error: step.error.clone(),
            marks: (!marks.is_empty()).then_some(marks),
            api: step.api,
            llm: step.call.clone().map(|call| Llm {
                provider: call.provider,
                model: call.model,
                stream: call.stream,
                first_token_ms: call.first_token_micros.map(millis),
                usage: call.usage,
                cost_usd: call.cost.usd(),
                billed: call.cost != Cost::NotBilled,
            }),
            session,
            user,
            request_id,
            parent_run: parent,
            tags: (!tags.is_empty()).then_some(tags),
            metadata: (!metadata.is_empty()).then_some(metadata),
            request: step.request.clone(),
            response: step.response.clone(),
            started_at: step.started.to_rfc3339(),
            duration_ms: step.duration_ms(),
        }
    }

    pub fn into_step(self, earlier: &[Step]) -> Result<Step, String> {
        if self.parent.is_some_and(|parent| parent >= earlier.len()) {
            return Err("its parent is no earlier step".into());
        }
        if self.response.as_ref().is_some_and(|head| !(100..=999).contains(&head.status)) {
            return Err("its response has no valid status".into());
        }
        let started: jiff::Timestamp =
            self.started_at.parse().map_err(|_| "started_at is not a time")?;
        let (input_is_json, output_is_json) = (self.input.is_some(), self.output.is_some());
        let mut input = read(self.input, self.input_bytes)?;
        if let Some(continuation) = self.continues {
            input = continuation.expand(&input, earlier)?;
        }
        let (mut output, mut arrivals) = (read(self.output, self.output_bytes)?, Vec::new());
        for (after, event) in self.events.into_iter().flatten() {
            let event = event.into_vec()?;
            arrivals.push(Arrival { bytes: event.len(), micros: micros(after) });
            output.extend(event);
        }
        let marks = self.marks.unwrap_or_default();
        let payload = |slot, bytes: Vec<u8>, is_json| Payload {
            marks: marks::read(slot, &marks, &bytes, is_json),
            bytes,
        };
        Ok(Step {
            ids: StepIds::default(),
            parent: self.parent,
            kind: self.kind,
            name: self.name,
            source: self.source,
            status: self.status,
            started: Timestamp(started.as_microsecond()),
            micros: self.duration_ms.map(micros),
            input: payload("/input", input, input_is_json),
            output: payload("/output", output, output_is_json),
            error: self.error,
            notes: Notes {
                session: self.session,
                user: self.user,
                request_id: self.request_id,
                parent: self.parent_run,
                tags: self.tags.unwrap_or_default(),
                metadata: self.metadata.unwrap_or_default(),
                ..Notes::default()
            },
            api: self.api,
            call: self.llm.map(|llm| Call {
                provider: llm.provider,
                model: llm.model,
                stream: llm.stream,
                first_token_micros: llm.first_token_ms.map(micros),
                usage: llm.usage,
                cost: match llm.cost_usd {
                    usd if self.kind.is_aside() => Cost::Aside(usd),
                    Some(usd) => Cost::Usd(usd),
                    None if llm.billed => Cost::Unknown,
                    None => Cost::NotBilled,
                },
            }),
            request: self.request,
            response: self.response,
            arrivals,
        })
    }
}

impl Bytes {
    fn of(bytes: &[u8]) -> Self {
        let binary = |_| Self::Binary { base64: BASE64_STANDARD.encode(bytes) };
        std::str::from_utf8(bytes).map_or_else(binary, |text| Self::Text(text.into()))
    }

    fn into_vec(self) -> Result<Vec<u8>, String> {
        match self {
            Self::Text(text) => Ok(text.into_bytes()),
            Self::Binary { base64 } => {
                BASE64_STANDARD.decode(base64).map_err(|error| format!("bad base64: {error}"))
            }
        }
    }
}

fn written(bytes: &[u8]) -> (Option<Box<RawValue>>, Option<Bytes>) {
    // A member that is null reads as one that is missing.
    let is_json = serde_json::from_slice::<&RawValue>(bytes).is_ok_and(|raw| raw.get() != "null");
    let json = is_json.then(|| serde_json::from_slice(&json::compact(bytes)).ok()).flatten();
    let other = (json.is_none() && !bytes.is_empty()).then(|| Bytes::of(bytes));
    (json, other)
}

fn read(json: Option<Box<RawValue>>, other: Option<Bytes>) -> Result<Vec<u8>, String> {
    match json {
        Some(json) => Ok(json.get().into()),
        None => other.map_or(Ok(Vec::new()), Bytes::into_vec),
    }
}

fn millis(micros: u64) -> f64 {
    micros as f64 / 1000.0
}

fn micros(millis: f64) -> u64 {
    (millis * 1000.0).round() as u64
}
