//! Merges changes into a step's input.

use serde_json::{Map, Value, json};

use super::answer::{Action, Bytes};
use super::question::{Asker, Question};
use crate::model::Api;

/// Paths, and the value that each gets.
pub type Edits = Vec<(Vec<String>, Value)>;

/// In an edit of a model call, the system prompt, wherever its provider keeps that.
const SYSTEM: &str = "$system";

/// Changes `question`, and returns how its step then proceeds.
pub fn apply(question: &mut Question, patches: &[Value]) -> Action {
    let (mut input, mut edits) = (question.value(), Edits::new());
    for patch in patches {
        let mut patch = patch.clone();
        let system = patch.as_object_mut().and_then(|members| members.shift_remove(SYSTEM));
        let system =
            system.zip(question.api()).and_then(|(text, api)| with_system(api, &input, text));
        for patch in system.iter().chain([&patch]) {
            merge(&mut input, patch, &mut Vec::new(), &mut edits);
        }
    }
    let Asker::Exchange { api, url, .. } = &mut question.asker else {
        question.input.0 = input.to_string().into_bytes();
        return Action::Proceed { edits, body: None, url: None };
    };
    let mut moved = None;
    if let (Some(api), Value::Object(body)) = (api, &mut input) {
        let is_removed =
            |key: &str| edits.iter().any(|(path, new)| path == &[key] && new.is_null());
        body.retain(|key, _| !is_removed(key));
        let in_body = crate::json::member(&question.input.0, "model").is_some();
        if let Some(model) = body.get("model").and_then(Value::as_str).map(str::to_owned) {
            if !in_body && let Some(old) = api.requested_model(url, b"") {
                let spellings = [old.clone(), old.replace(':', "%3A").replace('/', "%2F")];
                let found = spellings.iter().find_map(|old| url.rsplit_once(old.as_str()));
                moved = found.map(|(before, after)| format!("{before}{model}{after}"));
                body.shift_remove("model");
            }
            question.name = model;
        }
    }
    moved.iter().for_each(|moved| url.clone_from(moved));
    question.input.0 = input.to_string().into_bytes();
    Action::Proceed { edits: Edits::new(), body: Some(Bytes(question.input.0.clone())), url: moved }
}

/// The patch that gives a request this system prompt in place of its own.
fn with_system(api: Api, body: &Value, text: Value) -> Option<Value> {
    let is_system = |it: &&Value| it["role"] == "system" || it["role"] == "developer";
    let first = |list: &str| {
        let rest = body[list].as_array()?.iter().skip_while(is_system).cloned();
        let system = json!({ "role": "system", "content": text });
        Some(json!({ list: Value::from_iter([system].into_iter().chain(rest)) }))
    };
    match api {
        Api::OpenaiChat | Api::OllamaChat | Api::CohereV2 | Api::Manual => first("messages"),
        Api::OpenaiResponses if is_system(&&body["input"][0]) => first("input"),
        Api::OpenaiResponses => Some(json!({ "instructions": text })),
        Api::AnthropicMessages | Api::OllamaGenerate => Some(json!({ "system": text })),
        Api::BedrockConverse => Some(json!({ "system": [{ "text": text }] })),
        Api::Gemini => Some(json!({ "systemInstruction": { "parts": [{ "text": text }] } })),
        Api::CohereV1 => Some(json!({ "preamble": text })),
        _ => None,
    }
}

/// Objects merge by key, and an object whose keys are indexes merges into an array.
fn merge(value: &mut Value, patch: &Value, path: &mut Vec<String>, edits: &mut Edits) {
    match patch {
        Value::Object(members) if fits(value, members) => {
            for (key, patch) in members {
                path.push(key.clone());
                let inner = match (&mut *value, key.parse::<usize>()) {
                    (Value::Array(items), Ok(index)) => &mut items[index],
                    (object, _) => &mut object[key],
                };
                merge(inner, patch, path, edits);
                path.pop();
            }
        }
        _ => {
            *value = patch.clone();
            edits.push((path.clone(), patch.clone()));
        }
    }
}

fn fits(value: &Value, members: &Map<String, Value>) -> bool {
    match value {
        Value::Array(items) => {
            members.keys().all(|key| key.parse().is_ok_and(|index: usize| index < items.len()))
        }
        _ => value.is_object(),
    }
}
