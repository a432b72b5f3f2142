//! Finds a model call's messages and tools in a span, wherever its instrumentation put them.

use serde_json::{Value, json};

use super::attributes::Attributes;
use super::conventions::Event;
use crate::interchange::import::call::Told;
use crate::interchange::import::values::{first, items, take, unwrapped};

const INPUTS: &[&str] = &[
    "gen_ai.input.messages",
    "ai.prompt.messages",
    "gen_ai.prompt",
    "gen_ai.request.messages",
    "ai.values",
    "ai.value",
];
const OUTPUTS: &[&str] = &["gen_ai.output.messages", "gen_ai.completion"];
const RAW_INPUTS: &[&str] =
    &["input.value", "gcp.vertex.agent.llm_request", "langfuse.observation.input"];
const RAW_OUTPUTS: &[&str] =
    &["output.value", "gcp.vertex.agent.llm_response", "langfuse.observation.output"];

pub fn read(from: &mut Attributes, events: &mut Vec<Event>) -> Told {
    let flat = |list: Vec<Value>| list.into_iter().map(flat_message).collect::<Vec<_>>();
    let (mut sent, mut chosen) = (Vec::new(), Vec::new());
    for event in events.extract_if(.., |event| is_message_event(&event.name)) {
        let list = if event.name == "gen_ai.choice" { &mut chosen } else { &mut sent };
        list.push(event_message(event));
    }
    let messages = any([
        from.take(INPUTS),
        flat(from.list("gen_ai.prompt")).into(),
        flat(from.list("llm.input_messages")).into(),
        flat(from.list("llm.prompts")).into(),
        sent.into(),
    ]);
    // OpenInference has the whole body too, with what flattening loses.
    let request = match unwrapped(from.take(RAW_INPUTS)) {
        body if messages.is_null() || body["messages"][0]["role"].is_string() => body,
        _ => messages,
    };
    let said = any([
        from.take(OUTPUTS),
        flat(from.list("gen_ai.completion")).into(),
        flat(from.list("llm.output_messages")).into(),
        chosen.into(),
        vercel_reply(from),
    ]);
    let reply = match unwrapped(from.take(RAW_OUTPUTS)) {
        body if said.is_null() || is_response(&body) => body,
        _ => said,
    };
    let schema = |mut tool: Value| {
        if let Some(parameters) = tool.get_mut("parameters") {
            *parameters = unwrapped(parameters.take());
        }
        tool.pointer_mut("/tool/json_schema").map(Value::take).unwrap_or(tool)
    };
    let tools = any([
        from.take(&["gen_ai.tool.definitions", "ai.prompt.tools"]),
        from.list("llm.request.functions").into_iter().map(schema).collect(),
        from.list("llm.tools").into_iter().map(schema).collect(),
    ]);
    let system = unwrapped(from.take(&["gen_ai.system_instructions"]));
    Told { request, reply, tools, system, ..Told::default() }
}

fn is_response(body: &Value) -> bool {
    body["choices"][0]["message"].is_object()
        || body["object"] == "response"
        || body["type"] == "message"
}

/// The first that is neither null nor an empty list.
fn any<const N: usize>(values: [Value; N]) -> Value {
    let is_given = |it: &Value| !it.is_null() && it.as_array().is_none_or(|list| !list.is_empty());
    values.into_iter().find(is_given).unwrap_or_default()
}

/// One of OpenLLMetry's or OpenInference's flattened messages, in the shape of OpenAI's.
fn flat_message(mut flat: Value) -> Value {
    if let Some(text) = flat.pointer_mut("/prompt/text") {
        return text.take();
    }
    let mut message = flat.get_mut("message").map(Value::take).unwrap_or(flat);
    if !message.is_object() {
        return message;
    }
    if let Some(prompt) =
        message.get_mut("user").map(Value::take).filter(|_| message["role"].is_null())
    {
        return prompt;
    }
    let blocks = items(take(&mut message, &["contents"])).into_iter().map(|mut it| {
        let block = take(&mut it, &["message_content"]);
        match first(&block["image"], &["image"]).get("url").or(block["image"].get("url")) {
            Some(url) => json!({ "type": "image_url", "image_url": { "url": url } }),
            None => block,
        }
    });
    let is_blocks = |it: &Value| it[0]["type"].is_string() && message["role"] != "tool";
    let listed = Some(unwrapped(message["content"].clone())).filter(is_blocks);
    message["content"] =
        any([listed.unwrap_or_default(), message["content"].take(), blocks.collect()]);
    let calls = items(take(&mut message, &["tool_calls"])).into_iter();
    let legacy = [
        take(&mut message, &["function_call_name"]),
        take(&mut message, &["function_call_arguments_json"]),
    ];
    let legacy =
        (!legacy[0].is_null()).then(|| json!({ "name": legacy[0], "arguments": legacy[1] }));
    let calls = calls.map(|mut it| it.get_mut("tool_call").map(Value::take).unwrap_or(it));
    let calls: Vec<_> = calls.chain(legacy).collect();
    if !calls.is_empty() {
        message["tool_calls"] = calls.into();
    }
    message
}

fn is_message_event(name: &str) -> bool {
    name == "gen_ai.choice" || name.starts_with("gen_ai.") && name.ends_with(".message")
}

/// The earlier conventions had an event for each message.
fn event_message(Event { name, mut attributes }: Event) -> Value {
    let body = unwrapped(attributes.take(&["gen_ai.event.content"]));
    let mut body = if body.is_object() { body } else { Value::Object(attributes.0) };
    let mut message = match unwrapped(take(&mut body, &["message"])) {
        Value::Null => body.clone(),
        message @ Value::Object(_) => message,
        content => json!({ "content": content }),
    };
    if message["role"].is_null() {
        let role = name.split('.').nth(1).filter(|&role| role != "choice");
        message["role"] = role.unwrap_or("assistant").into();
    }
    if message["role"] == "tool" && message["tool_call_id"].is_null() {
        message["tool_call_id"] = take(&mut message, &["id"]);
    }
    if let Some(reason) = body.get_mut("finish_reason") {
        message["finish_reason"] = reason.take();
    }
    message
}

fn vercel_reply(from: &mut Attributes) -> Value {
    let content = from.take(&[
        "ai.response.text",
        "ai.response.object",
        "ai.result.text",
        "ai.result.object",
    ]);
    let calls = unwrapped(from.take(&["ai.response.toolCalls", "ai.result.toolCalls"]));
    if content.is_null() && calls.is_null() {
        return Value::Null;
    }
    let reasoning = from.take(&["ai.response.reasoning"]);
    json!({ "role": "assistant", "content": content, "reasoning": reasoning, "tool_calls": calls })
}
