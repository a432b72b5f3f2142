//! Splits a streamed body into events: server-sent events, JSON lines, Gemini's JSON array or AWS
//! event-stream frames. The framing is told from the bytes, since content types are often wrong.

use std::ops::Range;

use super::Api;
use crate::json;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Event {
    /// The `event:` field, or an AWS frame's event or exception type.
    pub name: Option<String>,
    /// One range of the body for each line of data.
    pub data: Vec<Range<usize>>,
    /// The offset just past the event.
    pub end: usize,
}

/// The events of `body`, or `None` if it is no stream. The last event of a cut body may be partial.
///
/// Without an API only server-sent events and AWS frames count, since the others are plain JSON to
/// anyone else.
pub fn events(api: Option<Api>, body: &[u8]) -> Option<Vec<Event>> {
    let mark = "\u{feff}".as_bytes();
    let start = json::skip_space(body, if body.starts_with(mark) { mark.len() } else { 0 });
    match (api, *body.get(start)?) {
        (Some(Api::Manual), _) => None,
        (Some(Api::Gemini), b'[') => Some(json_values(body, start + 1)),
        (Some(Api::CohereV1 | Api::OllamaChat | Api::OllamaGenerate), b'{') => {
            is_json_lines(body, start).then(|| json_values(body, start))
        }
        _ if is_sse(body, start, api.is_some()) => Some(sse(body, start)),
        _ => aws_frames(body),
    }
}

fn bare(data: Range<usize>) -> Event {
    Event { name: None, end: data.end, data: vec![data] }
}

/// The line that starts at `at`, and the offset of the next.
fn line(body: &[u8], at: usize) -> (&[u8], usize) {
    let rest = &body[at..];
    match memchr::memchr2(b'\n', b'\r', rest) {
        Some(end) if rest[end..].starts_with(b"\r\n") => (&rest[..end], at + end + 2),
        Some(end) => (&rest[..end], at + end + 1),
        None => (rest, body.len()),
    }
}

fn is_sse(body: &[u8], mut at: usize, from_model: bool) -> bool {
    while at < body.len() {
        let starts = |prefix: &str| body[at..].starts_with(prefix.as_bytes());
        // A model's stream may hold nothing but keep-alive comments so far.
        if starts("data:") || starts("event:") || (from_model && starts(":")) {
            return true;
        }
        if ![":", "id:", "retry:", "\n", "\r"].into_iter().any(starts) {
            return false;
        }
        at = line(body, at).1;
    }
    false
}

fn sse(body: &[u8], mut at: usize) -> Vec<Event> {
    let (mut events, mut name, mut data) = (Vec::new(), None, Vec::new());
    while at < body.len() {
        // Gemini ends a failing stream with an error object outside any field.
        if body[at] == b'{' && data.is_empty() {
            let end = json::value_end(body, at).unwrap_or(body.len());
            events.push(Event { name: name.take(), ..bare(at..end) });
            at = end;
            continue;
        }
        let (text, next) = line(body, at);
        let colon = memchr::memchr(b':', text).unwrap_or(text.len());
        let value = text.get(colon + 1..).unwrap_or_default();
        let value = value.strip_prefix(b" ").unwrap_or(value);
        match &text[..colon] {
            b"data" => data.push(at + text.len() - value.len()..at + text.len()),
            b"event" => name = Some(String::from_utf8_lossy(value).into_owned()),
            _ => {}
        }
        if text.is_empty() || next == body.len() {
            let name = name.take();
            if !data.is_empty() {
                events.push(Event { name, data: std::mem::take(&mut data), end: next });
            }
        }
        at = next;
    }
    events
}

/// A lone line is a stream only if it says that it is a piece of one.
fn is_json_lines(body: &[u8], start: usize) -> bool {
    json::value_end(body, start).is_some_and(|end| {
        let first = &body[start..end];
        json::skip_space(body, end) < body.len()
            || json::member(first, "done") == Some(b"false")
            || json::member(first, "event_type").is_some()
    })
}

/// Objects that follow one another, on lines or in an array.
fn json_values(body: &[u8], mut at: usize) -> Vec<Event> {
    let mut events = Vec::new();
    while let Some(&byte) = body.get(at) {
        let end = match byte {
            b',' | b']' | b' ' | b'\t' | b'\r' | b'\n' => {
                at += 1;
                continue;
            }
            b'{' => json::value_end(body, at).unwrap_or(body.len()),
            _ => at + line(body, at).0.len(),
        };
        events.push(bare(at..end));
        at = end;
    }
    events
}

/// Two lengths and their checksum. No checksum is verified, since masking rewrites payloads.
pub(super) const PRELUDE: usize = 12;
pub(super) const CHECKSUM: usize = 4;

fn aws_frames(body: &[u8]) -> Option<Vec<Event>> {
    let mut events = vec![aws_frame(body, 0)?];
    while let Some(event) = events.last().and_then(|last| aws_frame(body, last.end)) {
        events.push(event);
    }
    Some(events)
}

fn aws_frame(body: &[u8], at: usize) -> Option<Event> {
    let end = at.checked_add(big_endian(body, at, 4)?)?;
    let payload = (at + PRELUDE).checked_add(big_endian(body, at + 4, 4)?)?;
    let payload_end = end.checked_sub(CHECKSUM).filter(|&end| end >= payload)?;
    let headers = body.get(..payload)?;
    let (mut name, mut data) = (None, payload..payload_end.min(body.len()));
    let mut next = at + PRELUDE;
    while next < payload {
        let (key, value) = aws_header(headers, next)?;
        next = value.end;
        match key {
            b":event-type" | b":exception-type" => name = Some(&body[value]),
            // An unmodelled error has its message in a header, and no payload.
            b":error-message" => data = value,
            b":error-code" => name = Some(b"error"),
            _ => {}
        }
    }
    let name = Some(String::from_utf8_lossy(name?).into_owned());
    Some(Event { name, end: end.min(body.len()), ..bare(data) })
}

fn aws_header(headers: &[u8], at: usize) -> Option<(&[u8], Range<usize>)> {
    let kind = at + 1 + big_endian(headers, at, 1)?;
    let (start, length) = match *headers.get(kind)? {
        0 | 1 => (kind + 1, 0),
        2 => (kind + 1, 1),
        3 => (kind + 1, 2),
        4 => (kind + 1, 4),
        5 | 8 => (kind + 1, 8),
        6 | 7 => (kind + 3, big_endian(headers, kind + 1, 2)?),
        9 => (kind + 1, 16),
        _ => return None,
    };
    (start + length <= headers.len()).then(|| (&headers[at + 1..kind], start..start + length))
}

pub(super) fn big_endian(bytes: &[u8], at: usize, width: usize) -> Option<usize> {
    Some(bytes.get(at..at + width)?.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte)))
}
