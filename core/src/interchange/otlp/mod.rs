//! Runs as OpenTelemetry traces, in OTLP.

mod attributes;
pub(crate) mod messages;
mod span;

use std::io::{self, Write};

use prost::Message;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::each_run;
use crate::model::{Run, Step, StepId, StepIds};
use crate::settings::otel;
use crate::store::{Progress, Store};
use attributes::Attributes;
use messages::{Request, Resource, ResourceSpans, Scope, ScopeSpans, Span};
pub(crate) use span::{Trace, root_span};

/// The key of a run's metadata that holds the span which was active as it began, as W3C writes it.
pub const TRACE_PARENT: &str = "traceparent";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Protobuf,
    Json,
}

impl Encoding {
    pub fn of(content_type: &str) -> Option<Self> {
        let essence = content_type.split(';').next()?.trim();
        [Self::Protobuf, Self::Json]
            .into_iter()
            .find(|it| it.content_type().eq_ignore_ascii_case(essence))
    }

    pub fn content_type(self) -> &'static str {
        match self {
            Self::Protobuf => "application/x-protobuf",
            Self::Json => "application/json",
        }
    }

    /// The body of an answer that refuses a request.
    pub fn refusal(self, message: String) -> Vec<u8> {
        self.encode(&messages::Refusal { message })
    }

    pub(crate) fn encode(self, message: &(impl Message + Serialize)) -> Vec<u8> {
        match self {
            Self::Protobuf => message.encode_to_vec(),
            Self::Json => serde_json::to_vec(message).unwrap_or_default(),
        }
    }

    pub(crate) fn decode<T: Message + Default + DeserializeOwned>(self, bytes: &[u8]) -> Option<T> {
        match self {
            Self::Protobuf => T::decode(bytes).ok(),
            Self::Json => serde_json::from_slice(bytes).ok(),
        }
    }
}

/// Writes a run as one line of OTLP's JSON. Without `content` it has no inputs, outputs or metadata.
pub fn write(run: &Run, content: bool, out: &mut impl Write) -> io::Result<()> {
    let trace = Trace::of(run.summary.id, &run.summary.root);
    // A recording holds no ids.
    let id = |index: usize| match run.steps[index].ids.own {
        StepId::ROOT => StepId::of_index(run.summary.id, index),
        own => own,
    };
    let span = |(index, step): (usize, &Step)| {
        let ids = StepIds { own: id(index), parent: step.parent.map_or(StepId::ROOT, id) };
        trace.span(ids, step, content)
    };
    let root = trace.span(StepIds::default(), &run.summary.root, content);
    let spans = std::iter::once(root).chain(run.steps.iter().enumerate().map(span)).collect();
    serde_json::to_writer(&mut *out, &request(&otel::resource(), spans))?;
    out.write_all(b"\n")
}

/// Writes a line for every run, oldest first. The inner error is the output's.
pub fn write_all(
    store: &dyn Store,
    content: bool,
    out: &mut impl Write,
    progress: Progress,
) -> crate::Result<io::Result<()>> {
    each_run(store, progress, |run| Ok(write(&run, content, out)))
}

pub(crate) fn request(resource: &[(String, String)], spans: Vec<Span>) -> Request {
    let mut attributes = Attributes::default();
    resource.iter().for_each(|(key, value)| attributes.add(key, value));
    let scope = Scope { name: "wakeline".into(), version: crate::VERSION.into() };
    let resource = Resource { attributes: attributes.0 };
    let scope_spans = vec![ScopeSpans { scope, spans }];
    Request { resource_spans: vec![ResourceSpans { resource, scope_spans }] }
}

pub(crate) fn unhex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
    let (pairs, []) = text.as_bytes().as_chunks() else { return None };
    pairs.iter().map(|&[high, low]| Some(digit(high)? << 4 | digit(low)?)).collect()
}
