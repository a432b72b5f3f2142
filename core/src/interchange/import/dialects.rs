//! Rewrites the messages of frameworks in shapes that the wire module reads. Those of OpenAI's and
//! Anthropic's chat APIs, and those of OpenTelemetry, stay as they are.

use serde_json::{Value, json};

use super::values::{first, items, take, unwrapped};
use crate::model::Api;

pub fn messages(messages: Vec<Value>) -> Vec<Value> {
    let mut read: Vec<Value> = Vec::with_capacity(messages.len());
    let mut in_turn = false;
    for item in messages {
        if !is_responses_item(&item) {
            read.push(message(item));
            in_turn = false;
            continue;
        }
        // The Responses API has one item for each part of a turn.
        for normal in Api::OpenaiResponses.request(&json!({ "input": [item] })).messages {
            let is_model = normal.role == "assistant";
            match read.last_mut().and_then(|last| last.get_mut("parts")?.as_array_mut()) {
                Some(parts) if in_turn && is_model => parts.extend(items(json!(normal.parts))),
                _ => read.push(json!(normal)),
            }
            in_turn = is_model;
        }
    }
    read
}

fn is_responses_item(item: &Value) -> bool {
    match item["type"].as_str() {
        Some("message") => item["content"][0]["type"] == "output_text",
        Some(kind) if item["role"].is_null() => {
            kind == "reasoning" || kind.ends_with("_call") || kind.ends_with("_call_output")
        }
        _ => false,
    }
}

pub fn message(mut message: Value) -> Value {
    // LangChain serialises a message as its class and arguments, or as its type and data.
    let class = message["id"].as_array().and_then(|path| path.last()?.as_str());
    let word = class.or(first(&message, &["role", "type"]).as_str());
    let role = word.and_then(|word| role(word, message["role"].is_string())).map(str::to_owned);
    if let Some(key) = ["kwargs", "data"].into_iter().find(|key| message[key].is_object())
        && message["role"].is_null()
    {
        message = take(&mut message, &[key]);
    }
    if let (Some(pair), None) = (message.as_array(), &role)
        && let [Value::String(word), content] = &pair[..]
    {
        return json!({ "role": self::role(word, true), "content": content });
    }
    if !message.is_object() {
        return message;
    }
    if let Some(role) = role {
        message["role"] = role.into();
    }
    let is_gemini = |part: &Value| part.is_object() && part["type"].is_null();
    if message["parts"].as_array().is_some_and(|parts| parts.iter().any(is_gemini)) {
        let normal = Api::Gemini.request(&json!({ "contents": [&message] })).messages;
        message["parts"] = json!(normal.iter().flat_map(|it| &it.parts).collect::<Vec<_>>());
    }
    let is_vercel =
        |part: &Value| matches!(part["type"].as_str(), Some("tool-call" | "tool-result"));
    if message["content"].as_array().is_some_and(|parts| parts.iter().any(is_vercel)) {
        message["parts"] = take(&mut message, &["content"]);
    }
    let parts = message.get_mut("parts").and_then(Value::as_array_mut);
    parts.into_iter().flatten().for_each(part);
    tool_calls(&mut message);
    message
}

/// With `is_role`, a word that is not known is a role all the same.
fn role(word: &str, is_role: bool) -> Option<&str> {
    let lower = word.to_ascii_lowercase();
    match lower.trim_end_matches("chunk").trim_end_matches("message") {
        "human" | "user" => Some("user"),
        "ai" | "assistant" | "model" => Some("assistant"),
        "system" => Some("system"),
        "tool" => Some("tool"),
        "function" => Some("function"),
        _ => is_role.then_some(word),
    }
}

/// The Vercel AI SDK's parts, and the spelling that OpenTelemetry's had first.
fn part(part: &mut Value) {
    match part["type"].as_str() {
        Some("tool-call") => *part = call(part.take(), json!({ "type": "tool_call" })),
        Some("tool-result") => {
            let result = first(part, &["output", "result"]);
            let response = result.get("value").filter(|_| result["type"].is_string());
            let (id, response) = (&part["toolCallId"], response.unwrap_or(result));
            *part = json!({ "type": "tool_call_response", "id": id, "response": response });
        }
        Some("tool_call_response") if part["response"].is_null() => {
            part["response"] = take(part, &["result"])
        }
        _ => {}
    }
}

fn tool_calls(message: &mut Value) {
    let has_calls = |calls: &Value| calls.as_array().is_some_and(|calls| !calls.is_empty());
    // LangChain repeats the calls that are among Anthropic's blocks.
    let mut blocks = message["content"].as_array().into_iter().flatten();
    if blocks.any(|block| matches!(block["type"].as_str(), Some("tool_use" | "tool_call"))) {
        return drop(take(message, &["tool_calls"]));
    }
    let sources = [&message["tool_calls"], &message["toolCalls"]];
    let sources = sources.into_iter().chain([&message["additional_kwargs"]["tool_calls"]]);
    let Some(calls) = sources.map(|it| unwrapped(it.clone())).find(has_calls) else { return };
    let read = |it: Value| {
        if it["function"].is_object() || it["custom"].is_object() {
            it
        } else {
            call(it, json!({}))
        }
    };
    take(message, &["toolCalls"]);
    message["tool_calls"] = items(calls).into_iter().map(read).collect();
}

fn call(mut call: Value, mut into: Value) -> Value {
    into["id"] = take(&mut call, &["id", "toolCallId"]);
    into["name"] = take(&mut call, &["name", "toolName"]);
    into["arguments"] = take(&mut call, &["arguments", "args", "input"]);
    into
}
