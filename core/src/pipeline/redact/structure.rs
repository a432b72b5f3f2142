//! Takes the content out of facts, for `capture = "structure"`.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::model::{
    Chunk, ErrorInfo, Fact, Payload, Process, RequestHead, ResponseHead, Slot, address,
};

/// The notes that runs are found by.
const LABELS: &[&str] =
    &["name", "session", "joined", "user", "request_id", "parent", "tags", "traceparent"];

#[derive(Clone, Copy)]
pub struct Structure {
    key: [u8; 32],
}

impl Structure {
    pub(super) fn new(masks_key: &[u8; 32]) -> Self {
        Self { key: *masks_key }
    }

    pub fn strip(self, chunk: &mut Chunk) {
        chunk.facts.retain_mut(|(_, fact)| match fact {
            Fact::Value(slot, value) => {
                *value = self.of(*slot, value);
                true
            }
            Fact::Arrivals(_) => false,
            Fact::Start { .. } | Fact::Call(_) | Fact::End { .. } | Fact::Lost => true,
        });
    }

    fn of(self, slot: Slot, value: &Payload) -> Payload {
        let mut kept = match slot {
            _ if value.bytes.is_empty() => return value.clone(),
            Slot::Input | Slot::Output => Payload::hash(&self.hash(value.to_value())),
            Slot::Error => error_type(value),
            Slot::Notes => rewritten(value, |notes| self.notes(notes)),
            Slot::Request => rewritten(value, |RequestHead { method, url, .. }| {
                let scheme = url.find("://").map_or("", |end| &url[..end + 3]);
                RequestHead { method, url: [scheme, address(&url)].concat(), ..Default::default() }
            }),
            Slot::Response => rewritten(value, |head| ResponseHead { headers: Map::new(), ..head }),
            Slot::Process => rewritten(value, |mut process: Process| {
                process.command.truncate(1);
                Process { proof: None, ..process }
            }),
        };
        if value.is_cut() {
            kept.mark_cut();
        }
        kept
    }

    fn notes(self, mut notes: Map<String, Value>) -> Map<String, Value> {
        let hide = |value: &mut Value| *value = self.hash(value.take()).into();
        for (name, value) in &mut notes {
            match value {
                Value::Null => {}
                Value::Object(members) if name == "metadata" => members.values_mut().for_each(hide),
                _ if LABELS.contains(&name.as_str()) => {}
                value => hide(value),
            }
        }
        notes
    }

    fn hash(self, mut value: Value) -> String {
        canonicalise(&mut value);
        // The first byte keeps these apart from the hashes that masks are drawn from.
        let hash = blake3::keyed_hash(&self.key, format!("\0{value}").as_bytes());
        format!("hash:{}", &hash.to_hex()[..32])
    }
}

/// An error without its message and stack, which can repeat any value.
pub fn error_type(error: &Payload) -> Payload {
    rewritten(error, |error: Option<ErrorInfo>| {
        error.map(|ErrorInfo { kind, .. }| ErrorInfo { kind, ..ErrorInfo::default() })
    })
}

/// What cannot be read is dropped.
fn rewritten<T: Serialize + DeserializeOwned>(value: &Payload, change: impl Fn(T) -> T) -> Payload {
    let mut bytes = value.bytes.clone();
    crate::json::mend_surrogates(&mut bytes);
    serde_json::from_slice(&bytes).map(|read| Payload::of(&change(read))).unwrap_or_default()
}

/// Key order and `1.0` for `1` differ between languages, also in JSON that is inside a string.
fn canonicalise(value: &mut Value) {
    match value {
        Value::Object(members) => {
            // A provider makes up the id of a tool call, and later requests repeat it.
            let is_call = members.contains_key("function")
                || matches!(
                    members.get("type").and_then(Value::as_str),
                    Some("tool_use" | "function_call")
                );
            members.retain(|key, _| match key.as_str() {
                "tool_call_id" | "tool_use_id" | "toolUseId" | "call_id" => false,
                key => !is_call || key != "id",
            });
            members.sort_keys();
            members.values_mut().for_each(canonicalise);
        }
        Value::Array(items) => items.iter_mut().for_each(canonicalise),
        Value::Number(number) if number.is_f64() => {
            let whole = number.as_f64().filter(|n| n.fract() == 0.0 && n.abs() < 9e18);
            whole.into_iter().for_each(|whole| *value = (whole as i64).into());
        }
        Value::String(text) if text.starts_with(['{', '[']) => {
            if let Ok(mut inside) = serde_json::from_str(text) {
                canonicalise(&mut inside);
                *text = inside.to_string();
            }
        }
        _ => {}
    }
}
