//! Reduces a step's input to what counts when it is matched with a recorded one.
//!
//! Key order, white space, `1.0` for `1`, null members, the same within JSON that is inside a
//! string, headers, ports and multipart boundaries do not. Secrets and masks are blanked alike.

use std::ops::Range;

use aho_corasick::{AhoCorasick, MatchKind};
use serde_json::{Map, Value, json};

use super::ignore::Ignore;
use super::question::{Asker, Question};
use crate::model::{Api, Kind, Payload, Step};
use crate::pipeline::redact;

/// Digits, so that it can stand for a number as well as for a part of a string.
pub const BLANK: &str = "7105031419262243";
/// Stands for one character of a mask, which is as long as the text that it hides.
pub const ANY_CHARACTER: char = '\u{1}';

pub struct Matcher {
    ignore: Ignore,
    /// The masks in a recording's outputs, which a replayed program may pass on anywhere.
    masks: Option<AhoCorasick>,
}

struct Input<'a> {
    bytes: &'a [u8],
    masked: Vec<Range<usize>>,
    names: &'a [String],
    api: Option<Api>,
    /// The method and the URL.
    head: Option<(&'a str, &'a str)>,
}

impl Matcher {
    pub fn new(ignore: Ignore, masks: &[Vec<u8>]) -> Self {
        let search = || AhoCorasick::builder().match_kind(MatchKind::LeftmostLongest).build(masks);
        Self { ignore, masks: (!masks.is_empty()).then(|| search().ok()).flatten() }
    }

    pub fn recorded(&self, step: &Step) -> Value {
        let head = step.request.as_ref().map(|head| (&head.method[..], &head.url[..]));
        let (bytes, masked) = (&step.input.bytes[..], step.input.masks().collect());
        self.reduce(Input { bytes, masked, names: &[], api: step.api, head }, false)
    }

    /// With `loose`, a mask that stands where no rule looks may be what was recorded unmasked.
    pub fn asked(&self, question: &Question, loose: bool) -> Value {
        let (names, head) = match &question.asker {
            Asker::Site { redact, .. } => (&redact[..], None),
            Asker::Exchange { method, url, .. } => (&[][..], Some((&method[..], &url[..]))),
        };
        let (bytes, api) = (&question.input.0[..], question.api());
        self.reduce(Input { bytes, masked: Vec::new(), names, api, head }, loose)
    }

    pub fn holds_mask(&self, question: &Question) -> bool {
        self.masks.as_ref().is_some_and(|masks| masks.is_match(&question.input.0))
    }

    fn reduce(&self, Input { bytes, masked, names, api, head }: Input, loose: bool) -> Value {
        let bytes = without_boundary(bytes);
        // Offsets hold only in the bytes as they were, and the rules find the same masks again.
        let masked = if matches!(bytes, std::borrow::Cow::Owned(_)) { Vec::new() } else { masked };
        let mut blanked = self.blanked(&bytes, masked, names, loose);
        crate::json::mend_surrogates(&mut blanked);
        let body = Payload::new(blanked).to_value();
        let mut value = match (api, head, body) {
            (Some(api), Some((_, url)), Value::Object(mut body)) => {
                let streams = api.streams(url, &json!({ "stream": body.get("stream") }));
                body.insert("stream".into(), streams.into());
                if !body.contains_key("model") {
                    body.insert("model".into(), api.requested_model(url, b"").into());
                }
                body.into()
            }
            (None, Some((method, url)), body) => {
                let url = self.blanked(url.as_bytes(), Vec::new(), &[], false);
                let (address, query) = address(&String::from_utf8_lossy(&url));
                json!({ "method": method, "url": address, "query": query, "body": body })
            }
            (.., body) => body,
        };
        self.normalise(&mut value);
        self.ignore.paths(&mut value);
        // Python records no arguments as an empty object, and a block records nothing.
        if value.as_object().is_some_and(Map::is_empty) { Value::Null } else { value }
    }

    fn blanked(
        &self,
        bytes: &[u8],
        mut spans: Vec<Range<usize>>,
        names: &[String],
        loose: bool,
    ) -> Vec<u8> {
        spans.extend(redact::secrets(bytes, names));
        let passed_on = self.masks.iter().flat_map(|masks| masks.find_iter(bytes));
        let mut spans: Vec<_> = (spans.into_iter().map(|span| (span, false)))
            .chain(passed_on.map(|found| (found.range(), loose)))
            .collect();
        spans.sort_by_key(|(span, is_loose)| (span.start, *is_loose));
        let (mut out, mut done) = (Vec::with_capacity(bytes.len()), 0);
        for (span, is_loose) in spans {
            if span.start >= done {
                out.extend_from_slice(&bytes[done..span.start]);
                match is_loose {
                    true => out.extend(br"\u0001".repeat(span.len())),
                    false => out.extend_from_slice(BLANK.as_bytes()),
                }
            }
            done = done.max(span.end);
        }
        out.extend_from_slice(&bytes[done..]);
        out
    }

    fn normalise(&self, value: &mut Value) {
        match value {
            Value::Object(members) => {
                members.retain(|_, member| !member.is_null());
                members.sort_keys();
                members.values_mut().for_each(|member| self.normalise(member));
            }
            Value::Array(items) => items.iter_mut().for_each(|item| self.normalise(item)),
            Value::Number(number) if number.is_f64() => {
                let whole = number.as_f64().filter(|n| n.fract() == 0.0 && n.abs() < 9e18);
                whole.into_iter().for_each(|whole| *value = (whole as i64).into());
            }
            Value::String(text) => {
                let is_json = text.trim_start().starts_with(['{', '[']);
                match is_json.then(|| serde_json::from_str(text)) {
                    Some(Ok(inside)) => {
                        *value = inside;
                        self.normalise(value);
                    }
                    _ => self.ignore.text(text),
                }
            }
            _ => {}
        }
    }
}

/// Only steps of one family can match. An exchange's name comes from its input.
pub fn family(kind: Kind, name: &str, api: Option<Api>, is_exchange: bool) -> String {
    match is_exchange {
        true => format!("{api:?}"),
        false => format!("{}:{name}", kind.word()),
    }
}

pub fn key(family: &str, reduced: &Value) -> blake3::Hash {
    blake3::hash(&serde_json::to_vec(&(family, reduced)).unwrap_or_default())
}

fn without_boundary(body: &[u8]) -> std::borrow::Cow<'_, [u8]> {
    let end = body.starts_with(b"--").then(|| memchr::memmem::find(body, b"\r\n")).flatten();
    let Some(boundary) = end.filter(|end| (3..=72).contains(end)).map(|end| &body[..end]) else {
        return body.into();
    };
    let (mut out, mut done) = (Vec::with_capacity(body.len()), 0);
    for at in memchr::memmem::find_iter(body, boundary) {
        out.extend([&body[done..at], b"--"].concat());
        done = at + boundary.len();
    }
    [&out, body[done..].trim_ascii_end()].concat().into()
}

/// A URL's host and path, and its query by name.
fn address(url: &str) -> (String, Map<String, Value>) {
    let url = url.split_once("://").map_or(url, |(_, rest)| rest);
    let (address, query) = url.split_once('?').unwrap_or((url, ""));
    let (authority, path) = address.split_once('/').unwrap_or((address, ""));
    let host = authority.rsplit('@').next().unwrap_or_default();
    let port = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
    let mut parameters = Map::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let value = Value::from(value.replace('+', "%20"));
        let slot = parameters.entry(name).or_insert(Value::Null);
        *slot = if slot.is_null() { value } else { json!([slot.take(), value]) };
    }
    (format!("{}/{path}", port.map_or(host, |(host, _)| host)), parameters)
}
