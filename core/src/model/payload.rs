//! A recorded value: its bytes, and marks that say what JSON alone cannot.

use std::borrow::Cow;
use std::ops::Range;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::json;

/// JSON text for a snapshot; for an HTTP body, the bytes as they were, after decompression.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Payload {
    pub bytes: Vec<u8>,
    pub marks: Vec<Mark>,
}

/// Says something about the bytes from `at` on. Masking keeps lengths, so offsets stay true.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub at: usize,
    pub kind: MarkKind,
}

/// Stored by position: new kinds go last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum MarkKind {
    /// The value here had this type, such as `tuple` or `class:shop.Order`. It is only a name.
    Type(Cow<'static, str>),
    /// Something is missing here, because a limit was reached.
    Cut,
    /// `rule` replaced `len` bytes.
    Mask { len: usize, rule: Cow<'static, str> },
}

impl Payload {
    /// The most bytes kept of one value or HTTP body.
    pub const MAX_BYTES: usize = 32 << 20;

    pub fn new(bytes: impl Into<Vec<u8>>) -> Self {
        Self { bytes: bytes.into(), marks: Vec::new() }
    }

    pub fn of(value: &impl Serialize) -> Self {
        Self::new(serde_json::to_vec(value).unwrap_or_default())
    }

    /// An HTTP body, cut at the limit.
    pub fn body(bytes: &[u8]) -> Self {
        let mut body = Self::default();
        body.extend(bytes);
        body
    }

    /// Appends to an HTTP body, up to the limit.
    pub fn extend(&mut self, bytes: &[u8]) {
        let room = Self::MAX_BYTES.saturating_sub(self.bytes.len());
        self.bytes.extend_from_slice(&bytes[..bytes.len().min(room)]);
        if bytes.len() > room {
            self.mark_cut();
        }
    }

    /// Notes that the end is missing.
    pub fn mark_cut(&mut self) {
        if self.marks.last().is_none_or(|mark| mark.kind != MarkKind::Cut) {
            self.marks.push(Mark { at: self.bytes.len(), kind: MarkKind::Cut });
        }
    }

    /// The memory that this holds.
    pub fn size(&self) -> usize {
        self.bytes.capacity() + size_of_val(&self.marks[..])
    }

    pub fn is_cut(&self) -> bool {
        self.marks.iter().any(|mark| mark.kind == MarkKind::Cut)
    }

    /// The bytes as JSON if they are that, otherwise as text, otherwise as base64.
    pub fn to_value(&self) -> Value {
        if self.bytes.is_empty() {
            return Value::Null;
        }
        let text = self.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&self.bytes);
        serde_json::from_slice(text).unwrap_or_else(|_| {
            let text = match std::str::from_utf8(text) {
                Ok(text) => Some(text),
                // A body that was cut or cancelled can end inside a character.
                Err(error) if error.error_len().is_none() => {
                    std::str::from_utf8(&text[..error.valid_up_to()]).ok()
                }
                Err(_) => None,
            };
            Value::String(text.map_or_else(|| Self::base64(&self.bytes), str::to_owned))
        })
    }

    /// How bytes that are not text are shown.
    pub fn base64(bytes: &[u8]) -> String {
        format!("base64:{}", BASE64_STANDARD.encode(bytes))
    }

    /// JSON Pointers to the values that hold a mask.
    pub fn masked_paths(&self) -> Vec<String> {
        let masks = self.located(|kind| matches!(kind, MarkKind::Mask { .. }));
        let mut pointers: Vec<_> = masks.map(|(path, _)| json::pointer(&path)).collect();
        pointers.dedup();
        pointers
    }

    pub fn masks(&self) -> impl Iterator<Item = Range<usize>> {
        self.masks_with_rules().map(|(span, _)| span)
    }

    pub fn masks_with_rules(&self) -> impl Iterator<Item = (Range<usize>, &str)> {
        self.marks.iter().filter_map(|mark| match &mark.kind {
            MarkKind::Mask { len, rule } if mark.at.saturating_add(*len) <= self.bytes.len() => {
                Some((mark.at..mark.at + len, &rule[..]))
            }
            _ => None,
        })
    }

    /// The type tags with their paths, outermost first.
    pub fn types(&self) -> Vec<(Vec<String>, String)> {
        let tags = self.located(|kind| matches!(kind, MarkKind::Type(_)));
        tags.filter_map(|(path, mark)| match &mark.kind {
            MarkKind::Type(tag) => Some((path, tag.to_string())),
            _ => None,
        })
        .collect()
    }

    /// The `wanted` marks in order, each with the path of the value that it lies in.
    pub fn located(
        &self,
        wanted: fn(&MarkKind) -> bool,
    ) -> impl Iterator<Item = (Vec<String>, &Mark)> {
        let mut marks: Vec<_> = self.marks.iter().filter(|mark| wanted(&mark.kind)).collect();
        marks.sort_by_key(|mark| mark.at);
        let offsets: Vec<_> = marks.iter().map(|mark| mark.at).collect();
        let paths = if marks.is_empty() { Vec::new() } else { json::paths(&self.bytes, &offsets) };
        paths.into_iter().zip(marks)
    }

    /// Stands for a value that the user chose not to record, which is not the same as none.
    pub fn withheld() -> Self {
        Self {
            bytes: Vec::new(),
            marks: vec![Mark { at: 0, kind: MarkKind::Type("withheld".into()) }],
        }
    }

    pub fn is_withheld(&self) -> bool {
        *self == Self::withheld()
    }

    /// Stands for a value of which only this keyed hash was kept.
    pub fn hash(hash: &str) -> Self {
        Self { marks: vec![Mark { at: 0, kind: MarkKind::Type("hash".into()) }], ..Self::of(&hash) }
    }

    pub fn is_hash(&self) -> bool {
        self.marks.iter().any(|mark| matches!(&mark.kind, MarkKind::Type(tag) if tag == "hash"))
    }
}
