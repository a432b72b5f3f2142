//! Writes a value of either language as JSON, on the agent's thread and within budgets.
//!
//! A binding only walks its values. How each is written, and where the walk stops, is decided here.

use std::borrow::Cow;
use std::cell::Cell;
use std::ops::Range;

use json_escape_simd::escape_into;

use crate::json::MAX_DEPTH;
use crate::model::{Capture, Mark, MarkKind, Payload};

/// The most values in one snapshot, and how many of them may be objects or arrays. These stop a
/// walk through shared references that multiply.
pub const MAX_NODES: usize = 1_000_000;
pub const MAX_CONTAINERS: usize = 100_000;

const STRING_PART_BYTES: usize = 16 << 10;
const MAX_SCRATCH_BYTES: usize = 1 << 20;
const EMPTY_STRING: &[u8] = b"\"\"";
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

/// A string, and where it belongs.
type Held = (usize, Box<dyn AsRef<str> + Send>);

pub struct Snapshot {
    out: Vec<u8>,
    marks: Vec<Mark>,
    /// The identities of the containers that are open.
    path: Vec<usize>,
    held: Vec<Held>,
    held_bytes: usize,
    nodes: usize,
    containers: usize,
}

impl Snapshot {
    /// The JSON that `walk` writes.
    pub fn take(walk: impl FnOnce(&mut Snapshot)) -> Payload {
        Self::capture(walk).into_payload()
    }

    /// Like [`Snapshot::take`], but leaves the strings that it holds for the writer to copy.
    pub fn capture(walk: impl FnOnce(&mut Snapshot)) -> Capture {
        let (out, path) = SCRATCH.try_with(Cell::take).unwrap_or_default();
        let (marks, held) = (Vec::new(), Vec::new());
        let mut snapshot = Self { out, marks, path, held, held_bytes: 0, nodes: 0, containers: 0 };
        walk(&mut snapshot);
        let Self { mut out, marks, mut path, held, held_bytes, .. } = snapshot;
        let frame = if out.capacity() > MAX_SCRATCH_BYTES {
            out.shrink_to_fit();
            Payload { bytes: out, marks }
        } else {
            let bytes = out.clone();
            out.clear();
            path.clear();
            SCRATCH.try_with(|scratch| scratch.set((out, path))).ok();
            Payload { bytes, marks }
        };
        if held.is_empty() {
            return Capture::Ready(frame);
        }
        Capture::deferred(frame.size() + held_bytes + held.capacity() * size_of::<Held>(), || {
            Self::filled(frame, held)
        })
    }

    fn filled(frame: Payload, held: Vec<Held>) -> Payload {
        Self::take(|out| out.fill(frame, held))
    }

    /// Writes `frame` with each held string in place of the empty one that stands for it.
    fn fill(&mut self, frame: Payload, held: Vec<Held>) {
        let mut marks = frame.marks.into_iter().peekable();
        let mut copy = |this: &mut Self, range: Range<usize>| {
            while let Some(mark) = marks.next_if(|mark| mark.at <= range.end) {
                this.marks.push(Mark { at: mark.at - range.start + this.out.len(), ..mark });
            }
            this.out.extend_from_slice(&frame.bytes[range]);
        };
        let mut done = 0;
        for (at, text) in held {
            copy(self, done..at);
            self.string((*text).as_ref());
            done = at + EMPTY_STRING.len();
        }
        copy(self, done..frame.bytes.len());
    }

    /// A string that cannot change and that any thread may read. Holding on to it spares the
    /// agent's thread from copying a conversation on every turn.
    pub fn hold(&mut self, text: impl AsRef<str> + Send + 'static) {
        self.held_bytes += text.as_ref().len();
        if self.held.is_empty() {
            self.held.reserve(32);
        }
        self.held.push((self.out.len(), Box::new(text)));
        self.out.extend_from_slice(EMPTY_STRING);
    }

    /// Names the type of the value that is written next.
    pub fn tag(&mut self, name: impl Into<Cow<'static, str>>) {
        self.mark(MarkKind::Type(name.into()));
    }

    /// Where the next value starts, for [`Snapshot::tag_at`].
    pub fn offset(&self) -> usize {
        self.out.len()
    }

    /// Names the type of a container that is being written.
    pub fn tag_at(&mut self, at: usize, name: &'static str) {
        let position = self.marks.partition_point(|mark| mark.at <= at);
        self.marks.insert(position, Mark { at, kind: MarkKind::Type(name.into()) });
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

    #[inline]
    pub fn string(&mut self, text: &str) {
        if text.len() <= STRING_PART_BYTES {
            escape_into(text, &mut self.out);
        } else {
            self.long_string(text);
        }
    }

    /// Goes by parts, because escaping reserves room for the worst case, and to stop at the limit.
    fn long_string(&mut self, mut text: &str) {
        let start = self.out.len();
        self.out.reserve(text.len().min(Payload::MAX_BYTES) + 8 * STRING_PART_BYTES);
        self.out.push(b'"');
        let mut escaped = Vec::new();
        while !text.is_empty() && self.out.len() < Payload::MAX_BYTES {
            let (part, rest) = text.split_at(text.floor_char_boundary(STRING_PART_BYTES));
            escaped.clear();
            escape_into(part, &mut escaped);
            self.out.extend_from_slice(&escaped[1..escaped.len() - 1]);
            text = rest;
        }
        if !text.is_empty() {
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

    /// Stands for a container that holds itself.
    pub fn cycle(&mut self) {
        self.summary("[cycle]");
    }

    /// Spends the budget, for a walker that has stopped at the same limits.
    pub fn exhaust(&mut self) {
        self.nodes = MAX_NODES;
    }

    /// Opens a container. If this is false, a marker stands in its place and it must be skipped.
    /// `identity` is the same for the same object, and 0 for one that nothing can refer to.
    #[must_use]
    pub fn open(&mut self, shape: Shape, identity: usize) -> bool {
        if identity != 0 && self.path.contains(&identity) {
            self.cycle();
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
        let json = Self::take(|key| {
            (key.path, key.nodes, key.containers) =
                (self.path.clone(), self.nodes, self.containers);
            write(key);
            (self.nodes, self.containers) = (key.nodes, key.containers);
        })
        .bytes;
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
            && self.out.len() + self.held_bytes < Payload::MAX_BYTES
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
