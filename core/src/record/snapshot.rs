//! Writes a value of either language as JSON, on the agent's thread and within budgets.
//!
//! A binding only walks its values. How each is written, and where the walk stops, is decided here.

use std::borrow::Cow;
use std::cell::Cell;

use crate::json::MAX_DEPTH;
use crate::model::{Mark, MarkKind, Payload};

/// The most values in one snapshot, and how many of them may be objects or arrays. These stop a
/// walk through shared references that multiply.
pub const MAX_NODES: usize = 1_000_000;
pub const MAX_CONTAINERS: usize = 100_000;

const MAX_SCRATCH_BYTES: usize = 256 << 10;
const TOO_LARGE: &str = "[cut: too large]";

thread_local! {
    /// Growing a buffer costs more than copying out of one that has grown.
    static SCRATCH: Cell<(Vec<u8>, Vec<usize>)> = const { Cell::new((Vec::new(), Vec::new())) };
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    Array,
    Object,
}

pub struct Snapshot {
    out: Vec<u8>,
    marks: Vec<Mark>,
    /// The identities of the containers that are open.
    path: Vec<usize>,
    nodes: usize,
    containers: usize,
}

impl Snapshot {
    /// The JSON that `walk` writes.
    pub fn take(walk: impl FnOnce(&mut Snapshot)) -> Payload {
        let (out, path) = SCRATCH.try_with(Cell::take).unwrap_or_default();
        let mut snapshot = Self { out, marks: Vec::new(), path, nodes: 0, containers: 0 };
        walk(&mut snapshot);
        let Self { mut out, marks, mut path, .. } = snapshot;
        if out.capacity() > MAX_SCRATCH_BYTES {
            out.shrink_to_fit();
            return Payload { bytes: out, marks };
        }
        let bytes = out.clone();
        out.clear();
        path.clear();
        SCRATCH.try_with(|scratch| scratch.set((out, path))).ok();
        Payload { bytes, marks }
    }

    /// Names the type of the value that is written next.
    pub fn tag(&mut self, name: impl Into<Cow<'static, str>>) {
        self.mark(MarkKind::Type(name.into()));
    }

    pub fn null(&mut self) {
        self.out.extend_from_slice(b"null");
    }

    pub fn bool(&mut self, value: bool) {
        self.out.extend_from_slice(if value { b"true" } else { b"false" });
    }

    pub fn int(&mut self, value: i64) {
        self.out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
    }

    /// An integer of any size. Past 64 bits it is a string, which no JSON reader rounds.
    pub fn big_int(&mut self, digits: &str) {
        self.tag("bigint");
        if digits.parse::<i64>().is_ok() || digits.parse::<u64>().is_ok() {
            self.out.extend_from_slice(digits.as_bytes());
        } else {
            self.string(digits);
        }
    }

    pub fn float(&mut self, value: f64) {
        if value.is_finite() {
            serde_json::to_writer(&mut self.out, &value).ok();
            return;
        }
        self.tag("float");
        self.string(match value {
            f64::INFINITY => "Infinity",
            f64::NEG_INFINITY => "-Infinity",
            _ => "NaN",
        });
    }

    pub fn string(&mut self, text: &str) {
        let room = Payload::MAX_BYTES.saturating_sub(self.out.len()).max(TOO_LARGE.len());
        let start = self.out.len();
        self.out.push(b'"');
        let whole = escape(text, &mut self.out, start + 1 + room);
        if !whole {
            self.marks.push(Mark { at: start, kind: MarkKind::Cut });
            self.out.extend_from_slice(TOO_LARGE.as_bytes());
        }
        self.out.push(b'"');
    }

    /// Bytes that are text are written as text, so that they can be read and redacted.
    pub fn bytes(&mut self, bytes: &[u8]) {
        let is_binary =
            |text: &&str| text.bytes().any(|byte| byte < 0x20 && !byte.is_ascii_whitespace());
        match std::str::from_utf8(bytes).ok().filter(|text| !is_binary(text)) {
            Some(text) => {
                self.tag("bytes");
                self.string(text);
            }
            None => {
                self.tag("base64");
                self.string(&Payload::base64(&bytes[..bytes.len().min(Payload::MAX_BYTES)]));
            }
        }
    }

    /// Stands for something that cannot be recorded, such as a file or a function.
    pub fn summary(&mut self, text: &str) {
        self.tag("summary");
        self.string(text);
    }

    /// Opens a container. If this is false, a marker stands in its place and it must be skipped.
    /// `identity` is the same for the same object, and 0 for one that nothing can refer to.
    #[must_use]
    pub fn open(&mut self, shape: Shape, identity: usize) -> bool {
        if identity != 0 && self.path.contains(&identity) {
            self.summary("[cycle]");
            return false;
        }
        if self.path.len() >= MAX_DEPTH {
            self.mark(MarkKind::Cut);
            self.string("[cut: too deep]");
            return false;
        }
        self.path.push(identity);
        self.containers += 1;
        self.out.push(if shape == Shape::Array { b'[' } else { b'{' });
        true
    }

    /// Comes before each element. If this is false, the budget is spent: close the array.
    #[must_use]
    #[inline]
    pub fn element(&mut self) -> bool {
        let has_room = self.separate();
        if !has_room {
            self.cut(b"");
        }
        has_room
    }

    /// Comes before each member. If this is false, the budget is spent: close the object.
    #[must_use]
    #[inline]
    pub fn key(&mut self, key: &str) -> bool {
        let has_room = self.separate();
        if has_room {
            self.string(key);
            self.out.push(b':');
        } else {
            self.cut("\"…\":".as_bytes());
        }
        has_room
    }

    /// Like [`Snapshot::key`], for a map whose keys may be anything. A key that is no string is
    /// written as its JSON, and numbered if `taken` has that text already.
    #[must_use]
    pub fn any_key(
        &mut self,
        taken: &mut std::collections::HashSet<String>,
        write: impl FnOnce(&mut Self),
    ) -> bool {
        let (start, marks) = (self.out.len(), self.marks.len());
        write(self);
        self.marks.truncate(marks);
        let json = self.out.split_off(start);
        let text = serde_json::from_slice(&json)
            .unwrap_or_else(|_| String::from_utf8_lossy(&json).into_owned());
        let key =
            if taken.contains(&text) { format!("{text} ({})", taken.len() + 1) } else { text };
        let has_room = self.key(&key);
        taken.insert(key);
        has_room
    }

    pub fn close(&mut self, shape: Shape) {
        self.path.pop();
        self.out.push(if shape == Shape::Array { b']' } else { b'}' });
    }

    #[inline]
    fn separate(&mut self) -> bool {
        if !matches!(self.out.last(), Some(b'[' | b'{')) {
            self.out.push(b',');
        }
        self.nodes += 1;
        self.nodes <= MAX_NODES
            && self.containers <= MAX_CONTAINERS
            && self.out.len() < Payload::MAX_BYTES
    }

    #[cold]
    fn cut(&mut self, key: &[u8]) {
        self.out.extend_from_slice(key);
        self.mark(MarkKind::Cut);
        self.string(TOO_LARGE);
    }

    fn mark(&mut self, kind: MarkKind) {
        self.marks.push(Mark { at: self.out.len(), kind });
    }
}

/// Appends `text` as the inside of a JSON string; false if it stopped, between characters, because
/// `out` would have grown past `limit`.
#[inline]
fn escape(text: &str, out: &mut Vec<u8>, limit: usize) -> bool {
    let mut rest = text;
    loop {
        let plain = plain_length(rest.as_bytes());
        let room = limit.saturating_sub(out.len());
        if plain > room || room == 0 && !rest.is_empty() {
            out.extend_from_slice(&rest.as_bytes()[..rest.floor_char_boundary(room)]);
            return false;
        }
        out.extend_from_slice(&rest.as_bytes()[..plain]);
        match rest.as_bytes().get(plain) {
            None => return true,
            Some(b'\n') => out.extend_from_slice(b"\\n"),
            Some(b'\r') => out.extend_from_slice(b"\\r"),
            Some(b'\t') => out.extend_from_slice(b"\\t"),
            Some(&byte @ (b'"' | b'\\')) => out.extend_from_slice(&[b'\\', byte]),
            Some(byte) => out.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
        }
        rest = &rest[plain + 1..];
    }
}

/// How many of the first bytes need no escape.
#[inline]
fn plain_length(bytes: &[u8]) -> usize {
    let needs_escape = |byte: u8| (byte < 0x20) | (byte == b'"') | (byte == b'\\');
    // Without a branch inside it, the compiler tests a whole chunk in a few vector instructions.
    let is_plain =
        |chunk: &&[u8; 32]| !chunk.iter().fold(false, |any, &byte| any | needs_escape(byte));
    let mut at = 32 * bytes.as_chunks::<32>().0.iter().take_while(is_plain).count();
    const ONES: u64 = u64::MAX / 255;
    for word in bytes[at..].as_chunks::<8>().0 {
        let word = u64::from_le_bytes(*word);
        let below = |word: u64, bound: u8| word.wrapping_sub(ONES * u64::from(bound)) & !word;
        let equals = |byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        let hits = (below(word, 0x20) | equals(b'"') | equals(b'\\')) & (ONES << 7);
        if hits != 0 {
            return at + hits.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    at + bytes[at..].iter().take_while(|&&byte| !needs_escape(byte)).count()
}
