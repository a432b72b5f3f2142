//! Cohere's `/v1/chat`, whose tool calls have no ids.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::delta::{self, get, member, take, take_object};
use super::fields::{Object, first, list, string, word};
use super::format::{Assembler, Format, Reply, Request};
use super::{cohere_v2, parts};
use crate::model::{ErrorInfo, Part, ToolDefinition};

pub(super) struct Chat;

impl Format for Chat {
    fn request(&self, body: &Value) -> Request {
        let tools = list(&body["tools"]).iter().map(tool).collect();
        let mut request = Request { tools, ..Request::default() };
        request.push_any("system", parts::content(&body["preamble"], parts::other));
        for turn in list(&body["chat_history"]) {
            let role = turn["role"].as_str().unwrap_or("user").to_ascii_lowercase();
            let role = if role == "chatbot" { "assistant" } else { &role };
            request.push(role, None, turn_parts(turn, "message"));
        }
        request.push_any("user", turn_parts(body, "message"));
        request
    }

    fn reply(&self, body: &Value) -> Reply {
        Reply {
            id: string(first(body, &["response_id", "generation_id"])),
            finish_reason: string(&body["finish_reason"]),
            usage: cohere_v2::usage(&body["meta"]),
            ..Reply::of(turn_parts(body, "text"))
        }
    }

    fn error(&self, body: &Value) -> Option<ErrorInfo> {
        cohere_v2::error(body)
    }

    fn assembler(&self) -> Option<Box<dyn Assembler>> {
        Some(Box::<Stream>::default())
    }
}

fn turn_parts(turn: &Value, text: &str) -> Vec<Part> {
    let call = |call: &Value| parts::call(&Value::Null, &call["name"], &call["parameters"]);
    let result = |result: &Value| Part::ToolCallResponse {
        id: string(&result["call"]["name"]),
        response: result["outputs"].clone(),
    };
    let mut found = parts::content(&turn[text], parts::other);
    found.extend(list(&turn["tool_calls"]).iter().filter_map(call));
    found.extend(list(&turn["tool_results"]).iter().map(result));
    found
}

/// Parameters are declared with Python's type names; the normal form holds JSON Schema.
fn tool(tool: &Value) -> ToolDefinition {
    let (mut properties, mut required) = (Object::new(), Vec::new());
    for (name, parameter) in tool["parameter_definitions"].as_object().into_iter().flatten() {
        let declared = word(&parameter["type"]).to_ascii_lowercase();
        let kind = match declared.split('[').next().unwrap_or_default() {
            "str" | "string" => Some("string"),
            "int" | "integer" => Some("integer"),
            "float" | "number" => Some("number"),
            "bool" | "boolean" => Some("boolean"),
            "list" | "array" => Some("array"),
            "dict" | "object" => Some("object"),
            _ => None,
        };
        let members = [("type", kind), ("description", parameter["description"].as_str())];
        let schema = members.into_iter().filter_map(|(key, value)| Some((key, value?)));
        properties.insert(name.clone(), schema.collect());
        if parameter["required"] == true {
            required.push(name);
        }
    }
    let schema = json!({"type": "object", "properties": properties, "required": required});
    parts::tool("function", tool, &schema)
}

/// The last event holds the whole response. The pieces matter when it does not come.
#[derive(Default)]
struct Stream {
    body: Object,
    calls: BTreeMap<u64, Object>,
    ended: bool,
}

impl Assembler for Stream {
    fn push(&mut self, _: &str, mut event: Object) -> bool {
        let token = delta::has_any(&event, &["text", "tool_call_delta", "tool_calls"]);
        take(&mut event, "is_finished");
        match word(&take(&mut event, "event_type")) {
            "text-generation" | "tool-calls-chunk" => {
                delta::append(member(&mut self.body, "text"), take(&mut event, "text"));
                let mut piece = take_object(&mut event, "tool_call_delta");
                if !piece.is_empty() {
                    let index = take(&mut piece, "index").as_u64().unwrap_or(0);
                    delta::accumulate(self.calls.entry(index).or_default(), piece, &["parameters"]);
                }
            }
            "stream-start" | "tool-calls-generation" => delta::overlay(&mut self.body, event),
            "citation-generation" => delta::accumulate(&mut self.body, event, &[]),
            "stream-end" => {
                delta::overlay(&mut self.body, take_object(&mut event, "response"));
                delta::overlay(&mut self.body, event);
                self.ended = true;
            }
            _ => {}
        }
        token
    }

    fn finished(&self, _: bool) -> bool {
        self.ended
    }

    fn into_body(mut self: Box<Self>) -> Object {
        if !self.calls.is_empty() && !self.body.contains_key("tool_calls") {
            let calls = self.calls.into_values().map(|call| {
                let parameters = parts::arguments(get(&call, "parameters"));
                json!({"name": get(&call, "name"), "parameters": parameters})
            });
            self.body.insert("tool_calls".into(), calls.collect());
        }
        self.body
    }
}
