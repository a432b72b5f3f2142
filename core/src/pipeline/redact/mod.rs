//! Masks secrets before anything leaves the writer.
//!
//! The rules read raw bytes, so they reach JSON inside strings, URLs, stacks and bodies of any
//! format alike. A mask is as long as what it replaces and leaves quotes and escapes alone, so JSON
//! stays valid and a stream keeps its framing.

mod assignments;
mod mask;
mod names;
mod streams;
mod tokens;

use std::ops::Range;

use crate::model::{Mark, MarkKind, Payload};

pub use names::is_credential_header;

const MAX_KNOWN: usize = 64;

/// What to mask in one step, beyond the default rules.
#[derive(Clone, Copy, Default)]
pub struct Extra<'a> {
    /// Names whose values are masked, whatever they hold.
    pub names: &'a [String],
    /// Secrets met earlier in the step, which a reply or an error may repeat in any context.
    pub known: &'a [Vec<u8>],
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Span {
    range: Range<usize>,
    rule: &'static str,
}

pub struct Redactor {
    key: [u8; 32],
}

impl Redactor {
    pub fn new(key: [u8; 32]) -> Self {
        Self { key }
    }

    pub fn payload(&self, payload: &mut Payload, extra: Extra) {
        let spans = find(&payload.bytes, extra);
        self.apply(payload, spans);
    }

    /// Masks like [`Redactor::payload`], and adds what it masked to `known`.
    pub fn learn(&self, payload: &mut Payload, names: &[String], known: &mut Vec<Vec<u8>>) {
        let spans = find(&payload.bytes, Extra { names, known });
        for span in &spans {
            let secret = tokens::without_scheme(&payload.bytes[span.range.clone()]);
            // A plain word that served as a password is a secret only where it is named as one.
            let distinctive =
                secret.len() >= if secret.iter().any(u8::is_ascii_digit) { 6 } else { 16 };
            if distinctive && known.len() < MAX_KNOWN && !known.iter().any(|k| k == secret) {
                known.push(secret.to_vec());
            }
        }
        self.apply(payload, spans);
    }

    /// Masks a stream, also where a secret is spread over the deltas of several `events`, each of
    /// which is the range of one JSON document.
    pub fn stream(
        &self,
        payload: &mut Payload,
        events: impl Iterator<Item = Range<usize>>,
        extra: Extra,
    ) {
        let mut spans = find(&payload.bytes, extra);
        for channel in streams::channels(&payload.bytes, events) {
            let mut text = channel.text(&payload.bytes);
            for Span { range, rule } in find(&text, extra) {
                mask::mask(&self.key, &mut text[range.clone()]);
                for (from, to) in channel.locate(range) {
                    payload.bytes[to.clone()].copy_from_slice(&text[from]);
                    spans.retain(|span| span.range.start < to.start || span.range.end > to.end);
                    payload.marks.push(mark(to, rule));
                }
            }
        }
        self.apply(payload, spans);
    }

    pub fn text(&self, text: &str) -> String {
        let mut payload = Payload::new(text);
        self.payload(&mut payload, Extra::default());
        String::from_utf8(payload.bytes)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned())
    }

    fn apply(&self, payload: &mut Payload, spans: Vec<Span>) {
        for Span { range, rule } in spans {
            mask::mask(&self.key, &mut payload.bytes[range.clone()]);
            payload.marks.push(mark(range, rule));
        }
    }
}

/// Where the rules would mask `text`, with `names` as a step's own.
pub fn secrets(text: &[u8], names: &[String]) -> impl Iterator<Item = Range<usize>> + use<> {
    find(text, Extra { names, known: &[] }).into_iter().map(|span| span.range)
}

/// Masks text that is shown and not stored, under a key that nobody keeps.
pub fn for_message(text: &str) -> String {
    Redactor::new(crate::model::random()).text(text)
}

fn mark(range: Range<usize>, rule: &'static str) -> Mark {
    Mark { at: range.start, kind: MarkKind::Mask { len: range.len(), rule: rule.into() } }
}

/// The secrets in `text`, in order and not overlapping.
fn find(text: &[u8], extra: Extra) -> Vec<Span> {
    let mut spans = Vec::new();
    tokens::find(text, &mut spans);
    assignments::find(text, extra.names, &mut spans);
    for secret in extra.known {
        let places = memchr::memmem::find_iter(text, secret).map(|at| at..at + secret.len());
        spans.extend(
            places
                .filter(|place| starts_word(text, place.start))
                .map(|range| Span { range, rule: "repeat" }),
        );
    }
    spans.retain(|span| !span.range.is_empty());
    spans.sort_by_key(|span| (span.range.start, std::cmp::Reverse(span.range.end)));
    spans.dedup_by(|later, earlier| {
        let overlaps = later.range.start < earlier.range.end;
        if overlaps {
            earlier.range.end = earlier.range.end.max(later.range.end);
        }
        overlaps
    });
    spans
}

/// Whether `at` follows something other than a word, counting the escapes of JSON and URLs.
fn starts_word(text: &[u8], at: usize) -> bool {
    if text[..at].ends_with(b"\\") && matches!(text[at], b'n' | b'r' | b't' | b'b' | b'f' | b'u') {
        return false;
    }
    match text[..at] {
        [] | [.., b'\\', b'n' | b'r' | b't'] | [.., b'\\', b'u', _, _, _, _] => true,
        [.., b'%', high, low] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => true,
        [.., last] => !last.is_ascii_alphanumeric(),
    }
}
