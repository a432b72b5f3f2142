//! What a model is asked, and its body in each of the two APIs.

use serde_json::{Map, Value, json};

use crate::model::{Api, Message, Part, ToolCall, ToolDefinition};
use crate::wire::Reply;

/// Anthropic's API has no default.
const MAX_TOKENS: u64 = 4096;

#[derive(Clone, Default)]
pub struct Prompt {
    pub messages: Vec<Message>,
    pub tools: Vec<ToolDefinition>,
    /// The JSON Schema of an object that the reply is to be.
    pub schema: Option<Value>,
    /// Members of the body, over the model's own settings.
    pub settings: Map<String, Value>,
}

pub fn message(role: &str, text: impl Into<String>) -> Message {
    Message { role: role.into(), parts: vec![Part::Text { content: text.into() }], name: None }
}

impl Prompt {
    pub fn new(system: impl Into<String>, user: impl Into<String>) -> Self {
        Self { messages: vec![message("system", system), message("user", user)], ..Self::default() }
    }

    /// Goes on with the conversation.
    pub fn add_reply(&mut self, reply: &Reply) {
        let text = (!reply.text.is_empty()).then(|| Part::Text { content: reply.text.clone() });
        let calls = reply.tool_calls.iter().cloned().map(Part::ToolCall);
        let parts = text.into_iter().chain(calls).collect();
        self.messages.push(Message { role: "assistant".into(), parts, name: None });
    }

    pub fn add_result(&mut self, call: &ToolCall, response: Value) {
        let parts = vec![Part::ToolCallResponse { id: call.id.clone(), response }];
        self.messages.push(Message { role: "tool".into(), parts, name: None });
    }

    /// Without any settings.
    pub(super) fn body(&self, api: Api, model: &str) -> Map<String, Value> {
        // Said in words too, since not every server enforces a schema.
        let demand = self.schema.as_ref().map(|schema| {
            format!("Reply with one JSON object and nothing else. Its JSON Schema:\n{schema}")
        });
        let (system, rest): (Vec<_>, Vec<_>) =
            self.messages.iter().partition(|message| message.role == "system");
        let system: Vec<_> = system.into_iter().map(words).chain(demand).collect();
        let system = (!system.is_empty()).then(|| system.join("\n\n"));
        let tools = self.tools.iter().map(|tool| definition(api, tool));
        let tools = (!self.tools.is_empty()).then(|| tools.collect::<Vec<_>>());
        let body = if api == Api::AnthropicMessages {
            json!({
                "model": model, "max_tokens": MAX_TOKENS, "system": system,
                "messages": anthropic(rest), "tools": tools,
            })
        } else {
            let system = system.map(|text| json!({ "role": "system", "content": text }));
            let messages: Vec<_> =
                system.into_iter().chain(rest.into_iter().flat_map(openai)).collect();
            let format = self.schema.as_ref().map(|schema| {
                json!({ "type": "json_schema", "json_schema": { "name": "reply", "schema": schema } })
            });
            json!({ "model": model, "messages": messages, "tools": tools, "response_format": format })
        };
        if let Value::Object(body) = body { body } else { Map::new() }
    }
}

fn definition(api: Api, tool: &ToolDefinition) -> Value {
    let schema = tool.parameters.clone().unwrap_or(json!({ "type": "object", "properties": {} }));
    let (name, description) = (&tool.name, tool.description.as_deref().unwrap_or_default());
    if api == Api::AnthropicMessages {
        return json!({ "name": name, "description": description, "input_schema": schema });
    }
    let function = json!({ "name": name, "description": description, "parameters": schema });
    json!({ "type": "function", "function": function })
}

fn words(message: &Message) -> String {
    let texts = message.parts.iter().filter_map(|part| match part {
        Part::Text { content } => Some(content.as_str()),
        _ => None,
    });
    texts.collect::<Vec<_>>().join("\n")
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

fn openai(message: &Message) -> Vec<Value> {
    let (mut messages, mut calls) = (Vec::new(), Vec::new());
    for part in &message.parts {
        match part {
            Part::ToolCall(ToolCall { id, name, arguments }) => {
                let function = json!({ "name": name, "arguments": text(arguments) });
                calls.push(json!({ "id": id, "type": "function", "function": function }));
            }
            Part::ToolCallResponse { id, response } => messages
                .push(json!({ "role": "tool", "tool_call_id": id, "content": text(response) })),
            _ => {}
        }
    }
    let (role, words) = (&message.role, words(message));
    if !calls.is_empty() {
        let content = Some(words).filter(|words| !words.is_empty());
        messages.push(json!({ "role": role, "content": content, "tool_calls": calls }));
    } else if role != "tool" {
        messages.push(json!({ "role": role, "content": words }));
    }
    messages
}

/// The results of one reply's calls must share a message.
fn anthropic(given: Vec<&Message>) -> Vec<Value> {
    let block = |part: &Part| match part {
        Part::Text { content } if !content.is_empty() => {
            Some(json!({ "type": "text", "text": content }))
        }
        Part::ToolCall(ToolCall { id, name, arguments }) => {
            Some(json!({ "type": "tool_use", "id": id, "name": name, "input": arguments }))
        }
        Part::ToolCallResponse { id, response } => {
            Some(json!({ "type": "tool_result", "tool_use_id": id, "content": text(response) }))
        }
        _ => None,
    };
    let role = |message: &Message| if message.role == "assistant" { "assistant" } else { "user" };
    let turns = given.chunk_by(|one, next| role(one) == role(next)).map(|turn| {
        let content: Vec<_> = turn.iter().flat_map(|it| &it.parts).filter_map(block).collect();
        json!({ "role": role(turn[0]), "content": content })
    });
    turns.filter(|turn| turn["content"] != json!([])).collect()
}
