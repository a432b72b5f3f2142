//! The faults of responses that are changed where they lie, since they cannot be rendered again:
//! embeddings, exchanges of no known API, and the results of hand-written model calls.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use super::{Fault, choose, drift, first_half, model, transport, value};
use crate::wire::{Api, Draft, Rendered, Response};

/// Spoils embeddings, or a body of no known API. Neither has tool calls, so their faults garble.
pub(super) fn spoil(fault: Fault, api: Option<Api>, body: &[u8], seed: u64) -> Rendered {
    let json = serde_json::from_slice::<Value>(body).ok();
    let text = String::from_utf8_lossy(body);
    let parts = match (fault, api.and(json.clone())) {
        (Fault::Refuse, _) => return api.unwrap_or(Api::Manual).render_error(400, model::REFUSAL),
        (Fault::Disconnect, _) => transport::cut(api, body),
        (Fault::Empty | Fault::Truncate | Fault::Hallucinate, Some(mut embeddings)) => {
            spoil_vectors(fault, &mut embeddings, seed);
            vec![embeddings.to_string().into()]
        }
        (Fault::Empty, None) => vec![Vec::new()],
        (Fault::Truncate, None) => {
            let shorter = json.map(|json| value::partial(&json).to_string());
            vec![
                shorter
                    .filter(|shorter| *shorter != text)
                    .unwrap_or(first_half(&text).into())
                    .into(),
            ]
        }
        (Fault::Hallucinate, None) => vec![drift::invented_text(&text, &[], seed).into()],
        _ => transport::garbled(api, body),
    };
    Rendered { parts, ..Rendered::json(&Value::Null) }
}

fn spoil_vectors(fault: Fault, value: &mut Value, seed: u64) {
    match value {
        Value::Array(vector) if vector.first().is_some_and(Value::is_number) => {
            spoil_vector(fault, vector, seed);
        }
        Value::Array(items) => items.iter_mut().for_each(|item| spoil_vectors(fault, item, seed)),
        Value::Object(members) => {
            let holds_vectors = |key: &str, value: &Value| match key {
                "texts" | "images" | "meta" => false,
                _ => key == "embedding" || !value.is_string(),
            };
            let inner = members.iter_mut().filter(|(key, value)| holds_vectors(key, value));
            inner.for_each(|(_, value)| spoil_vectors(fault, value, seed));
        }
        Value::String(encoded) => {
            let mut floats =
                STANDARD.decode(&encoded).unwrap_or_default().as_chunks::<4>().0.to_vec();
            spoil_vector(fault, &mut floats, seed);
            *encoded = STANDARD.encode(floats.as_flattened());
        }
        _ => {}
    }
}

fn spoil_vector<T>(fault: Fault, vector: &mut Vec<T>, seed: u64) {
    let length = vector.len();
    match fault {
        Fault::Empty => vector.clear(),
        Fault::Truncate => vector.truncate(length / 2),
        // The same length and norm, in an unrelated direction.
        _ => vector.rotate_left(length.min(1 + choose(seed, length.saturating_sub(1)))),
    }
}

/// The result of a hand-written model call with the draft's text, in the shape that its caller
/// expects. `None` where tool calls are involved, or the text is in no one place.
pub(super) fn in_place(
    fault: Fault,
    real: &Response,
    draft: &Draft,
    seed: u64,
) -> Option<Rendered> {
    let (mut body, text) = (real.body.clone(), &real.reply.text);
    if !draft.tool_calls.is_empty() || !real.reply.tool_calls.is_empty() {
        return None;
    }
    let is_changed = match &body {
        Value::String(_) => return Some(Rendered::json(&draft.text.as_str().into())),
        // A structured output.
        _ if text.is_empty() => fault == Fault::Hallucinate && drift::invent(&mut body, &[], seed),
        _ => replace(fault, &mut body, text, &draft.text),
    };
    is_changed.then(|| Rendered::json(&body))
}

/// Replaces a text wherever it is, and says whether it was anywhere.
fn replace(fault: Fault, value: &mut Value, old: &str, new: &str) -> bool {
    if fault == Fault::Truncate {
        let reasons = [
            ("finish_reason", "length"),
            ("finishReason", "length"),
            ("stop_reason", "max_tokens"),
        ];
        for (key, word) in reasons {
            value.get_mut(key).into_iter().for_each(|reason| *reason = word.into());
        }
    }
    let inner = |found, value: &mut Value| replace(fault, value, old, new) | found;
    match value {
        Value::String(text) if text == old => {
            *text = new.into();
            true
        }
        Value::Array(items) => items.iter_mut().fold(false, inner),
        Value::Object(members) => members.values_mut().fold(false, inner),
        _ => false,
    }
}
