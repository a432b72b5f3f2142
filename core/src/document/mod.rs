//! Reads a YAML or JSON file that a person wrote. A mistake is reported with its file and line,
//! and a key or word that is not known with the nearest one that is.

mod lines;
mod wording;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

use crate::interchange::text;
use crate::{Error, Result};

const MAX_BYTES: usize = 4 << 20;
const MAX_DEPTH: usize = 64;
/// With aliases expanded.
const MAX_VALUES: usize = 250_000;

/// A file's value, and the text that tells where each part of it stands.
#[derive(Clone, Debug)]
pub struct Document {
    path: PathBuf,
    text: String,
    value: Value,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = text::read(path, MAX_BYTES as u64)?;
        Self::parse(path, &String::from_utf8_lossy(&bytes))
    }

    /// `path` only names the text in errors. An empty text is an empty object.
    pub fn parse(path: &Path, text: &str) -> Result<Self> {
        let mistake = |line, why| Error::BadDocument { path: path.into(), line, why };
        if text.len() > MAX_BYTES {
            return Err(mistake(1, format!("it is over {} MiB", MAX_BYTES >> 20)));
        }
        let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let value = match serde_saphyr::from_str_with_options(&text, options()) {
            Ok(Value::Null) => Value::Object(Default::default()),
            Ok(value) => value,
            Err(error) => {
                let line = error.location().map_or(1, |at| at.line().max(1) as usize);
                return Err(mistake(line, wording::of_syntax(&error)));
            }
        };
        Ok(Self { path: path.into(), text, value })
    }

    /// A value given in code, so that it is checked and its mistakes are worded as a file's are.
    pub fn of_value(name: &str, value: Value) -> Self {
        Self { path: name.into(), text: String::new(), value }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn value(&self) -> &Value {
        &self.value
    }

    /// Give each struct `deny_unknown_fields`. Serde words an untagged enum's mistakes poorly: keep
    /// such a member as a `Value`, look at its shape, and read it with [`Self::get_at`].
    pub fn get<T: DeserializeOwned>(&self) -> Result<T> {
        self.get_at("")
    }

    /// The part at a JSON Pointer. One that is absent reads as null.
    pub fn get_at<T: DeserializeOwned>(&self, pointer: &str) -> Result<T> {
        self.get_as(pointer, self.value.pointer(pointer).unwrap_or(&Value::Null))
    }

    /// Reads `part` in place of what is at a JSON Pointer, as when a short form is spelt out.
    pub fn get_as<T: DeserializeOwned>(&self, pointer: &str, part: &Value) -> Result<T> {
        serde_path_to_error::deserialize(part).map_err(|error| {
            let mut pointer = pointer.to_owned();
            for segment in error.path() {
                match segment {
                    Segment::Seq { index } => pointer = below(&pointer, index),
                    Segment::Map { key } => pointer = below(&pointer, key),
                    Segment::Enum { variant } => pointer = below(&pointer, variant),
                    Segment::Unknown => break,
                }
            }
            let message = error.inner().to_string();
            // Serde loses the path inside what it buffers, but the key can still be found.
            if let Some(key) = wording::unknown_key(&message)
                && !pointer.ends_with(&below("", key))
                && let Some(rest) = self.value.pointer(&pointer).and_then(|part| find(part, key))
            {
                pointer += &rest;
            }
            self.mistake(&pointer, wording::of_shape(&message))
        })
    }

    /// An error about the part at a JSON Pointer, for what only the reader of a format can see.
    pub fn mistake(&self, pointer: &str, why: impl Display) -> Error {
        let why = match keys(pointer).collect::<Vec<_>>().join(".") {
            place if place.is_empty() => why.to_string(),
            place => format!("{}: {why}", wording::shown(&place)),
        };
        match self.line(pointer) {
            Some(line) => Error::BadDocument { path: self.path.clone(), line, why },
            None => Error::Usage(format!("{}: {why}", self.path.display())),
        }
    }

    /// The line of the part at a JSON Pointer, or of the nearest part around it that exists. This
    /// parses the text again. A value given in code has no lines.
    pub fn line(&self, pointer: &str) -> Option<usize> {
        (!self.text.is_empty()).then(|| lines::find(&self.text, keys(pointer)))
    }

    /// Refuses a `version` above `supported`. Call it first: a newer file may have unknown keys.
    pub fn require_version(&self, supported: u64) -> Result<()> {
        self.require_format("/version", supported)
    }

    /// The same, for a file whose `version` is its author's.
    pub fn require_format(&self, pointer: &str, supported: u64) -> Result<()> {
        match self.get_at::<Option<u64>>(pointer)? {
            Some(0) => Err(self.mistake(pointer, "versions begin at 1")),
            Some(found) if found > supported => Err(self.mistake(
                pointer,
                format!(
                    "format {found} is newer than this wakeline reads (up to {supported}). \
                     Upgrade wakeline"
                ),
            )),
            _ => Ok(()),
        }
    }
}

/// The JSON Pointer of a member or an item of the part at `pointer`.
pub fn below(pointer: &str, key: impl Display) -> String {
    format!("{pointer}/{}", key.to_string().replace('~', "~0").replace('/', "~1"))
}

pub fn to_yaml(value: &impl Serialize) -> Result<String> {
    serde_saphyr::to_string(value).map_err(|error| Error::Internal(error.to_string()))
}

fn keys(pointer: &str) -> impl Iterator<Item = String> {
    pointer.split('/').skip(1).map(|key| key.replace("~1", "/").replace("~0", "~"))
}

/// The pointer of the first member named `key`, at any depth.
fn find(value: &Value, key: &str) -> Option<String> {
    let inside = |name: &dyn Display, part| Some(below("", name) + &find(part, key)?);
    match value {
        Value::Object(members) if members.contains_key(key) => Some(below("", key)),
        Value::Object(members) => members.iter().find_map(|(name, part)| inside(name, part)),
        Value::Array(items) => items.iter().enumerate().find_map(|(at, part)| inside(&at, part)),
        _ => None,
    }
}

fn options() -> serde_saphyr::Options {
    serde_saphyr::options! {
        budget: serde_saphyr::budget! {
            max_depth: MAX_DEPTH,
            max_nodes: MAX_VALUES,
            max_total_scalar_bytes: 4 * MAX_BYTES,
            enforce_alias_anchor_ratio: false,
        },
        // `no` and `007` are text to whoever wrote them in a conversation.
        strict_booleans: true,
        leading_zero_numbers_as_strings: true,
        reject_unsupported_tags: true,
        with_snippet: false,
    }
}

/// Whether a file's name says that it is YAML or JSON.
pub fn is_named_so(path: impl AsRef<Path>) -> bool {
    let extension = path.as_ref().extension().unwrap_or_default();
    ["yaml", "yml", "json"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}
