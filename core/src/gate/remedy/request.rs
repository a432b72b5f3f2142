//! Says a rule as a change to each API's request.

use serde_json::{Value, json};

use super::Remedy;
use crate::model::Api;

const OUTPUT_LIMITS: &[&[&str]] = &[
    &["max_tokens"],
    &["maxTokens"],
    &["max_completion_tokens"],
    &["max_output_tokens"],
    &["generationConfig", "maxOutputTokens"],
    &["inferenceConfig", "maxTokens"],
    &["options", "num_predict"],
];

/// The most tokens that a request lets its reply have.
pub fn output_limit(request: &Value) -> Option<u64> {
    find_limit(request).map(|(_, limit)| limit)
}

fn find_limit(request: &Value) -> Option<(&'static [&'static str], u64)> {
    let at = |path: &[&str]| path.iter().fold(request, |value, key| &value[key]).as_u64();
    OUTPUT_LIMITS.iter().find_map(|&path| Some((path, at(path)?)))
}

/// What to merge into `request`; `None` if the rule changes nothing there.
pub fn patch(rule: &Remedy, api: Api, request: &Value) -> Option<Value> {
    match rule {
        Remedy::Instruction(text) => instruct(api, request, text),
        Remedy::Model { name, .. } => {
            let has_model = api != Api::Manual || request["model"].is_string();
            (has_model && request.is_object() && request["model"] != **name)
                .then(|| json!({ "model": name }))
        }
        Remedy::MaxTokens(tokens) => {
            let (path, _) = find_limit(request).filter(|(_, limit)| limit < tokens)?;
            Some(path.iter().rev().fold(json!(tokens), |inner, key| json!({ *key: inner })))
        }
        Remedy::Retry { .. } | Remedy::Limit { .. } => None,
    }
}

fn instruct(api: Api, request: &Value, text: &str) -> Option<Value> {
    let block = json!({ "type": "text", "text": text });
    let under = |key: &str| Some(json!({ key: appended(&request[key], text, &block)? }));
    let listed = |list: &Value| {
        let list = if list.is_null() { &json!([]) } else { list };
        appended(list, text, &json!({ "text": text }))
    };
    let in_messages = |messages: &Value| {
        let mut messages = messages
            .as_array()
            .filter(|it| it.first().is_none_or(|it| it["role"].is_string()))?
            .clone();
        match messages.first_mut().filter(|it| it["role"] == "system" || it["role"] == "developer")
        {
            Some(system) => system["content"] = appended(&system["content"], text, &block)?,
            None => messages.insert(0, json!({ "role": "system", "content": text })),
        }
        Some(Value::from(messages))
    };
    match api {
        Api::Manual if request.is_array() => in_messages(request),
        _ if !request.is_object() => None,
        Api::OpenaiResponses => under("instructions"),
        Api::AnthropicMessages | Api::OllamaGenerate => under("system"),
        Api::CohereV1 => under("preamble"),
        Api::BedrockConverse => Some(json!({ "system": listed(&request["system"])? })),
        Api::Gemini => {
            let is_snake = request.get("system_instruction").is_some();
            let key = if is_snake { "system_instruction" } else { "systemInstruction" };
            Some(json!({ key: { "parts": listed(&request[key]["parts"])? } }))
        }
        _ if request["messages"].is_array() => {
            Some(json!({ "messages": in_messages(&request["messages"])? }))
        }
        _ => {
            let prompt = request["prompt"].as_str().filter(|prompt| !prompt.contains(text))?;
            Some(json!({ "prompt": format!("{text}\n\n{prompt}") }))
        }
    }
}

/// `None` if it holds the text already, as when a function that was given it makes the request.
fn appended(content: &Value, text: &str, block: &Value) -> Option<Value> {
    match content {
        Value::Null => Some(text.into()),
        Value::String(old) if !old.contains(text) => Some(format!("{old}\n\n{text}").into()),
        Value::Array(blocks) if !blocks.contains(block) => {
            Some(blocks.iter().chain([block]).cloned().collect())
        }
        _ => None,
    }
}
