//! A draft with all settled that it left open, and the pieces that its texts are streamed in.

use serde_json::{Value, json};

use super::{Draft, Finish};
use crate::wire::{Api, Reply, fields};

/// The time of every response, 2025-01-01. A clock would make equal drafts differ.
pub(super) const CREATED: u64 = 1_735_689_600;
pub(super) const CREATED_AT: &str = "2025-01-01T00:00:00Z";

/// Stands where a provider signs its reasoning. SDKs expect base64.
pub(super) const SIGNATURE: &str = "d2FrZWxpbmUgbW9jaw==";

const BYTES_PER_TOKEN: usize = 4;
/// Longer texts get several words to a piece, since an event is far larger than a word.
const MAX_PIECES: usize = 256;

pub(super) struct Turn<'a> {
    pub api: Api,
    pub url: &'a str,
    pub request: &'a Value,
    pub draft: &'a Draft,
    pub streams: bool,
    pub model: String,
    pub text: &'a str,
    /// Empty if there is none.
    pub reasoning: &'a str,
    pub calls: Vec<Call<'a>>,
    pub input_tokens: u64,
    pub output_tokens: u64,
    id: Option<&'a str>,
}

pub(super) struct Call<'a> {
    pub id: String,
    pub name: &'a str,
    /// The arguments for an API that carries text.
    pub text: String,
    /// The arguments for an API that carries nothing but an object.
    pub object: Value,
}

impl<'a> Turn<'a> {
    pub fn new(
        api: Api,
        url: &'a str,
        request: &'a Value,
        draft: &'a Draft,
        real: &'a Reply,
    ) -> Self {
        let (body, usage) = (request.to_string(), draft.usage);
        let model = real.model.clone().or_else(|| api.requested_model(url, body.as_bytes()));
        let reasoning = draft.reasoning.as_deref().unwrap_or_default();
        let calls: Vec<_> = (0..draft.tool_calls.len()).map(|at| Call::new(draft, at)).collect();
        let called: usize = calls.iter().map(|call| call.name.len() + call.text.len()).sum();
        let tokens = |bytes: usize| bytes.div_ceil(BYTES_PER_TOKEN) as u64;
        let thought = usage.reasoning_tokens.unwrap_or(tokens(reasoning.len()));
        let written = tokens(draft.text.len() + called).saturating_add(thought);
        Turn {
            api,
            url,
            request,
            draft,
            streams: api.streams(url, request),
            model: model.unwrap_or_else(|| "mock".into()),
            text: &draft.text,
            reasoning,
            calls,
            input_tokens: usage.input_tokens.unwrap_or(tokens(body.len()).max(cached(draft))),
            output_tokens: usage.output_tokens.unwrap_or(written),
            id: real.id.as_deref(),
        }
    }

    /// The response's id.
    pub fn id(&self, prefix: &str) -> String {
        self.id.map_or_else(|| format!("{prefix}{:016x}", self.draft.serial), str::to_owned)
    }

    /// The provider's word for the way that the turn ends.
    pub fn finish(&self, [stop, calls, length, refusal]: [&'static str; 4]) -> &'static str {
        match self.draft.finish {
            Finish::Natural if self.calls.is_empty() => stop,
            Finish::Natural => calls,
            Finish::Length => length,
            Finish::Refusal => refusal,
        }
    }

    /// The text and the refusal, of which one is empty. OpenAI sets a refusal apart only where the
    /// text would be parsed as a structured output.
    pub fn text_and_refusal(&self) -> (&str, &str) {
        match self.draft.finish {
            Finish::Refusal if self.api.output_schema(self.request).is_some() => ("", self.text),
            _ => (self.text, ""),
        }
    }

    /// The text and a line of JSON for each call, for an API that has no tools.
    pub fn text_with_calls(&self) -> String {
        let line =
            |call: &Call| format!(r#"{{"name":{},"arguments":{}}}"#, json!(call.name), call.text);
        let text = present(self.text).map(str::to_owned);
        text.into_iter().chain(self.calls.iter().map(line)).collect::<Vec<_>>().join("\n")
    }

    pub fn total_tokens(&self) -> u64 {
        self.input_tokens.saturating_add(self.output_tokens)
    }

    pub fn uncached_tokens(&self) -> u64 {
        self.input_tokens.saturating_sub(cached(self.draft))
    }
}

fn cached(draft: &Draft) -> u64 {
    let usage = draft.usage;
    usage.cache_read_tokens.unwrap_or(0).saturating_add(usage.cache_write_tokens.unwrap_or(0))
}

impl<'a> Call<'a> {
    fn new(draft: &'a Draft, index: usize) -> Self {
        let call = &draft.tool_calls[index];
        let text = match &call.arguments {
            Value::String(text) => text.clone(),
            Value::Null => "{}".into(),
            arguments => arguments.to_string(),
        };
        let object = match fields::parse(text.as_bytes()) {
            Some(object @ Value::Object(_)) => object,
            _ if text.is_empty() || draft.finish == Finish::Length => json!({}),
            _ => json!({"raw_arguments": text}),
        };
        let id = call.id.clone().unwrap_or_else(|| format!("call_{:016x}{index:02}", draft.serial));
        Call { id, name: &call.name, text, object }
    }
}

/// JSON text, split after punctuation.
pub(super) fn json_pieces(text: &str) -> Vec<&str> {
    split(text, |c| matches!(c, '{' | ':' | ','))
}

/// A text, split after white space.
pub(super) fn words(text: &str) -> Vec<&str> {
    split(text, char::is_whitespace)
}

fn split(mut text: &str, is_boundary: fn(char) -> bool) -> Vec<&str> {
    let (least, mut pieces) = (text.len() / MAX_PIECES, Vec::new());
    while !text.is_empty() {
        let boundary = text.char_indices().find(|&(at, c)| at >= least && is_boundary(c));
        let (piece, rest) = text.split_at(boundary.map_or(text.len(), |(at, c)| at + c.len_utf8()));
        pieces.push(piece);
        text = rest;
    }
    pieces
}

pub(super) fn present(text: &str) -> Option<&str> {
    Some(text).filter(|text| !text.is_empty())
}

/// An object without the members that are null or an empty array or object.
pub(super) fn sparse(mut object: Value) -> Value {
    if let Some(members) = object.as_object_mut() {
        members
            .retain(|_, value| value.is_string() || value.is_boolean() || !fields::is_blank(value));
    }
    object
}

/// An object with the members of `more` added or replaced.
pub(super) fn with(mut object: Value, more: Value) -> Value {
    if let (Some(members), Value::Object(more)) = (object.as_object_mut(), more) {
        members.extend(more);
    }
    object
}
