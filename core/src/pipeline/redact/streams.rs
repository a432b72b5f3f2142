//! Puts a stream's deltas back in line, so that a secret split across them can be seen.
//!
//! This needs no knowledge of the provider: strings continue one another when they stand at the
//! same path, under the same indexes, in events of the same type.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use foldhash::HashMap;

use crate::json;

const DELTAS: &[&[u8]] = &[
    b"content",
    b"text",
    b"delta",
    b"arguments",
    b"partial_json",
    b"input",
    b"response",
    b"refusal",
    b"thinking",
    b"reasoning",
    b"reasoning_content",
    b"summary",
    b"tool_plan",
    b"transcript",
];
const MAX_DEPTH: usize = 10;

/// The strings of one text, each with its offset in that text and its range in the stream.
#[derive(Default)]
pub struct Channel {
    deltas: Vec<(usize, Range<usize>)>,
    length: usize,
}

impl Channel {
    fn push(&mut self, quoted: Range<usize>) {
        self.deltas.push((self.length, quoted.start + 1..quoted.end - 1));
        self.length += quoted.len() - 2;
    }

    pub fn deltas(&self) -> impl Iterator<Item = Range<usize>> {
        self.deltas.iter().map(|(_, range)| range.clone())
    }

    pub fn text(&self, stream: &[u8]) -> Vec<u8> {
        self.deltas.iter().flat_map(|(_, range)| &stream[range.clone()]).copied().collect()
    }

    /// For each delta that `span` of the text touches: that part of the text, and of the stream.
    pub fn locate(&self, span: Range<usize>) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let first =
            self.deltas.partition_point(|(offset, range)| offset + range.len() <= span.start);
        let touched = self.deltas[first..].iter().take_while(move |(offset, _)| *offset < span.end);
        touched.map(move |(offset, range)| {
            let part = span.start.max(*offset)..span.end.min(offset + range.len());
            let start = range.start + part.start - offset;
            (part.clone(), start..start + part.len())
        })
    }
}

/// The texts that are spread over more than one of `events`.
pub fn channels(stream: &[u8], events: impl Iterator<Item = Range<usize>>) -> Vec<Channel> {
    let mut channels = HashMap::<u64, Channel>::default();
    for event in events {
        if let [b'"', _, .., b'"'] = stream[event.clone()] {
            channels.entry(0).or_default().push(event);
            continue;
        }
        let text = &stream[..event.end];
        let mut path = DefaultHasher::new();
        json::member(&stream[event.clone()], "type").hash(&mut path);
        collect(text, event.start, &path, 0, &mut channels);
    }
    channels.into_values().filter(|channel| channel.deltas.len() > 1).collect()
}

fn collect(
    text: &[u8],
    at: usize,
    path: &DefaultHasher,
    depth: usize,
    channels: &mut HashMap<u64, Channel>,
) {
    let children: Vec<json::Child> = json::children(text, at).collect();
    let mut path = path.clone();
    for child in &children {
        let key = &text[child.key.clone()];
        if key.ends_with(b"index") || key.ends_with(b"Index") {
            text[child.value.clone()].hash(&mut path);
        }
    }
    for json::Child { key, value } in children {
        let key = &text[key];
        let path = || {
            let mut path = path.clone();
            key.hash(&mut path);
            path
        };
        match text[value.start] {
            b'"' if value.len() > 2 && DELTAS.contains(&key) => {
                channels.entry(path().finish()).or_default().push(value);
            }
            b'{' | b'[' if depth < MAX_DEPTH => {
                collect(text, value.start, &path(), depth + 1, channels)
            }
            _ => {}
        }
    }
}
