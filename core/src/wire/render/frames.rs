//! Frames a stream's events: as server-sent events, JSON lines, a JSON array or AWS frames.

use serde_json::Value;

use super::Rendered;
use crate::wire::fields::word;
use crate::wire::framing::{CHECKSUM, PRELUDE, big_endian};

const SSE: &str = "text/event-stream; charset=utf-8";

impl Rendered {
    /// Server-sent events. One that has a `type` is named by it.
    pub(super) fn sse(events: impl IntoIterator<Item = Value>) -> Rendered {
        let frame = |event: Value| match word(&event["type"]) {
            "" => format!("data: {event}\n\n").into(),
            name => format!("event: {name}\ndata: {event}\n\n").into(),
        };
        Rendered::new(SSE, events.into_iter().map(frame).collect())
    }

    pub(super) fn done(mut self) -> Rendered {
        self.parts.push(b"data: [DONE]\n\n".into());
        self
    }

    pub(super) fn lines(content_type: &str, events: impl IntoIterator<Item = Value>) -> Rendered {
        Rendered::new(content_type, events.into_iter().map(|e| format!("{e}\n").into()).collect())
    }

    /// One JSON array, sent an element at a time.
    pub(super) fn array(events: Vec<Value>) -> Rendered {
        let frame = |(at, event): (usize, &Value)| {
            let before = if at == 0 { "[" } else { ",\r\n" };
            let after = if at + 1 == events.len() { "]" } else { "" };
            format!("{before}{event}{after}").into()
        };
        Rendered::new("application/json", events.iter().enumerate().map(frame).collect())
    }

    pub(super) fn aws(events: Vec<(&str, Value)>) -> Rendered {
        let frames = events.iter().map(|(name, event)| aws_frame(name, event));
        Rendered::new("application/vnd.amazon.eventstream", frames.collect())
    }
}

fn aws_frame(name: &str, event: &Value) -> Vec<u8> {
    const STRING: u8 = 7;
    let (mut headers, payload) = (Vec::new(), event.to_string());
    for (key, value) in
        [(":event-type", name), (":content-type", "application/json"), (":message-type", "event")]
    {
        headers.push(key.len() as u8);
        headers.extend(key.bytes().chain([STRING]));
        headers.extend((value.len() as u16).to_be_bytes().into_iter().chain(value.bytes()));
    }
    let lengths = [PRELUDE + headers.len() + payload.len() + CHECKSUM, headers.len()];
    let mut frame = lengths.map(|length| (length as u32).to_be_bytes()).concat();
    frame.extend(checksum(&frame));
    frame.extend(headers.into_iter().chain(payload.bytes()));
    frame.extend(checksum(&frame));
    frame
}

/// Recomputes the checksums of an AWS event stream whose payloads were rewritten in place. Any
/// other body, and a last frame that is cut short, is left as it is.
pub fn mend_checksums(mut body: &mut [u8]) {
    while let Some((frame, rest)) = frame_length(body).and_then(|n| body.split_at_mut_checked(n)) {
        let (content, sum) = frame.split_at_mut(frame.len() - CHECKSUM);
        sum.copy_from_slice(&checksum(content));
        body = rest;
    }
}

/// Masking leaves a prelude alone, so its checksum tells a frame from other bytes.
fn frame_length(body: &[u8]) -> Option<usize> {
    let (lengths, sum) = body.get(..PRELUDE)?.split_at(PRELUDE - CHECKSUM);
    big_endian(lengths, 0, 4).filter(|&n| n >= PRELUDE + CHECKSUM && checksum(lengths) == sum)
}

fn checksum(bytes: &[u8]) -> [u8; CHECKSUM] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_be_bytes()
}
