//! Cuts a stream of JSON into records, holding one at a time: the lines of JSON Lines, whole
//! documents, or the items of a list that is too long to hold.

use std::io::{self, Read};
use std::ops::Range;

use crate::json;

/// Room for a step with the largest input and output that are kept.
const MAX_RECORD_BYTES: usize = 80 << 20;
/// A list or an envelope that grows past this is read item by item.
const ENTER_BYTES: usize = 4 << 20;
pub const MAX_ENVELOPES: usize = 4;
/// Far beyond what is imported, and a reason to stop looking for the end.
const HOPELESS_DEPTH: usize = 1000;
const BLOCK: u64 = 256 << 10;

/// The members under which files keep their records.
const ENVELOPES: &[&str] = &[
    "batches",
    "conversations",
    "data",
    "entries",
    "interactions",
    "log",
    "observations",
    "patch",
    "post",
    "resourceSpans",
    "resource_spans",
    "result",
    "runs",
    "trace",
    "traces",
];

pub fn is_envelope(key: &[u8]) -> bool {
    ENVELOPES.iter().any(|known| known.as_bytes() == key)
}

pub struct Record<'a> {
    pub line: usize,
    /// Its brackets are balanced, and nothing else is checked.
    pub text: Result<&'a [u8], &'static str>,
}

pub struct Records<R> {
    input: R,
    buffer: Vec<u8>,
    /// Where the unread bytes begin, and their line.
    at: usize,
    line: usize,
    /// The opening brackets of what is being read item by item.
    entered: Vec<u8>,
    /// In an entered object, after a key: whether it is an envelope's.
    member: Option<bool>,
    /// A record has stood on a line of its own, so a line's end is a record's.
    is_lines: bool,
}

enum Scanned {
    Value(Range<usize>),
    Broken(&'static str),
    Entered,
}

impl<R: Read> Records<R> {
    pub fn new(input: R) -> Self {
        let (buffer, entered) = (Vec::new(), Vec::new());
        Self { input, buffer, at: 0, line: 1, entered, member: None, is_lines: false }
    }

    pub fn next(&mut self) -> io::Result<Option<Record<'_>>> {
        loop {
            let Some(first) = self.byte(0)? else {
                return match self.entered.is_empty() {
                    true => Ok(None),
                    false => Err(self.fatal("the file ends before its JSON does")),
                };
            };
            let is_inside = !self.entered.is_empty();
            match first {
                b'\n' => self.line += 1,
                b' ' | b'\t' | b'\r' | b',' => {}
                b':' if is_inside => {}
                b']' | b'}' if is_inside => drop(self.entered.pop()),
                // Files that were joined keep their byte order marks.
                0xEF if self.byte(1)? == Some(0xBB) && self.byte(2)? == Some(0xBF) => self.at += 2,
                _ => {
                    let (line, member) = (self.line, self.member.take());
                    let is_key = self.entered.last() == Some(&b'{') && member.is_none();
                    let text = match self.scan(first, member != Some(false))? {
                        Scanned::Value(key) if is_key => {
                            let key = self.buffer.get(key.start + 1..key.end - 1);
                            self.member = Some(key.is_some_and(is_envelope));
                            continue;
                        }
                        Scanned::Value(_) if member == Some(false) => continue,
                        Scanned::Value(range) => Ok(&self.buffer[range]),
                        Scanned::Broken(why) => Err(why),
                        Scanned::Entered => continue,
                    };
                    return Ok(Some(Record { line, text }));
                }
            }
            self.at += 1;
        }
    }

    fn scan(&mut self, first: u8, may_enter: bool) -> io::Result<Scanned> {
        let is_top = self.entered.is_empty();
        if is_top && !matches!(first, b'{' | b'[') {
            return self.skip_line(0, "it is not a JSON object");
        }
        let (mut length, mut depth, mut lines, mut last) = (0, 0, 0, first);
        let (mut in_string, mut may_enter) = (false, may_enter);
        loop {
            if length > ENTER_BYTES && std::mem::take(&mut may_enter) && self.can_enter(length) {
                self.entered.push(first);
                self.at += 1;
                return Ok(Scanned::Entered);
            }
            let Some(byte) = self.byte(length)? else {
                self.at = self.buffer.len();
                return Ok(Scanned::Broken("the file ends before its JSON does"));
            };
            let is_own_line = is_top && lines == 0;
            match (byte, in_string) {
                (b'\n', true) if is_own_line => return self.skip_line(length, CUT_SHORT),
                (b'\n', true) => {
                    self.line += lines;
                    return Err(self.fatal("a string is not closed"));
                }
                (b'\\', true) => length += usize::from(self.byte(length + 1)? != Some(b'\n')),
                (b'"', _) => in_string = !in_string,
                (_, true) => {
                    let rest = &self.buffer[self.at + length..];
                    length += memchr::memchr3(b'"', b'\\', b'\n', rest).unwrap_or(rest.len()) - 1;
                }
                (b',' | b']' | b'}' | b'\n', _) if depth == 0 => break,
                (b'\n', _) if is_own_line && self.is_cut_short(length, last)? => {
                    return self.skip_line(length, CUT_SHORT);
                }
                (b'\n', _) => lines += 1,
                (b'{' | b'[', _) if depth < HOPELESS_DEPTH => depth += 1,
                (b'{' | b'[', _) if is_own_line => return self.skip_line(length, TOO_DEEP),
                (b'{' | b'[', _) => return Err(self.fatal(TOO_DEEP)),
                (b'}' | b']', _) => depth -= 1,
                _ => {}
            }
            length += 1;
            if !byte.is_ascii_whitespace() {
                last = byte;
            }
            if depth == 0 && !in_string && matches!(byte, b'"' | b'}' | b']') {
                break;
            }
        }
        self.is_lines |= is_top && lines == 0;
        (self.at, self.line) = (self.at + length, self.line + lines);
        Ok(Scanned::Value(self.at - length..self.at))
    }

    /// Whether the record that is still open at the end of its first line was meant to end there.
    fn is_cut_short(&mut self, length: usize, last: u8) -> io::Result<bool> {
        let mut next = length;
        while let Some(b'\n' | b'\r') = self.byte(next)? {
            next += 1;
        }
        let opens_record = self.byte(next)? == Some(b'{');
        Ok(opens_record && (self.is_lines || !matches!(last, b'[' | b',' | b':')))
    }

    /// Whether the value, of which `length` bytes were seen, is a list or is inside an envelope.
    fn can_enter(&self, length: usize) -> bool {
        let seen = &self.buffer[self.at..self.buffer.len().min(self.at + length)];
        let is_wrapping = || {
            let whole = json::children(seen, 0).last().map_or(0, |child| child.value.end);
            let key = seen[whole..].split(|&byte| byte == b'"').nth(1);
            key.is_some_and(is_envelope) && json::member(seen, "messages").is_none()
        };
        self.entered.len() < MAX_ENVELOPES && (seen[0] == b'[' || seen[0] == b'{' && is_wrapping())
    }

    fn skip_line(&mut self, mut length: usize, why: &'static str) -> io::Result<Scanned> {
        while self.byte(length)?.is_some_and(|byte| byte != b'\n') {
            let rest = &self.buffer[self.at + length..];
            length += memchr::memchr(b'\n', rest).unwrap_or(rest.len());
        }
        self.at += length;
        Ok(Scanned::Broken(why))
    }

    /// The unread byte at `offset`. Offsets from `at` stay true when the buffer moves.
    #[inline]
    fn byte(&mut self, offset: usize) -> io::Result<Option<u8>> {
        if self.at + offset >= self.buffer.len() {
            self.fill(offset)?;
        }
        Ok(self.buffer.get(self.at + offset).copied())
    }

    #[cold]
    fn fill(&mut self, offset: usize) -> io::Result<()> {
        if offset > MAX_RECORD_BYTES {
            return Err(self.fatal(&format!("a record is over {} MiB", MAX_RECORD_BYTES >> 20)));
        }
        self.buffer.drain(..std::mem::take(&mut self.at));
        self.input.by_ref().take(BLOCK).read_to_end(&mut self.buffer).map(drop)
    }

    fn fatal(&self, why: &str) -> io::Error {
        io::Error::other(format!("line {}: {why}", self.line))
    }
}

const CUT_SHORT: &str = "the line ends before its JSON does";
pub const TOO_DEEP: &str = "it is nested more than 100 levels deep";
